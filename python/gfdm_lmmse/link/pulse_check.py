# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices a transmitter with another pulse, whose packets may arrive but lose 10 dB and more.

Take the DFT of each subcarrier's symbols over the subsymbols. In bin u, what is equalized on
subcarrier k is a mixture of what was sent there and on the two neighbours, plus noise:

    Y[k] = c₋ D[k-1] + c₀ D[k] + c₊ D[k+1] + ...

An equalizer that knows the pulse leaves a Hermitian mixture, c₊ = c₋*, whatever the channel and the
noise. A wrong pulse does not, because bin u lies on one side of its subcarrier.

A phase that moves within a block adds a part with c₊ = -c₋*, which is the same in all bins. So the
bins' mean is taken out, or with too few bins for that, only the magnitudes are compared.
"""

from __future__ import annotations

import math

import numpy as np

from .._checks import ComplexArray
from .._waveform import Waveform
from ..bindings import _kernels

# The asymmetry's power over its expectation. Noise exceeds that with a probability of at most e^-25
# in a long packet, and 1e-7 in one whose few rows say little about the noise.
_SIGNIFICANT, _FEWEST_ROWS = 25, 24
# An asymmetry is harmless below this share of all errors, or of the symbols' power.
_OF_THE_ERRORS, _OF_THE_SYMBOLS = 0.1, 1e-4
_BINS_TO_AVERAGE = 6
_MOST_SYMBOLS = 1 << 15
_LONGEST_REST = 4096


def asymmetry(waveform: Waveform, sent: ComplexArray, equalized: ComplexArray) -> float:
    """The power of c₊ - c₋* for a symbol of unit power, or 0 if it is chance or harmless.
    The arguments have a row for each block of each stream."""
    active = np.array(waveform.active_subcarriers) % waveform.subcarriers
    rows = len(sent) * len(active)
    if rows < _FEWEST_ROWS:
        return 0
    grid = np.zeros((len(sent), waveform.subcarriers, waveform.subsymbols), complex)
    grid[:, active] = np.fft.fft(waveform._by_subcarrier(sent), norm="ortho")
    errors = np.fft.fft(waveform._by_subcarrier(equalized - sent), norm="ortho").reshape(rows, -1).T
    # For each bin, a least-squares fit of the errors to (D[k-1], D[k], D[k+1]).
    shifts = [
        grid[:, (active + step) % waveform.subcarriers].reshape(rows, -1) for step in (-1, 0, 1)
    ]
    known = np.array(shifts).T
    adjoint = known.conj().swapaxes(1, 2)
    # The ridge stands in for neighbours that are all empty.
    inverse = np.linalg.inv(adjoint @ known + 1e-6 * np.eye(3))
    mixture = inverse @ (adjoint @ errors[..., None])
    noise = np.sum(np.abs(errors - (known @ mixture)[..., 0]) ** 2, axis=1) / (rows - 3)
    below, above = mixture[:, 0].conj(), mixture[:, 2]
    if waveform.subsymbols < _BINS_TO_AVERAGE:
        difference = np.abs(above) - np.abs(below)
    else:
        difference = above - below - np.mean(above - below)
    power = float(np.mean(np.abs(difference) ** 2))
    by_chance = np.mean(noise * (inverse[:, 0, 0] + inverse[:, 2, 2]).real)
    harmless = max(_OF_THE_ERRORS * float(np.mean(np.abs(errors) ** 2)), _OF_THE_SYMBOLS)
    return power if power > max(_SIGNIFICANT * by_chance, harmless) else 0


class PulseCheck:
    """Tests packets whose errors are larger than their SNR explains, ever more seldom, and adds a
    line to `findings` only while that is empty."""

    def __init__(self, waveform: Waveform, findings: list[str]) -> None:
        self._waveform, self._findings = waveform, findings
        self._framer = _kernels.Framer(waveform._kernel)
        self._suspects, self._next_test = 0, 1
        self.due = True
        """The next packets should come with their symbols."""

    def add(
        self,
        header: tuple[int, int, int],
        decoded: tuple[bytes, float],
        snr: float,
        symbols: ComplexArray | None,
    ) -> None:
        """Takes each packet's modulation, code and streams, its payload and EVM, and its SNR."""
        payload, evm = decoded
        suspect = evm**2 > max(1.25 / snr, _OF_THE_SYMBOLS)
        self._suspects += suspect
        self.due = suspect and self._suspects >= self._next_test and not self._findings
        if not self.due or symbols is None:
            return
        self.due = False
        self._next_test = self._suspects + min(self._suspects, _LONGEST_REST)
        width = self._waveform.symbols_per_block
        sent, equalized = (
            np.reshape(values, (-1, width))[: max(1, _MOST_SYMBOLS // width)]
            for values in (self._framer.frame(payload, *header), symbols)
        )
        if np.isfinite(equalized).all() and asymmetry(self._waveform, sent, equalized):
            self._findings.append(
                "the transmitter has another pulse than this end's "
                f"{self._waveform}: packets arrive, but with a signal to interference and noise "
                f"ratio of {-20 * math.log10(evm):.0f} dB at an SNR of {10 * math.log10(snr):.0f} "
                "dB. Give both ends the same pulse, roll-off and half-bin shift"
            )
