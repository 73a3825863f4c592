# SPDX-License-Identifier: GPL-3.0-or-later
"""The way out to a radio, for every block that sends bursts or frames."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import NDArray

from .._checks import ComplexArray
from ..link.clock import Time, checked_time
from . import bursts, values
from .base import Block


class Burst(NamedTuple):
    """A burst, or a piece of one. Only the first piece's time and length count."""

    samples: ComplexArray
    time: Time | None = None
    """When the first sample is due."""
    length: int | None = None
    """Of all pieces together, if there are several."""


class BurstOutput:
    """Writes bursts to a block's first output, in one of three manners.

    By default a burst has tx_sob on its first sample and tx_eob on its last. With a
    `length_tag_key`, a length tag replaces both. `continuous` sets no tags, and fills the time
    between bursts with zeros.
    """

    def __init__(self, length_tag_key: str = "", continuous: bool = False) -> None:
        if not isinstance(length_tag_key, str):
            raise TypeError(f"length_tag_key must be a text, got {length_tag_key!r}")
        if continuous and length_tag_key:
            raise ValueError("a continuous stream has no burst tags: leave length_tag_key empty")
        self._length_key = pmt.intern(length_tag_key) if length_tag_key else None
        self._continuous = bool(continuous)
        self._rest: ComplexArray = np.zeros(0, np.complex64)
        self._missing = 0  # samples of the burst that has begun
        self._timed = False
        self.finished = 0
        """How many bursts have been written to their end."""

    @property
    def samples_per_item(self) -> int | None:
        """For Block._prepare(). Zeros fill every buffer, so a large one would delay each burst."""
        return None if self._continuous else 4

    @property
    def ready(self) -> bool:
        """There is output without a new burst, so the block's forecast must ask for nothing."""
        return len(self._rest) > 0 or (self._continuous and not self._missing)

    def due(self, tx_time: Any | None) -> Time | None:
        """The next burst's time from its PMT, if it has one. Raises where a radio would fail."""
        if tx_time is None:
            if self._timed and self._length_key is not None:
                raise ValueError("with length tags, every burst after a timed one needs a tx_time")
            return None
        if self._continuous:
            raise ValueError("a continuous stream cannot keep a tx_time")
        time = checked_time("tx_time", values.plain(tx_time))
        self._timed = True
        return time

    def fill(
        self, block: Block, output: NDArray[Any], next_burst: Callable[[], Burst | None]
    ) -> int:
        """Asks for bursts while there is room, and returns the number of samples written."""
        first, written = block.nitems_written(0), 0
        while written < len(output):
            if not len(self._rest):
                if (burst := next_burst()) is None:
                    break
                self._rest = burst.samples
                if not self._missing:
                    self._begin(block, first + written, burst)
            room = len(output) - written
            part, self._rest = self._rest[:room], self._rest[room:]
            output[written : written + len(part)] = part
            written += len(part)
            self._missing -= len(part)
            if not self._missing:
                self.finished += 1
                if self._length_key is None and not self._continuous:
                    block.add_item_tag(0, first + written - 1, pmt.intern("tx_eob"), pmt.PMT_T)
        if self._continuous and not self._missing:
            output[written:] = 0
            return len(output)
        return written

    def _begin(self, block: Block, offset: int, burst: Burst) -> None:
        self._missing = burst.length or len(burst.samples)
        if self._length_key is not None:
            block.add_item_tag(0, offset, self._length_key, pmt.from_long(self._missing))
        elif not self._continuous:
            block.add_item_tag(0, offset, pmt.intern("tx_sob"), pmt.PMT_T)
        if burst.time is not None:
            block.add_item_tag(0, offset, pmt.intern("tx_time"), bursts.time_value(burst.time))
