# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks in real flowgraphs with default settings, beside gr-gfdm's receiver."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr
from gnuradio import gfdm_lmmse as gl
from kernels import MAIN_SIZES, frequency_taps, gfdm
from timing import Times, noise, summary, table

PERIOD = 8  # blocks, after which a source repeats


def seconds_per_item(
    flowgraph: gr.top_block, items: Callable[[], int], duration: float = 0.4
) -> float:
    """Runs an endless flowgraph for a moment. A head block would cost more than some blocks do."""
    flowgraph.start()
    time.sleep(0.1)
    start, first = time.perf_counter(), items()
    time.sleep(duration)
    last, end = items(), time.perf_counter()
    flowgraph.stop()
    flowgraph.wait()
    return (end - start) / (last - first)


def seconds(block: Any, sources: list[Any], item_size: int) -> float:
    flowgraph = gr.top_block()
    for port, source in enumerate(sources):
        flowgraph.connect(source, (block, port))
    sink = blocks.null_sink(item_size)
    flowgraph.connect(block, sink)
    return seconds_per_item(flowgraph, partial(sink.nitems_read, 0))


def in_turns(runs: Mapping[str, Callable[[], float]], rounds: int = 9) -> dict[str, Times]:
    results = [[run() for run in runs.values()] for _ in range(rounds)]
    return dict(zip(runs, np.array(results).T))


def time_per_block(case: str, wf: gl.Waveform) -> float:
    length = wf.samples_per_block
    taps = noise(PERIOD, 16) / 4
    tags = [
        gr.python_to_tag((index, pmt.intern("chan_taps"), pmt.to_pmt(row), pmt.PMT_F))
        for index, row in enumerate(taps if case == "tags" else [])
    ]
    streams = [noise(PERIOD, length)]
    if case in ("stream", "peer", "peer, 2 passes"):
        streams.append(np.fft.fft(taps, length))
    if case.startswith("peer"):
        shape = wf.subsymbols, wf.subcarriers, 2, 2 if "passes" in case else 0, frequency_taps(wf)
        qpsk = digital.constellation_qpsk().base()
        block = gfdm.advanced_receiver_sb_cc(*shape, qpsk, list(wf.active_subcarriers), 0)
        sources = [blocks.vector_source_c(stream.ravel().tolist(), True) for stream in streams]
        return seconds(block, sources, 8) * length
    iterations = 2 if case == "iterations" else 0
    block = gl.equalizer_vcvc(wf, taps[0], 0.01, constellation="qpsk", iterations=iterations)
    sources = [blocks.vector_source_c(s.ravel().tolist(), True, length, tags) for s in streams]
    return seconds(block, sources, 8 * length)


COLUMNS = {
    "held": "held",
    "tags": "tags",
    "stream": "stream",
    "peer": "gr-gfdm",
    "iterations": "2 iterations",
    "peer, 2 passes": "gr-gfdm, 2 passes",
}


def rows() -> Iterator[list[str]]:
    cases = [case for case in COLUMNS if gfdm or not case.startswith("peer")]
    for size in MAIN_SIZES:
        wf = gl.Waveform(*size)
        times = in_turns({case: partial(time_per_block, case, wf) for case in cases})
        rates = {case: wf.samples_per_block / 1e6 / time for case, time in times.items()}
        yield ["{}×{}".format(*size), *(summary(rates.get(case)) for case in COLUMNS)]


def run() -> None:
    table("In a flowgraph, MS/s", ["K×M", *COLUMNS.values()], rows())
