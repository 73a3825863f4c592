# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame synchronizer's time, alone and in a flowgraph, beside gr-gfdm's receiver."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import radio
from flowgraph import in_turns, seconds_per_item
from gnuradio import blocks, digital, gr
from gnuradio import gfdm_lmmse as gl
from kernels import frequency_taps, gfdm
from numpy.typing import NDArray
from oracle import random_symbols
from timing import Times, fftw_unit, interleaved, summary, table

BLOCKS = 200
SAMPLES = 8_000_000
TAPS = [0.8, 0, 0.5j, -0.3]
PASSES = (0, 2)
Samples = NDArray[Any]


def stream(frame: gl.FrameFormat, offset: float = 0.2) -> Samples:
    """Frames of QPSK back to back, through a still channel at 20 dB."""
    rng = np.random.default_rng(0)
    symbols = random_symbols(rng, frame.waveform, BLOCKS).reshape(BLOCKS // frame.blocks, -1)
    sent = frame.build(symbols).ravel() / frame.scale
    return radio.receive(rng, np.convolve(sent, TAPS)[: len(sent)], 20, offset)


def units(seconds_per_sample: Times | None, unit: Times) -> str:
    """FFTW transforms of 576 points for each 608 samples."""
    return summary(None if seconds_per_sample is None else 608 * seconds_per_sample / unit)


def alone(frame: gl.FrameFormat, constellation: str | None) -> str:
    samples, synchronizer = stream(frame), gl.FrameSynchronizer(frame, constellation)
    found = synchronizer.push(samples) + synchronizer.flush()
    assert len(found) * frame.blocks == BLOCKS, synchronizer.counters()

    def receive() -> None:
        synchronizer.push(samples)
        synchronizer.flush()

    times = interleaved({"ours": (receive, len(samples)), "unit": fftw_unit(576)}, 9)
    return units(times["ours"], times["unit"])


def unit_seconds() -> float:
    return float(np.median(interleaved({"": fftw_unit(576)}, 5)[""]))


def our_flowgraph(frame: gl.FrameFormat, constellation: str | None, passes: int) -> float:
    """Seconds for each sample. The run is timed whole, as its batches are too large to count."""
    wf, flowgraph = frame.waveform, gr.top_block()
    synchronizer = gl.frame_synchronizer(frame, constellation)
    flowgraph.connect(
        blocks.vector_source_c(stream(frame).tolist(), True),
        blocks.head(8, SAMPLES),
        synchronizer,
        gl.equalizer_vcvc(wf, constellation="qpsk", iterations=passes),
        blocks.null_sink(8 * wf.symbols_per_block),
    )
    start = time.perf_counter()
    flowgraph.run()
    seconds = time.perf_counter() - start
    assert synchronizer.counters()["frames"] > 0.95 * SAMPLES // frame.samples_per_frame - 1
    return seconds / SAMPLES


def peer_flowgraph(frame: gl.FrameFormat, passes: int) -> float:
    """gr-gfdm has no search of its own, so it is given each preamble and block cut out."""
    wf, flowgraph = frame.waveform, gr.top_block()
    frames = stream(frame, 0).reshape(-1, frame.samples_per_frame)
    core = slice(wf.cp_len, wf.cp_len + 2 * wf.subcarriers)
    body = slice(len(frame.preamble) + wf.cp_len, -wf.cs_len)
    active = list(wf.active_subcarriers)
    estimator = gfdm.channel_estimator_cc(
        wf.subsymbols, wf.subcarriers, len(active), True, 1, frame.preamble[core].tolist()
    )
    qpsk = digital.constellation_qpsk().base()
    receiver = gfdm.advanced_receiver_sb_cc(
        wf.subsymbols, wf.subcarriers, 2, passes, frequency_taps(wf), qpsk, active, 0
    )
    preambles, bodies = (
        blocks.vector_source_c(frames[:, part].ravel().tolist(), True) for part in (core, body)
    )
    sink = blocks.null_sink(8)
    flowgraph.connect(bodies, receiver, sink)
    flowgraph.connect(preambles, estimator, (receiver, 1))
    seconds = seconds_per_item(flowgraph, partial(sink.nitems_read, 0))
    return seconds * wf.subcarriers * wf.subsymbols / frame.samples_per_frame


def rows() -> Iterator[list[str]]:
    theirs = gl.FrameFormat.gr_gfdm()
    for name, preamble in (("ours", None), ("gr-gfdm's", theirs.preamble)):
        for count in (1, 10, 100):
            frame = gl.FrameFormat(theirs.waveform, count, preamble, scale=theirs.scale)
            runs = {
                "unit": unit_seconds,
                "preamble": partial(our_flowgraph, frame, None, 0),
                **{f"ours {n}": partial(our_flowgraph, frame, "qpsk", n) for n in PASSES},
            }
            if gfdm and preamble is not None and count == 1:
                runs.update({f"peer {n}": partial(peer_flowgraph, frame, n) for n in PASSES})
            times = in_turns(runs, 3)
            cases = ["preamble", "ours 0", "ours 2", "peer 0", "peer 2"]
            yield [
                name,
                str(count),
                *(alone(frame, constellation) for constellation in (None, "qpsk")),
                *(units(times.get(case), times["unit"]) for case in cases),
            ]


def run() -> None:
    header = ["preamble", "blocks", "FrameSynchronizer", "with a constellation"]
    header += ["flowgraph with the equalizer", "with a constellation", "and 2 iterations"]
    header += ["gr-gfdm's estimator and receiver, told the timing", "with 2 passes"]
    table("Receiving 64×9 frames of QPSK, in FFTW transforms for each 608 samples", header, rows())
