# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to packets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._checks import ComplexArray
from .._waveform import Waveform
from ..bindings import _kernels
from .clock import SampleClock, Time
from .format import CODES, MODULATIONS, link_waveform


@dataclass(frozen=True)
class Packet:
    """A payload whose CRC was right, and what was measured on its burst."""

    payload: bytes
    modulation: str
    code: str
    snr_db: float
    """Burst power over noise power in the whole sampled band, summed over the antennas."""
    evm: float
    """The RMS error of the equalized symbols, relative to their RMS size."""
    carrier_offset: float
    """In subcarriers."""
    sample_index: int
    """The burst's first sample after any padding, counted from the start of the stream."""
    rx_time: Time | None = None
    """The time of that sample as whole seconds and a fraction, if the stream's time is known."""
    symbols: ComplexArray | None = field(default=None, repr=False, compare=False)
    """With keep_symbols: the equalized symbols, (blocks, Kon*M)."""
    response: ComplexArray | None = field(default=None, repr=False, compare=False)
    """With keep_symbols: the estimated frequency response, ([antennas,] N), DC first."""


class StreamReceiver:
    """The synchronizer, the decoder unless `iterations` is None, and the stream's clock."""

    def __init__(
        self, waveform: Waveform, antennas: int, iterations: int | None, sample_rate: float | None
    ) -> None:
        self.antennas = _checks.integer("antennas", antennas, 1, _kernels.MAX_ANTENNAS)
        self.clock = SampleClock(sample_rate)
        self.kernel = _kernels.LinkReceiver(link_waveform(waveform), self.antennas, iterations)
        self.next_index = 0

    def push(self, streams: Sequence[ComplexArray], detail: bool) -> list[_kernels.Finding]:
        self.next_index += len(streams[0])
        return self.kernel.push(streams, detail)

    def describe(self, finding: _kernels.Finding) -> tuple[int, dict[str, Any]]:
        """The payload's length, and those fields of a Packet that precede the equalizer."""
        length, modulation, code, index, snr, offset = finding.summary
        return length, {
            "modulation": MODULATIONS[modulation],
            "code": CODES[code],
            "snr_db": 10 * math.log10(snr),
            "carrier_offset": offset,
            "sample_index": index,
            "rx_time": self.clock.time_of(index),
        }


class BurstDecoder:
    """Finds and decodes the bursts in a stream, however it is cut into chunks.

    Args:
        antennas: from 1 to 8. With more than one, samples are (antennas, count).
        iterations: the equalizer's passes of soft cancellation.
        sample_rate: in samples per second; needed only for `rx_time`.
        keep_symbols: packets also carry their symbols and the channel's response.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int = 1,
        iterations: int = 2,
        *,
        sample_rate: float | None = None,
        keep_symbols: bool = False,
    ) -> None:
        iterations = _checks.integer("iterations", iterations, 0, _kernels.MAX_ITERATIONS)
        self._receiver = StreamReceiver(waveform, antennas, iterations, sample_rate)
        self._waveform = waveform
        self._keep_symbols = bool(keep_symbols)
        self._packets = self._crc_failures = 0

    def decode(self, samples: ArrayLike, rx_time: Time | float | None = None) -> list[Packet]:
        """Returns the packets that this chunk completes. `rx_time` is that of its first sample."""
        antennas = self._receiver.antennas
        streams = _checks.array("samples", samples)
        if streams.ndim == 1 and antennas == 1:
            streams = streams[None]
        if streams.shape[:-1] != (antennas,):
            wanted = f"{antennas} rows" if antennas > 1 else "one dimension"
            raise ValueError(f"samples must have {wanted}, got the shape {streams.shape}")
        if rx_time is not None:
            self._receiver.clock.mark(self._receiver.next_index, rx_time)
        return self._push(list(streams), self._keep_symbols)

    def flush(self) -> list[Packet]:
        """Ends the stream: returns any last packet, and gives up a burst that is not complete."""
        return self._collect(self._receiver.kernel.flush(self._keep_symbols), self._keep_symbols)

    def counters(self) -> dict[str, int]:
        """The "detections" so far, and what became of them: "packets", "header_failures",
        "crc_failures", or "truncated" by the next burst or the end of the stream."""
        own = {"packets": self._packets, "crc_failures": self._crc_failures}
        return {**self._receiver.kernel.counters(), **own}

    def _push(self, streams: Sequence[ComplexArray], detail: bool) -> list[Packet]:
        return self._collect(self._receiver.push(streams, detail), detail)

    def _collect(self, findings: list[_kernels.Finding], detail: bool) -> list[Packet]:
        packets = []
        for finding in findings:
            if (decoded := finding.payload) is None:
                self._crc_failures += 1
                continue
            fields = self._receiver.describe(finding)[1]
            if detail:
                fields["symbols"] = finding.symbols.reshape(-1, self._waveform.symbols_per_block)
                response = finding.responses[0][1]
                fields["response"] = response.reshape(self._receiver.antennas, -1).squeeze()
            packets.append(Packet(decoded[0], evm=decoded[1], **fields))
        self._packets += len(packets)
        return packets
