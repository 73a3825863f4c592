# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers that `--receivers` names. Arrays here always have all their axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _fading
from ..._air import equalize
from ..._checks import ComplexArray
from ..._filter import Filter
from ..._waveform import Waveform

NAMES = ("lmmse", "soft", "zf", "mf", "ofdm", "bound")


def ofdm_like(waveform: Waveform) -> Waveform:
    """OFDM on the same subcarriers, with the same prefix, suffix and ramp for each symbol."""
    count = waveform.subcarriers
    lengths: dict[str, Any] = {
        name: min(getattr(waveform, name), count) for name in ("cp_len", "cs_len", "ramp")
    }
    return Waveform(count, 1, "rect", active_subcarriers=waveform.active_subcarriers, **lengths)


def padded(waveform: Waveform, bodies: ComplexArray) -> ComplexArray:
    """With zeros for the prefix and the suffix, which no receiver reads."""
    return np.pad(bodies, ((0, 0), (0, 0), (waveform.cp_len, waveform.cs_len)))


class Bound:
    """What a symbol's matched filter sees once all other symbols are removed."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._matched = Filter(waveform, receiver="mf") if waveform._plain else None

    def errors(self, noise: ComplexArray, responses: NDArray[Any]) -> ComplexArray:
        """Maps (blocks, antennas, N) of noise to (blocks, streams, symbols)."""
        waveform, bins = self._waveform, self._waveform._bins
        count, _, streams, _ = responses.shape
        power = _fading.transform(np.fft.fft, np.sum(np.abs(responses) ** 2, axis=1), bins)
        pulse = np.fft.fft(np.abs(waveform._spectrum) ** 2 / bins)
        centres = np.array(waveform.active_subcarriers) * (bins // waveform.subcarriers)
        energy = _fading.transform(np.fft.ifft, power * pulse.conj(), bins).real[..., centres]
        energy = np.maximum(energy, 1e-20)[..., None]

        if self._matched:
            # The very noise that the receivers get, so that the ratio to them scatters less.
            combined = _fading.convolve(noise[:, :, None], responses.conj()).sum(axis=1)
            combined = combined.reshape(-1, 1, bins)
            errors = equalize(self._matched, padded(waveform, combined), np.ones(combined.shape), 1)
            errors = errors.reshape(count, streams, -1)
            waveform._by_subcarrier(errors)[...] /= energy
        else:
            # Other noise of the same variance.
            errors = np.repeat(noise[:, :1, : waveform.symbols_per_block], streams, axis=1)
            waveform._by_subcarrier(errors)[...] /= np.sqrt(energy)
        return errors
