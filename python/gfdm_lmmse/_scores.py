# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts the errors of received symbols."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._checks import ComplexArray
from .bindings import _kernels


class Scores(NamedTuple):
    """A value for each row of symbols. Powers are means, as shares of the constellation's.

    Attributes:
        error: the power of the received symbols' errors.
        misfit: the power by which the sent symbols, but for zeros, miss the constellation.
    """

    symbol_errors: NDArray[Any]
    bit_errors: NDArray[Any]
    error: NDArray[Any]
    misfit: NDArray[Any]


class Scorer:
    """Decides for the nearest point, whose index is its bits. A symbol that is not finite is
    wrong. Threads may share a scorer."""

    def __init__(self, points: ComplexArray) -> None:
        self._kernel = _kernels.Scorer(list(points))
        self.power = max(float(np.mean(np.abs(points.astype(complex)) ** 2)), 1e-30)

    def score(self, sent: ComplexArray, received: ComplexArray, bits: bool = False) -> Scores:
        """Compares (rows, symbols). Bit errors are counted only if `bits` is set."""
        table = self._kernel.score(sent, received, bits).reshape(len(Scores._fields), -1)
        table[2:] /= self.power * sent.shape[1]
        return Scores(*table)
