# SPDX-License-Identifier: GPL-3.0-or-later
"""The spectrum and the peaks of what a waveform sends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import ComplexArray
from ..._modulator import Modulator
from ..._waveform import Waveform

# Peaks are taken over stretches of equal length, as a longer block has a higher one by chance.
STRETCH = 512
# How far from any active subcarrier the power is out of band, in subcarriers.
GUARD = 2
_SAMPLES = 1 << 20
_PIECE = 1 << 16
_OVERSAMPLING = 4


@dataclass(frozen=True)
class Signal:
    """Measured on a stream of random blocks, with their prefix, suffix and ramp.

    Attributes:
        frequencies, density: in subcarriers, and in Es at each.
        peaks: the largest power in each stretch over the mean, also between the samples.
        energy: what is sent for each symbol, in Es.
        out_of_band: a share of the power, or None if the subcarriers fill the band.
    """

    waveform: Waveform
    frequencies: NDArray[Any]
    density: NDArray[Any]
    peaks: NDArray[Any]
    energy: float
    out_of_band: float | None


def measure(waveform: Waveform, points: ComplexArray, seed: int) -> Signal:
    blocks, count = -(-_SAMPLES // waveform.samples_per_block), waveform.subcarriers
    symbols = np.random.default_rng(seed).choice(points, (blocks, waveform.symbols_per_block))
    stream = Modulator(waveform).modulate(symbols).reshape(-1)
    power = float(np.mean(np.abs(stream) ** 2))

    density = np.fft.fftshift(_density(stream, min(max(16 * count, 256), _PIECE)))
    frequencies = np.fft.fftshift(np.fft.fftfreq(len(density), 1 / count))
    active = np.zeros(count, bool)
    active[list(waveform.active_subcarriers)] = True
    below = np.floor(frequencies).astype(int)
    near = np.any([active[(below + step) % count] for step in range(1 - GUARD, GUARD + 1)], axis=0)
    return Signal(
        waveform,
        frequencies,
        density,
        _peaks(stream) / power,
        power * waveform.samples_per_block / waveform.symbols_per_block,
        None if near.all() else float(density[~near].sum() / density.sum()),
    )


def _density(stream: ComplexArray, length: int) -> NDArray[Any]:
    """Welch's estimate, with a window whose own sidelobes are 100 dB down."""
    window = np.kaiser(length, 14)
    segments = np.lib.stride_tricks.sliding_window_view(stream, length)[:: length // 2]
    step = _PIECE // length
    total = sum(
        np.sum(np.abs(np.fft.fft(segments[first : first + step] * window)) ** 2, axis=0)
        for first in range(0, len(segments), step)
    )
    return np.asarray(total / (len(segments) * np.sum(window**2)))


def _peaks(stream: ComplexArray) -> NDArray[Any]:
    peaks = []
    for piece in stream[: len(stream) // _PIECE * _PIECE].reshape(-1, _PIECE):
        low, high = np.split(np.fft.fft(piece), 2)
        wide = np.concatenate([low, np.zeros((_OVERSAMPLING - 1) * _PIECE), high])
        fine = np.abs(_OVERSAMPLING * np.fft.ifft(wide)) ** 2
        # The interpolation is circular, so a piece's ends are not true.
        peaks.append(fine.reshape(-1, _OVERSAMPLING * STRETCH)[1:-1].max(axis=1))
    return np.concatenate(peaks)
