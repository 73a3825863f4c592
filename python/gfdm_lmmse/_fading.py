# SPDX-License-Identifier: GPL-3.0-or-later
"""Fading channels for simulations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._checks import ComplexArray

# Ctrl-C has to wait for a call of NumPy to end.
_VALUES_IN_ONE_CALL = 1 << 21


def gaussian(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Complex Gaussian values of unit power. The sequence does not depend on how it is cut."""
    parts = np.empty((*shape, 2), np.float32)
    flat = parts.reshape(-1)
    for first in range(0, len(flat), _VALUES_IN_ONE_CALL):
        piece = flat[first : first + _VALUES_IN_ONE_CALL]
        piece[:] = rng.standard_normal(len(piece), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def exponential_profile(delay_spread: float, max_taps: int) -> NDArray[Any]:
    """Tap powers that sum to 1 and fall by 1/e every `delay_spread` samples, down to -30 dB."""
    delays = np.arange(min(max_taps, int(7 * delay_spread) + 1))
    powers = np.exp(-delays / max(delay_spread, 1e-3))
    return np.asarray(powers / powers.sum())


def transform(fft: Callable[..., Any], values: NDArray[Any], length: int) -> NDArray[Any]:
    """fft(values, length), a few rows at a time."""
    rows, step = values.reshape(-1, values.shape[-1]), max(1, _VALUES_IN_ONE_CALL // length)
    if len(rows) <= step:
        return np.asarray(fft(values, length))
    result = np.empty((len(rows), length), np.complex128)
    for first in range(0, len(rows), step):
        result[first : first + step] = fft(rows[first : first + step], length)
    return result.reshape(*values.shape[:-1], length)


def convolve(bodies: NDArray[Any], responses: NDArray[Any]) -> ComplexArray:
    """Blocks without their prefix after a circular channel."""
    bins = bodies.shape[-1]
    spectra = transform(np.fft.fft, bodies, bins) * responses
    return transform(np.fft.ifft, spectra, bins).astype(np.complex64)


class Channel:
    """Paths with mean `powers`, at `delays` in samples or else one sample apart.

    This class itself does not fade, and mixes the streams by a DFT matrix.
    """

    def __init__(self, powers: Any = (1.0,), delays: NDArray[Any] | None = None) -> None:
        self.powers = np.asarray(powers)
        self.delays = np.arange(len(self.powers)) if delays is None else delays
        self._tapped = delays is None
        self._path_responses: dict[int, NDArray[Any]] = {}

    def draw(self, rng: np.random.Generator, *shape: int) -> NDArray[Any]:
        """The paths' gains, for a shape that ends in antennas and streams."""
        turns = np.outer(*map(np.arange, shape[-2:])) / max(shape[-2:])
        return np.broadcast_to(np.exp(-2j * np.pi * turns), shape)[..., None]

    def responses(self, gains: NDArray[Any], bins: int) -> NDArray[Any]:
        if self._tapped and len(self.delays) <= bins:
            return transform(np.fft.fft, gains, bins)
        if bins not in self._path_responses:
            turn = -2j * np.pi * np.fft.fftfreq(bins, 1)
            self._path_responses[bins] = np.array([np.exp(turn * delay) for delay in self.delays])
        flat = gains.reshape(-1, len(self.delays)) @ self._path_responses[bins]
        return np.asarray(flat).reshape(*gains.shape[:-1], bins)


class Rayleigh(Channel):
    """Every path between each stream and each antenna fades on its own."""

    def draw(self, rng: np.random.Generator, *shape: int) -> NDArray[Any]:
        return np.asarray(gaussian(rng, *shape, len(self.powers)) * np.sqrt(self.powers))
