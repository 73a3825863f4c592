# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to packets."""

from __future__ import annotations

import enum
import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .. import _checks
from .._checks import ComplexArray
from .._waveform import Waveform
from ..bindings import _kernels
from .clock import Time
from .format import CODES, MODULATIONS, link_waveform
from .front_end import FrontEnd, slices
from .preamble_watch import PreambleWatch
from .pulse_check import PulseCheck


@dataclass(frozen=True)
class Packet:
    """A payload whose CRC was right, and what was measured on its burst."""

    payload: bytes
    modulation: str
    code: str
    snr_db: float
    """Burst power over the noise power in all K subcarriers, summed over the antennas."""
    evm: float
    """The RMS error of the equalized symbols, relative to their RMS size."""
    carrier_offset: float
    """In subcarriers, beyond any `frequency_offset`."""
    sample_index: int
    """The burst's first sample after any padding, counted in the stream as it was given."""
    rx_time: Time | None = None
    """The time of that sample as whole seconds and a fraction, if the stream's time is known."""
    symbols: ComplexArray | None = field(default=None, repr=False, compare=False)
    """With keep_symbols: the equalized symbols, (blocks, [streams,] Kon*M)."""
    response: ComplexArray | None = field(default=None, repr=False, compare=False)
    """With keep_symbols: the first block's frequency response, ([antennas,] [streams,] N)."""
    streams: int = 1


class Detail(enum.IntEnum):
    """What a Reception carries besides its payload, in the order of the kernel's enumeration."""

    NONE = 0
    SYMBOLS = 1
    BLOCKS = 2


class Reception(NamedTuple):
    """What became of one burst."""

    length: int
    modulation: int
    code: int
    streams: int
    sample_index: int
    snr: float
    carrier_offset: float
    decoded: tuple[bytes, float] | None
    """The payload and its EVM, unless the CRC failed."""
    values: ComplexArray
    """The symbols, or the blocks without their prefix, if the Detail asks for them."""
    channels: list[tuple[int, ComplexArray, list[float]]]
    """From which block on, the responses as [antenna][stream][N], and the antennas' noise."""


class StreamReceiver:
    """The kernel's receiver behind its front end."""

    def __init__(
        self, waveform: Waveform, front_end: FrontEnd, iterations: int = 2, threads: int = 1
    ) -> None:
        self.front_end = front_end
        self._kernel = _kernels.LinkReceiver(
            link_waveform(waveform),
            front_end.antennas,
            _checks.integer("iterations", iterations, 0, _kernels.MAX_ITERATIONS),
            _checks.integer("threads", threads, 1, _kernels.MAX_THREADS),
        )
        self.findings: list[str] = []
        """Where the transmitter is known to differ, in words."""
        self._watch = PreambleWatch(waveform, front_end, self.findings)

    def push(self, streams: Sequence[ComplexArray], detail: Detail) -> list[Reception]:
        found = []
        for part in slices(streams):
            found += self._kernel.push(self.front_end.push(part), detail)
            if self._watch.active:
                self._watch.add(part, self._kernel.counters()["detections"])
        return [Reception._make(fields) for fields in found]

    def conclude(self) -> None:
        """Completes the findings, for a stream that ends or pauses."""
        self._watch.end(self._kernel.counters()["detections"])

    def flush(self, detail: Detail) -> list[Reception]:
        found = self._kernel.push(self.front_end.flush(), detail) + self._kernel.flush(detail)
        self.conclude()
        return [Reception._make(fields) for fields in found]

    def counters(self) -> dict[str, int]:
        return {**self._kernel.counters(), **self.front_end.counters()}

    def describe(self, reception: Reception) -> dict[str, Any]:
        """Those fields of a Packet that precede the equalizer."""
        index = self.front_end.stream_index(reception.sample_index)
        return {
            "modulation": MODULATIONS[reception.modulation],
            "code": CODES[reception.code],
            "snr_db": 10 * math.log10(reception.snr),
            "carrier_offset": reception.carrier_offset,
            "sample_index": index,
            "rx_time": self.front_end.clock.time_of(index),
            **({"streams": reception.streams} if reception.streams > 1 else {}),
        }


class PacketReceiver:
    """Streams to packets, for BurstDecoder and the block. With `detail`, the packets carry their
    symbols and response."""

    def __init__(
        self, waveform: Waveform, front_end: FrontEnd, iterations: int, threads: int
    ) -> None:
        self._receiver = StreamReceiver(waveform, front_end, iterations, threads)
        self._symbols_per_block = waveform.symbols_per_block
        self._antennas = front_end.antennas
        self._packets = self._crc_failures = 0
        self.findings, self.conclude = self._receiver.findings, self._receiver.conclude
        self._pulse = PulseCheck(waveform, self.findings)

    def push(self, streams: Sequence[ComplexArray], detail: bool) -> list[Packet]:
        packets = []
        for part in slices(streams):
            receptions = self._receiver.push(part, Detail(detail or self._pulse.due))
            packets += self._collect(receptions, detail)
        return packets

    def flush(self, detail: bool) -> list[Packet]:
        return self._collect(self._receiver.flush(Detail(detail or self._pulse.due)), detail)

    def counters(self) -> dict[str, int]:
        own = {"packets": self._packets, "crc_failures": self._crc_failures}
        return {**self._receiver.counters(), **own}

    def _collect(self, receptions: list[Reception], detail: bool) -> list[Packet]:
        packets = []
        for reception in receptions:
            if (decoded := reception.decoded) is None:
                self._crc_failures += 1
                continue
            fields = self._receiver.describe(reception)
            header = reception.modulation, reception.code, reception.streams
            self._pulse.add(header, decoded, reception.snr, reception.values)
            if detail and reception.channels:
                streams = (reception.streams,) if reception.streams > 1 else ()
                responses = reception.channels[0][1].reshape(self._antennas, *streams, -1)
                fields["symbols"] = reception.values.reshape(-1, *streams, self._symbols_per_block)
                fields["response"] = responses.squeeze()
            packets.append(Packet(decoded[0], evm=decoded[1], **fields))
        self._packets += len(packets)
        return packets


class BurstDecoder:
    """Finds and decodes the bursts in a stream, however it is cut into chunks.

    Args:
        antennas: from 1 to 8. With more than one, samples are (antennas, count). Each burst's
            header tells its streams, of which there may be as many as antennas.
        iterations: the equalizer's passes of soft cancellation, for packets that fail without.
            With an LDPC code, turbo rounds take their place unless it is 0.
        sample_rate: the stream's, in samples per second. Only `rx_time` and `frequency_offset`
            need it.
        keep_symbols: packets also carry their symbols and the channel's response.
        oversampling: the stream's sample rate over the waveform's, from 1 to 1,024. It need not be
            a whole number.
        frequency_offset: how far above the stream's centre the signal lies, in hertz.
        threads: from 1 to 64. They share the bursts of a chunk, so chunks should hold many. The
            packets and their order are those of one thread. Those beyond the first start when they
            are needed, and no more start than fit into 1 GiB of working memory.

    It warns, once, if it can tell that the transmitter has another pulse or another preamble.
    A copy, or a pickled decoder, has the same settings and starts a stream of its own.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int = 1,
        iterations: int = 2,
        *,
        sample_rate: float | None = None,
        keep_symbols: bool = False,
        oversampling: float = 1,
        frequency_offset: float = 0,
        threads: int = 1,
    ) -> None:
        self._front_end = FrontEnd(waveform, antennas, sample_rate, oversampling, frequency_offset)
        self._receiver = PacketReceiver(waveform, self._front_end, iterations, threads)
        self._keep_symbols = bool(keep_symbols)
        self._findings, self._warned = self._receiver.findings, False
        self._remake = functools.partial(
            type(self),
            waveform,
            antennas,
            iterations,
            sample_rate=sample_rate,
            keep_symbols=keep_symbols,
            oversampling=oversampling,
            frequency_offset=frequency_offset,
            threads=threads,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._remake, ()

    def decode(self, samples: ArrayLike, rx_time: Time | float | None = None) -> list[Packet]:
        """Returns the packets that this chunk completes. `rx_time` is that of its first sample."""
        streams = self._front_end.streams(samples)
        if rx_time is not None:
            self._front_end.clock.mark(self._front_end.next_index, rx_time)
        return self._warn(self._receiver.push(streams, self._keep_symbols))

    def flush(self) -> list[Packet]:
        """Ends the stream: returns any last packet, and gives up a burst that is not complete."""
        return self._warn(self._receiver.flush(self._keep_symbols))

    def _warn(self, packets: list[Packet]) -> list[Packet]:
        if self._findings and not self._warned:
            self._warned = True
            warnings.warn(self._findings[0], stacklevel=3)
        return packets

    def counters(self) -> dict[str, int]:
        """The "detections" so far, and what became of them: "packets", "header_failures",
        "crc_failures", "too_few_antennas" for their streams, or "truncated" by the next burst or
        the end of the stream. "inverted" and "clipped" count the detections that came so, and
        "tones" those being removed now."""
        return self._receiver.counters()
