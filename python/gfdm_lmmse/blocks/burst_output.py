# SPDX-License-Identifier: GPL-3.0-or-later
"""The way out to a radio, for every block that sends bursts or frames."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt

from .._checks import ComplexArray
from ..link.clock import Time, checked_time
from . import bursts, values
from .base import Block, Ports

# A timed burst must cross the flowgraph and the link to the radio before it is due, and must not be
# due before the last one has ended.
_LEAD_SECONDS = 0.1
_GUARD_SECONDS = 1e-4
_SECONDS_BETWEEN_READINGS = 1.0


class Burst(NamedTuple):
    """A burst, or a piece of one. Only the first piece's time and length count."""

    samples: ComplexArray
    """With a row for each stream, if there are several."""
    time: Time | None = None
    """When the first sample is due."""
    length: int | None = None
    """Of all pieces together, if there are several."""


class _Timetable:
    """Gives each burst the earliest time at which a USRP sink can surely send it."""

    def __init__(self, sink: Any) -> None:
        self._sink = sink
        self._read_at = -np.inf
        self._free = 0.0  # when the last burst ends, in the radio's seconds after `_epoch`
        self._epoch: int | None = None

    def _now(self) -> float:
        """The radio's time. To ask takes a round trip, so the host's clock counts in between."""
        if time.monotonic() - self._read_at > _SECONDS_BETWEEN_READINGS:
            sink = self._sink if hasattr(self._sink, "get_time_now") else self._sink()
            self._rate = float(sink.get_samp_rate())
            self._read_at, now = time.monotonic(), sink.get_time_now()
            if self._epoch is None or now.get_full_secs() < self._epoch + int(self._reading):
                self._epoch, self._free = now.get_full_secs(), 0.0  # the clock was set back
            self._reading: float = now.get_full_secs() - self._epoch + now.get_frac_secs()
        return self._reading + time.monotonic() - self._read_at

    def book(self, length: int, wanted: Time | None) -> Time:
        """The time for a burst of `length` samples, which is the `wanted` one if it has any."""
        now = self._now()
        assert self._epoch is not None
        if wanted is not None:
            begin = wanted[0] - self._epoch + wanted[1]
        else:
            begin = self._free if self._free > now + _LEAD_SECONDS / 2 else now + _LEAD_SECONDS
        self._free = begin + length / self._rate + _GUARD_SECONDS
        return wanted or (self._epoch + int(begin), begin % 1)


class BurstOutput:
    """Writes bursts to a block's outputs, one for each stream, in one of three manners.

    By default a burst has tx_sob on its first sample and tx_eob on its last. With a
    `length_tag_key`, a length tag replaces both. `continuous` sets no tags, and fills the time
    between bursts with zeros.

    `timed_by` is a USRP sink, or a function that returns one. Each burst then gets a tx_time from
    its clock, without which a USRP does not start its channels together.
    """

    def __init__(
        self, length_tag_key: str = "", continuous: bool = False, timed_by: Any = None
    ) -> None:
        if not isinstance(length_tag_key, str):
            raise TypeError(f"length_tag_key must be a text, got {length_tag_key!r}")
        if continuous and length_tag_key:
            raise ValueError("a continuous stream has no burst tags: leave length_tag_key empty")
        if not (timed_by is None or hasattr(timed_by, "get_time_now") or callable(timed_by)):
            raise TypeError(
                f"timed_by must be a USRP sink or a function that returns one, got {timed_by!r}"
            )
        if continuous and timed_by is not None:
            raise ValueError("a continuous stream has no bursts to time: leave timed_by out")
        self._timetable = None if timed_by is None else _Timetable(timed_by)
        self._length_key = pmt.intern(length_tag_key) if length_tag_key else None
        self._continuous = bool(continuous)
        self._rest: ComplexArray = np.zeros((1, 0), np.complex64)
        self._missing = 0  # samples of the burst that has begun
        self._timed = False
        self.finished = 0
        """How many bursts have been written to their end."""
        self.feeds_usrp = self._sink_is_fresh = False

    def start(self, block: Block) -> None:
        """For the block's start(): sees where the bursts go."""
        top = block._top_block()
        edge = rf"^{re.escape(block.alias())}:0->.*usrp"
        self.feeds_usrp = top is not None and bool(re.search(edge, top.edge_list(), re.MULTILINE))
        self._sink_is_fresh = self.feeds_usrp

    @property
    def samples_per_item(self) -> int | None:
        """For Block._prepare(). Zeros fill every buffer, so a large one would delay each burst."""
        return None if self._continuous else 4

    @property
    def ready(self) -> bool:
        """There is output without a new burst, so the block's forecast must ask for nothing."""
        return self._rest.size > 0 or (self._continuous and not self._missing)

    def due(self, tx_time: Any | None) -> Time | None:
        """The next burst's time from its PMT, if it has one. Raises where a radio would fail."""
        if tx_time is None:
            if self._timed and self._length_key is not None and not self._timetable:
                raise ValueError("with length tags, every burst after a timed one needs a tx_time")
            return None
        if self._continuous:
            raise ValueError("a continuous stream cannot keep a tx_time")
        due = checked_time("tx_time", values.plain(tx_time))
        self._timed = True
        return due

    def fill(self, block: Block, ports: Ports, next_burst: Callable[[], Burst | None]) -> int:
        """Asks for bursts while there is room, and returns the number of samples written."""
        first, written, room = block.nitems_written(0), 0, len(ports[0])
        while written < room:
            if not self._rest.size:
                if (burst := next_burst()) is None:
                    break
                self._rest = np.atleast_2d(burst.samples)
                if not self._missing:
                    self._begin(block, first + written, burst)
            count = min(room - written, self._rest.shape[1])
            for port, row in zip(ports, self._rest):
                port[written : written + count] = row[:count]
            self._rest = self._rest[:, count:]
            written += count
            self._missing -= count
            if not self._missing:
                self.finished += 1
                if self._length_key is None and not self._continuous:
                    self._tag(block, first + written - 1, pmt.intern("tx_eob"), pmt.PMT_T)
        if self._continuous and not self._missing:
            for port in ports:
                port[written:] = 0
            return room
        return written

    def _tag(self, block: Block, offset: int, key: Any, value: Any) -> None:
        for port in range(len(self._rest)):
            block.add_item_tag(port, offset, key, value)

    def _begin(self, block: Block, offset: int, burst: Burst) -> None:
        self._missing, due = burst.length or self._rest.shape[1], burst.time
        if self._length_key is not None:
            self._tag(block, offset, self._length_key, pmt.from_long(self._missing))
        elif not self._continuous:
            self._tag(block, offset, pmt.intern("tx_sob"), pmt.PMT_T)
            if self._sink_is_fresh and self._missing > 1:
                # UHD gives a sink's first send the flags of the empty one with which it starts, and
                # so no end. This tag ends a send but no burst, so the true end comes in another.
                self._tag(block, offset + self._missing - 2, pmt.intern("tx_eob"), pmt.PMT_F)
            self._sink_is_fresh = False
        if self._timetable:
            try:
                due = self._timetable.book(self._missing, due)
            except Exception as error:
                block._report("errors", f"the time cannot be read from the USRP sink: {error}")
        if due is not None:
            self._tag(block, offset, pmt.intern("tx_time"), bursts.time_value(due))
        elif len(self._rest) > 1 and not self._continuous and self.feeds_usrp:
            block._say_once(
                "untimed",
                "a USRP starts its channels together only if a burst has a time: name the USRP "
                "Sink under Timed By (timed_by), or give each burst a tx_time",
            )
