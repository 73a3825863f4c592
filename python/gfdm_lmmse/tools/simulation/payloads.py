# SPDX-License-Identifier: GPL-3.0-or-later
"""What the symbols of a group carry, and how its errors are counted."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ... import _fading
from ..._checks import ComplexArray
from ..._scores import Scorer
from ...bindings import _kernels
from .receivers import Reception


class Errors(NamedTuple):
    """A count for each group. All of a lost one is wrong, and half its bits."""

    units: NDArray[Any]
    bits: NDArray[Any]
    lost: NDArray[Any]


class Payload(Protocol):
    """For one thread.

    Attributes:
        units, bits: how many of each a group has. Its units are symbols, or else it is one itself.
    """

    units: int
    bits: int

    def draw(self, rng: np.random.Generator, groups: int) -> ComplexArray:
        """New symbols, with a row for each group."""

    def errors(self, receiver: str, reception: Reception | ComplexArray) -> Errors:
        """In those that were drawn last."""


def with_losses(payload: Payload, units: Any, bits: Any, lost: NDArray[Any]) -> Errors:
    half = (payload.bits + 1) // 2
    return Errors(np.where(lost, payload.units, units), np.where(lost, half, bits), lost)


class Uncoded:
    """Random symbols, which are decided one by one."""

    def __init__(self, points: ComplexArray, symbols: int) -> None:
        self._points, self._scorer = points, Scorer(points)
        self.units, self.bits = symbols, symbols * (len(points) - 1).bit_length()

    def draw(self, rng: np.random.Generator, groups: int) -> ComplexArray:
        self._sent = np.empty((groups, self.units), np.complex64)
        _kernels.fill_symbols(_fading.random_key(rng), 0, self._points, self._sent)
        return self._sent

    def errors(self, receiver: str, reception: Reception | ComplexArray) -> Errors:
        if isinstance(reception, Reception):
            symbols, lost = reception.symbols(), reception.lost
        else:
            symbols, lost = reception, np.zeros(len(reception), bool)
        scores = self._scorer.score(self._sent, symbols, bits=True)
        return with_losses(self, scores.symbol_errors, scores.bit_errors, lost)
