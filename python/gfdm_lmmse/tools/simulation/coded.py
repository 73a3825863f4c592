# SPDX-License-Identifier: GPL-3.0-or-later
"""Groups that carry words of 5G NR's LDPC code, and the turbo loop that receives them."""

from __future__ import annotations

import re
from fractions import Fraction

import numpy as np

from ... import _checks
from ..._checks import ComplexArray, FloatArray
from ..._ldpc import Bits, Ldpc
from ..output import counted
from .payloads import Errors, with_losses
from .receivers import TURBO, Reception

_LOWEST_RATE, _HIGHEST_RATE = 0.1, 0.9
# The most bits in a word of base graph 1, and in one of graph 2, which serves the low rates.
_MOST_BITS, _MOST_BITS_AT_LOW_RATES, _LOW_RATE = 8448, 3840, 0.25


def code_rate(text: str) -> Fraction:
    """The rate in a text like "ldpc 1/2", "2/3" or "0.75"."""
    match = re.fullmatch(
        r"(?:ldpc[\s_:-]*)?(\d{1,6}/[1-9]\d{0,5}|0?\.\d{1,9})", text.strip(), re.IGNORECASE
    )
    if not match:
        raise ValueError(
            f"--code takes the LDPC code's rate, like 'ldpc 1/2' or 0.75, got {text!r}"
        )
    rate = Fraction(match[1])
    _checks.real("the rate in --code", float(rate), _LOWEST_RATE, _HIGHEST_RATE)
    return rate


class Coded:
    """Fills a group with as few equal words as the code allows, and scatters their symbols over it
    at random. A group is wrong if any of its bits of information is.

    Args:
        rounds: how often a turbo receiver equalizes again while a word's checks fail.
    """

    units = 1

    def __init__(self, points: ComplexArray, symbols: int, rate: Fraction, rounds: int) -> None:
        self._points, self._symbols, self._rounds = points, symbols, rounds
        self._depth = depth = (len(points) - 1).bit_length()
        most = _MOST_BITS if rate > _LOW_RATE else _MOST_BITS_AT_LOW_RATES
        self._words = -(-symbols * depth * rate // most)
        length = symbols // self._words * depth
        try:
            self._code = Ldpc(round(length * rate), length, depth)
        except ValueError as error:
            raise ValueError(
                f"--code has no word of the rate {rate} and {length} bits ({error}): "
                "--frame-blocks makes words longer"
            ) from None
        self.bits = self._words * self._code.k
        # The code gives a symbol's bits in pairs, strongest first. A point's index has those of the
        # imaginary part, strongest first, and then those of the real part.
        self._order = np.r_[1:depth:2, 0:depth:2]

    def __str__(self) -> str:
        return f"{counted(self._words, 'word')} of {self._code.k} bits in {self._code.n}"

    def draw(self, rng: np.random.Generator, groups: int) -> ComplexArray:
        self._sent = rng.integers(2, size=(groups, self._words, self._code.k), dtype=np.uint8)
        coded = self._code.encode(self._sent).reshape(groups, -1, self._depth)
        places = rng.permutation(self._symbols)[: coded.shape[1]]
        self._bit_places = (self._depth * places[:, None] + np.argsort(self._order)).ravel()
        # A few symbols may be left over, which stay random.
        indices = rng.integers(len(self._points), size=(groups, self._symbols), dtype=np.uint8)
        own = np.zeros(coded.shape[:2], np.uint8)
        for bit in self._order:
            own += own + coded[..., bit]
        indices[:, places] = own
        return self._points[indices]

    def errors(self, receiver: str, reception: Reception | ComplexArray) -> Errors:
        assert isinstance(reception, Reception)
        decoded: Bits = np.zeros_like(self._sent)
        failed, priors = ~reception.lost, None
        rounds = self._rounds if receiver in TURBO else 0
        while failed.any():
            soft_bits = self._in_code_order(reception.soft_bits(failed, priors))
            decoded[failed], ok = self._code.decode(soft_bits)
            if not rounds:
                break
            rounds -= 1
            again = ~ok.all(axis=1)
            failed[failed] = again
            priors = self._in_sent_order(self._code.extrinsic(soft_bits[again]))
        wrong_bits = np.count_nonzero(decoded != self._sent, axis=(1, 2))
        return with_losses(self, wrong_bits > 0, wrong_bits, reception.lost)

    def _in_code_order(self, soft_bits: FloatArray) -> FloatArray:
        """Maps (groups, bits) to (groups, words, n)."""
        return soft_bits.take(self._bit_places, axis=1).reshape(-1, self._words, self._code.n)

    def _in_sent_order(self, words: FloatArray) -> FloatArray:
        soft_bits = np.zeros((len(words), self._symbols * self._depth), np.float32)
        soft_bits[:, self._bit_places] = words.reshape(len(words), len(self._bit_places))
        return soft_bits
