# SPDX-License-Identifier: GPL-3.0-or-later
"""What all blocks share: counters, logging, message ports and large buffers."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import DTypeLike, NDArray

from .scheduler.buffers import Buffers
from .scheduler.calls import SyncCalls
from .scheduler.membership import Member
from .scheduler.messages import Inbox, Line

Ports = Sequence[NDArray[Any]]

# A call of work() costs as much as some 30,000 samples do, and default buffers give it 4,000.
_SAMPLES_PER_CALL = 1 << 18
_SECONDS_BETWEEN_LOGS = 1.0


def vector(length: int, dtype: DTypeLike = np.complex64) -> np.dtype[Any]:
    """The type of a port whose items are vectors."""
    return np.dtype((dtype, (length,)))


class Block(Member):
    """Mixed into every block, before GNU Radio's own base class."""

    _messages: Inbox | None = None

    def _prepare(self, counters: Sequence[str], samples_per_item: int | None = None) -> None:
        """Call after GNU Radio's constructor. `samples_per_item` asks for large buffers."""
        self._counters = dict.fromkeys([*counters, "errors"], 0)
        self._counter_lock = threading.Lock()
        self._logged: dict[str, float] = {}
        self._log = gr.logger(self.name())
        if samples_per_item:
            self._buffers = Buffers(self.gateway, max(1, _SAMPLES_PER_CALL // samples_per_item))

    def counters(self) -> dict[str, int]:
        """What the block has counted so far. "errors" are unexpected ones that it survived."""
        return dict(self._counters)

    def _discard(self, flowgraph: Any, outputs: int) -> None:
        """Lets the first outputs go unused, which GNU Radio allows only for the last ones."""
        for port, item in zip(range(outputs), self.out_sig()):
            flowgraph.connect((self, port), blocks.null_sink(item.itemsize))

    def _count(self, counter: str, number: int = 1) -> None:
        with self._counter_lock:
            self._counters[counter] += number

    def _say_once(self, topic: str, message: str) -> None:
        """Logs only the first message on each topic."""
        if topic not in self._logged:
            self._warn(topic, message)

    def _warn(self, topic: str, message: str) -> None:
        """Logs at most once a second for each topic."""
        now = time.monotonic()
        if now - self._logged.get(topic, -np.inf) >= _SECONDS_BETWEEN_LOGS:
            self._logged[topic] = now
            # Early 3.10 releases take the message as a format string.
            self._log.warn(message.replace("{", "(").replace("}", ")"))

    def _report(self, counter: str, reason: object, number: int = 1) -> None:
        self._count(counter, number)
        self._warn(counter, f"{reason} ({counter}: {self._counters[counter]})")

    def _attempt(self, counter: str, action: Callable[..., object], *args: Any) -> bool:
        """Reports what `action` raises: in a scheduler's thread it would hang the flowgraph."""
        try:
            action(*args)
        except Exception as error:
            self._report(counter, error)
            return False
        return True

    def _listen_to_each(self, port: Any, handler: Callable[[Any], None]) -> Line:
        """Adds a message input. Those that find 65,536 waiting count in "dropped_messages"."""
        self._counters.setdefault("dropped_messages", 0)
        return self._open_inbox().one_by_one(port, handler)

    def _listen_in_batches(self, port: Any, handler: Callable[[list[Any]], None]) -> Inbox:
        """Adds a message input. `handler` gets all that waits, and must be quick with a flood."""
        self._open_inbox().in_batches(port, handler)
        return self._open_inbox()

    def _open_inbox(self) -> Inbox:
        self._messages = self._messages or Inbox(self)
        return self._messages


class SyncBlock(Block, SyncCalls, gr.sync_block):
    """A sync block that implements _process(), and gives zeros if that fails."""

    def start(self) -> bool:
        self._attempt("errors", self._look_for_throttle)
        return super().start()

    def work(self, input_items: Ports, output_items: Ports) -> int:
        if not self._attempt("errors", self._process, input_items, output_items):
            for port in output_items:
                port.fill(0)
        return len((output_items or input_items)[0])

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        raise NotImplementedError
