# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from companion import running
from flowgraphs import wait_until
from gnuradio import blocks


def tapped(example):
    """The example with a sink for its equalized symbols."""
    flowgraph = example()
    flowgraph.tap = blocks.vector_sink_c()
    flowgraph.connect(flowgraph.to_symbols, flowgraph.tap)
    return flowgraph


def spread(flowgraph, frames=12):
    """The median distance of the last symbols from the constellation, after more frames."""
    size = flowgraph.frame.blocks * flowgraph.waveform.symbols_per_block
    end = flowgraph.tap.nitems_read(0) + frames * size
    wait_until(lambda: flowgraph.tap.nitems_read(0) >= end)
    symbols = np.array(flowgraph.tap.data()[-4 * size :])
    return np.median(abs(symbols[:, None] - flowgraph.points).min(axis=1))


def check(example):
    with running(lambda: tapped(example)) as flowgraph:
        flowgraph.set_offset(-512_000 / flowgraph.waveform.subcarriers)
        assert spread(flowgraph) < 0.1
        flowgraph.set_snr_db(12)
        wait_until(lambda: spread(flowgraph) > 0.12)
        assert flowgraph.channel_plot.nitems_read(0)
