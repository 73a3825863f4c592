# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets a Python block learn that its input has ended, while it can still write.

Only the scheduler's own record of a block, its detail, says so. Where Python cannot read that, as
in GNU Radio 3.11, the block ends with its input, and what it still holds is lost.
"""

from __future__ import annotations

import time
from typing import Any

from gnuradio import blocks, gr

_SHORTEST_PAUSE, _LONGEST_PAUSE = 1e-4, 5e-3

VISIBLE = hasattr(getattr(gr.gr_python, "block_detail", None), "done")


def has_ended(block: Any) -> bool:
    return VISIBLE and bool(block.detail().done())


class StreamEnd:
    """Python cannot ask a buffer whether its writer is done, but it can ask a block. So a null sink
    reads each input of a hierarchical block, beside the block within that wants to know.

    That block's forecast must ask for `needed` items, or the scheduler ends it first.
    """

    def __init__(self, outer: gr.hier_block2, inputs: int) -> None:
        self._sinks = [blocks.null_sink(gr.sizeof_gr_complex) for _ in range(inputs)]
        for port, sink in enumerate(self._sinks):
            outer.connect((outer, port), sink)
        self._pause, self._last_read = _SHORTEST_PAUSE, 0

    @property
    def needed(self) -> int:
        return 0 if VISIBLE else 1

    def reached(self, block: Any) -> bool:
        """For a block that has found no input. If more may come, this waits a moment for it."""
        read = block.nitems_read(0)
        if any(has_ended(sink) and sink.nitems_read(0) <= read for sink in self._sinks):
            return True
        idle, self._last_read = read == self._last_read, read
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if idle else _SHORTEST_PAUSE
        time.sleep(self._pause)
        return False
