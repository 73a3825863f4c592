# SPDX-License-Identifier: GPL-3.0-or-later
"""The USRP is a stand-in. What its sink is given in one run, its source plays in the next."""

import numpy as np
import radio
import uhd_stand_in
from companion import running
from flowgraphs import wait_until


def check(example):
    with running(example) as flowgraph:
        sink, transmitter = uhd_stand_in.devices["sink"], flowgraph.transmitter
        wait_until(lambda: transmitter.counters()["bursts"] - len(sink.dropped) >= 10)
        flowgraph.strobe.set_period(10**6)
        wait_until(lambda: transmitter.nitems_written(0) == sink.nitems_read(0))
    # The stand-in refuses bursts on several channels that have no time, and drops late ones.
    sent = np.array(
        [np.concatenate([row for _, row in sink.bursts(channel)]) for channel in (0, 1)]
    )
    mixed = np.array([[1, 0.5j], [-0.6, 0.8]]) @ sent
    uhd_stand_in.air = radio.receive(np.random.default_rng(0), mixed, 35)
    with running(example) as flowgraph:
        wait_until(lambda: flowgraph.receiver.counters()["packets"] >= len(sink.bursts()))
