# SPDX-License-Identifier: GPL-3.0-or-later
"""The link on channels that change within a burst, with odd front ends, and on several threads."""

import multiprocessing

import numpy as np
import pytest
import radio
import receivers
from flowgraphs import run, source
from gnuradio import blocks, channels, gr
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, rayleigh
from radio import WAVEFORM, decode, loss, payloads, receive, spoiled_loss, train

DENSE = {"modulation": "64qam", "code": "3/4"}


def moving_train(rng, sent, shift=5e-5):
    return radio.spoiled_train(rng, sent, lambda burst: radio.doppler(rng, burst, shift))


@pytest.mark.parametrize(
    ("modulation", "shift", "limit"),
    [("qpsk", 1e-5, 0.02), ("qpsk", 5e-5, 0.02), ("qpsk", 1e-4, 0.05), ("16qam", 5e-5, 0.1)],
)
def test_long_packets_cross_a_fading_channel(rng, modulation, shift, limit):
    assert spoiled_loss(rng, radio.doppler, shift, 25, 50, 1500, modulation=modulation) <= limit


def test_long_packets_cross_gnu_radios_fading_model_at_walking_speed(rng):
    sent = payloads(rng, 20, 1500)
    model = channels.selective_fading_model(8, 8e-6, False, 4, 1, [0, 0.9, 1.7], [1, 0.6, 0.3], 8)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(source(np.pad(train(rng, sent), 100)), model, sink)
    run(flowgraph)
    assert loss(sent, decode(receive(rng, np.array(sink.data()), 30))) <= 0.1


@pytest.mark.parametrize("step_db", [-6, -2, -1, 1, 2, 6])
def test_the_gain_may_step_anywhere_in_a_burst(rng, step_db):
    assert spoiled_loss(rng, radio.gain_step, step_db, 30, 50, 500, **DENSE) <= 0.1


@pytest.mark.parametrize("step", [-5e-4, -2e-4, -5e-5, 5e-5, 2e-4, 5e-4])
def test_the_carrier_may_step_anywhere_in_a_burst(rng, step):
    assert spoiled_loss(rng, radio.frequency_step, step, 30, 30, 1500) <= 0.1


@pytest.mark.parametrize(("modulation", "linewidth"), [("16qam", 1e-5), ("qpsk", 5e-5)])
def test_phase_noise_is_followed_within_the_blocks(rng, modulation, linewidth):
    lost = spoiled_loss(rng, radio.phase_noise, linewidth, 30, 30, 1500, modulation=modulation)
    assert lost <= 0.2


@pytest.mark.parametrize("delay", [4, 15, 16])
@pytest.mark.parametrize(("first", "last"), [(0.3, 1), (0.1, 1), (1, 0.3)])
def test_either_of_two_paths_within_the_prefix_may_be_the_weak_one(rng, delay, first, last):
    def paths(_):
        return [first, *[0] * (delay - 1), last * np.exp(2j * np.pi * rng.random())]

    sent = payloads(rng, 50)
    assert loss(sent, decode(receive(rng, train(rng, sent, channel=paths, **DENSE), 30))) <= 0.04


@pytest.mark.parametrize("offset", [-2.6, 0, 0.4])
def test_an_inverted_spectrum_is_decoded_and_counted(rng, offset):
    sent, decoder = payloads(rng, 20), gl.BurstDecoder(WAVEFORM)
    samples = receive(rng, moving_train(rng, sent), 25, offset)
    assert loss(sent, decoder.decode(samples.imag + 1j * samples.real)) == 0
    assert decoder.counters()["inverted"] == 20
    assert loss(sent, decoder.decode(samples)) == 0
    assert decoder.counters()["inverted"] == 20


@pytest.mark.parametrize(("limit", "clipped"), [(0.5, 20), (1, 20), (4, 0)])
def test_clipped_bursts_are_counted(rng, limit, clipped):
    samples = receive(rng, train(rng, payloads(rng, 20)), 30)
    decoder = gl.BurstDecoder(WAVEFORM)
    decoder.decode(samples.view(np.float32).clip(-limit, limit).view(np.complex64))
    assert (decoder.counters()["detections"], decoder.counters()["clipped"]) == (20, clipped)


@pytest.mark.parametrize(("options", "level_db"), [({"modulation": "64qam"}, -10), (DENSE, -15)])
@pytest.mark.parametrize("subcarrier", [-17.4, 6])
def test_noise_in_one_band_costs_little_where_as_much_white_noise_costs_much(
    rng, options, level_db, subcarrier
):
    sent = payloads(rng, 40)
    samples = receive(rng, train(rng, sent, **options), 30)
    narrow = radio.neighbour(rng, len(samples), subcarrier, level_db)
    white = 10 ** (level_db / 20) * gaussian(rng, len(samples))
    assert loss(sent, decode(samples + narrow)) <= 0.1
    assert loss(sent, decode(samples + white)) > 0.3


@pytest.mark.parametrize("threads", [2, 5])
@pytest.mark.parametrize("chunks", [1, 7, 200])
def test_threads_give_the_same_packets_in_the_same_order(rng, threads, chunks):
    """Slow bursts on a moving channel, quick ones and hopeless ones take turns."""
    parts = [
        part
        for _ in range(6)
        for part in (
            moving_train(rng, [rng.bytes(1000)]),
            train(rng, payloads(rng, 4, 20), channel=lambda _: rayleigh(rng, 4)),
            0.2 * train(rng, [rng.bytes(200)], **DENSE),
        )
    ]
    samples = receive(rng, np.concatenate(parts), 22)
    one, many = (gl.BurstDecoder(WAVEFORM, keep_symbols=True, threads=n) for n in (1, threads))
    for chunk in np.array_split(samples, chunks):
        np.testing.assert_equal(*([vars(p) for p in each.decode(chunk)] for each in (one, many)))
    assert many.counters() == one.counters()
    assert one.counters()["packets"] >= 28 and one.counters()["crc_failures"] >= 5


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("used_in_child", [False, True])
def test_a_forked_process_can_use_and_drop_a_decoder_whose_threads_have_run(rng, used_in_child):
    sent, decoders = payloads(rng, 30), [gl.BurstDecoder(WAVEFORM, threads=3)]
    samples = receive(rng, train(rng, sent), 25)

    def in_child():
        assert not used_in_child or loss(sent, decoders[0].decode(samples)) == 0
        decoders.clear()

    assert loss(sent, decoders[0].decode(samples)) == 0
    child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0
    assert loss(sent, decoders[0].decode(samples)) == 0


@pytest.mark.parametrize("threads", [0, 65])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(ValueError, match=r"threads.*1 to 64"):
        gl.BurstDecoder(WAVEFORM, threads=threads)


@pytest.mark.parametrize("options", [{"in_parts": True}, {"threads": 2}])
def test_the_blocks_deliver_on_a_moving_channel(rng, options):
    sent = payloads(rng, 10, 1500)
    samples = receive(rng, moving_train(rng, sent), 25)
    pdus = receivers.receive([source(samples)], len(sent), **options)
    assert [payload for _, payload in pdus] == sent


@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
@pytest.mark.parametrize(("subsymbols", "prefix"), [(7, 16), (11, 16), (9, 8)])
def test_payloads_of_another_waveform_are_all_counted(rng, subsymbols, prefix, modulation):
    """Their junk sends the tracker through every guess, and moves the window about."""
    other = gl.Waveform(64, subsymbols, "rrc", 0.2, WAVEFORM.active_subcarriers, cp_len=prefix)
    samples = train(rng, payloads(rng, 20, 500), other, gap=3000, modulation=modulation)
    decoder = gl.BurstDecoder(WAVEFORM)
    assert decoder.decode(receive(rng, samples, 30)) + decoder.flush() == []
    counters = decoder.counters()
    failures = sum(counters[name] for name in ("header_failures", "crc_failures", "truncated"))
    assert failures == counters["detections"] >= 15


@pytest.mark.parametrize("step", [-1e-3, 8e-4])
def test_dense_packets_bear_a_large_step_of_the_carrier(rng, step):
    assert spoiled_loss(rng, radio.frequency_step, step, 30, 100, 1500, **DENSE) <= 0.07


def test_the_codes_hints_save_dense_packets_that_are_clipped(rng):
    sent = payloads(rng, 400)
    samples = receive(rng, train(rng, sent, modulation="64qam"), 20)
    clipped = samples.real.clip(-1, 1) + 1j * samples.imag.clip(-1, 1)
    assert radio.loss(sent, radio.decode(clipped)) < 0.085
