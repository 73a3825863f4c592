# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver in a flowgraph, whole or in its parts."""

from flowgraphs import stop, stored_pdus, wait_until
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from radio import WAVEFORM


def receive(sources, count, in_parts=False, chunk=10**6, sinr=True, streams=1, **options):
    flowgraph, store, antennas = gr.top_block(), blocks.message_debug(), len(sources)
    first = last = gl.burst_receiver(WAVEFORM, antennas, **options)
    if in_parts:
        first, last = (
            gl.burst_synchronizer(WAVEFORM, antennas, streams=streams, **options),
            gl.burst_deframer(WAVEFORM, streams=streams),
        )
        # The receiver runs no soft passes on packets that need none.
        equalizer = gl.equalizer_vcvc(
            WAVEFORM, antennas=antennas, streams=streams, sinr_output=True
        )
        for antenna in range(antennas):
            flowgraph.connect((first, antenna), (equalizer, antenna))
        for port in range(streams * (1 + sinr)):
            flowgraph.connect((equalizer, port), (last, port))
    for antenna, each in enumerate(sources):
        flowgraph.connect(each, (first, antenna))
    flowgraph.msg_connect(last, "pdus", store, "store")
    flowgraph.start(chunk)
    try:
        wait_until(lambda: store.num_messages() >= count)
    finally:
        stop(flowgraph)
    assert first.counters()["errors"] == last.counters()["errors"] == 0
    return stored_pdus(store)
