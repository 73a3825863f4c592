# SPDX-License-Identifier: GPL-3.0-or-later
"""Block-fading channels for simulations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._checks import ComplexArray


def gaussian(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Complex Gaussian values of unit power. The sequence does not depend on how it is cut."""
    parts = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def exponential_profile(delay_spread: float, max_taps: int) -> NDArray[Any]:
    """Tap powers that sum to 1 and fall by 1/e every `delay_spread` samples, down to -30 dB."""
    delays = np.arange(min(max_taps, int(7 * delay_spread) + 1))
    powers = np.exp(-delays / max(delay_spread, 1e-3))
    return np.asarray(powers / powers.sum())


def convolve(bodies: NDArray[Any], responses: NDArray[Any]) -> ComplexArray:
    """Blocks without their prefix after a circular channel."""
    return np.fft.ifft(np.fft.fft(bodies) * responses).astype(np.complex64)
