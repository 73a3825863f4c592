# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from companion import running
from flowgraphs import wait_until
from gnuradio import blocks


def excess(example, iterations):
    """GFDM's errors over those of the worse of the others, on the same 200 channels."""
    sinks = {name: blocks.vector_sink_f() for name in ("gfdm", "coqam", "fmt")}

    def tapped():
        flowgraph = example()
        flowgraph.set_iterations(iterations)
        for name, sink in sinks.items():
            flowgraph.connect(getattr(flowgraph, f"{name}_meter"), sink)
        return flowgraph

    with running(tapped):
        wait_until(lambda: all(sink.nitems_read(0) >= 200 for sink in sinks.values()))
    gfdm, *others = (np.mean(sink.data()[:200]) for sink in sinks.values())
    assert 0 < max(others) < 0.1
    return gfdm / max(others)


def check(example):
    assert excess(example, 0) > 1.15 and excess(example, 4) < 1.05
