# SPDX-License-Identifier: GPL-3.0-or-later
"""The loopback flowgraph that `gfdm-lmmse loopback` runs."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .._waveform import Waveform
from .base import Ports, SyncBlock, vector
from .channel import block_fading_channel_vcvc
from .equalizer import equalizer_vcvc
from .error_meter import error_meter_vc
from .modulator import modulator_vcvc
from .symbol_source import symbol_source_vc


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
    def __init__(self, waveform: Waveform) -> None:
        self.sums = Sums()
        self._subsymbols = waveform.subsymbols
        symbols = vector(waveform.symbols_per_block)
        sinr = vector(len(waveform.active_subcarriers), np.float32)
        super().__init__("gfdm_tally", [symbols, symbols, sinr], [])
        self._prepare([])

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        sent, received, sinr = inputs
        error, predicted = received - sent, 1 / sinr.astype(float)
        self.sums.terms += sinr.size
        self.sums.measured_error += float(np.sum(np.abs(error) ** 2)) / self._subsymbols
        self.sums.predicted_error += predicted.sum()
        self.sums.predicted_error_squared += np.sum(predicted**2)
        self.sums.sent_power += float(np.sum(np.abs(sent) ** 2)) / self._subsymbols
        self.sums.correlation += complex(np.sum(received * sent.conj())) / self._subsymbols


class _TimedEqualizer(equalizer_vcvc):
    seconds = 0.0

    def handle_general_work(self, *args: Any) -> Any:
        start = time.thread_time()
        count = super().handle_general_work(*args)
        self.seconds += time.thread_time() - start
        return count


def run_loopback(
    waveform: Waveform,
    constellation: str,
    iterations: int,
    channel: block_fading_channel_vcvc,
    count: int,
    seed: int,
) -> tuple[Sums, dict[str, int], float, float]:
    """Sends `count` blocks. Returns the sums, the equalizer's and meter's counters, and the
    seconds that the flowgraph and the equalizer's thread took."""
    head = blocks.head(gr.sizeof_gr_complex * waveform.symbols_per_block, count)
    equalizer = _TimedEqualizer(
        waveform, constellation=constellation, iterations=iterations, sinr_output=True
    )
    meter, tally = error_meter_vc(waveform, constellation), _Tally(waveform)
    flowgraph = gr.top_block()
    source = symbol_source_vc(waveform, constellation, seed)
    flowgraph.connect(source, head, modulator_vcvc(waveform), channel, equalizer)
    for sink in (meter, tally):
        flowgraph.connect(head, (sink, 0))
        flowgraph.connect(equalizer, (sink, 1))
    flowgraph.connect((equalizer, 1), (tally, 2))

    start = time.perf_counter()
    flowgraph.run()
    seconds = time.perf_counter() - start
    return tally.sums, {**meter.counters(), **equalizer.counters()}, seconds, equalizer.seconds
