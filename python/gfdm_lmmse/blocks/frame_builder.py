# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks of the user's own symbols to frames."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._checks import ComplexArray
from .._modulator import Modulator
from ..frames.format import FrameFormat, checked_frame
from ..link.resampler import BurstShaper
from .base import Block, Ports, vector
from .burst_output import Burst, BurstOutput

# A frame up to this length waits until it is whole, so that no radio runs dry within it.
_PIECE_SAMPLES = 1 << 18
_MOST_SAMPLES_AT_ONCE = 1 << 26
_LARGEST_SYMBOL = 1e15
_TIME_KEY = pmt.intern("tx_time")


class frame_builder(Block, gr.basic_block):
    """Modulates items of symbols_per_block symbols, and sends each `frame.blocks` of them behind a
    preamble as one burst, tagged for a USRP sink. Each of the frame's streams has an input and an
    output.

    A frame starts once all its blocks are there or, if it is longer, 262,144 samples of it. A
    tx_time tag on the first input's first block times it, and no other tag passes. "frames" counts
    those sent, and "waiting_blocks" the blocks that are held. A block with a non-finite symbol
    gives zeros and counts in "bad_blocks". A frame whose time cannot serve is dropped and counts in
    "bad_frames".

    The keyword arguments are those of burst_transmitter.
    """

    def __init__(
        self,
        frame: FrameFormat,
        *,
        pad_before: int = 0,
        pad_after: int = 0,
        length_tag_key: str = "",
        oversampling: float = 1,
        continuous: bool = False,
        timed_by: Any = None,
    ) -> None:
        self._frame, waveform = checked_frame(frame), frame.waveform
        self._modulator = Modulator(waveform)
        self._shaper = BurstShaper(waveform, oversampling, pad_before, pad_after, frame.streams)
        self._output = BurstOutput(length_tag_key or "", continuous, timed_by)
        self._head = frame._opening()
        least = round((self._head.shape[1] + waveform.samples_per_block) * float(oversampling))
        if least > _MOST_SAMPLES_AT_ONCE:
            raise ValueError(
                f"with oversampling, the preamble, the gap and one block may come to "
                f"{_MOST_SAMPLES_AT_ONCE} samples, got {least}"
            )
        self._block_samples = round(waveform.samples_per_block * float(oversampling))
        self._piece_blocks = max(1, _PIECE_SAMPLES // self._block_samples)
        self._waiting: deque[ComplexArray] = deque()
        self._times: dict[int, Any] = {}
        self._next_block = 0  # the number of the first waiting block, counted over all frames
        self._burst: BurstShaper | None = None  # None while a frame is being dropped
        super().__init__(
            "gfdm_frame_builder",
            [vector(waveform.symbols_per_block)] * frame.streams,
            [np.complex64] * frame.streams,
        )
        self._prepare(
            ["bad_blocks", "bad_frames", "bad_tags", "bad_settings"], self._output.samples_per_item
        )
        self.set_relative_rate(self._block_samples, 1)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def counters(self) -> dict[str, int]:
        own = {"frames": self._output.finished, "waiting_blocks": len(self._waiting)}
        return {**own, **super().counters()}

    def set_padding(self, pad_before: int, pad_after: int) -> bool:
        return self._attempt("bad_settings", self._shaper.set_padding, pad_before, pad_after)

    def start(self) -> bool:
        self._output.start(self)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing lets the last frames out after the input has ended.
        return [
            0 if self._output.ready or len(self._waiting) >= self._next_count() else 1
        ] * ninputs

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        wanted = self._next_count() + len(output_items[0]) // self._block_samples
        if (count := min(wanted - len(self._waiting), *map(len, input_items))) > 0:
            self._attempt("errors", self._take, np.stack([port[:count] for port in input_items], 1))
            self.consume_each(count)
        return self._output.fill(self, output_items, self._next_piece)

    def _next_count(self) -> int:
        """The blocks in the next piece."""
        return min(self._piece_blocks, self._frame.blocks - self._next_block % self._frame.blocks)

    def _take(self, symbols: NDArray[Any]) -> None:
        shift = self._next_block + len(self._waiting) - self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, len(symbols), _TIME_KEY):
            if (tag.offset + shift) % self._frame.blocks:
                self._report("bad_tags", "tx_time must be on a frame's first block, and is ignored")
            else:
                self._times[tag.offset + shift] = tag.value
        try:
            samples = self._modulator.modulate(symbols)
        except ValueError as error:
            finite = np.abs(symbols).max(axis=-1, keepdims=True) < _LARGEST_SYMBOL
            samples = self._modulator.modulate(np.where(finite, symbols, 0))
            self._report("bad_blocks", error, int(np.count_nonzero(~finite)))
        samples *= np.float32(self._frame.scale)
        self._waiting.extend(samples)

    def _next_piece(self) -> Burst | None:
        while len(self._waiting) >= (count := self._next_count()):
            parts = [self._waiting.popleft() for _ in range(count)]
            first, time = self._next_block % self._frame.blocks == 0, None
            tx_time = self._times.pop(self._next_block, None)
            self._next_block += count
            if first:
                try:
                    time, self._burst = self._output.due(tx_time), self._shaper.for_one_burst()
                except (TypeError, ValueError) as error:
                    self._burst = None
                    self._report("bad_frames", error)
            if self._burst:
                last = self._next_block % self._frame.blocks == 0
                unshaped = np.concatenate([self._head, *parts] if first else parts, axis=1)
                samples = self._burst.shape_piece(unshaped, first, last)
                if self._output.feeds_usrp:
                    self._check_level(samples)
                return Burst(samples, time, self._burst.length(self._frame.samples_per_frame))
        return None

    def _check_level(self, samples: ComplexArray) -> None:
        if (peak := np.abs(samples.view(np.float32)).max(initial=0)) > 1:
            self._say_once(
                "level",
                f"the samples reach {peak:.2f}, but a USRP clips them at 1: lower the frame's "
                f"scale from {self._frame.scale:.3g} to {0.7 * self._frame.scale / peak:.2g}",
            )
