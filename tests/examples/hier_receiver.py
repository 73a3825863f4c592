# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from flowgraphs import run, source
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from oracle import random_symbols, relative_error


def check(example):
    wf = gl.Waveform(10, 3, "xia", cp_len=2)
    symbols = random_symbols(np.random.default_rng(0), wf, 4)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    samples = source(2j * gl.Modulator(wf).modulate(symbols).ravel())
    flowgraph.connect(samples, example(waveform=wf, taps=[2j], noise_variance=0), sink)
    run(flowgraph)
    assert relative_error(sink.data(), symbols.ravel()) < 1e-4
