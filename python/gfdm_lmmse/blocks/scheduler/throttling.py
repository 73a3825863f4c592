# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps a throttled flowgraph prompt, although our blocks' outputs hold seconds of it.

The buffers before a Throttle run full, so a slider would act seconds late. Our blocks there hold
back instead, by watching how far their readers have got. A block that cannot find its readers, or
cannot see whether they have ended, fills its buffer as any other does.
"""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterable
from typing import Any

from gnuradio import blocks, gr

from . import stream_end
from .top_blocks import Edge

# The stream that one buffer before a throttle may hold.
_SECONDS_OF_STREAM = 0.015
_SECONDS_BETWEEN_LOOKS = 0.005
# Waiting delays stop(), but a source that gives nothing is called again only after this long.
_SECONDS_IN_ONE_CALL = 0.25
# A reader that leaves its input alone for this long is taken to want more at once.
_SECONDS_OF_PATIENCE = 1.0
_SECONDS_OF_AVERAGE = 0.4
_NO_LIMIT = 1 << 30


def passes_a_stream(block: Any) -> bool:
    """Whether a block can lead to a throttle. A file or radio cannot, and must not be kept open."""
    return hasattr(block, "nitems_read") and all(
        ports.max_streams() for ports in (block.input_signature(), block.output_signature())
    )


def backlog_before_throttle(
    edges: list[Edge], writer: str, at_hand: Iterable[Any]
) -> Backlog | None:
    """For the block with the alias `writer`, if it feeds a throttle, however far away."""
    known = {each.alias(): each for each in at_hand}
    feeding = {
        reader
        for _, _, reader, _ in edges
        if re.fullmatch(r"throttle\d+", reader) or type(known.get(reader)) is blocks.throttle
    }
    while more := {first for first, _, second, _ in edges if second in feeding} - feeding:
        feeding |= more
    readers = [
        (output, known[reader], port)
        for first, output, reader, port in edges
        if first == writer and reader in feeding and reader in known
    ]
    return Backlog(readers) if readers and stream_end.VISIBLE else None


def _items_at_once(reader: Any) -> int:
    # Our own blocks claim a false rate until they have started, and take any number of items.
    if isinstance(reader, gr.gateway.gateway_block):
        return 1
    return int(reader.history() - 1 + math.ceil(reader.output_multiple() / reader.relative_rate()))


class Backlog:
    """Limits the items that wait in a block's outputs to a moment's worth."""

    def __init__(self, readers: list[tuple[int, Any, int]]) -> None:
        self._readers = readers
        self._least = 2 * max(_items_at_once(reader) for _, reader, _ in readers)
        # A throttle takes any number, and would sleep the longer for more.
        self._may_want_more = any(type(reader) is not blocks.throttle for _, reader, _ in readers)
        self._rate = 0.0
        self._began = time.monotonic()
        self._held_since: float | None = None
        self._last_look: tuple[int, float] | None = None

    def wait_for_room(self, writer: Any) -> int:
        """How many items the block may write, or 0 if it should ask again."""
        began = time.monotonic()
        while (room := self._room(writer)) <= 0:
            now = time.monotonic()
            self._held_since = self._held_since or now
            if self._may_want_more and now - self._held_since > _SECONDS_OF_PATIENCE:
                self._least = min(4 * self._least, _NO_LIMIT)
            elif now - began > _SECONDS_IN_ONE_CALL:
                return 0
            else:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        self._held_since = None
        return room

    def _room(self, writer: Any) -> int:
        # A reader that has ended is noticed only by a writer that fills its buffer.
        if any(stream_end.has_ended(reader) for _, reader, _ in self._readers):
            return _NO_LIMIT
        _, reader, port = self._readers[0]
        self._follow_rate(reader.nitems_read(port))
        waiting = max(
            writer.nitems_written(output) - reader.nitems_read(port)
            for output, reader, port in self._readers
        )
        return self._least + int(_SECONDS_OF_STREAM * self._rate) - int(waiting)

    def _follow_rate(self, read: int) -> None:
        now = time.monotonic()
        last_read, last_time = self._last_look or (read, self._began)
        window = min(now - self._began, _SECONDS_OF_AVERAGE)
        if window >= now - last_time > 0:
            self._rate += (read - last_read - self._rate * (now - last_time)) / window
        self._last_look = read, now
