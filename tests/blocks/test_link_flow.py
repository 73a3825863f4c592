# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's blocks between sources and sinks of any pace."""

import numpy as np
import pmt
import pytest
import radio
from flowgraphs import finish, pdu, post, run, stop, stored_pdus, wait_until
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from gnuradio import pdu as pdu_blocks
from gnuradio.gfdm_lmmse.blocks import bursts
from radio import WAVEFORM


def chopper(flowgraph, source, size, kind=gr.types.byte_t):
    """The stock way from a stream to PDUs, which has no back pressure."""
    to_pdu = pdu_blocks.tagged_stream_to_pdu(kind, "length")
    tagger = blocks.stream_to_tagged_stream(
        source.output_signature().sizeof_stream_item(0), 1, size, "length"
    )
    flowgraph.connect(source, tagger, to_pdu)
    return to_pdu


@pytest.mark.parametrize("good", [True, False])
def test_a_flood_of_pdus_neither_starves_the_radio_nor_holds_up_a_stop(good):
    """The flood must outlast the test. Between bad PDUs, zeros must flow."""
    kind, item_size, items = gr.types.byte_t if good else gr.types.float_t, 1 if good else 4, 10**8
    flowgraph, meter, source = gr.top_block(), gl.packet_meter(), blocks.head(item_size, items)
    transmitter, sink = gl.burst_transmitter(WAVEFORM, continuous=not good), blocks.null_sink(8)
    flowgraph.connect(blocks.null_source(item_size), source)
    flood = chopper(flowgraph, source, 32, kind)
    flowgraph.msg_connect(flood, "pdus", transmitter, "pdus")
    flowgraph.msg_connect(flood, "pdus", meter, "sent")
    flowgraph.connect(transmitter, sink)
    flowgraph.start()
    try:
        wait_until(lambda: flood.nitems_read(0) > 100_000)
        before = sink.nitems_read(0)
        wait_until(lambda: sink.nitems_read(0) > before + (200_000 if good else 20_000))
    finally:
        stop(flowgraph)
    assert source.nitems_written(0) < items


def test_a_backlog_is_sent_in_order_and_only_what_exceeds_the_limit_is_dropped(capfd):
    flowgraph, store = gr.top_block(), blocks.message_debug()
    transmitter = gl.burst_transmitter(WAVEFORM)
    flowgraph.connect(transmitter, blocks.head(8, 100_000), blocks.null_sink(8))
    flowgraph.msg_connect(transmitter, "sent", store, "store")
    sent = [n.to_bytes(3, "big") for n in range(66_000)]
    post(transmitter, "pdus", *(bursts.make_pdu(pmt.PMT_NIL, payload) for payload in sent))
    run(flowgraph)
    begun = [payload for _, payload in stored_pdus(store)]
    assert len(begun) > 10 and begun == sent[: len(begun)]
    assert transmitter.counters()["bad_pdus"] == 66_000 - 65_536
    assert "set a packet size" in "".join(capfd.readouterr())


def test_good_pdus_behind_many_bad_ones_go_out_before_the_block_ends():
    flowgraph, transmitter = gr.top_block(), gl.burst_transmitter(WAVEFORM)
    flowgraph.connect(transmitter, blocks.null_sink(8))
    post(transmitter, "pdus", *[pmt.PMT_T] * 3000, pdu(b"last"))
    post(transmitter, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    run(flowgraph)
    assert (transmitter.counters()["bad_pdus"], transmitter.counters()["bursts"]) == (3000, 1)


@pytest.mark.parametrize(
    ("length", "size", "ratio"), [(1, 200, 1), (4000, 1000, 2.4), (300_001, 4096, 1), (700, 1, 1)]
)
def test_a_file_crosses_whole_and_the_flowgraph_ends(rng, tmp_path, length, size, ratio):
    data, names = rng.bytes(length), [str(tmp_path / name) for name in ("in", "out")]
    (tmp_path / "in").write_bytes(data)
    flowgraph, meter = gr.top_block(), gl.packet_meter()
    transmitter = gl.burst_transmitter(WAVEFORM, "64qam", packet_size=size, oversampling=ratio)
    receiver, sink = gl.burst_receiver(WAVEFORM, oversampling=ratio), blocks.file_sink(1, names[1])
    to_bytes = pdu_blocks.pdu_to_tagged_stream(gr.types.byte_t, "length")
    flowgraph.connect(
        blocks.file_source(1, names[0]), transmitter, blocks.throttle(8, 5e6), receiver
    )
    flowgraph.msg_connect(receiver, "pdus", to_bytes, "pdus")
    flowgraph.msg_connect(transmitter, "sent", meter, "sent")
    flowgraph.msg_connect(receiver, "pdus", meter, "received")
    flowgraph.connect(to_bytes, sink)
    run(flowgraph)
    sink.close()
    assert (tmp_path / "out").read_bytes() == data
    assert meter.counters()["delivered"] == transmitter.counters()["bursts"] >= -(-length // size)
    assert meter.counters()["lost"] == 0


def test_an_endless_stream_is_taken_only_as_fast_as_it_is_sent():
    flowgraph, source = gr.top_block(), blocks.null_source(1)
    transmitter, throttle = gl.burst_transmitter(WAVEFORM, packet_size=200), blocks.throttle(8, 1e6)
    flowgraph.connect(source, transmitter, throttle, blocks.null_sink(8))
    flowgraph.start()
    wait_until(lambda: throttle.nitems_written(0) > 300_000)
    stop(flowgraph)
    assert transmitter.nitems_read(0) / 200 < throttle.nitems_written(0) / 3344 + 100


def test_the_continuous_mode_gets_each_packet_through_a_sink_of_whole_buffers():
    flowgraph, store, sink = gr.top_block(), blocks.message_debug(), blocks.vector_sink_c()
    transmitter = gl.burst_transmitter(WAVEFORM, continuous=True)
    receiver, throttle = gl.burst_receiver(WAVEFORM), blocks.throttle(8, 2e6)
    whole_buffers = blocks.stream_to_vector(8, 32768), blocks.vector_to_stream(8, 32768)
    flowgraph.connect(transmitter, throttle, *whole_buffers, receiver)
    flowgraph.connect(throttle, sink)
    flowgraph.msg_connect(receiver, "pdus", store, "store")
    flowgraph.start()
    try:
        post(transmitter, "pdus", pdu(b"timed", tx_time=1))
        for index in range(3):
            post(transmitter, "pdus", pdu(bytes([index]) * 200))
            on_air = throttle.nitems_read(0)
            wait_until(lambda index=index: store.num_messages() > index)
            assert stored_pdus(store)[-1][0]["sample_index"] < on_air + 20_000
    finally:
        stop(flowgraph)
    assert transmitter.counters()["bad_pdus"] == 1
    assert not sink.tags() and np.count_nonzero(sink.data()) <= 3 * 3344


def test_the_continuous_mode_refuses_length_tags():
    with pytest.raises(ValueError, match="leave length_tag_key empty"):
        gl.burst_transmitter(WAVEFORM, continuous=True, length_tag_key="length")


@pytest.mark.parametrize("length", [1, 255, 256, 4096])
def test_pdus_are_those_of_gnu_radio(rng, length):
    payload = rng.bytes(length)
    assert pmt.equal(bursts.make_pdu(pmt.PMT_NIL, payload), pdu(payload))
    assert bursts.split_pdu(pdu(payload))[1] == payload


@pytest.mark.parametrize("index", [0, -3, 2**40])
def test_metadata_is_the_dictionary_that_gnu_radio_builds(index):
    fields = {"code": "1/2", "evm": 0.25, "sample_index": index}
    time = pmt.make_tuple(pmt.from_uint64(2**33), pmt.from_double(0.5))
    expected = pmt.dict_add(pmt.car(pdu(b"a", **fields)), pmt.intern("rx_time"), time)
    made = bursts.metadata({**fields, "absent": None, "rx_time": (2**33, 0.5)})
    assert pmt.is_dict(made) and pmt.serialize_str(made) == pmt.serialize_str(expected)


def test_the_meter_counts_a_perfect_transfer_whose_sender_ended_long_before(rng):
    flowgraph, meter, rates = gr.top_block(), gl.packet_meter(), blocks.vector_sink_f()
    source = chopper(flowgraph, blocks.vector_source_b(list(rng.bytes(1024 * 20))), 20)
    transmitter, receiver = gl.burst_transmitter(WAVEFORM), gl.burst_receiver(WAVEFORM)
    flowgraph.connect(transmitter, receiver)
    flowgraph.connect(meter, rates)
    for target, port in ((transmitter, "pdus"), (meter, "sent")):
        flowgraph.msg_connect(source, "pdus", target, port)
    flowgraph.msg_connect(receiver, "pdus", meter, "received")
    run(flowgraph)
    assert (meter.counters()["delivered"], meter.counters()["lost"]) == (1024, 0)
    assert rates.data()[-1] == 0


def test_the_meter_works_off_a_backlog_without_being_posted_to_again():
    flowgraph, meter = gr.top_block(), gl.packet_meter()
    flowgraph.msg_connect(meter, "rate", blocks.message_debug(), "store")
    post(meter, "sent", *[pdu(b"early")] * 50_000)
    flowgraph.start()
    try:
        wait_until(lambda: meter.nmsgs(pmt.intern("sent")) == 0)
    finally:
        stop(flowgraph)


def test_the_meter_shows_a_dead_link_and_takes_back_what_arrives_after_all(rng):
    flowgraph, meter, rates = gr.top_block(), gl.packet_meter(), blocks.message_debug()
    flowgraph.msg_connect(meter, "rate", rates, "store")
    sent = [pdu(payload) for payload in radio.payloads(rng, 5001, 8)]

    def rate():
        return pmt.to_double(pmt.cdr(rates.get_message(rates.num_messages() - 1)))

    flowgraph.start()
    post(meter, "sent", *sent[:5000])
    wait_until(lambda: meter.counters()["lost"] == 5000)
    post(meter, "sent", sent[5000])
    wait_until(lambda: rates.num_messages() and rate() == 1)
    post(meter, "received", pdu(b"a stranger"), *sent[::10])
    post(meter, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    finish(flowgraph)
    assert (meter.counters()["delivered"], meter.counters()["lost"]) == (501, 4500)
    assert rate() == pytest.approx(0.9)
