# SPDX-License-Identifier: GPL-3.0-or-later
"""What a block does when it is connected, started and stopped."""

from __future__ import annotations

import weakref
from typing import Any

from gnuradio import gr

from . import connections, lifetime, throttling, top_blocks
from .buffers import Buffers


class Member(gr.gateway.gateway_block):
    """A block that lives as long as its flowgraphs, and knows its place in them."""

    _buffers: Buffers | None = None
    _others: tuple[Any, ...] = ()  # blocks that were connected with it, and may lead to a throttle
    _top: weakref.ref[Any] | None = None
    _running: set[int] | None = None

    def to_basic_block(self) -> Any:
        # Connecting calls this, and nothing else of a block's.
        if self._running is None:
            _introduce(self)
        lifetime.keep(self)
        return super().to_basic_block()

    def start(self) -> bool:
        if self._buffers:
            self._buffers.start(self.gateway)
        self._top_block()
        return True

    def stop(self) -> bool:
        if self._buffers:
            self._buffers.stop(self.gateway)
        if self._running is not None:
            self._running.discard(id(self))
        self._top = self._running = None
        return True

    def _top_block(self) -> Any | None:
        """For start(): the top block that is starting this one."""
        if self._top is None and (joined := top_blocks.join(self)):
            self._top, self._running = weakref.ref(joined[0]), joined[1]
            self._running.add(id(self))
        return self._top() if self._top else None

    def _backlog_before_throttle(self) -> throttling.Backlog | None:
        if (top := self._top_block()) is None:
            return None
        # A reader beyond a hierarchical block's pad was not connected with this block.
        at_hand = [each for each in list(vars(top).values()) if isinstance(each, gr.block)]
        for member in lifetime.kept():
            at_hand += member, *member._others
        return throttling.backlog_before_throttle(top_blocks.edges(top), self.alias(), at_hand)


class Shell(gr.hier_block2):
    """A hierarchical block of ours, whose inputs are those of its `_core`."""

    _core: Any = None

    def to_basic_block(self) -> Any:
        _introduce(self)
        return self._impl.to_basic_block()


def _introduce(block: Any) -> None:
    """Introduces all of our blocks in a call of connect(), which a later look might not find."""
    for writer, port, reader in connections.being_made(block):
        if isinstance(reader, Shell):
            reader = reader._core
        if isinstance(reader, Member):
            if reader._buffers and not isinstance(writer, Shell):
                ours = isinstance(writer, Member)
                reader._buffers.meet_writer(reader.gateway, writer, port, ours)
        elif isinstance(block, Member) and throttling.passes_a_stream(reader):
            # Not a Python block's own half, which may refer to its top block.
            half = getattr(reader, "gateway", reader)
            if half not in block._others:
                block._others += (half,)
