# SPDX-License-Identifier: GPL-3.0-or-later
"""More messages than a block can use: it keeps working, keeps few of them, and can be stopped."""

import numpy as np
import pmt
import pytest
from flowgraphs import Feeder, pdu, post, rows, run, stop, stored_pdus, wait_until
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from radio import WAVEFORM

SAMPLES, SYMBOLS = WAVEFORM.samples_per_block, WAVEFORM.symbols_per_block


def setting(key, value):
    return pmt.cons(pmt.intern(key), pmt.to_pmt(value))


def equalizer_in(flowgraph):
    block = gl.equalizer_vcvc(WAVEFORM, noise_variance=0.1)
    flowgraph.connect(blocks.null_source(8 * SAMPLES), block, blocks.null_sink(8 * SYMBOLS))
    return block, 2000


def transmitter_in(flowgraph, **options):
    block = gl.burst_transmitter(WAVEFORM, continuous=True, **options)
    flowgraph.connect(block, blocks.null_sink(8))
    return block, 20_000


TAPS = setting("chan_taps", np.array([1, 0.5j], np.complex64))
OTHER = pdu(b"other")
PORTS = {
    "equalizer": (equalizer_in, "channel", TAPS),
    "transmitter": (transmitter_in, "pdus", pdu(b"flood")),
    "short queue": (
        lambda flowgraph: transmitter_in(flowgraph, queue_seconds=0.1, sample_rate=1e6),
        "pdus",
        pdu(b"flood"),
    ),
}


@pytest.mark.parametrize("good", [True, False], ids=["good", "bad"])
@pytest.mark.parametrize("name", PORTS)
def test_a_strobe_at_full_speed_starves_nothing(name, good):
    build, port, message = PORTS[name]
    flowgraph = gr.top_block()
    block, items = build(flowgraph)
    strobe = blocks.message_strobe(message if good else pmt.PMT_T, 0)
    flowgraph.msg_connect(strobe, "strobe", block, port)
    flowgraph.start()
    try:
        wait_until(lambda: block.nmsgs(pmt.intern(port)) > 10)
        before = block.nitems_written(0)
        wait_until(lambda: block.nitems_written(0) > before + items)
    finally:
        stop(flowgraph)
    assert block.counters()["errors"] == 0


@pytest.mark.parametrize("good", [True, False], ids=["good", "bad"])
@pytest.mark.parametrize("ports", [["sent"], ["received"], ["sent", "received"], ["pdus"]], ids=str)
def test_a_block_without_streams_drops_a_flood_and_can_be_stopped(tmp_path, ports, good):
    flowgraph = gr.top_block()
    block = gl.file_receiver(tmp_path / "file") if ports == ["pdus"] else gl.packet_meter()
    for port in ports:
        strobe = blocks.message_strobe(pdu(port.encode()) if good else pmt.PMT_T, 0)
        flowgraph.msg_connect(strobe, "strobe", block, port)
    flowgraph.start()
    try:
        wait_until(lambda: block.counters()["dropped_messages"])
    finally:
        stop(flowgraph)
    assert block.counters()["errors"] == 0


@pytest.mark.parametrize("error", [-32, 1000])
def test_a_turn_takes_just_what_waits_even_if_the_queue_is_miscounted(error):
    """nmsgs() takes no lock, so it can be wrong while a neighbour posts."""
    flowgraph = gr.top_block()
    block, _ = equalizer_in(flowgraph)
    queue, channel, drawn = block.gateway, pmt.intern("channel"), []
    block.nmsgs = lambda port: max(0, queue.nmsgs(port) + error)
    block.delete_head_nowait = lambda port: (
        drawn.append(queue.delete_head_nowait(port)) or drawn[-1]
    )
    post(block, "channel", *[TAPS] * 100)
    flowgraph.start()
    wait_until(lambda: block.nitems_written(0) and queue.empty_p(channel))
    stop(flowgraph)
    # The scheduler draws the first. It must also draw the null message, which ends its turn.
    assert sum(message is TAPS for message in drawn) == 99
    assert None not in drawn


class OutrunMeter(gl.packet_meter):
    """Two messages arrive for each that it draws, as when a sender has more processor time."""

    flood = 1_000_000
    left_at_first_result = None

    def delete_head_nowait(self, port):
        if self.flood and str(port) == "sent":
            self.flood -= 2
            post(self, "sent", OTHER, OTHER)
        return self.gateway.delete_head_nowait(port)

    def message_port_pub(self, port, message):
        if self.left_at_first_result is None:
            self.left_at_first_result, self.flood = self.flood, 0


def test_a_meter_gives_results_while_a_flood_outruns_it():
    flowgraph, meter = gr.top_block(), OutrunMeter()
    flowgraph.msg_connect(meter, "rate", blocks.message_debug(), "store")
    post(meter, "sent", pdu(b"first"), *[OTHER] * 100)
    post(meter, "received", pdu(b"never sent"), pdu(b"first"))
    flowgraph.start()
    try:
        wait_until(lambda: meter.counters()["delivered"], seconds=60)
    finally:
        stop(flowgraph)
    assert meter.left_at_first_result > 0


def test_the_last_value_of_each_setting_counts_however_many_others_follow(rng):
    samples = rng.normal(size=SAMPLES).astype(np.complex64)
    feeder, block, sink = (
        Feeder(SAMPLES),
        gl.equalizer_vcvc(WAVEFORM),
        blocks.vector_sink_c(SYMBOLS),
    )
    flowgraph = gr.top_block()
    flowgraph.connect(feeder, block, sink)
    post(block, "channel", setting("noise_var", 5.0), setting("noise_var", 0.7), *[TAPS] * 50_000)
    others = (setting("chan_taps", np.array([1, n / 1000], np.complex64)) for n in range(1001))
    post(block, "channel", *others, pmt.PMT_T)
    feeder.waiting.append(samples)
    flowgraph.start()
    wait_until(lambda: sink.data())
    stop(flowgraph)
    expected = gl.Equalizer(WAVEFORM)
    expected.set_channel([1, 1], 0.7)
    np.testing.assert_allclose(rows(sink, SYMBOLS)[0], expected.equalize(samples), atol=1e-4)


def sent_of(messages, **options):
    """The counters and the samples sent, if all messages wait when the transmitter starts."""
    flowgraph, sink = gr.top_block(), blocks.null_sink(8)
    transmitter = gl.burst_transmitter(WAVEFORM, **options)
    flowgraph.connect(transmitter, sink)
    post(transmitter, "pdus", *messages)
    post(transmitter, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    run(flowgraph)
    return transmitter.counters(), sink.nitems_read(0)


@pytest.mark.parametrize(
    ("size", "options"),
    [(1500, {}), (10, {"pad_after": 5000}), (300, {"modulation": "64qam", "oversampling": 2.5})],
)
def test_the_queue_holds_its_seconds_of_air_time_and_tells_of_the_rest(capfd, size, options):
    payloads = [bytes([n]) * size for n in range(200)]
    counters, samples = sent_of(map(pdu, payloads), queue_seconds=0.1, sample_rate=2e6, **options)
    assert samples <= 200_000 < samples + samples / counters["bursts"]
    assert counters["overflows"] == counters["bad_pdus"] == 200 - counters["bursts"]
    assert "0.1 s of air time" in "".join(capfd.readouterr())


def test_a_burst_that_is_longer_than_the_queue_goes_out_alone():
    counters, _ = sent_of([pdu(bytes(4096))] * 2, queue_seconds=0, sample_rate=1e6)
    assert (counters["bursts"], counters["overflows"]) == (1, 1)


def test_a_ping_behind_a_bulk_transfer_waits_for_no_more_than_the_queue():
    flowgraph, throttle = gr.top_block(), blocks.throttle(8, 1e6)
    transmitter = gl.burst_transmitter(WAVEFORM, queue_seconds=0.1, sample_rate=1e6)
    receiver, store = gl.burst_receiver(WAVEFORM), blocks.message_debug()
    flowgraph.connect(transmitter, throttle, receiver)
    flowgraph.msg_connect(receiver, "pdus", store, "store")
    post(transmitter, "pdus", *[pdu(bytes(1500))] * 300)
    flowgraph.start()
    try:
        wait_until(lambda: transmitter.counters()["bursts"])
        post(transmitter, "pdus", pdu(b"ping"))
        wait_until(lambda: b"ping" in [payload for _, payload in stored_pdus(store)])
    finally:
        stop(flowgraph)
    assert stored_pdus(store)[-1][0]["sample_index"] < 110_000


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"queue_seconds": 1}, "needs the sample_rate"),
        ({"queue_seconds": -1, "sample_rate": 1e6}, "queue_seconds"),
        ({"queue_seconds": 1, "sample_rate": 0}, "sample_rate"),
    ],
)
def test_a_queue_that_cannot_be_is_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        gl.burst_transmitter(WAVEFORM, **options)


def test_text_goes_as_its_bytes_in_every_form_that_stock_blocks_send():
    text, meta = pmt.intern("grüß"), pmt.car(pdu(b"a", note=1))
    flowgraph, store = gr.top_block(), blocks.message_debug()
    transmitter, receiver = (
        gl.burst_transmitter(WAVEFORM, pad_after=2000),
        gl.burst_receiver(WAVEFORM),
    )
    flowgraph.connect(transmitter, receiver)
    flowgraph.msg_connect(receiver, "pdus", store, "store")
    forms = [text, *(pmt.cons(key, text) for key in (pmt.intern("key"), pmt.PMT_NIL, meta))]
    post(transmitter, "pdus", *forms, pmt.intern(""), pmt.intern("x" * 5000))
    post(transmitter, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    run(flowgraph)
    assert [payload for _, payload in stored_pdus(store)] == ["grüß".encode()] * 4
    assert transmitter.counters()["bad_pdus"] == 2
