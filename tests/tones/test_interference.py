# SPDX-License-Identifier: GPL-3.0-or-later
"""The link among spurs. Frequencies are in subcarriers, and levels in dB over the bursts."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from interferers import tone
from radio import WAVEFORM, decode, loss, payloads, receive, train

QAM = {"modulation": "64qam", "code": "3/4"}


def bursts(rng, count=30, gap=0, wf=WAVEFORM, **options):
    sent = payloads(rng, count)
    return sent, receive(rng, train(rng, sent, wf, gap, **options), 30, subcarriers=wf.subcarriers)


@pytest.mark.parametrize("gap", [0, 6000])
@pytest.mark.parametrize(
    ("options", "levels"), [({}, [10]), ({}, [0, 0]), (QAM, [-10]), ({}, [30, 10, 0, 0])]
)
def test_steady_tones_anywhere_cost_at_most_a_tenth_of_the_packets(rng, options, levels, gap):
    sent, samples = bursts(rng, 80 if options else 30, gap, **options)
    for first in (0, 0.001, 0.2, 1, -13.5, 26, 30.3, -32, *rng.uniform(-32, 32, 4)):
        frequencies = first + np.cumsum([0, *rng.uniform(1, 15, len(levels) - 1)])
        tones = sum(
            tone(rng, len(samples), *pair) for pair in zip(frequencies, levels, strict=True)
        )
        assert loss(sent, decode(samples + tones)) <= 0.1, frequencies


@pytest.mark.parametrize("distance", [0.1, 0.2, 0.5])
def test_two_tones_within_a_subcarrier_are_told_apart(rng, distance):
    sent, samples = bursts(rng, 60)
    samples = samples + tone(rng, len(samples), 7.3, 5) + tone(rng, len(samples), 7.3 + distance, 5)
    assert loss(sent, decode(samples)) <= 0.1


@pytest.mark.parametrize("gap", [0, 6000])
@pytest.mark.parametrize("wander", [{"drift": 1e-9}, {"drift": -1e-8}, {"linewidth": 1e-6}])
def test_a_wandering_tone_is_followed(rng, wander, gap):
    sent, samples = bursts(rng, gap=gap)
    assert loss(sent, decode(samples + tone(rng, len(samples), -9.4, 10, **wander))) <= 0.1


def test_a_tone_that_comes_and_goes_costs_few_packets_each_time(rng):
    sent, samples = bursts(rng, 100)
    on = np.arange(len(samples)) * 5 // len(samples) % 2
    assert loss(sent, decode(samples + on * tone(rng, len(samples), 11.1, 10))) <= 0.08


def test_a_tone_that_jumps_between_bursts_is_found_again_in_time(rng):
    sent = payloads(rng, 40)
    parts = [np.pad(train(rng, [payload]), (1100, 300)) for payload in sent]
    samples = np.concatenate([x + tone(rng, len(x), rng.uniform(-32, 32), 10) for x in parts])
    assert loss(sent, decode(receive(rng, samples, 30))) <= 0.05


def test_a_constant_offset_does_not_cost_even_the_first_packet(rng):
    sent, samples = bursts(rng, 5, **QAM)
    assert loss(sent, decode(samples + 3)) == 0


def test_each_antenna_loses_its_own_tones(rng):
    sent = payloads(rng, 30)
    samples = receive(rng, np.outer([1, 1j], train(rng, sent)), 30)
    samples += [tone(rng, samples.shape[1], frequency, 15) for frequency in (3.3, -17)]
    assert loss(sent, decode(samples, antennas=2)) <= 0.1


@pytest.mark.parametrize(("size", "edge"), [(16, 5), (128, 5), (512, 200)])
def test_tones_are_removed_at_other_sizes(rng, size, edge):
    wf = gl.Waveform(size, 5, active_subcarriers=range(-edge, edge), cp_len=16)
    sent, samples = bursts(rng, wf=wf)
    assert loss(sent, decode(samples + tone(rng, len(samples), 1.3 * 64 / size, 10), wf)) <= 0.1


def test_packets_among_tones_do_not_depend_on_the_chunks(rng):
    _, samples = bursts(rng, 12, 2000)
    samples = samples + tone(rng, len(samples), 5.5, 10, drift=1e-9)
    decoder = gl.BurstDecoder(WAVEFORM)
    chunks = np.split(samples, np.sort(rng.integers(len(samples), size=200)))
    packets = [packet for chunk in chunks for packet in decoder.decode(chunk)] + decoder.flush()
    assert len(packets) >= 11
    assert [(p.payload, p.evm) for p in packets] == [(p.payload, p.evm) for p in decode(samples)]


@pytest.mark.parametrize("level", [0, 10, 30])
def test_a_carrier_that_ends_where_a_burst_begins_leaves_no_trace(rng, level):
    sent = payloads(rng, 30)
    carriers = [tone(rng, rng.integers(6000, 7000), rng.uniform(-32, 32), level) for _ in sent]
    parts = [x for cw, p in zip(carriers, sent) for x in (cw, train(rng, [p], gap=0, **QAM))]
    assert loss(sent, decode(receive(rng, np.concatenate(parts), 30))) <= 0.1


def test_the_counters_say_how_many_tones_are_being_removed(rng):
    _, samples = bursts(rng, 8)
    decoder, counts = gl.BurstDecoder(WAVEFORM), []
    for frequencies in ([], [4.4, -20, 30], []):
        decoder.decode(samples + sum(tone(rng, len(samples), f, 5) for f in frequencies))
        counts.append(decoder.counters()["tones"])
    assert counts == [0, 3, 0]


def frame_errors(frame, samples, symbols):
    """The share of the frames that are missed or hold a wrong symbol, and the tones seen."""
    synchronizer, equalizer = gl.FrameSynchronizer(frame, "qpsk"), gl.Equalizer(WAVEFORM)
    frames, right = synchronizer.push(samples), 0
    tones = synchronizer.counters()["tones"]
    for found in frames + synchronizer.flush():
        equalizer.set_frequency_response(found.responses[0], found.noise_variance)
        sent = symbols[round(found.sample_index / frame.samples_per_frame)]
        errors = equalizer.equalize(found.samples, found.responses) - sent
        right += abs(errors).max() < 0.7
    return 1 - right / len(symbols), tones


@pytest.fixture(params=["ours", "the user's"])
def frame(rng, request):
    half = gl.Modulator(WAVEFORM).modulate(random_qpsk(rng, WAVEFORM.symbols_per_block))[100:164]
    return gl.FrameFormat(WAVEFORM, 2, None if request.param == "ours" else np.tile(half, 3))


def random_qpsk(rng, *shape):
    return rng.choice(gl.constellation_points("qpsk"), shape)


@pytest.mark.parametrize("frequency", [0, 6.7, 30.3])
def test_frames_survive_a_strong_tone(rng, frame, frequency):
    symbols = random_qpsk(rng, 60, 2, WAVEFORM.symbols_per_block)
    samples = receive(rng, np.concatenate([frame.build(each) for each in symbols]), 30)
    lost, _ = frame_errors(frame, samples + tone(rng, len(samples), frequency, 10), symbols)
    assert lost <= 0.1


@pytest.mark.parametrize("constant", [0, 4, 52])
def test_one_frame_repeated_is_no_tone_even_with_constant_subcarriers(rng, frame, constant):
    symbols = random_qpsk(rng, 2, 9, 52)
    symbols[..., rng.permutation(52)[:constant]] = symbols[0, 0, 0]
    symbols = symbols.reshape(2, -1)
    samples = receive(rng, np.tile(frame.build(symbols), 40), 30)
    assert frame_errors(frame, samples, [symbols] * 40) == (0, 0)


def test_a_faint_tone_under_unbroken_traffic_is_found(rng):
    sent = payloads(rng, 60, 1500)
    samples = receive(rng, train(rng, sent, gap=0, **QAM), 30)
    for frequency in rng.uniform(-25, 25, 3):
        assert loss(sent, decode(samples + tone(rng, len(samples), frequency, -19))) <= 0.1
