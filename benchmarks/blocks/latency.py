# SPDX-License-Identifier: GPL-3.0-or-later
"""How promptly a loopback that is throttled to 200 blocks a second redraws and obeys a slider."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from timing import table

RATE = 200
PLACES = ("after the source", "on the samples", "before the sink")


class Display(gr.sync_block):
    """Notes when symbols arrive, and whether the last ones were noisy."""

    def __init__(self, length: int) -> None:
        super().__init__("display", [(np.complex64, length)], [])
        self.arrivals: list[float] = []
        self.noisy = False

    def work(self, input_items: Any, output_items: Any) -> int:
        self.arrivals.append(time.perf_counter())
        self.noisy = bool(np.std(np.abs(input_items[0][-1])) > 0.1)
        return len(input_items[0])


def delays(place: str, moves: int = 10) -> tuple[list[float], list[float]]:
    """The seconds between arrivals, and from each change of Es/N0 until it shows."""
    wf = gl.Waveform(64, 9, cp_len=16)
    length, width = wf.samples_per_block, wf.symbols_per_block
    channel, display = gl.block_fading_channel_vcvc(wf, 40, 0), Display(width)
    chain = [gl.symbol_source_vc(wf), gl.modulator_vcvc(wf), channel, gl.equalizer_vcvc(wf)]
    if place == "on the samples":
        throttle = blocks.throttle(8, RATE * length)
        chain[2:2] = (
            blocks.vector_to_stream(8, length),
            throttle,
            blocks.stream_to_vector(8, length),
        )
    else:
        chain.insert(1 if place == "after the source" else 4, blocks.throttle(8 * width, RATE))
    flowgraph, waits = gr.top_block(), []
    flowgraph.connect(*chain, display)
    flowgraph.start()
    for move in range(moves):
        time.sleep(0.207)
        noisy, start = move % 2 == 0, time.perf_counter()
        channel.set_snr_db(5 if noisy else 40)
        while display.noisy != noisy:
            time.sleep(0.001)
        waits.append(time.perf_counter() - start)
    flowgraph.stop()
    flowgraph.wait()
    return np.diff(display.arrivals).tolist(), waits


def rows() -> Iterator[list[str]]:
    for place in PLACES:
        figures = (each(times) for times in delays(place) for each in (np.median, np.max))
        yield [place, *(f"{1000 * seconds:.0f}" for seconds in figures)]


def run() -> None:
    header = ["throttle", "between outputs, median", "longest", "slider's delay, median", "longest"]
    table("Delays in a throttled loopback, ms", header, rows())
