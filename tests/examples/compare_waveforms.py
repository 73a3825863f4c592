# SPDX-License-Identifier: GPL-3.0-or-later
from companion import running
from flowgraphs import wait_until


def check(example):
    with running(example) as flowgraph:
        meters = flowgraph.gfdm_meter, flowgraph.coqam_meter, flowgraph.fmt_meter
        wait_until(lambda: meters[0].nitems_read(0) >= 300)
    counters = [meter.counters() for meter in meters]
    gfdm, coqam, fmt = (each["symbol_errors"] / each["symbols"] for each in counters)
    print(gfdm, coqam, fmt)
    assert 0 < max(coqam, fmt) < gfdm < 0.2
