# SPDX-License-Identifier: GPL-3.0-or-later
from companion import running
from flowgraphs import stored_pdus, wait_until
from gnuradio import blocks


def check(example):
    flowgraph, sent, received = example(), blocks.message_debug(), blocks.message_debug()
    flowgraph.msg_connect(flowgraph.payloads, "pdus", sent, "store")
    flowgraph.msg_connect(flowgraph.to_pdus, "pdus", received, "store")
    with running(lambda: flowgraph):
        wait_until(lambda: received.num_messages() >= 4)
    payloads = [[payload for _, payload in stored_pdus(store)[:4]] for store in (sent, received)]
    assert payloads[0] == payloads[1] and len(payloads[0][0]) == 113
