# SPDX-License-Identifier: GPL-3.0-or-later
from pathlib import Path

import numpy as np
from companion import running
from flowgraphs import finish


def check(example):
    data = np.random.default_rng(0).bytes(100_001)
    Path("original").write_bytes(data)
    with running(example, original="original") as flowgraph:
        flowgraph.set_snr_db(35)
        finish(flowgraph)
    assert Path("gfdm_received.bin").read_bytes() == data
    assert flowgraph.sink.counters()["whole"] == 1
    assert flowgraph.meter.counters()["lost"] == 0
