# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from companion import running
from flowgraphs import wait_until
from gnuradio import blocks


def check(example):
    raw, decoded = blocks.vector_sink_f(), blocks.vector_sink_f()

    def tapped():
        flowgraph = example()
        flowgraph.connect(flowgraph.raw_rate, raw)
        flowgraph.connect(flowgraph.rate, decoded)
        return flowgraph

    with running(tapped):
        wait_until(lambda: len(decoded.data()) >= 200)
    before, after = np.mean(raw.data()[:200]) / 1152, np.mean(decoded.data()[:200]) / 570
    assert 0.02 < before < 0.06 and after < before / 10
