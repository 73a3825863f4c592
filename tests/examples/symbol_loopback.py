# SPDX-License-Identifier: GPL-3.0-or-later
from companion import running
from flowgraphs import wait_until


def check(example):
    with running(example) as flowgraph:
        flowgraph.set_snr_db(20)
        flowgraph.set_delay_spread(2)
        wait_until(lambda: flowgraph.equalizer.counters()["filter_updates"] >= 3)
