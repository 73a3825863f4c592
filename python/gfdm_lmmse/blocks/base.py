# SPDX-License-Identifier: GPL-3.0-or-later
"""What keeps a Python block fast and out of trouble in GNU Radio's scheduler."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import DTypeLike, NDArray

from . import values
from .scheduler import throttling
from .scheduler.membership import Member

Ports = Sequence[NDArray[Any]]

# A call of work() costs as much as some 30,000 samples do, and default buffers give it 4,000.
_SAMPLES_PER_CALL = 1 << 18
_SECONDS_BETWEEN_LOGS = 1.0


def _views(capsules: Sequence[Any], types: Iterable[np.dtype[Any]], count: int) -> Ports:
    """The scheduler's buffers as arrays. GNU Radio's own way defines a class for each, on every
    call, which costs a tenth of the equalizer's time."""
    return [values.view(capsule, item, count) for capsule, item in zip(capsules, types)]


def vector(length: int, dtype: DTypeLike = np.complex64) -> np.dtype[Any]:
    """The type of a port whose items are vectors."""
    return np.dtype((dtype, (length,)))


class Block(Member):
    """Mixed into every block, before GNU Radio's own base class."""

    def _prepare(self, counters: Sequence[str], samples_per_item: int | None = None) -> None:
        """Call after GNU Radio's constructor. `samples_per_item` asks for large buffers."""
        self._counters = dict.fromkeys([*counters, "errors"], 0)
        self._counter_lock = threading.Lock()
        self._logged: dict[str, float] = {}
        self._log = gr.logger(self.name())
        # Buffers on both sides are sized by the output multiple, but a large one would hold back
        # a lone item and drop the stream's tail. So it is large only while nothing runs.
        self._buffer_items = max(1, _SAMPLES_PER_CALL // (samples_per_item or _SAMPLES_PER_CALL))
        self.set_output_multiple(self._buffer_items)

    def counters(self) -> dict[str, int]:
        """What the block has counted so far. "errors" are unexpected ones that it survived."""
        return dict(self._counters)

    def start(self) -> bool:
        self.set_output_multiple(1)
        return super().start()

    def stop(self) -> bool:
        self.set_output_multiple(self._buffer_items)
        return super().stop()

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        # GNU Radio refuses to start with a buffer below the output multiple.
        if 0 < port_and_items[-1] < 2 * self._buffer_items:
            self._buffer_items = 1
            self.set_output_multiple(1)
        self.gateway.set_max_output_buffer(*port_and_items)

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

    def _listen(self, port: Any, handler: Callable[[Any], None]) -> None:
        """`handler` must be a method of the block: GNU Radio finds it by its name."""
        self.message_port_register_in(port)
        self.set_msg_handler(port, handler)


class SyncBlock(Block, gr.sync_block):
    """A sync block that implements _process(), and gives zeros if that fails."""

    _backlog: throttling.Backlog | None = None

    def start(self) -> bool:
        self._backlog = None
        self._attempt("errors", self._look_for_throttle)
        return super().start()

    def stop(self) -> bool:
        self._backlog = None
        return super().stop()

    def _look_for_throttle(self) -> None:
        if (top := self._top_block() if self._top_block else None) is not None:
            known = {each.alias(): each for each in list(top._gfdm_lmmse_blocks)}
            if readers := throttling.readers_before_throttle(top.edge_list(), self.alias(), known):
                self._backlog = throttling.Backlog(readers)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asked for more, the scheduler halves its request and calls into Python until it fits.
        return [1] * ninputs

    def handle_general_work(
        self, noutput_items: int, ninput_items: Sequence[int], inputs: Any, outputs: Any
    ) -> int:
        count = min([noutput_items, *ninput_items])
        if self._backlog and not (count := min(count, self._backlog.wait_for_room(self))):
            return 0
        count = self.work(
            _views(inputs, self.in_sig(), count), _views(outputs, self.out_sig(), count)
        )
        self.consume_items(count)
        return count

    def work(self, input_items: Ports, output_items: Ports) -> int:
        if not self._attempt("errors", self._process, input_items, output_items):
            for port in output_items:
                port.fill(0)
        return len((output_items or input_items)[0])

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        raise NotImplementedError
