# SPDX-License-Identifier: GPL-3.0-or-later
"""Constellations by name, as points, or from GNU Radio."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks
from ._checks import ComplexArray
from .bindings import _kernels

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
ALIASES = {"4qam": "qpsk", "qam4": "qpsk", "qam16": "16qam", "qam64": "64qam", "qam256": "256qam"}


def constellation_points(constellation: Any) -> ComplexArray:
    """The points of a constellation. A point's index is its bits, highest first.

    The names "bpsk", "qpsk", "16qam", "64qam" and "256qam" give Gray-coded points of unit power.
    An array or a GNU Radio constellation keeps its own order and power.
    """
    if isinstance(constellation, str):
        return _kernels.gray_qam(
            BITS[_checks.choice("constellation", constellation, BITS, ALIASES)]
        )
    if hasattr(constellation, "points"):
        if constellation.dimensionality() != 1:
            raise ValueError("a GNU Radio constellation must have the dimensionality 1")
        constellation = constellation.points()
    points = _checks.array("constellation", constellation)
    limit = _kernels.MAX_CONSTELLATION_POINTS
    if points.ndim != 1 or not 2 <= points.size <= limit:
        raise ValueError(
            f"a constellation must be a list of 2 to {limit} points, got the shape {points.shape}"
        )
    return points


def nearest(symbols: ComplexArray, points: ComplexArray) -> NDArray[Any]:
    """The index of the point closest to each symbol."""
    best = np.zeros(symbols.shape, np.intp)
    least = np.full(symbols.shape, np.inf, np.float32)
    real, imaginary = symbols.real.copy(), symbols.imag.copy()
    for index, point in enumerate(points):
        distance = (real - point.real) ** 2 + (imaginary - point.imag) ** 2
        np.putmask(best, distance < least, index)
        np.fmin(least, distance, out=least)
    return best
