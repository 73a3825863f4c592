# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets a block with two inputs read the first one ahead while the second is silent.

A forecast can only ask for items on all inputs together. But while it is not met, the scheduler
halves the number of outputs and asks again, so one round of forecasts can hold two requests. Only
the last, for one output, decides whether the block waits or ends.
"""

from __future__ import annotations

import re
from typing import Any


def prepare(block: Any) -> None:
    """Keeps a flowgraph's limit of one item a call from cutting the round short."""
    block.set_max_noutput_items(1 << 20)


def forecast(noutput_items: int, read_ahead: bool) -> list[int]:
    """An item on both inputs or, with `read_ahead`, two on the first."""
    return [2, 0] if read_ahead and noutput_items in (2, 3) else [1, 1]


def holds_others_up(edge_list: str, reader: str) -> bool:
    """Whether a block that leaves its first input unread starves blocks of another kind.

    Args:
        edge_list, reader: a running top block's, and the block's alias.
    """
    edges = re.findall(r"^(.+):\d+->(.+):(\d+)$", edge_list, re.MULTILINE)
    upstream = {writer for writer, name, port in edges if (name, port) == (reader, "0")}
    while more := {writer for writer, name, _ in edges if name in upstream} - upstream:
        upstream |= more
    others = {name for writer, name, _ in edges if writer in upstream} - upstream
    kind = reader.rstrip("0123456789")
    return not upstream or any(name.rstrip("0123456789") != kind for name in others)
