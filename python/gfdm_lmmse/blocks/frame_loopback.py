# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph that `gfdm-lmmse loopback` runs with an estimated channel.

A second receiver is told timing, offset and channel, as the measure for the one that is not.
"""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import NDArray

from .._air import Air, detuned, equalize
from .._checks import ComplexArray
from .._constellations import constellation_points, nearest
from .._filter import Filter
from ..frames.format import FrameFormat
from . import values
from .base import Block, Ports, SyncBlock, vector
from .frame_builder import frame_builder
from .frame_synchronizer import frame_synchronizer
from .loopback import TimedEqualizer, run_to_end

_POOL_SYMBOLS = 1 << 17
# A frame is strong if the informed receiver's SINR in it is above 7 dB.
_STRONG = 0.2


@dataclass(frozen=True)
class Scene:
    frame: FrameFormat
    air: Air
    antennas: int
    noise_variance: float
    carrier_offset: float


@dataclass
class Errors:
    """Of one receiver, in the frames that arrived. A symbol adds at most 1 to the power, or a few
    in deep fades would make up all of it."""

    symbols: int = 0
    power: float = 0


@dataclass
class Outcome:
    arrived: int = 0
    strong: int = 0
    strong_arrived: int = 0
    estimated: Errors = field(default_factory=Errors)
    informed: Errors = field(default_factory=Errors)
    informed_symbol_errors: int = 0
    """In all frames."""
    counters: Counter[str] = field(default_factory=Counter)
    seconds: float = 0
    equalizer_seconds: float = 0


class _Pool:
    """The blocks that are sent over and over, so that any frame's can be looked up."""

    def __init__(self, frame: FrameFormat, points: ComplexArray, rng: np.random.Generator) -> None:
        shape = frame.streams, frame.waveform.symbols_per_block
        self._points, self._blocks = points, frame.blocks
        count = max(3, _POOL_SYMBOLS // (shape[0] * shape[1]))
        self._indices = rng.integers(len(points), size=(count, *shape))

    def source(self, stream: int) -> Any:
        return blocks.vector_source_c(self._points[self._indices[:, stream]].ravel(), True)

    def errors(self, slot: int, symbols: NDArray[Any]) -> Errors:
        rows = (slot * self._blocks + np.arange(self._blocks)) % len(self._indices)
        sent = self._indices[rows]
        symbols = symbols.reshape(sent.shape)
        power = np.minimum(np.abs(symbols - self._points[sent]) ** 2, 1)
        return Errors(int(np.sum(nearest(symbols, self._points) != sent)), float(power.mean()))


class _Channel(Block, gr.basic_block):
    """Carries one frame after another, and notes what the informed receiver makes of each."""

    def __init__(
        self,
        scene: Scene,
        pool: _Pool,
        informed: Filter,
        rng: np.random.Generator,
        outcome: Outcome,
    ) -> None:
        self._scene, self._pool, self._informed, self._rng = scene, pool, informed, rng
        self._outcome, self._slot = outcome, 0
        self._frame = np.empty((1, informed.streams, scene.frame.samples_per_frame), np.complex64)
        self._filled = 0
        self._rest: ComplexArray = np.zeros((informed.antennas, 0), np.complex64)
        self.notes: deque[tuple[int, Errors]] = deque()
        super().__init__(
            "gfdm_frame_channel",
            [np.complex64] * informed.streams,
            [np.complex64] * informed.antennas,
        )
        self._prepare([], 4)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._rest.size else 1] * ninputs

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        if not self._rest.size:
            length = self._frame.shape[-1]
            taken = min(length - self._filled, *map(len, input_items))
            for row, port in zip(self._frame[0], input_items):
                row[self._filled : self._filled + taken] = port[:taken]
            self._filled = (self._filled + taken) % length
            self.consume_each(taken)
            if taken and not self._filled:
                self._attempt("errors", self._carry)
        count = min(self._rest.shape[1], len(output_items[0]))
        for port, samples in zip(output_items, self._rest):
            port[:count] = samples[:count]
        self._rest = self._rest[:, count:]
        return count

    def _carry(self) -> None:
        air, variance = self._scene.air, self._scene.noise_variance
        slots, responses = air.carry(self._rng, self._frame, variance)
        symbols = equalize(self._informed, air.blocks(slots)[0], responses[0], variance + air.blur)
        errors = self._pool.errors(self._slot, symbols)
        self._outcome.informed_symbol_errors += errors.symbols
        self._outcome.strong += errors.power < _STRONG
        self.notes.append((self._slot, errors))
        turn = self._scene.carrier_offset / self._scene.frame.waveform.subcarriers
        self._rest = detuned(slots[0], self._slot * air.length, turn)
        self._slot += 1


class _Tally(SyncBlock):
    """Scores each frame that comes whole, by the place at which the synchronizer found it."""

    def __init__(
        self, scene: Scene, pool: _Pool, notes: deque[tuple[int, Errors]], outcome: Outcome
    ) -> None:
        self._scene, self._pool, self._notes, self._outcome = scene, pool, notes, outcome
        self._slot = -1
        self._blocks: list[ComplexArray] = []
        port = vector(scene.frame.waveform.symbols_per_block)
        super().__init__("gfdm_tally", [port] * scene.frame.streams, [])
        self._prepare([])

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        symbols = np.stack(inputs, axis=1)
        tags = self.get_tags_in_window(0, 0, len(symbols), pmt.intern("frame"))
        starts = {tag.offset: values.entries(tag.value)["sample_index"] for tag in tags}
        for offset, block in enumerate(symbols, self.nitems_read(0)):
            if offset in starts:
                self._slot = self._scene.air.frame_at(values.plain(starts[offset]))
                self._blocks = []
            self._blocks.append(block)
            if len(self._blocks) == self._scene.frame.blocks:
                self._score()

    def _score(self) -> None:
        outcome = self._outcome
        while self._notes and self._notes[0][0] <= self._slot:
            slot, informed = self._notes.popleft()
            if slot == self._slot:
                outcome.arrived += 1
                outcome.strong_arrived += informed.power < _STRONG
                estimated = self._pool.errors(slot, np.array(self._blocks))
                for total, errors in ((outcome.estimated, estimated), (outcome.informed, informed)):
                    total.symbols += errors.symbols
                    total.power += errors.power


def run_frame_loopback(
    scene: Scene, constellation: str, iterations: int, tracked: bool, frames: int, seed: int
) -> Outcome:
    waveform, outcome, rng = scene.frame.waveform, Outcome(), np.random.default_rng(seed)
    options: dict[str, Any] = {
        "antennas": scene.antennas,
        "streams": scene.frame.streams,
        "constellation": constellation,
        "iterations": iterations,
    }
    pool = _Pool(scene.frame, constellation_points(constellation), rng)
    size = waveform.symbols_per_block
    builder = frame_builder(scene.frame)
    channel = _Channel(scene, pool, Filter(waveform, **options), rng, outcome)
    synchronizer = frame_synchronizer(
        scene.frame, constellation if tracked else None, scene.antennas
    )
    equalizer = TimedEqualizer(waveform, **options)
    tally = _Tally(scene, pool, channel.notes, outcome)

    flowgraph = gr.top_block()
    for stream in range(scene.frame.streams):
        head = blocks.head(gr.sizeof_gr_complex, frames * scene.frame.blocks * size)
        to_blocks = blocks.stream_to_vector(gr.sizeof_gr_complex, size)
        flowgraph.connect(
            pool.source(stream), head, to_blocks, (builder, stream), (channel, stream)
        )
        flowgraph.connect((equalizer, stream), (tally, stream))
    for antenna in range(scene.antennas):
        flowgraph.connect((channel, antenna), (synchronizer, antenna), (equalizer, antenna))
    outcome.seconds, outcome.equalizer_seconds = run_to_end(flowgraph), equalizer.seconds
    for block in (channel, synchronizer, equalizer, tally):
        outcome.counters.update(block.counters())
    return outcome
