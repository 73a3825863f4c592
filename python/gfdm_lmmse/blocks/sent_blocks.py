# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks of symbols that were sent, and which of them a received one is."""

from __future__ import annotations

import numpy as np

from .._checks import ComplexArray

_SYMBOLS = 1 << 22
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 1 << 17
# A search looks at so many symbols, and takes several short blocks to reach the first number.
_FEWEST_PROBED, _MOST_PROBED = 128, 1024
# In standard deviations. Unrelated symbols exceed it once in 5e8 if they are real, else in 4e15.
_SIGNIFICANT = 6


class SentBlocks:
    """A queue that also remembers some of the blocks which have left it.

    Attributes:
        head, tail: the numbers of the first block in it, and of the next to come. A head beyond
            the tail passes over blocks that are still to come.
        probe_blocks: how many received blocks find() should be given.
    """

    def __init__(self, symbols_per_block: int) -> None:
        self._capacity = min(max(_SYMBOLS // symbols_per_block, _FEWEST_BLOCKS), _MOST_BLOCKS)
        self._past = self._capacity // 8
        self._ring = np.empty((self._capacity + self._past, symbols_per_block), np.complex64)
        self.head = self.tail = 0
        self.probe_blocks = -(-_FEWEST_PROBED // symbols_per_block)

    def __len__(self) -> int:
        return max(0, self.tail - self.head)

    @property
    def room(self) -> int:
        return max(0, self._capacity - len(self))

    def push(self, blocks: ComplexArray) -> None:
        """Takes up to `room` blocks."""
        for piece in self._pieces(self.tail, self.tail + len(blocks)):
            piece[:], blocks = blocks[: len(piece)], blocks[len(piece) :]
            self.tail += len(piece)

    def peek(self, count: int) -> ComplexArray:
        """Up to so many blocks from the head on, and at least one if there is any."""
        return self._pieces(self.head, min(self.head + count, self.tail))[0]

    def find(self, received: ComplexArray, expected: int, unread: ComplexArray) -> int:
        """The number of the sent block with which consecutive received ones begin. It may be among
        the `unread` ones, which follow the tail.

        That stays `expected` unless another correlates with them far better, and better than chance
        explains. Where the sent blocks repeat, it is the next one that fits.
        """
        first = max(0, self.head - self._past, self.tail - len(self._ring))
        places = self.tail + len(unread) - first - len(received) + 1
        if places <= 0:
            return expected
        # Only the phases count, or a few symbols in deep fades would outweigh all others.
        probe = np.nan_to_num(received[:, :_MOST_PROBED], posinf=0, neginf=0).conj()
        probe /= np.maximum(np.abs(probe), 1e-30)
        pieces = [piece[:, :_MOST_PROBED] for piece in (*self._pieces(first, self.tail), unread)]
        products = np.concatenate([probe @ piece.T for piece in pieces], axis=1)
        sums = sum(row[shift : shift + places] for shift, row in enumerate(products))
        fits = np.nan_to_num(np.abs(sums), posinf=0)

        near_best = first + np.flatnonzero(fits >= 0.8 * fits.max())
        best = int(near_best[min(np.searchsorted(near_best, expected), len(near_best) - 1)])
        numbers = range(best, best + len(received))
        sent = np.array([self._block(number, unread)[:_MOST_PROBED] for number in numbers])
        rival = fits[expected - first] if 0 <= expected - first < places else 0
        least = max(_SIGNIFICANT * float(np.linalg.norm(sent)), 1.5 * rival)
        return best if fits[best - first] > least else expected

    def _block(self, number: int, unread: ComplexArray) -> ComplexArray:
        known = number < self.tail
        return np.asarray(
            self._ring[number % len(self._ring)] if known else unread[number - self.tail]
        )

    def _pieces(self, first: int, end: int) -> list[ComplexArray]:
        start = first % len(self._ring)
        stop = start + end - first
        return [self._ring[start:stop], self._ring[: max(0, stop - len(self._ring))]]
