# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs behind `gfdm-lmmse tx --usrp` and `rx --usrp`."""

from __future__ import annotations

import contextlib
import math
import queue
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._checks import ComplexArray
from ..link.clock import SampleClock, Time
from . import bursts, values
from .base import Block, Ports, SyncBlock
from .burst_output import Burst, BurstOutput
from .usrp_setup import LENGTH_KEY, Radio

_EVENT_PORT = pmt.intern("async_msgs")
_BURSTS_AHEAD = 32
_CHUNKS_AHEAD = 256
_LEAD_SECONDS = 0.5
_GUARD_SECONDS = 1e-4
_STALL_SECONDS = 10.0
_POLL_SECONDS = 0.002


@contextlib.contextmanager
def _running(flowgraph: gr.top_block) -> Iterator[None]:
    flowgraph.start()
    try:
        yield
    finally:
        flowgraph.stop()
        flowgraph.wait()


class _Feeder(Block, gr.sync_block):
    """Hands another thread's bursts to the radio, and counts the events that the radio reports."""

    def __init__(self, streams: int) -> None:
        self._waiting: deque[Burst] = deque()
        self.events: Counter[str] = Counter()
        self._output = BurstOutput(LENGTH_KEY)
        super().__init__("gfdm_feeder", [], [np.complex64] * streams)
        self._prepare([], self._output.samples_per_item)
        self._listen_to_each(_EVENT_PORT, self._note_event)

    def send(self, burst: Burst) -> None:
        self._waiting.append(burst)
        self._open_inbox().wake()

    def _note_event(self, message: Any) -> None:
        codes = values.entries(pmt.cdr(message))["event_code"]
        self.events.update(pmt.write_string(pmt.nth(n, codes)) for n in range(pmt.length(codes)))

    def work(self, input_items: Ports, output_items: Ports) -> int:
        return self._output.fill(
            self, output_items, lambda: self._waiting.popleft() if self._waiting else None
        )


class _Schedule:
    """When each burst begins, in seconds from the start: `interval` apart if they fit.

    A radio drops a timed burst that is due before the last has ended, or that reaches it late. So
    a burst that is not ready `lead` / 2 ahead of its time moves on by whole intervals.
    """

    def __init__(self, interval: float, lead: float) -> None:
        self._interval, self._lead = interval, lead
        self._next = lead
        self.end = 0.0
        self.longest = 0.0

    def place(self, now: float, duration: float) -> float:
        begin = max(self._next, now)
        if self._lead:
            duration += _GUARD_SECONDS
            begin = self._next
            if begin < now + self._lead / 2:
                step = max(self._interval, duration)
                begin += math.ceil((now + self._lead - begin) / step) * step
        self._next, self.end = begin + max(self._interval, duration), begin + duration
        self.longest = max(self.longest, duration)
        return begin


def _wait_for_radio(backlog: Callable[[], int], allowed: float, patience: float) -> None:
    last, deadline = math.inf, 0.0
    while (left := backlog()) > allowed:
        if left < last:
            last, deadline = left, time.monotonic() + patience
        if time.monotonic() > deadline:
            raise TimeoutError(f"the radio took no samples for {patience:.0f} seconds")
        time.sleep(_POLL_SECONDS)


def transmit(
    radio: Radio, samples: Iterable[ComplexArray], interval: float, timed: bool, streams: int = 1
) -> int:
    """Sends a burst every `interval` seconds, by the radio's clock if `timed`, and counts them.
    The next is asked for only when the radio has taken enough of the others. Several streams are
    always timed, since a radio starts its channels together only then."""
    sink, feeder, flowgraph = radio.open_sink(streams), _Feeder(streams), gr.top_block()
    for stream in range(streams):
        flowgraph.connect((feeder, stream), (sink, stream))
    timed = timed or streams > 1
    if sink.has_msg_port(_EVENT_PORT):
        flowgraph.msg_connect(sink, _EVENT_PORT, feeder, _EVENT_PORT)
    lead = _LEAD_SECONDS * timed
    schedule, sent, given = _Schedule(interval, lead), 0, 0
    with _running(flowgraph):
        origin, host_origin = sink.get_time_now(), time.monotonic()

        def now() -> float:
            if timed:
                return float((sink.get_time_now() - origin).get_real_secs())
            return time.monotonic() - host_origin

        def stamp(seconds: float) -> Time:
            carry, fraction = divmod(origin.get_frac_secs() + seconds, 1)
            return origin.get_full_secs() + int(carry), fraction

        def backlog() -> int:
            return given - int(sink.nitems_read(0))

        for burst in samples:
            length = burst.shape[-1]
            ahead = _BURSTS_AHEAD * length + lead * radio.sample_rate
            _wait_for_radio(backlog, ahead, _STALL_SECONDS)
            present = now()
            begin = schedule.place(present, length / radio.sample_rate)
            # Untimed bursts that follow without a gap are paced by the radio alone.
            if timed or interval > length / radio.sample_rate:
                time.sleep(max(0, begin - lead - present))
            feeder.send(Burst(burst, stamp(begin) if timed else None))
            sent, given = sent + 1, given + length
        _wait_for_radio(backlog, 0, _STALL_SECONDS)
        # The radio still holds samples, and drops them when it is closed.
        time.sleep(max(0, schedule.end - now()) + _LEAD_SECONDS)

    if timed and sent > 1 and schedule.longest > interval > 0:
        reason = f"a burst needs {schedule.longest:.3g} s, more than the interval of {interval:g} s"
        warnings.warn(f"{reason}, so they went as closely as they could", stacklevel=1)
    _check_events(feeder.events, sent)
    return sent


def _check_events(events: Counter[str], sent: int) -> None:
    cure = "try a lower rate or a longer interval"
    if late := events["time_error"]:
        raise RuntimeError(f"the radio dropped late bursts ({late} report(s), {sent} sent): {cure}")
    if broken := sum(n for name, n in events.items() if name.startswith(("underflow", "seq"))):
        reason = f"the radio ran out of samples or lost some {broken} time(s), which breaks a burst"
        warnings.warn(f"{reason}: {cure}", stacklevel=1)


class _Tap(SyncBlock):
    """Hands the stream to another thread. If that falls behind, the radio overflows as usual."""

    def __init__(self, antennas: int, clock: SampleClock) -> None:
        self.chunks: queue.Queue[ComplexArray] = queue.Queue(_CHUNKS_AHEAD)
        self.closed = False
        self._clock = clock
        super().__init__("gfdm_tap", [np.complex64] * antennas, [])
        self._prepare(["bad_tags"], 1)

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        bursts.read_clock_tags(self, self._clock, self.nitems_read(0), len(inputs[0]))
        chunk = np.array(inputs)
        while not self.closed:
            with contextlib.suppress(queue.Full):
                self.chunks.put(chunk, timeout=0.1)
                break


def receive(
    radio: Radio, antennas: int, clock: SampleClock, seconds: float | None
) -> Generator[ComplexArray, None, None]:
    """Yields chunks of (antennas, count) samples, and keeps `clock` on the radio's time."""
    source, tap = radio.open_source(antennas), _Tap(antennas, clock)
    clock.set_rate(source.get_samp_rate())
    left = np.inf if seconds is None else seconds * source.get_samp_rate()
    flowgraph = gr.top_block()
    for antenna in range(antennas):
        flowgraph.connect((source, antenna), (tap, antenna))
    with _running(flowgraph):
        try:
            while left >= 1:
                chunk = tap.chunks.get(timeout=_STALL_SECONDS)
                yield chunk[:, : int(min(left, chunk.shape[1]))]
                left -= chunk.shape[1]
        except queue.Empty:
            raise TimeoutError(
                f"the radio gave no samples for {_STALL_SECONDS:.0f} seconds"
            ) from None
        finally:
            tap.closed = True
