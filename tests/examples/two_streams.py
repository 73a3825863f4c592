# SPDX-License-Identifier: GPL-3.0-or-later
from companion import running
from flowgraphs import error_rate


def check(example):
    with running(example) as flowgraph:
        flowgraph.channel.set_hold(1)
        with_passes = error_rate(flowgraph.meter0), error_rate(flowgraph.meter1)
        flowgraph.set_iterations(0)
        assert 2 * max(with_passes) < error_rate(flowgraph.meter1) < 0.03
