# SPDX-License-Identifier: GPL-3.0-or-later
"""Prototype pulses, each as its N-point DFT."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Spectrum = NDArray[np.complex128]

NAMES = ("rrc", "rc", "xia", "xia4", "dirichlet", "rect")
# Among them the names that TU Dresden's MATLAB library gives to the same pulses.
ALIASES = {
    "rrc_fd": "rrc",
    "rc_fd": "rc",
    "xia1": "xia",
    "xia1st_fd": "xia",
    "xia4th": "xia4",
    "xia4th_fd": "xia4",
    "rectangular": "rect",
    "rect_td": "rect",
}

# Samples that were rounded to single precision carry about 1e-15 of their energy as error.
_ROUNDING = 1e-13


def named(
    name: str, interpolation: int, subsymbols: int, rolloff: float, shifted: bool
) -> Spectrum:
    """A pulse from NAMES for subsymbols `interpolation` samples apart.

    `shifted` samples its spectrum half a bin off.
    """
    if name == "rect":
        return from_samples(np.arange(interpolation * subsymbols) < interpolation, subsymbols)

    # How far each bin from 0 to M-1 is into the falling edge, and so each from -M to -1 into the
    # rising edge.
    offset = (np.arange(subsymbols) + 0.5 * shifted) / subsymbols - 0.5
    if name == "dirichlet" or rolloff == 0:
        ramp = (offset > 0).astype(float)
    else:
        ramp = np.clip(offset, -rolloff / 2, rolloff / 2) / rolloff + 0.5
    if name == "xia4":
        ramp = ramp**4 * (35 - 84 * ramp + 70 * ramp**2 - 20 * ramp**3)

    rising = np.sin(np.pi / 2 * ramp)
    falling = np.sin(np.pi / 2 * (1 - ramp))
    if name == "rc":
        rising, falling = rising**2, falling**2
    elif name in ("xia", "xia4"):
        rising = rising * np.exp(-0.5j * np.pi * (1 - ramp))
        falling = falling * np.exp(0.5j * np.pi * ramp)
    return from_frequency_taps(np.concatenate([falling, rising]), interpolation)


def from_frequency_taps(taps: NDArray[Any], interpolation: int) -> Spectrum:
    """From the bins 0 to M-1, then -M to -1. With an interpolation of 1 the halves alias."""
    subsymbols = len(taps) // 2
    spectrum = np.zeros(interpolation * subsymbols, np.complex128)
    spectrum[:subsymbols] += taps[:subsymbols]
    spectrum[-subsymbols:] += taps[subsymbols:]
    return spectrum


def from_samples(samples: NDArray[Any], spacing: int) -> Spectrum:
    """From N time samples. What is only rounding error, out of band or imaginary, is removed."""
    spectrum = np.asarray(np.fft.fft(samples), np.complex128)
    limited, dropped = band_limit(spectrum, spacing)
    if dropped < _ROUNDING:
        spectrum = limited
    if np.sum(spectrum.imag**2) < _ROUNDING * np.sum(spectrum.real**2):
        spectrum.imag = 0
    return spectrum


def band_limit(spectrum: Spectrum, spacing: int) -> tuple[Spectrum, float]:
    """The bins from -spacing to spacing - 1 alone, and the share of the energy outside them."""
    outside = slice(spacing, len(spectrum) - spacing)
    power = np.abs(spectrum) ** 2
    limited = spectrum.copy()
    limited[outside] = 0
    return limited, float(power[outside].sum() / power.sum())


def is_singular(spectrum: Spectrum, subsymbols: int, empty_subcarriers: int) -> bool:
    """Whether the modulation matrix must lose rank.

    Each subblock is circulant, so its singular values are the pulse's ZAK transform. Every empty
    subcarrier makes up for one zero.
    """
    zak = np.abs(np.fft.fft(spectrum.reshape(-1, subsymbols), axis=0))
    return bool(np.max(np.sum(zak < 1e-7 * zak.max(), axis=0)) > empty_subcarriers)
