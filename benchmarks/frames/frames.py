# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame synchronizer's rate, alone and in a flowgraph, beside gr-gfdm's receiver."""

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
from timing import interleaved, summary, table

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


def alone(frame: gl.FrameFormat, constellation: str | None) -> str:
    samples, synchronizer = stream(frame), gl.FrameSynchronizer(frame, constellation)
    found = synchronizer.push(samples) + synchronizer.flush()
    assert len(found) * frame.blocks == BLOCKS, synchronizer.counters()

    def receive() -> None:
        synchronizer.push(samples)
        synchronizer.flush()

    return summary(1e-6 / interleaved({"": (receive, len(samples))}, 9)[""])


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
        for count in (1, 100):
            frame = gl.FrameFormat(theirs.waveform, count, preamble, scale=theirs.scale)
            runs = {
                "preamble": partial(our_flowgraph, frame, None, 0),
                **{f"ours {n}": partial(our_flowgraph, frame, "qpsk", n) for n in PASSES},
            }
            if gfdm and preamble is not None and count == 1:
                runs.update({f"peer {n}": partial(peer_flowgraph, frame, n) for n in PASSES})
            rates = {case: 1e-6 / times for case, times in in_turns(runs, 5).items()}
            cases = ["preamble", "ours 0", "ours 2", "peer 0", "peer 2"]
            yield [
                name,
                str(count),
                *(alone(frame, constellation) for constellation in (None, "qpsk")),
                *(summary(rates.get(case)) for case in cases),
            ]


def run() -> None:
    header = ["preamble", "blocks", "FrameSynchronizer", "with a constellation"]
    header += ["flowgraph with the equalizer", "with a constellation", "and 2 iterations"]
    header += ["gr-gfdm's estimator and receiver, told the timing", "with 2 passes"]
    table("Receiving 64×9 frames of QPSK, in MS/s", header, rows())
