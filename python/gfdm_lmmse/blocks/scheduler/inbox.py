# SPDX-License-Identifier: GPL-3.0-or-later
"""A message port that a flood cannot jam."""

from __future__ import annotations

import itertools
import time
from typing import Any

import pmt

from ..base import Block

_TURN_PORT = pmt.intern("gfdm_turn")
_SECONDS_BETWEEN_BREAKS = 0.002
_BREAKS_AT_ONCE = 4


def wake(block: Block, port: Any) -> None:
    """Has the scheduler give the block another turn. No handler sees the null message."""
    block._post(port, None)


class Inbox:
    """Takes a port's messages in batches, and keeps a flood of them from starving its block.

    The scheduler calls a handler until it draws a null message from the queue, as it does from an
    empty one. Only then does it call work() or look for a stop. So while messages pile up, null
    ones are put among them: several at once, since a batch uses up the one that ends it.

    The scheduler also sleeps for a quarter of a second after each null message, unless something
    was posted meanwhile. So the inbox posts to a port of its own until its queue is empty.
    """

    def __init__(self, block: Block, port: Any, batch_size: int) -> None:
        self._block, self._port, self._batch_size = block, port, batch_size
        self._next_break, self._turning = 0.0, False
        setattr(block, self._turn.__name__, self._turn)  # where GNU Radio looks for a handler
        block._listen(_TURN_PORT, self._turn)

    def batch(self, message: Any) -> list[Any]:
        """For the handler: its message, and some of those that wait behind it."""
        more = self._draw()
        if more and time.monotonic() >= self._next_break:
            self._next_break = time.monotonic() + _SECONDS_BETWEEN_BREAKS
            for _ in range(_BREAKS_AT_ONCE):
                wake(self._block, self._port)
            if not self._turning:
                self._turn()
        return [message, *more]

    def take(self) -> list[Any]:
        """For the rest of the block: some of the waiting messages, if there are any."""
        while self._block.nmsgs(self._port):
            if messages := self._draw():
                return messages
        return []

    def _turn(self, _: Any = None) -> None:
        self._turning = self._block.nmsgs(self._port) > 0
        if self._turning:
            wake(self._block, _TURN_PORT)
            self._block._post(_TURN_PORT, pmt.PMT_T)

    def _draw(self) -> list[Any]:
        ports = itertools.repeat(self._port, self._batch_size)
        return list(itertools.takewhile(bool, map(self._block.delete_head_nowait, ports)))
