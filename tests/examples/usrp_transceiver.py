# SPDX-License-Identifier: GPL-3.0-or-later
"""The check of every example with a USRP, which is a stand-in."""

import numpy as np
import radio
import uhd_stand_in
from companion import running
from flowgraphs import wait_until


def check(example):
    rng = np.random.default_rng(0)
    train = radio.train(rng, radio.payloads(rng, 9))
    uhd_stand_in.air = radio.receive(rng, np.array([train] * 2), 20)
    with running(example) as flowgraph:
        sink = uhd_stand_in.devices.get("sink")
        if "source" in uhd_stand_in.devices:
            wait_until(lambda: flowgraph.receiver.counters()["packets"] >= 3)
        if sink is not None:
            flowgraph.set_tx_gain(1)
            transmitter = flowgraph.transmitter
            wait_until(lambda: transmitter.counters()["bursts"] >= 3)
            flowgraph.strobe.set_period(10**6)
            wait_until(lambda: transmitter.nitems_written(0) == sink.nitems_read(0) >= 3 * 3856)
    assert uhd_stand_in.devices
    if sink is not None:
        assert not sink.lost_ends and not sink.forgotten
        assert sink.calls["set_gain"][0] == (0, 0) and radio.decode(np.concatenate(sink.samples))
