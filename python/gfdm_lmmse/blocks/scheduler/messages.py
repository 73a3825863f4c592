# SPDX-License-Identifier: GPL-3.0-or-later
"""Message ports that a flood cannot jam.

The scheduler calls a port's handler until it draws a null message, as it does from an empty queue.
Only then does it call work() or look for a stop, and its queues have no limit. So a handler here
puts a null message at the end of the queue, and takes all that is ahead of it at once. If null
messages are ever refused, the queue is still emptied quickly, but a flood can hold up work().

A mark in the queue tells how far to draw. nmsgs() cannot: it takes no lock, and counts wrongly
while a neighbour posts. Only the block's own thread may draw, or another might take the mark.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

import pmt

_TURN_PORT = pmt.intern("gfdm_turns")
_SYSTEM_PORT = pmt.intern("system")
_MARK = pmt.cons(pmt.PMT_NIL, pmt.PMT_NIL)  # known by its identity
_DRAWN_WITH_ONE_GIL = 4096
_SECONDS_IN_A_TURN = 0.005
# Messages have no back pressure, so only a limit keeps memory from growing without end.
MOST_WAITING = 1 << 16


def _weakly(method: Callable[[Any], None]) -> Callable[[Any], None]:
    reference: Any = weakref.WeakMethod(method)
    return lambda argument: reference()(argument)


class Inbox:
    """All message inputs of one block. A turn is one round of the scheduler's, over the ports and
    then work(). A port of the inbox's own tells it that a round has passed."""

    def __init__(self, block: Any) -> None:
        # No cycles: a dropped block's buffers would stay until Python's next full collection.
        self._block = weakref.proxy(block)
        self._receivers: dict[Any, Callable[[list[Any]], None]] = {}
        self._late: dict[Any, list[Any]] = {}  # for each port that has a null message waiting
        self._lines: list[Line] = []
        self._turn_asked = False
        self._register(_TURN_PORT, self._on_turn)
        self._handle(_SYSTEM_PORT, self._on_done)

    def in_batches(self, port: Any, receive: Callable[[list[Any]], None]) -> None:
        """The method `receive` gets all that has arrived, in order, and must be quick."""
        self._receivers[port] = _weakly(receive)
        self._register(port, functools.partial(self._on_message, port))

    def one_by_one(self, port: Any, handle: Callable[[Any], None]) -> Line:
        """The method `handle` gets each message, as far as the limit allows. It may be slow."""
        line = Line(self._block, _weakly(handle), functools.partial(self.collect, port))
        self._lines.append(line)
        self.in_batches(port, line.extend)
        return line

    def collect(self, port: Any) -> None:
        """Hands over a port's messages now. For work(), and the handlers of other ports."""
        messages = self._late.pop(port, [])
        if not self._block.empty_p(port):  # posting wakes the block, which would never rest
            self._block._post(port, _MARK)
            messages += self._draw_to_mark(port)
        self._deliver(port, messages)

    def wake(self) -> None:
        """Has the scheduler give the block another turn. Any thread may call this."""
        self._block._post(_TURN_PORT, pmt.PMT_F)

    def settle(self) -> None:
        """Handles all that has arrived, for a block that is about to end."""
        for port in self._receivers:
            self.collect(port)
        for line in self._lines:
            while line.serve():
                pass

    def _register(self, port: Any, handler: Callable[[Any], None]) -> None:
        self._block.message_port_register_in(port)
        self._handle(port, handler)

    def _handle(self, port: Any, handler: Callable[[Any], None]) -> None:
        def guarded(message: Any) -> None:
            self._block._attempt("errors", handler, message)

        # GNU Radio looks for a handler by its name, among the block's attributes.
        guarded.__name__ = f"_handle_{pmt.symbol_to_string(port)}"
        setattr(self._block, guarded.__name__, guarded)
        self._block.set_msg_handler(port, guarded)

    def _on_message(self, port: Any, message: Any) -> None:
        if port in self._late:  # it slipped in ahead of the null message
            self._late[port].append(message)
            return
        self._block._post(port, _MARK)
        if self._post_null(port):
            self._late[port] = []
        self._ask_for_turn()
        self._deliver(port, [message, *self._draw_to_mark(port)])

    def _on_turn(self, message: Any) -> None:
        if pmt.is_false(message):
            return
        self._turn_asked = False
        for port in list(self._late):
            self._deliver(port, self._late.pop(port))
        unfinished = [line for line in self._lines if line.serve()]
        if unfinished:
            self._post_null(_TURN_PORT)
            self._ask_for_turn()

    def _on_done(self, message: Any) -> None:
        self.settle()
        self._block.system_handler(message)

    def _ask_for_turn(self) -> None:
        if not self._turn_asked:
            self._turn_asked = True
            self._block._post(_TURN_PORT, pmt.PMT_T)

    def _post_null(self, port: Any) -> bool:
        with contextlib.suppress(TypeError, ValueError, RuntimeError):
            self._block._post(port, None)
            return True
        return False

    def _draw_to_mark(self, port: Any) -> list[Any]:
        ahead = iter(functools.partial(self._block.delete_head_nowait, port), _MARK)
        drawn: list[Any] = []
        while some := list(itertools.islice(ahead, _DRAWN_WITH_ONE_GIL)):
            drawn += filter(None, some)
        return drawn

    def _deliver(self, port: Any, messages: list[Any]) -> None:
        if messages:
            self._receivers[port](messages)


class Line:
    """The messages that wait for a slow handler, which gets a few milliseconds in each turn."""

    def __init__(
        self, block: Any, handle: Callable[[Any], None], collect: Callable[[], None]
    ) -> None:
        self._block, self._handle, self._collect = block, handle, collect
        self._waiting: deque[Any] = deque()

    def __bool__(self) -> bool:
        """Whether any wait, here or with the scheduler."""
        # Collecting every time would chase a flood that arrives faster than it can be drawn.
        if not self._waiting:
            self._collect()
        return bool(self._waiting)

    def extend(self, messages: list[Any]) -> None:
        room = MOST_WAITING - len(self._waiting)
        self._waiting += messages[:room]
        if len(messages) > room:
            reason = f"{MOST_WAITING} messages are waiting, so more are dropped: send fewer"
            self._block._report("dropped_messages", reason, len(messages) - room)

    def serve(self) -> bool:
        """Handles a turn's worth of messages. Returns whether any are left."""
        deadline = time.monotonic() + _SECONDS_IN_A_TURN
        while self._waiting and time.monotonic() < deadline:
            self._block._attempt("errors", self._handle, self._waiting.popleft())
        return bool(self._waiting)

    def take(self, count: int) -> list[Any]:
        """The next few, for the handler of another port that needs them out of turn."""
        available = len(self._waiting) if self else 0
        return [self._waiting.popleft() for _ in range(min(count, available))]
