# SPDX-License-Identifier: GPL-3.0-or-later
"""The loopback flowgraph and the command `simulate`, from end to end."""

from __future__ import annotations

import contextlib
import io
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.tools import cli
from timing import fftw_unit, summary, table

WAVEFORM = gl.Waveform(64, 9, cp_len=16)
ROUNDS = 5


def loopback(hold: int, count: int) -> None:
    head = blocks.head(gr.sizeof_gr_complex * WAVEFORM.symbols_per_block, count)
    channel = gl.block_fading_channel_vcvc(WAVEFORM, hold=hold)
    meter, flowgraph = gl.error_meter_vc(WAVEFORM, "16qam"), gr.top_block()
    flowgraph.connect(
        gl.symbol_source_vc(WAVEFORM, "16qam"),
        head,
        gl.modulator_vcvc(WAVEFORM),
        channel,
        gl.equalizer_vcvc(WAVEFORM),
        (meter, 1),
    )
    flowgraph.connect(head, meter)
    flowgraph.run()
    assert meter.counters()["symbols"] == count * WAVEFORM.symbols_per_block


def simulate(options: str, count: int) -> None:
    words = f"simulate --channel exponential --constellation 16qam {options}"
    with contextlib.redirect_stdout(io.StringIO()):
        assert cli.main(f"{words} --blocks {count} --bad-blocks {count}".split()) == 0


CASES: dict[str, tuple[Callable[[int], None], int]] = {
    "loopback, a new channel on every block": (partial(loopback, 1), 100_000),
    "loopback, a new channel every 100 blocks": (partial(loopback, 100), 100_000),
    "simulate, six receivers": (partial(simulate, "--snr 25"), 20_000),
    "simulate, LDPC 1/2, four receivers": (partial(simulate, "--snr 12 --code 1/2"), 2_000),
}


def seconds(function: Callable[[], object], count: int) -> tuple[float, float]:
    """For each of `count` blocks: on the clock, and of all cores together."""
    clock, cores = time.perf_counter(), time.process_time()
    function()
    return (time.perf_counter() - clock) / count, (time.process_time() - cores) / count


def rows() -> Iterator[list[str]]:
    unit = fftw_unit(576)
    for name, (case, count) in CASES.items():
        case(10)
        rounds = []
        for _ in range(ROUNDS):
            one = np.median([seconds(*unit)[1] for _ in range(21)])
            clock, cores = seconds(partial(case, count), count)
            rounds.append((clock / one, cores / one, 1e-3 / clock))
        yield [name, *map(summary, np.array(rounds).T)]


def run() -> None:
    header = ["case", "units a block", "on all cores together", "thousands of blocks a second"]
    table("Simulations at 64×9 with 16-QAM", header, rows())
