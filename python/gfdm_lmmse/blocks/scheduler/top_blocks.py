# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the top block that runs one of our blocks, and stops it safely when it is dropped.

A top block's destructor waits for its blocks while it holds the GIL, which a Python block needs in
order to stop. So the top block must be stopped a moment earlier, with the GIL released. GNU Radio
does not tell a block its top block, but Python's collector can list the instances of a class. One
that it does not list must be stopped by its user, as with any other Python block.
"""

from __future__ import annotations

import gc
import re
import threading
import weakref
from typing import Any

from gnuradio import gr

Edge = tuple[str, int, str, int]
"""A stream connection: the writer's alias and port, and the reader's."""

# Our blocks that have started and not stopped, for each top block that has run any.
_running: weakref.WeakKeyDictionary[Any, set[int]] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def join(block: Any) -> tuple[Any, set[int]] | None:
    """For a block that is starting: its top block, and the set in which to note that it runs."""
    with _lock:
        # Going through all objects takes milliseconds, so only a flowgraph's first block does.
        top = _among(list(_running), block) or _among(_instances(gr.top_block), block)
        if top is None:
            return None
        if top not in _running:
            _running[top] = set()
            weakref.finalize(top, _wind_down, top._impl, _running[top])
        return top, _running[top]


def edges(top: Any) -> list[Edge]:
    found = re.findall(r"^(.+):(\d+)->(.+):(\d+)$", top.edge_list(), re.MULTILINE)
    return [(writer, int(output), reader, int(port)) for writer, output, reader, port in found]


def _instances(base: type) -> list[Any]:
    classes = [base]
    for each in classes:
        classes += each.__subclasses__()
    found = gc.get_referrers(*classes)
    return [each for each in found if type(each) in classes and "_impl" in vars(each)]


def _among(tops: list[Any], block: Any) -> Any | None:
    endpoint = re.compile(rf"(^|->){re.escape(block.alias())}:", re.MULTILINE)
    # The newest is the likeliest, and those behind it need not be asked.
    for top in sorted(tops, key=lambda top: -top.unique_id()):
        if endpoint.search(top.edge_list() + top.msg_edge_list()):
            return top
    return None


def _wind_down(flowgraph: Any, running: set[int]) -> None:
    """Stops a flowgraph that is dropped, or that still runs when Python exits."""

    def stop_and_wait() -> None:
        gr.top_block_stop_unlocked(flowgraph)
        gr.top_block_wait_unlocked(flowgraph)

    if running and threading.get_ident() != threading.main_thread().ident:
        # The garbage collector may have run in one of the very threads that are to be awaited.
        # A thread started from there would be a daemon, which Python does not await at its exit.
        threading.Thread(target=stop_and_wait, daemon=False).start()
    else:
        stop_and_wait()
