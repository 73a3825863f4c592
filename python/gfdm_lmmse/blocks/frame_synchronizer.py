# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to the blocks of its frames, each with its channel."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..frames.advice import FrameAdviser
from ..frames.format import FrameFormat, checked_frame
from ..frames.synchronizer import FrameReceiver, Run
from ..link.advice import Adviser
from ..link.front_end import FrontEnd
from ..link.preamble_watch import PreambleWatch
from . import bursts, values
from .base import Block, Ports, vector
from .scheduler.membership import Shell
from .scheduler.stream_end import StreamEnd

_FRAME_KEY, _DISTRUSTED_KEY, _RESPONSE_KEY, _NOISE_KEY = map(
    pmt.intern, ("frame", "distrusted", values.RESPONSE_KEY, values.NOISE_KEY)
)
_LEAST_GAIN = 1e-5
# So many samples, with the blocks that they give, stay in the cache while they are worked on.
_BATCH = 1 << 17


class frame_synchronizer(Shell):
    """Finds the frames in one stream for each antenna, and passes their blocks on as they come.

    Each antenna's output feeds equalizer_vcvc directly: its items are samples_per_block samples,
    free of DC and carrier offset, with the tags chan_freq and noise_var wherever these change. A
    frame's first block also has the tag "frame", a dictionary of its sample_index, carrier_offset,
    snr_db and, if the stream's time is known, rx_time. A frame that is lost ends early. Each block
    that Frame.trusted would not vouch for has the tag "distrusted". With several streams, chan_freq
    and the gain outputs hold the values of one stream after another.

    The block logs what it sees of clipping, an inverted spectrum, frames that keep failing, or
    frames that are longer, or on other subcarriers, than it was told.

    Args:
        gain_outputs: adds an output for each antenna, to plot: the channel's gain in dB on each of
            the K subcarriers, lowest frequency first, and -100 on those that are not active.

    The other arguments and the counters are those of FrameSynchronizer.
    """

    def __init__(
        self,
        frame: FrameFormat,
        constellation: Any = None,
        antennas: int = 1,
        *,
        max_offset: float | None = None,
        sample_rate: float | None = None,
        oversampling: float = 1,
        frequency_offset: float = 0,
        gain_outputs: bool = False,
    ) -> None:
        waveform = checked_frame(frame).waveform
        self._front_end = FrontEnd(waveform, antennas, sample_rate, oversampling, frequency_offset)
        antennas = self._front_end.antennas
        adviser = FrameAdviser(frame, constellation is not None)
        receiver = FrameReceiver(frame, self._front_end, constellation, max_offset, adviser)
        outputs = [vector(waveform.samples_per_block)] * antennas
        if gain_outputs:
            outputs += [vector(frame.streams * waveform.subcarriers, np.float32)] * antennas
        super().__init__(
            "gfdm_frame_synchronizer",
            gr.io_signature(antennas, antennas, gr.sizeof_gr_complex),
            gr.io_signature.makev(len(outputs), len(outputs), [item.itemsize for item in outputs]),
        )
        self._core = _Core(
            frame, self._front_end, receiver, adviser, outputs, StreamEnd(self, antennas)
        )
        for port in range(antennas):
            self.connect((self, port), (self._core, port))
        for port in range(len(outputs)):
            self.connect((self._core, port), (self, port))

    def counters(self) -> dict[str, int]:
        return self._core.counters()

    def set_frequency_offset(self, frequency_offset: float) -> bool:
        setter = self._front_end.set_frequency_offset
        return self._core._attempt("bad_settings", setter, frequency_offset)

    def in_sig(self) -> Any:
        """The inputs' types, as a Python block gives them."""
        return self._core.in_sig()

    def out_sig(self) -> Any:
        return self._core.out_sig()


class _Core(Block, gr.basic_block):
    """The synchronizer itself. It needs a hierarchical block around it to see the stream's end,
    until which the search holds some samples back."""

    def __init__(
        self,
        frame: FrameFormat,
        front_end: FrontEnd,
        receiver: FrameReceiver,
        adviser: FrameAdviser,
        outputs: list[np.dtype[Any]],
        end: StreamEnd,
    ) -> None:
        waveform = frame.waveform
        self._front_end, self._receiver, self._end = front_end, receiver, end
        self._ended = False
        self._runs: deque[Run] = deque()
        self._given = 0  # blocks of the first run
        self._tagged: dict[int, tuple[bytes | None, float | None]] = {}  # last, by antenna
        findings: list[str] = []
        self._adviser, self._frame_adviser = Adviser(findings), adviser
        self._watch = PreambleWatch(waveform, front_end, findings)
        self._watch.active = frame._users_preamble is None
        streams, count = np.arange(frame.streams)[:, None], waveform.subcarriers
        self._plotted_places = streams * count + waveform._frequencies + count // 2
        spacing = waveform._bins // count
        self._plotted_bins = streams * waveform._bins + waveform._frequencies % count * spacing
        super().__init__("gfdm_frame_synchronizer", [np.complex64] * front_end.antennas, outputs)
        self._prepare(["bad_tags", "bad_settings"], waveform.samples_per_block)
        self.set_relative_rate(1, waveform.samples_per_block)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def counters(self) -> dict[str, int]:
        return {**super().counters(), **self._receiver.counters()}

    def start(self) -> bool:
        self._ended = False
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._runs else self._end.needed] * ninputs

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        if not self._runs:
            if self._ended:
                return int(gr.WORK_DONE)
            count = min(_BATCH, *(len(stream) for stream in input_items))
            self._ended = not count and self._end.reached(self)
            if count or self._ended:
                self._attempt("errors", self._search, [stream[:count] for stream in input_items])
                self.consume_each(count)
        first, written, room = self.nitems_written(0), 0, len(output_items[0])
        while self._runs and written < room:
            written += self._give(output_items, written, first + written)
        return written

    def _search(self, streams: Ports) -> None:
        if self._ended:
            self._runs += self._receiver.flush()
            self._watch.end(self._receiver.counters()["detections"])
        else:
            front_end = self._front_end
            bursts.read_clock_tags(self, front_end.clock, front_end.next_index, len(streams[0]))
            self._runs += self._receiver.push(streams)
            self._watch.add(streams, self._receiver.counters()["detections"])
        self._advise(self._receiver.counters())

    def _advise(self, counters: dict[str, int]) -> None:
        # The link's advice on failures speaks of headers and codes.
        bursts.advise(self, self._adviser, {**counters, "truncated": 0})
        for text in self._frame_adviser.news(counters):
            self._say_once(text, text)

    def _give(self, outputs: Ports, place: int, offset: int) -> int:
        """Writes what fits of the first run from `place` on, and returns the number of blocks."""
        run, antennas, first = self._runs[0], self._front_end.antennas, self._given
        count = min(len(run.samples) - first, len(outputs[0]) - place)
        part, target = slice(first, first + count), slice(place, place + count)
        if run.first_block + first == 0:
            self._tag_all(offset, _FRAME_KEY, bursts.metadata(run.fields))
            self._tagged.clear()
        if False in (trusted := run.trusted[part].tolist()):
            for at in (at for at, sound in enumerate(trusted, offset) if not sound):
                self._tag_all(at, _DISTRUSTED_KEY, pmt.PMT_T)
        for antenna in range(antennas):
            outputs[antenna][target] = run.samples[part, antenna]
            for block, responses in zip(run.changes, run.new_responses):
                if first <= block < first + count:
                    variance = run.noise_variances.item(block, antenna)
                    self._tag_channel(antenna, offset + block - first, responses[antenna], variance)
            if len(outputs) > antennas:
                plotted = run.responses(first, first + count)[:, antenna]
                self._plot(plotted, outputs[antennas + antenna][target])
        self._given += count
        if self._given == len(run.samples):
            self._runs.popleft()
            self._given = 0
        return count

    def _tag_all(self, offset: int, key: Any, value: Any) -> None:
        for antenna in range(self._front_end.antennas):
            self.add_item_tag(antenna, offset, key, value)

    def _tag_channel(
        self, antenna: int, offset: int, response: NDArray[Any], variance: float
    ) -> None:
        """Tags what has changed for this antenna."""
        last_response, last_variance = self._tagged.get(antenna, (None, None))
        if variance != last_variance:
            self.add_item_tag(antenna, offset, _NOISE_KEY, pmt.from_double(variance))
        if (content := response.tobytes()) != last_response:
            self.add_item_tag(antenna, offset, _RESPONSE_KEY, values.complex_vector(response))
        self._tagged[antenna] = content, variance

    def _plot(self, responses: NDArray[Any], output: NDArray[Any]) -> None:
        gains = np.zeros_like(output)
        gains[:, self._plotted_places] = np.abs(responses[:, self._plotted_bins])
        output[:] = 20 * np.log10(np.maximum(gains, _LEAST_GAIN))
