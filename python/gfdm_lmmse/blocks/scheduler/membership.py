# SPDX-License-Identifier: GPL-3.0-or-later
"""Ties the life of a Python block to that of its flowgraph."""

from __future__ import annotations

import inspect
import threading
import weakref
from typing import Any

from gnuradio import gr

from . import throttling

kept_forever: set[Member] = set()


class Member(gr.gateway.gateway_block):
    """A block that knows its top block, and that stays alive for as long as that needs it."""

    _top_block: weakref.ref[Any] | None = None
    # The top block's members that have started and not stopped. They outlive it.
    _running: set[Member] | None = None

    def to_basic_block(self) -> Any:
        # Connecting calls this, so the flowgraph is on the stack.
        _join_flowgraph({self})
        return super().to_basic_block()

    def start(self) -> bool:
        if self._running is not None:
            self._running.add(self)
        return True

    def stop(self) -> bool:
        if self._running is not None:
            self._running.discard(self)
        return True


def _wind_down(flowgraph: Any, running: set[Member]) -> None:
    """Stops a flowgraph that is dropped, or that still runs when Python exits.

    GNU Radio's destructor would wait for the blocks while it holds the GIL, which they need.
    """

    def stop_and_wait() -> None:
        gr.top_block_stop_unlocked(flowgraph)
        gr.top_block_wait_unlocked(flowgraph)

    if running and threading.get_ident() != threading.main_thread().ident:
        # The garbage collector may have run in one of the very threads that are to be awaited.
        threading.Thread(target=stop_and_wait).start()
    else:
        stop_and_wait()


def _join_flowgraph(members: set[Any]) -> None:
    """Makes our blocks and their neighbours known to the flowgraph that is connecting them.

    The scheduler does not own the Python half of a block, and crashes if that is collected, so the
    top block has to. A hierarchical block cannot: it may be collected itself while its contents
    run. It hands its members on when it is connected in turn.
    """
    ours = {each for each in members if isinstance(each, Member)}
    frame = inspect.currentframe()
    while frame and not (
        frame.f_globals.get("__name__") == "gnuradio.gr.hier_block2"
        and isinstance(frame.f_locals.get("self"), gr.hier_block2)
    ):
        frame = frame.f_back
    if frame is None:
        kept_forever.update(ours)
        return
    owner = frame.f_locals["self"]
    points = [p[0] if isinstance(p, (tuple, list)) else p for p in frame.f_locals.get("points", ())]
    # Not the caller's locals: reading them makes a copy, which outlives a `del`.
    callers = frame.f_back.f_globals.values() if frame.f_back else ()
    throttling.cap_throttles([*points, *vars(owner).values(), *callers])

    known = vars(owner).setdefault("_gfdm_lmmse_blocks", set())
    known.update(members, filter(throttling.passes_a_stream, points))
    if isinstance(owner, gr.top_block):
        if "_gfdm_lmmse_running" not in vars(owner):
            owner._gfdm_lmmse_running = set()
            weakref.finalize(owner, _wind_down, owner._impl, owner._gfdm_lmmse_running)
        for block in ours:
            block._top_block, block._running = weakref.ref(owner), owner._gfdm_lmmse_running
    else:
        kept_forever.update(ours)
        inner = owner._impl

        def to_basic_block() -> Any:
            _join_flowgraph(known)
            return inner.to_basic_block()

        owner.to_basic_block = to_basic_block
