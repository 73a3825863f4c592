# SPDX-License-Identifier: GPL-3.0-or-later
"""Noise and fading channels for simulations."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._checks import ComplexArray
from .bindings import _kernels

# The delay spreads after which an exponential profile ends, 30 dB down.
PROFILE_SPAN = 7
_NOTABLE_SHARE = 1e-3


def random_key(rng: np.random.Generator) -> list[int]:
    """Picks one of the kernels' tables of random values, in which each block has its own row."""
    return [int(word) for word in rng.integers(1 << 32, size=4)]


def noise(rng: np.random.Generator, variance: float, *shape: int) -> ComplexArray:
    """Complex Gaussian values."""
    rows = np.empty((math.prod(shape[:-1]), shape[-1]), np.complex64)
    _kernels.fill_noise(random_key(rng), 0, np.full(len(rows), variance**0.5), [rows])
    return rows.reshape(shape)


def add_convolved(
    sent: Iterable[ComplexArray],
    channels: NDArray[Any],
    heard: Iterable[ComplexArray],
    taps: bool = False,
) -> None:
    """Adds to each antenna's (blocks, N) what it hears of each stream's, after circular channels.

    Args:
        channels: (blocks or 1, antennas, streams, values), which are responses unless `taps`.
    """
    _kernels.add_convolved(list(sent), channels, taps, list(heard))


class Channel:
    """Paths with mean `powers`, at `delays` in samples or else one sample apart.

    This class itself does not fade, and mixes the streams by a DFT matrix. Threads may share one.
    """

    direct = 0.0
    """The share of the power that comes by a line of sight, beside paths that fade."""

    def __init__(self, powers: Any = (1.0,), delays: NDArray[Any] | None = None) -> None:
        self.powers = np.asarray(powers)
        self.delays = np.arange(len(self.powers)) if delays is None else delays
        self._tapped = delays is None
        self._conjugate_responses: dict[int, ComplexArray] = {}

    def draw(self, rng: np.random.Generator, *shape: int) -> NDArray[Any]:
        """The paths' gains, for a shape that ends in antennas and streams."""
        turns = np.outer(*map(np.arange, shape[-2:])) / max(shape[-2:])
        return np.broadcast_to(np.exp(-2j * np.pi * turns), shape)[..., None]

    def draw_rays(
        self, rng: np.random.Generator, count: int, rays: int, *links: int
    ) -> NDArray[Any]:
        """Gains that make up a draw when summed over the rays. Any line of sight is one more."""
        return np.asarray(self.draw(rng, count, rays, *links) / rays**0.5)

    def responses(self, gains: NDArray[Any], bins: int) -> ComplexArray:
        rows = gains.reshape(-1, len(self.delays))
        if self._tapped and len(self.delays) <= bins:
            flat = _kernels.tap_responses(rows, bins)
        else:
            if bins not in self._conjugate_responses:
                turn = 2j * np.pi * np.fft.fftfreq(bins, 1)
                paths = [np.exp(turn * delay).astype(np.complex64) for delay in self.delays]
                self._conjugate_responses[bins] = np.array(paths)
            flat = _kernels.path_responses(rows, self._conjugate_responses[bins])
        return flat.reshape(*gains.shape[:-1], bins)

    def late_share(self, delay: float, noise_variance: float) -> float:
        """The share of the power that arrives later, or 0 if it is slight and below the noise."""
        share = float(self.powers[self.delays > delay].sum() / max(self.powers.sum(), 1e-300))
        return share if share > min(_NOTABLE_SHARE, noise_variance) else 0


class Rayleigh(Channel):
    """Every path between each stream and each antenna fades on its own."""

    def draw(self, rng: np.random.Generator, *shape: int) -> NDArray[Any]:
        """The sequence of draws does not depend on how many are asked for at once."""
        parts = rng.standard_normal((*shape, len(self.powers), 2), np.float32)
        return np.asarray(parts.view(np.complex64)[..., 0] * np.sqrt(self.powers / 2))


class Rice(Rayleigh):
    """The first path is a line of sight: it has a fixed size, and a phase of its own between each
    stream and each antenna. The others fade."""

    def __init__(self, powers: NDArray[Any], delays: NDArray[Any]) -> None:
        super().__init__(powers, delays)
        self.direct = float(powers[0] / powers.sum())

    def draw(self, rng: np.random.Generator, *shape: int) -> NDArray[Any]:
        gains = super().draw(rng, *shape)
        gains[..., 0] = self.powers[0] ** 0.5 * np.exp(1j * np.angle(gains[..., 0]))
        return gains

    def draw_rays(
        self, rng: np.random.Generator, count: int, rays: int, *links: int
    ) -> NDArray[Any]:
        gains = self.draw(rng, count, rays + 1, *links)
        gains[:, :-1, ..., 0] = gains[:, -1, ..., 1:] = 0
        gains[:, :-1] /= rays**0.5
        return gains


def exponential(delay_spread: float, max_taps: int) -> Channel:
    """Rayleigh taps whose powers sum to 1 and fall by 1/e every `delay_spread` samples. A spread of
    0 gives no fading."""
    if not delay_spread:
        return Channel()
    delays = np.arange(min(max_taps, int(PROFILE_SPAN * delay_spread) + 1))
    powers = np.exp(-delays / max(delay_spread, 1e-3))
    return Rayleigh(powers / powers.sum())
