# SPDX-License-Identifier: GPL-3.0-or-later
"""Each flowgraph here is an example as it was first released, and must go on working."""

import numpy as np
import radio
import uhd_stand_in
from companion import running
from flowgraphs import wait_until

PROGRESS = {
    "symbol_loopback": ("equalizer", "filter_updates"),
    "packet_loopback": ("meter", "delivered"),
    "packet_receiver_in_parts": ("meter", "delivered"),
    "usrp_transmit": ("transmitter", "bursts"),
}


def check(example):
    rng = np.random.default_rng(0)
    train = radio.train(rng, radio.payloads(rng, 9))
    uhd_stand_in.air = radio.receive(rng, np.array([train] * 2), 20)
    block, counter = PROGRESS.get(example.__name__, ("receiver", "packets"))
    with running(example) as flowgraph:
        wait_until(lambda: getattr(flowgraph, block).counters()[counter] >= 3)
