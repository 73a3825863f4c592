# SPDX-License-Identifier: GPL-3.0-or-later
"""Large buffers around a block, since a call from Python costs as much as 30,000 samples do.

A block may size its outputs. Its inputs belong to the blocks before it, but GNU Radio makes those
large enough for a reader's decimation. So the block claims a large one for as long as it does not
run. If GNU Radio ignores either wish, the block gets default buffers and is slower.
"""

from __future__ import annotations

import threading
from typing import Any

from gnuradio import blocks, gr


class Buffers:
    """Asks for room for two calls of `items` output items each. A user's limit comes first.

    The methods are given the block's gateway, since lifetime.py would take a reference to it that
    was kept here for a flowgraph's.
    """

    def __init__(self, gateway: Any, items: int) -> None:
        self._items = items
        self._allowed: bool | None = None
        self._true_rate: tuple[int, int] | None = None
        self._running = False
        self._lock = threading.Lock()
        self.limit_outputs(gateway, 2 * items)

    def limit_outputs(self, gateway: Any, items: int) -> None:
        """Asks for no more than these. GNU Radio's default is the least that it gives."""
        for port in range(gateway.output_signature().max_streams()):
            gateway.set_min_output_buffer(port, min(items, 2 * self._items))

    def meet_writer(self, gateway: Any, writer: Any, port: int, ours: bool) -> None:
        """All inputs grow or none, so one writer that must keep its buffer decides for good."""
        with self._lock:
            if _must_keep_its_buffer(writer, port):
                self._allowed = False
            elif self._allowed is None and not ours:
                self._allowed = True
            self._claim(gateway)

    def start(self, gateway: Any) -> None:
        with self._lock:
            self._running = True
            self._claim(gateway)

    def stop(self, gateway: Any) -> None:
        with self._lock:
            self._running = False
            self._claim(gateway)
        # Early releases note a buffer's size as its limit, which would shrink it on the next run.
        for port in range(gateway.output_signature().max_streams()):
            if 0 < gateway.min_output_buffer(port) <= gateway.max_output_buffer(port):
                gateway.set_max_output_buffer(port, -1)

    def _claim(self, gateway: Any) -> None:
        if self._true_rate:
            gateway.set_relative_rate(*self._true_rate)
            self._true_rate = None
        if self._allowed and not self._running:
            self._true_rate = outputs, inputs = gateway.relative_rate_i(), gateway.relative_rate_d()
            gateway.set_relative_rate(outputs, inputs * self._items)


def _must_keep_its_buffer(writer: Any, port: int) -> bool:
    # A Throttle sleeps for as long as all that fits into its buffer takes. A hierarchical block in
    # Python may be the one around us, whose own writer we cannot see.
    if isinstance(writer, (blocks.throttle, gr.hier_block2)):
        return True
    try:
        return bool(writer.max_output_buffer(port) > 0)
    except ValueError:  # a port that a block with any number of them has noted nothing for
        return False
