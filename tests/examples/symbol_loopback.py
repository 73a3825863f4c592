# SPDX-License-Identifier: GPL-3.0-or-later
from companion import running
from flowgraphs import error_rate


def check(example):
    with running(example) as flowgraph:
        flowgraph.set_delay_spread(0)
        flowgraph.set_snr_db(10)
        with_passes = error_rate(flowgraph.meter)
        flowgraph.set_iterations(0)
        assert 0 < 1.5 * with_passes < error_rate(flowgraph.meter) < 0.02
