# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from companion import running
from flowgraphs import wait_until
from gnuradio import blocks


def check(example):
    sink = blocks.vector_sink_c()

    def tapped():
        flowgraph = example()
        flowgraph.connect(flowgraph.receiver, sink)
        return flowgraph

    with running(tapped) as flowgraph:
        flowgraph.set_snr_db(30)
        wait_until(lambda: sink.nitems_read(0) > 10_000)
    assert flowgraph.receiver.waveform is flowgraph.waveform
    assert np.mean(abs(np.array(sink.data()) ** 4 + 1) ** 2) < 0.2
