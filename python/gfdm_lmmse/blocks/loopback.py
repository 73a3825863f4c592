# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph that `gfdm-lmmse loopback` runs with a known channel."""

from __future__ import annotations

import os
import threading
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import NDArray

from .._constellations import constellation_points
from .._scores import Scorer
from .._waveform import Waveform
from .base import Ports, SyncBlock, vector
from .channel import block_fading_channel_vcvc
from .equalizer import equalizer_vcvc
from .error_meter import error_meter_vc
from .modulator import modulator_vcvc
from .symbol_source import symbol_source_vc

_SECONDS_TO_STOP = 0.7


@dataclass
class Sums:
    """Sums over each block's subcarriers, every term a mean over the subsymbols."""

    terms: int = 0
    measured_error: float = 0
    predicted_error: float = 0
    predicted_error_squared: float = 0
    sent_power: float = 0
    correlation: complex = 0


class _Tally(SyncBlock):
    def __init__(self, waveform: Waveform, constellation: str) -> None:
        self.sums, self._scorer = Sums(), Scorer(constellation_points(constellation))
        self._waveform, self._subsymbols = waveform, len(waveform.active_subsymbols)
        symbols = vector(waveform.symbols_per_block)
        sinr = vector(waveform.sinr_per_block, np.float32)
        super().__init__("gfdm_tally", [symbols, symbols, sinr], [])
        self._prepare([])

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        sent, received, sinr = inputs
        with np.errstate(divide="ignore"):
            predicted = 1 / sinr.astype(float)
        if sinr.shape[1] > len(self._waveform.active_subcarriers):
            predicted = self._waveform._by_subcarrier(predicted).mean(axis=-1)
        self.sums.terms += predicted.size
        self.sums.predicted_error += predicted.sum()
        self.sums.predicted_error_squared += _inner(predicted, predicted).real
        error = self._scorer.score(sent, received).error.sum() * self._scorer.power
        self.sums.measured_error += error * sent.shape[1] / self._subsymbols
        self.sums.sent_power += _inner(sent, sent).real / self._subsymbols
        self.sums.correlation += _inner(sent, received) / self._subsymbols


def _inner(first: NDArray[Any], second: NDArray[Any]) -> complex:
    """The sum of conj(first) second, in pieces that are short enough for single precision, and for
    BLAS to start no threads."""
    first, second, step = first.ravel(), second.ravel(), 1 << 13
    places = range(0, len(first), step)
    return sum(complex(np.vdot(first[at : at + step], second[at : at + step])) for at in places)


class QuietChannel(block_fading_channel_vcvc):
    """For a command that speaks of the prefix itself, in terms of its own options."""

    def _check_prefix(self) -> None:
        pass


class TimedEqualizer(equalizer_vcvc):
    seconds = 0.0

    def handle_general_work(self, *args: Any) -> Any:
        start = time.thread_time()
        count = super().handle_general_work(*args)
        self.seconds += time.thread_time() - start
        return count


def run_to_end(flowgraph: gr.top_block) -> float:
    """Returns the seconds that it took. Unlike run(), this does not swallow Ctrl-C."""
    ended = threading.Event()

    def wait() -> None:
        flowgraph.wait()
        ended.set()

    start = time.perf_counter()
    try:
        flowgraph.start()
        threading.Thread(target=wait, daemon=True).start()
        while not ended.wait(0.1):
            pass
    except KeyboardInterrupt:
        try:
            flowgraph.stop()
            ended.wait(_SECONDS_TO_STOP)
        finally:
            # Nothing interrupts a long work(), and Python crashes if it ends under one.
            if not ended.is_set():
                os._exit(130)
        raise
    return time.perf_counter() - start


def run_loopback(
    waveform: Waveform,
    constellation: str,
    iterations: int,
    channel: block_fading_channel_vcvc,
    count: int,
    seed: int,
) -> tuple[list[Sums], Counter[str], float, float]:
    """Sends `count` blocks on each of the channel's streams. Returns each stream's sums, the
    equalizer's and meters' counters, and the seconds that the flowgraph and the equalizer's thread
    took."""
    streams, antennas = (
        channel.input_signature().max_streams(),
        channel.output_signature().max_streams(),
    )
    equalizer = TimedEqualizer(
        waveform,
        antennas=antennas,
        streams=streams,
        constellation=constellation,
        iterations=iterations,
        sinr_output=True,
    )
    meters = [error_meter_vc(waveform, constellation) for _ in range(streams)]
    tallies = [_Tally(waveform, constellation) for _ in range(streams)]
    flowgraph = gr.top_block()
    for antenna in range(antennas):
        flowgraph.connect((channel, antenna), (equalizer, antenna))
    for stream, (meter, tally) in enumerate(zip(meters, tallies)):
        head = blocks.head(gr.sizeof_gr_complex * waveform.symbols_per_block, count)
        source = symbol_source_vc(waveform, constellation, seed + stream)
        flowgraph.connect(source, head, modulator_vcvc(waveform), (channel, stream))
        for sink in (meter, tally):
            flowgraph.connect(head, (sink, 0))
            flowgraph.connect((equalizer, stream), (sink, 1))
        flowgraph.connect((equalizer, streams + stream), (tally, 2))

    seconds = run_to_end(flowgraph)
    counters: Counter[str] = Counter()
    for block in (equalizer, *meters):
        counters.update(block.counters())
    return [tally.sums for tally in tallies], counters, seconds, equalizer.seconds
