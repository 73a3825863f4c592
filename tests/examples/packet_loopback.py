# SPDX-License-Identifier: GPL-3.0-or-later
from companion import running
from flowgraphs import wait_until


def check(example):
    with running(example) as flowgraph:
        flowgraph.set_snr_db(20)
        flowgraph.set_offset(-1)
        wait_until(lambda: flowgraph.meter.counters()["delivered"] >= 3)
        wait_until(
            lambda: flowgraph.error_rate.nitems_read(0) and flowgraph.response.nitems_read(0)
        )
