# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from companion import running
from flowgraphs import wait_until
from gnuradio import blocks


def check(example):
    flowgraph, taps = example(), {}
    size = flowgraph.waveform.symbols_per_block
    for name, ports in {
        "sent": [flowgraph.source0, flowgraph.source1],
        "received": [(flowgraph.equalizer, 0), (flowgraph.equalizer, 1)],
    }.items():
        taps[name] = [blocks.vector_sink_c(size) for _ in ports]
        for port, tap in zip(ports, taps[name]):
            flowgraph.connect(port, tap)
    flowgraph.set_offset(-8000)
    with running(lambda: flowgraph):
        wait_until(lambda: all(tap.nitems_read(0) >= 100 for tap in taps["received"]))
    sent, received = (np.array([tap.data()[: 100 * size] for tap in taps[name]]) for name in taps)
    assert np.mean(abs(received - sent) ** 2, axis=1).max() < 0.05
    assert not flowgraph.synchronizer.counters()["distrusted_blocks"]
