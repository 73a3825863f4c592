# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs behind `gfdm-lmmse tx --usrp` and `rx --usrp`."""

from __future__ import annotations

import contextlib
import queue
import time
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt
from gnuradio import gr, uhd

from .._checks import ComplexArray
from ..link.clock import SampleClock, checked_time
from . import bursts
from .base import Ports, SyncBlock
from .burst_transmitter import burst_transmitter

_BURSTS_AHEAD = 32
_CHUNKS_AHEAD = 256
_TIMED_LEAD_SECONDS = 0.5
_STALL_SECONDS = 10.0
_POLL_SECONDS = 0.002


@dataclass(frozen=True)
class Radio:
    address: str
    sample_rate: float
    frequency: float
    lo_offset: float
    gain: float
    antenna: str | None

    def open(self, device_class: Any, channels: int) -> Any:
        device = device_class(
            self.address, uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        )
        device.set_samp_rate(self.sample_rate)
        for channel in range(channels):
            device.set_center_freq(uhd.tune_request(self.frequency, self.lo_offset), channel)
            device.set_gain(self.gain, channel)
            if self.antenna:
                device.set_antenna(self.antenna, channel)
        return device


@contextlib.contextmanager
def _running(flowgraph: gr.top_block) -> Iterator[None]:
    flowgraph.start()
    try:
        yield
    finally:
        flowgraph.stop()
        flowgraph.wait()


def transmit(
    radio: Radio,
    transmitter: burst_transmitter,
    payloads: Iterable[bytes],
    interval: float,
    timed: bool,
) -> int:
    """Sends a burst every `interval` seconds, by the radio's clock if `timed`, and counts them."""
    sink = radio.open(uhd.usrp_sink, 1)
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, sink)

    def wait_for(count: int) -> None:
        deadline = time.monotonic() + _STALL_SECONDS + interval
        while transmitter.counters()["bursts"] < count:
            if time.monotonic() > deadline:
                raise TimeoutError(f"the radio took no burst for {_STALL_SECONDS:.0f} seconds")
            time.sleep(_POLL_SECONDS)

    sent = 0
    with _running(flowgraph):
        start, radio_start = time.monotonic(), sink.get_time_now().get_real_secs()
        for payload in payloads:
            wait_for(sent - _BURSTS_AHEAD)
            time.sleep(max(0, start + sent * interval - time.monotonic()))
            due = checked_time("tx_time", radio_start + _TIMED_LEAD_SECONDS + sent * interval)
            meta = bursts.metadata({"tx_time": due if timed else None})
            transmitter._post(bursts.PDU_PORT, bursts.make_pdu(meta, payload))
            sent += 1
        for count in range(max(0, sent - _BURSTS_AHEAD), sent + 1):
            wait_for(count)
        # Ending this way, the sink takes all that is buffered first.
        transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
        flowgraph.wait()
        # The radio still holds samples, and drops them when it is closed.
        time.sleep(_TIMED_LEAD_SECONDS * (1 + timed))
    return sent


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
    source, tap = radio.open(uhd.usrp_source, antennas), _Tap(antennas, clock)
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
