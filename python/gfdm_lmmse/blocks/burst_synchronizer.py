# SPDX-License-Identifier: GPL-3.0-or-later
"""The first half of the receiver as a block."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _checks
from .._checks import ComplexArray
from .._waveform import Waveform
from ..bindings._kernels import MAX_STREAMS
from ..link.advice import Adviser
from ..link.decoder import Detail, Reception, StreamReceiver
from ..link.front_end import FrontEnd
from . import bursts, values
from .base import Block, Ports, vector

# One block of each antenna, and its tags as (antenna, key, value).
_Item = tuple[ComplexArray, list[tuple[int, str, Any]]]


class burst_synchronizer(Block, gr.basic_block):
    """Finds bursts, and puts out their payload blocks free of DC, carrier and clock offset.

    Each antenna's output feeds equalizer_vcvc directly: its items are cp_len + N samples, tagged
    with chan_freq and noise_var. A burst's first item also has the tag "burst", a dictionary with
    the payload's "length" and the fields of Packet that are known by then.

    The estimates are those with which burst_receiver decodes the burst. To know them, this block
    decodes it too.

    Args:
        streams: those of the equalizer behind it, for each of which chan_freq holds a response. A
            burst with fewer has zeros for the others. One with more is dropped, and counts in
            "too_many_streams".

    The other arguments and counters are burst_receiver's, but for those that concern decoding.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int = 1,
        *,
        sample_rate: float | None = None,
        oversampling: float = 1,
        frequency_offset: float = 0,
        streams: int = 1,
    ) -> None:
        self._front_end = FrontEnd(waveform, antennas, sample_rate, oversampling, frequency_offset)
        most = min(self._front_end.antennas, MAX_STREAMS)
        self._streams = _checks.integer("streams, at most one for each antenna,", streams, 1, most)
        self._receiver = StreamReceiver(waveform, self._front_end)
        self._adviser = Adviser(self._receiver.findings)
        self._outcomes = {"packets": 0, "crc_failures": 0}
        self._shape, self._prefix = (-1, self._front_end.antennas, waveform._bins), waveform.cp_len
        self._items: deque[_Item] = deque()
        super().__init__(
            "gfdm_burst_synchronizer",
            [np.complex64] * self._front_end.antennas,
            [vector(waveform.samples_per_block)] * self._front_end.antennas,
        )
        self._prepare(["bad_tags", "bad_settings", "too_many_streams"], waveform.samples_per_block)
        self.set_relative_rate(1, waveform.samples_per_block)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def counters(self) -> dict[str, int]:
        return {**super().counters(), **self._receiver.counters()}

    def set_frequency_offset(self, frequency_offset: float) -> bool:
        return self._attempt("bad_settings", self._front_end.set_frequency_offset, frequency_offset)

    def stop(self) -> bool:
        self._attempt("errors", self._receiver.conclude)
        counters = {**self._receiver.counters(), **self._outcomes}
        bursts.advise(self, self._adviser, counters, ended=True)
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing lets the last burst out after the input has ended.
        return [0 if self._items else 1] * ninputs

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        if not self._items:
            count = min(len(stream) for stream in input_items)
            self._attempt("errors", self._search, [stream[:count] for stream in input_items])
            self.consume_each(count)
        first, count = self.nitems_written(0), min(len(self._items), len(output_items[0]))
        for index in range(count):
            samples, tags = self._items.popleft()
            for output, block in zip(output_items, samples):
                output[index] = block
            for antenna, key, value in tags:
                self.add_item_tag(antenna, first + index, pmt.intern(key), value)
        return count

    def _search(self, streams: Ports) -> None:
        bursts.read_clock_tags(
            self, self._front_end.clock, self._front_end.next_index, len(streams[0])
        )
        for reception in self._receiver.push(streams, Detail.BLOCKS):
            if reception.streams > self._streams:
                self._count("too_many_streams")
                self._say_once(
                    "streams",
                    f"bursts with {reception.streams} streams are dropped: set Streams to "
                    f"{reception.streams} here, in the equalizer and in the deframer",
                )
                continue
            self._items.extend(self._tagged_blocks(reception))
            self._outcomes["packets" if reception.decoded else "crc_failures"] += 1
        bursts.advise(self, self._adviser, {**self._receiver.counters(), **self._outcomes})

    def _tagged_blocks(self, reception: Reception) -> Iterator[_Item]:
        fields = {"length": reception.length, **self._receiver.describe(reception)}
        tags = [(0, bursts.BURST_KEY, bursts.metadata(fields))]
        channels = {channel[0]: channel[1:] for channel in reception.channels}
        bodies = reception.values.reshape(self._shape)
        absent = self._streams - reception.streams
        padding = (0, 0), (0, absent * bodies.shape[-1])
        for index, samples in enumerate(np.concatenate([bodies[..., -self._prefix :], bodies], -1)):
            if index in channels:
                responses, variances = channels[index]
                rows = np.reshape(responses, (len(samples), -1))
                for antenna, response in enumerate(np.pad(rows, padding) if absent else rows):
                    tags.append((antenna, values.NOISE_KEY, pmt.from_double(variances[antenna])))
                    tags.append((antenna, values.RESPONSE_KEY, values.complex_vector(response)))
            yield samples, tags
            tags = []
