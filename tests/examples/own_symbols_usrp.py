# SPDX-License-Identifier: GPL-3.0-or-later
"""The USRPs are stand-ins. What the sink is given in one run, the source plays in the next."""

import numpy as np
import radio
import uhd_stand_in
from companion import running
from examples.own_symbols import spread, tapped
from flowgraphs import wait_until
from gnuradio import blocks, gr


def cut_short(flowgraph, frames):
    """The stand-in sink would take frames without end."""
    symbols = frames * flowgraph.frame.blocks * flowgraph.waveform.symbols_per_block
    head = blocks.head(gr.sizeof_int, symbols)
    flowgraph.disconnect(flowgraph.data, flowgraph.mapper)
    flowgraph.connect(flowgraph.data, head, flowgraph.mapper)
    return flowgraph


def check(example):
    with running(lambda: cut_short(example(), 30)) as flowgraph:
        sink, builder = uhd_stand_in.devices["sink"], flowgraph.builder
        wait_until(lambda: builder.counters()["frames"] == 30)
        # The builder counts a frame before all of it has been passed on.
        wait_until(lambda: sum(str(tag.key) == "tx_eob" for tag in sink.seen) == 30)
        wait_until(lambda: sink.nitems_read(0) == builder.nitems_written(0))
    assert sink.calls["set_gain"][0] == (0, 0)
    sent = np.concatenate([samples for _, samples in sink.bursts()])
    uhd_stand_in.air = radio.receive(np.random.default_rng(0), sent[None], 40)
    with running(lambda: cut_short(tapped(example), 0)) as flowgraph:
        wait_until(lambda: flowgraph.synchronizer.counters()["frames"] >= 25)
        wait_until(lambda: flowgraph.tap.nitems_read(0) > 100_000)
    assert spread(flowgraph, frames=0) < 0.1
