# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers that `--receivers` names. Arrays here always have all their axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _fading
from ..._air import equalize
from ..._checks import ComplexArray, FloatArray
from ..._filter import Filter
from ..._waveform import Waveform

UNCODED = ("lmmse", "soft", "zf", "mf", "ofdm", "bound")
CODED = ("lmmse", "soft", "turbo", "zf", "mf", "ofdm", "ofdm-turbo")
OFDM = ("ofdm", "ofdm-turbo")
TURBO = ("turbo", "ofdm-turbo")


def ofdm_like(waveform: Waveform) -> Waveform:
    """OFDM on the same subcarriers, with the same prefix, suffix and ramp for each symbol."""
    count = waveform.subcarriers
    lengths: dict[str, Any] = {
        name: min(getattr(waveform, name), count) for name in ("cp_len", "cs_len", "ramp")
    }
    return Waveform(count, 1, "rect", active_subcarriers=waveform.active_subcarriers, **lengths)


class Heard(NamedTuple):
    """The blocks of some groups, one group after another, and what is known of their channel."""

    groups: NDArray[Any]
    samples: ComplexArray
    responses: ComplexArray
    noise_variance: Any

    def only(self, wanted: NDArray[Any]) -> Heard:
        """The groups for which `wanted` is true."""
        kept = wanted[self.groups]
        if kept.all():
            return self
        blocks = np.repeat(kept, len(self.samples) // len(kept))
        return Heard(self.groups[kept], self.samples[blocks], self.responses[blocks], self[3])


class Reception:
    """A receiver, and what reached it of a batch of (groups, symbols).

    Attributes:
        lost: whether nothing arrived of each group. Its symbols and soft bits are then zeros.
    """

    def __init__(self, core: Filter, shape: tuple[int, ...], parts: Sequence[Heard]) -> None:
        self._core, self._shape, self._parts = core, shape, parts
        self.lost = np.ones(shape[0], bool)
        for part in parts:
            self.lost[part.groups] = False

    def symbols(self) -> ComplexArray:
        if len(self._parts) == 1 and not self.lost.any():
            return equalize(self._core, *self._parts[0][1:]).reshape(self._shape)
        symbols = np.zeros(self._shape, np.complex64)
        for groups, *heard in self._parts:
            symbols[groups] = equalize(self._core, *heard).reshape(len(groups), -1)
        return symbols

    def soft_bits(self, wanted: NDArray[Any], priors: FloatArray | None = None) -> FloatArray:
        """A row for each group that is `wanted`. With such rows of priors, they are extrinsic."""
        rows = np.cumsum(wanted) - 1
        soft_bits = np.zeros(
            (wanted.sum(), self._shape[1] * self._core.bits_per_symbol), np.float32
        )
        for groups, *heard in (part.only(wanted) for part in self._parts):
            if len(groups):
                found = np.empty((len(groups), soft_bits.shape[1]), np.float32)
                known = None if priors is None else priors[rows[groups]]
                equalize(self._core, *heard, soft_bits=found, priors=known)
                soft_bits[rows[groups]] = found
        return soft_bits


class Bound:
    """What a symbol's matched filter sees once all other symbols are removed."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, bins = waveform, waveform._bins
        self._matched = Filter(waveform, receiver="mf") if waveform._plain else None
        self._centres = np.array(waveform.active_subcarriers) * (bins // waveform.subcarriers)
        pulse = np.fft.fft(np.abs(waveform._spectrum) ** 2 / bins)
        self._correlator = pulse.conj().astype(np.complex64).reshape(1, 1, 1, -1)

    def symbols(
        self, sent: ComplexArray, noise: ComplexArray, responses: ComplexArray
    ) -> ComplexArray:
        """Adds to the symbols what is left of (blocks, antennas, N) of noise."""
        waveform, (count, _, streams, bins) = self._waveform, responses.shape
        matched = responses.conj()
        power = np.einsum("basn,basn->bsn", responses, matched).reshape(-1, bins)
        smoothed = np.zeros_like(power)
        _fading.add_convolved([power], self._correlator, [smoothed])
        energy = np.maximum(smoothed.real[:, self._centres], 1e-20)

        if self._matched:
            # The very noise that the receivers get, so that the ratio to them scatters less.
            combined = np.zeros((count, streams, waveform.samples_per_block), np.complex64)
            bodies = combined[..., waveform.cp_len : waveform.cp_len + bins].swapaxes(0, 1)
            _fading.add_convolved(noise.swapaxes(0, 1), matched.swapaxes(1, 2), bodies)
            errors = np.empty((count * streams, waveform.symbols_per_block), np.complex64)
            self._matched.run([combined.reshape(len(errors), -1)], errors)
        else:
            # Other noise of the same variance.
            errors = np.repeat(noise[:, 0, : waveform.symbols_per_block], streams, axis=0)
            energy = np.sqrt(energy)
        waveform._by_subcarrier(errors)[...] *= (1 / energy).astype(np.complex64)[..., None]
        errors += sent.reshape(errors.shape)
        return errors.reshape(sent.shape)
