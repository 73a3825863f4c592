# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's blocks in real flowgraphs, with a stand-in for the radio."""

import numpy as np
import pmt
import pytest
import radio
import uhd_stand_in
from companion import construct, drag_in
from flowgraphs import pdu, post, source, stop, tag, wait_until
from gnuradio import blocks, channels, gr, uhd
from gnuradio import gfdm_lmmse as gl
from oracle import rayleigh
from radio import WAVEFORM
from receivers import receive
from scipy import signal


def transmit(messages, count, key="", chunk=10**6, **options):
    """The bursts that a radio gets, while the flowgraph still waits for more."""
    block, flowgraph = gl.burst_transmitter(WAVEFORM, length_tag_key=key, **options), gr.top_block()
    sink = uhd_stand_in.Sink("", uhd.stream_args("fc32"), key)
    flowgraph.connect(block, sink)
    flowgraph.start(chunk)
    post(block, "pdus", *messages)
    wait_until(lambda: block.counters()["bursts"] + block.counters()["bad_pdus"] == len(messages))
    wait_until(
        lambda: sink.nitems_read(0) == block.nitems_written(0) > 0 and len(sink.seen) >= count
    )
    stop(flowgraph)
    return sink.bursts(), block.counters()


@pytest.mark.parametrize("key", ["", "packet_len"])
@pytest.mark.parametrize("chunk", [100, 10**6])
@pytest.mark.parametrize("ratio", [1, 4])
def test_bursts_leave_whole_with_uhds_tags(rng, key, chunk, ratio):
    sent = [rng.bytes(length) for length in (1, 4096, 200)]
    messages = [pdu(sent[0]), pdu(sent[1], tx_time=(7, 0.25)), pdu(sent[2], tx_time=9.5)]
    options = {"pad_before": 10, "pad_after": 20, "oversampling": ratio}
    bursts, _ = transmit(messages, 5 if key else 8, key, chunk, **options)
    encoder = gl.BurstEncoder(WAVEFORM, **options)
    assert [time for time, _ in bursts] == [None, 7.25, 9.5]
    for (_, samples), payload in zip(bursts, sent):
        np.testing.assert_array_equal(samples, encoder.encode(payload))


def test_bad_pdus_are_counted_and_the_flowgraph_goes_on(capfd):
    bad = [pdu(b""), pdu(bytes(4097)), pmt.PMT_T, pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1]))]
    bad += [
        pmt.cons(pmt.PMT_T, pmt.cdr(pdu(b"a"))),
        pdu(b"a", tx_time="now"),
        pdu(b"a", tx_time=-1),
    ]
    messages = [*bad, pdu(b"timed", tx_time=1), pdu(b"untimed after it")]
    bursts, counters = transmit(messages, 2, "length")
    assert (len(bursts), counters["bad_pdus"]) == (1, len(bad) + 1)
    assert "from 1 to 4096 bytes" in "".join(capfd.readouterr())


def test_the_stand_in_objects_to_broken_tags_and_unknown_calls():
    sink = uhd_stand_in.Sink("", uhd.stream_args("fc32"))
    sink.samples, sink.seen = [np.zeros(9)], [tag(0, "tx_sob", True), tag(7, "tx_eob", True)]
    with pytest.raises(AssertionError, match="outside a burst"):
        sink.bursts()
    for arguments in (("high",), (1, 0, 0, 0), ()):
        with pytest.raises(AssertionError, match="gr-uhd has no"):
            sink.set_samp_rate(*arguments)


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize(("antennas", "chunk"), [(1, 10**6), (2, 10**6), (1, 97)])
def test_the_receiver_and_its_parts_give_the_decoders_packets(rng, in_parts, antennas, chunk):
    sent = [*radio.payloads(rng, 12), rng.bytes(4096)]
    fading = {"gap": 0, "channel": lambda _: rayleigh(rng, 6)}
    trains = [radio.resample(radio.train(rng, sent, **fading), 40) for _ in range(antennas)]
    samples = radio.receive(rng, np.array(trains), 22)
    pdus = receive([source(row) for row in samples], len(sent), in_parts, chunk)
    assert [payload for _, payload in pdus] == sent
    names = ("modulation", "code", "snr_db", "evm", "carrier_offset", "sample_index")
    for (meta, _), packet in zip(pdus, radio.decode(samples, antennas=antennas)):
        assert meta == pytest.approx({name: getattr(packet, name) for name in names}, rel=1e-4)


def test_the_deframer_works_without_the_sinr(rng):
    sent = radio.payloads(rng, 3)
    samples = radio.receive(rng, radio.train(rng, sent), 8)
    assert [payload for _, payload in receive([source(samples)], 3, True, sinr=False)] == sent


@pytest.mark.parametrize("in_parts", [False, True])
def test_rx_time_survives_an_overflow_which_costs_one_burst(rng, in_parts):
    sent = radio.payloads(rng, 3)
    samples = radio.receive(rng, np.delete(radio.train(rng, sent, gap=0), range(5000, 6000)), 20)
    tags = [
        tag(0, "rx_rate", 1e6),
        tag(0, "rx_time", (50, 0.999)),
        tag(5000, "rx_time", (51, 0.005)),
    ]
    pdus = receive([source(samples, [*tags, tag(9, "rx_time", "junk")])], 2, in_parts)
    assert [payload for _, payload in pdus] == [sent[0], sent[2]]
    times = [meta["rx_time"] for meta, _ in pdus]
    assert times == [(50, pytest.approx(0.999)), (51, pytest.approx(2 * 3344e-6 - 1e-3))]


@pytest.mark.parametrize("in_parts", [False, True])
def test_an_oversampled_stream_off_centre_keeps_its_indices_and_times(rng, in_parts):
    sent = radio.payloads(rng, 3)
    wide = signal.resample_poly(radio.train(rng, sent, gap=0, pad_after=156), 12, 5)
    samples = radio.receive(rng, np.array([wide, -wide]), 15, 5e5, 2.4e6)
    tags = [tag(0, "rx_time", (50, 0.0)), tag(16800, "rx_time", (60, 0.0))]
    options = {"sample_rate": 2.4e6, "oversampling": 2.4, "frequency_offset": 5e5}
    pdus = receive([source(row, tags) for row in samples], 3, in_parts, 997, **options)
    assert [payload for _, payload in pdus] == sent
    assert [meta["sample_index"] for meta, _ in pdus] == [0, 8400, 16800]
    assert [sum(meta["rx_time"]) for meta, _ in pdus] == pytest.approx([50, 50.0035, 60], abs=1e-9)


@pytest.mark.parametrize("in_parts", [False, True])
def test_the_blocks_say_once_that_nothing_decodes(rng, capfd, in_parts):
    other = gl.Waveform(64, 15, active_subcarriers=WAVEFORM.active_subcarriers, cp_len=16)
    wrong = radio.train(rng, radio.payloads(rng, 12), other, pad_after=1000)
    samples = radio.receive(
        rng,
        np.concatenate([wrong, np.zeros(30_000), radio.train(rng, [b"good"], pad_after=999)]),
        20,
    )
    receive([source(samples)], 1, in_parts, 10_000)
    assert "".join(capfd.readouterr()).count("none decoded") == 1


def test_packets_cross_gnu_radios_channel_model_and_the_meter_counts_the_loss(rng):
    sent, flowgraph = radio.payloads(rng, 20), gr.top_block()
    transmitter, receiver = (
        gl.burst_transmitter(WAVEFORM, pad_after=64),
        gl.burst_receiver(WAVEFORM),
    )
    meter, rates = gl.packet_meter(), blocks.message_debug()
    flowgraph.connect(transmitter, channels.channel_model(0.02, 0.02, 1.00003, [1, 0.4j]), receiver)
    flowgraph.msg_connect(receiver, "pdus", meter, "received")
    flowgraph.msg_connect(meter, "rate", rates, "store")
    assert transmitter.set_modulation("16qam") and not transmitter.set_code("5/6")
    flowgraph.start()
    post(meter, "sent", *map(pdu, sent))
    post(transmitter, "pdus", *map(pdu, sent[:5] + sent[7:]))
    wait_until(lambda: rates.num_messages() == 20)
    stop(flowgraph)
    assert (meter.counters()["delivered"], meter.counters()["lost"]) == (18, 2)
    assert pmt.to_double(pmt.cdr(rates.get_message(19))) == pytest.approx(0.1)


@pytest.mark.parametrize("options", [{"cs_len": 4}, {"oqam": "coqam"}, {"active_subsymbols": [1]}])
def test_the_link_refuses_waveforms_that_its_format_cannot_carry(options):
    for make in (gl.BurstEncoder, gl.BurstDecoder, gl.burst_deframer):
        with pytest.raises(ValueError, match="plain GFDM"):
            make(gl.Waveform(64, 9, cp_len=16, **options))


def test_grc_draws_the_transmitters_input_of_bytes_only_with_a_packet_size():
    for size, inputs in (("0", 0), ("1500", 1)):
        block, errors = drag_in("gfdm_lmmse_burst_transmitter", packet_size=size, continuous="True")
        assert not errors and len(list(construct(block).in_sig())) == inputs
        assert sum(port.domain == "stream" for port in block.active_sinks) == inputs


@pytest.mark.parametrize(
    ("name", "parameters", "reason"),
    [
        ("transmitter", {"continuous": "True", "length_tag_key": "len"}, "leave Length Tag Key"),
        ("transmitter", {"packet_size": "5000"}, "from 1 to 4096 bytes"),
        ("receiver", {"frequency_offset": "1e5"}, "needs a Sample Rate"),
        ("synchronizer", {"oversampling": "0.5"}, "from 1 to 1024"),
    ],
)
def test_grc_flags_settings_that_the_block_would_refuse(name, parameters, reason):
    assert reason in drag_in(f"gfdm_lmmse_burst_{name}", **parameters)[1]
