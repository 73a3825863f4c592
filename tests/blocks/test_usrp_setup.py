# SPDX-License-Identifier: GPL-3.0-or-later
"""Setting a USRP up and sending through it, against the stand-in and its rules."""

import numpy as np
import pytest
import uhd_stand_in
from flowgraphs import pdu, post, stop, wait_until
from gnuradio import blocks, gr, uhd
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.blocks import usrp, usrp_setup
from radio import WAVEFORM


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    uhd_stand_in.install(monkeypatch.setattr)
    monkeypatch.setattr(usrp_setup, "_LOCK_SECONDS", 0.05)
    monkeypatch.setattr(usrp, "_LEAD_SECONDS", 0.2)


def radio_with(clock=None, pulse=None):
    return usrp_setup.Radio("stand-in", 1e6, 915e6, 0, 10, None, clock, pulse)


@pytest.mark.parametrize(("timed", "streams"), [(False, 1), (True, 1), (False, 2)])
def test_every_burst_ends_and_several_channels_start_together(timed, streams):
    burst = gl.BurstEncoder(WAVEFORM, streams=streams).encode(b"short")
    assert usrp.transmit(radio_with(), [burst] * 3, 0.01, timed, streams) == 3
    sink = uhd_stand_in.devices["sink"]
    for channel, row in enumerate(np.atleast_2d(burst)):
        np.testing.assert_array_equal([samples for _, samples in sink.bursts(channel)], [row] * 3)


def test_the_radio_is_tuned_after_its_sources_are_chosen():
    source = radio_with("external", "external").open_source(2)
    assert not source.forgotten
    source.set_time_source("gpsdo", 0)
    assert len(source.forgotten) == 4 and source.get_gain(1) == 10


def test_a_gpsdo_without_a_fix_does_not_set_the_time(monkeypatch):
    monkeypatch.setattr(uhd_stand_in, "cables", {"reference", "pps"})
    with pytest.raises(TimeoutError, match="no fix"):
        radio_with("gpsdo", "gpsdo").open_sink()
    assert "set_time_next_pps" not in uhd_stand_in.devices["sink"].calls


def test_a_clock_source_that_the_time_source_forces_must_be_the_one_asked_for_and_lock(monkeypatch):
    monkeypatch.setattr(uhd_stand_in, "time_source_sets_clock", True)
    monkeypatch.setattr(uhd_stand_in, "cables", {"pps"})
    with pytest.raises(ValueError, match="takes the clock source external and not internal"):
        radio_with("internal", "external").open_sink()
    with pytest.raises(TimeoutError, match="does not lock to the clock source external"):
        radio_with(None, "external").open_sink()


def test_a_short_first_burst_keeps_its_end_without_a_length_key_after_every_start():
    flowgraph, transmitter = gr.top_block(), gl.burst_transmitter(WAVEFORM)
    sink = uhd.usrp_sink("", uhd.stream_args(cpu_format="fc32"))
    flowgraph.connect(transmitter, sink)
    for count in (2, 4):
        flowgraph.start()
        post(transmitter, "pdus", pdu(b"a"))
        wait_until(lambda count=count: len(sink.seen) == count)
        stop(flowgraph)
    assert not sink.lost_ends


def through_a_copy(messages, streams=1):
    """Behind another block, the transmitter cannot know that it feeds a USRP."""
    flowgraph, events = gr.top_block(), blocks.message_debug()
    transmitter = gl.burst_transmitter(WAVEFORM, streams=streams)
    sink = uhd.usrp_sink("", uhd.stream_args(cpu_format="fc32", channels=list(range(streams))))
    sink.set_samp_rate(1e6)
    for port in range(streams):
        flowgraph.connect((transmitter, port), blocks.copy(8), (sink, port))
    flowgraph.msg_connect(sink, "async_msgs", events, "store")
    post(transmitter, "pdus", *messages)
    flowgraph.start()
    wait_until(lambda: sum(str(tag.key) == "tx_eob" for tag in sink.seen) == len(messages))
    return flowgraph, sink, events


def test_the_stand_in_loses_the_end_of_a_first_burst_that_fits_into_one_send():
    flowgraph, sink, _ = through_a_copy([pdu(b"a"), pdu(b"b")])
    stop(flowgraph)
    assert sink.lost_ends == [len(gl.BurstEncoder(WAVEFORM).encode(b"a"))]


def test_the_stand_in_reports_each_packet_of_a_late_burst_and_refuses_untimed_channels():
    flowgraph, sink, events = through_a_copy([pdu(bytes(4000), tx_time=1), pdu(b"b")], streams=2)
    wait_until(lambda: events.num_messages() >= 10)
    stop(flowgraph)
    with pytest.raises(AssertionError, match="not aligned"):
        sink.bursts()
