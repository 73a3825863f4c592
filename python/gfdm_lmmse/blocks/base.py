# SPDX-License-Identifier: GPL-3.0-or-later
"""What keeps a Python block alive, fast and out of trouble in GNU Radio's scheduler."""

from __future__ import annotations

import ctypes
import inspect
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

Ports = Sequence[NDArray[Any]]

# A call of work() costs as much as some 30,000 samples do, and default buffers give it 4,000.
_SAMPLES_PER_CALL = 1 << 18
_SECONDS_BETWEEN_LOGS = 1.0
_kept_forever: set[Block] = set()


_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_WRITABLE = 0x200  # PyBUF_WRITE


def _views(capsules: Sequence[Any], types: Iterable[np.dtype[Any]], count: int) -> Ports:
    """The scheduler's buffers as arrays. GNU Radio's own way defines a class for each, on every
    call, which costs a tenth of the equalizer's time."""
    return [
        np.frombuffer(_memory(_pointer(capsule, None), count * item.itemsize, _WRITABLE), item)
        for capsule, item in zip(capsules, types)
    ]


def vector(length: int, dtype: DTypeLike = np.complex64) -> np.dtype[Any]:
    """The type of a port whose items are vectors."""
    return np.dtype((dtype, (length,)))


class Block(gr.gateway.gateway_block):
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
        return True

    def stop(self) -> bool:
        self.set_output_multiple(self._buffer_items)
        return True

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        # GNU Radio refuses to start with a buffer below the output multiple.
        if 0 < port_and_items[-1] < 2 * self._buffer_items:
            self._buffer_items = 1
            self.set_output_multiple(1)
        self.gateway.set_max_output_buffer(*port_and_items)

    def to_basic_block(self) -> Any:
        # The scheduler does not own the Python half of a block, and crashes if that is collected.
        # Connecting calls this, so the flowgraph is on the stack and can own it. A hierarchical
        # block cannot: it may be collected itself while its contents run.
        frame = inspect.currentframe()
        owner = None
        while frame and not isinstance(owner, (gr.top_block, gr.hier_block2)):
            if frame.f_globals.get("__name__") == "gnuradio.gr.hier_block2":
                owner = frame.f_locals.get("self")
            frame = frame.f_back
        if isinstance(owner, gr.top_block):
            vars(owner).setdefault("_gfdm_lmmse_blocks", set()).add(self)
        else:
            _kept_forever.add(self)
        return super().to_basic_block()

    def _count(self, counter: str, number: int = 1) -> None:
        with self._counter_lock:
            self._counters[counter] += number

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

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asked for more, the scheduler halves its request and calls into Python until it fits.
        return [1] * ninputs

    def handle_general_work(
        self, noutput_items: int, ninput_items: Sequence[int], inputs: Any, outputs: Any
    ) -> int:
        count = min([noutput_items, *ninput_items])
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
