# SPDX-License-Identifier: GPL-3.0-or-later
"""Two ends that disagree on the waveform say so once, and two that agree stay quiet."""

import warnings

import numpy as np
import pytest
import radio
from flowgraphs import run, source
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.blocks.base import Block
from gnuradio.gfdm_lmmse.link.preamble_watch import find_preamble, segment_length
from oracle import gaussian, rayleigh
from radio import WAVEFORM


def waveform(subcarriers=64, subsymbols=9, pulse="rrc", rolloff=0.2, half=None, **more):
    half = half or subcarriers * 13 // 32
    active = [*range(-half, 0), *range(1, half + 1)]
    return gl.Waveform(subcarriers, subsymbols, pulse, rolloff, active, **{"cp_len": 16, **more})


def air(rng, wf, count=8, snr_db=25, **options):
    return radio.receive(rng, radio.train(rng, radio.payloads(rng, count), wf, **options), snr_db)


def warned(samples, wf=WAVEFORM, chunk=None):
    """The decoder's warnings, and the number of its packets."""
    decoder = gl.BurstDecoder(wf)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for first in range(0, len(samples), chunk or len(samples)):
            decoder.decode(samples[first:][:chunk])
        decoder.flush()
    return [str(each.message) for each in caught], decoder.counters()["packets"]


@pytest.mark.parametrize(
    "other",
    [
        {"rolloff": 0.1},
        {"rolloff": 0.35},
        {"pulse": "rc"},
        {"pulse": "dirichlet"},
        {"half_bin_shift": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("chunk", [None, 3000])
def test_another_pulse_is_named_although_the_packets_arrive(rng, other, chunk):
    for sent, expected in [(waveform(**other), WAVEFORM), (WAVEFORM, waveform(**other))]:
        samples = air(rng, sent, channel=lambda _: rayleigh(rng, 8))
        (line,), packets = warned(samples, expected, chunk)
        assert "another pulse" in line and str(expected) in line and packets >= 7


def test_one_short_packet_is_enough_and_so_is_a_change_of_transmitter(rng):
    other = waveform(rolloff=0.5)
    assert warned(gl.BurstEncoder(other, pad_after=99).encode(b"hello"))[0]
    assert warned(np.concatenate([air(rng, WAVEFORM, 20), air(rng, other, 3)]), chunk=4000)[0]


@pytest.mark.parametrize("code", ["1/2", "ldpc 1/2"])
@pytest.mark.parametrize("rolloff", [0.2, 0.35])
def test_the_pulse_is_checked_with_several_streams_too(rng, code, rolloff):
    encoder = gl.BurstEncoder(waveform(rolloff=rolloff), code=code, streams=2, pad_after=200)
    decoder = gl.BurstDecoder(WAVEFORM, antennas=2)
    sent = np.hstack([encoder.encode(rng.bytes(500)) for _ in range(8)])
    samples = radio.receive(rng, np.array([[1, 0.6j], [0.5, 1]]) @ sent, 35)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert len(decoder.decode(samples) + decoder.flush()) == 8
    assert ["another pulse" in str(each.message) for each in caught] == [True] * (rolloff != 0.2)


HARMS = {
    "none": lambda rng, x: x,
    "notches": lambda rng, x: x + 0.95 * np.roll(x, 7),
    "late echo": lambda rng, x: x + 0.2 * np.roll(x, 40),
    "doppler": lambda rng, x: radio.doppler(rng, x, 1e-4),
    "phase noise": lambda rng, x: radio.phase_noise(rng, x, 2e-5),
    "clipping": lambda rng, x: x.real.clip(-1, 1) + 1j * x.imag.clip(-1, 1),
    "imbalance": lambda rng, x: x + 0.1 * x.conj(),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_bad_channel_is_not_taken_for_another_pulse(rng, harm):
    arrived = 0
    for wf in (WAVEFORM, waveform(32, 15, "rc", 0.9), waveform(128, 2, half_bin_shift=True)):
        for snr_db, length in [(6, 500), (20, 5), (60, 100)]:
            sent = radio.payloads(rng, 4, length)
            samples = radio.spoiled_train(rng, sent, lambda x: HARMS[harm](rng, x), wf)
            lines, packets = warned(radio.receive(rng, samples, snr_db, 0), wf)
            assert not lines
            arrived += packets
    assert arrived >= 18


@pytest.mark.parametrize(
    ("other", "oversampling", "length"),
    [({"subcarriers": 128}, 1, 128), ({"cp_len": 100}, 1, 192), ({}, 4, 256), ({}, 2.5, 160)],
)
@pytest.mark.parametrize("chunk", [None, 5000])
def test_bursts_that_cannot_be_detected_are_named(rng, other, oversampling, length, chunk):
    samples = air(rng, waveform(**other), 2, 15, oversampling=oversampling)
    (line,), _ = warned(samples, chunk=chunk)
    assert f"after {length} samples" in line and "after 64." in line


def test_a_transmitter_that_starts_late_or_off_centre_is_noticed(rng):
    noise = 0.05 * gaussian(rng, 1_000_000).astype(np.complex64)
    assert warned(noise) == ([], 0)
    late = np.concatenate([noise, np.tile(air(rng, waveform(128)), 12)])
    assert "after 128 samples" in warned(late, chunk=100_000)[0][0]
    frames = radio.send(rng, gl.FrameFormat(WAVEFORM, 10), 3)[1].ravel()
    for samples in (frames, radio.receive(rng, air(rng, WAVEFORM), 30, offset=20)):
        decoder = gl.BurstDecoder(WAVEFORM)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            decoder.decode(samples), decoder.flush()
        assert bool(caught) != bool(decoder.counters()["header_failures"])


@pytest.mark.parametrize(
    "settings",
    [{}, {"subcarriers": 18}, {"cp_len": 49}, {"half": 3}, {"subcarriers": 1024}],
    ids=str,
)
def test_the_expected_segment_is_the_one_that_is_sent(settings):
    wf = waveform(**settings)
    burst = np.pad(gl.BurstEncoder(wf).encode(b"x"), (0, 1 << 16))[: 1 << 16]
    assert find_preamble(burst)[1] == segment_length(wf)


def test_other_signals_are_not_taken_for_a_preamble(rng):
    n = np.arange(1 << 16)
    signs = np.resize([1, 1, -1, -1, -1, 1, -1, 1, 1], len(n))
    for samples in [
        np.zeros(len(n)),
        np.full(len(n), np.nan),
        1e38 * np.exp(0.3j * n),
        n % 100 == 0,
        np.resize(gaussian(rng, 128), len(n)),
        signs[n // 100] * np.exp(0.3j * n) + 0.1 * gaussian(rng, len(n)),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert find_preamble(samples.astype(np.complex64)) is None


MISMATCHES = [
    ({}, None),
    ({"rolloff": 0.5}, "another pulse"),
    ({"subcarriers": 128}, "although some arrive"),
    ({"subsymbols": 7}, "the same subsymbols"),
    ({"cp_len": 8}, "prefix"),
]


@pytest.fixture
def logged(monkeypatch):
    lines = []
    monkeypatch.setattr(Block, "_warn", lambda block, topic, line: lines.append(line))
    return lines


@pytest.mark.parametrize(("other", "words"), MISMATCHES)
@pytest.mark.parametrize("count", [2, 30])
def test_the_receiver_block_says_it_once(rng, logged, other, words, count):
    flowgraph, samples = gr.top_block(), air(rng, waveform(**other), count, pad_after=300)
    flowgraph.connect(source(samples), gl.burst_receiver(WAVEFORM))
    run(flowgraph)
    assert [words in line for line in logged] == [True] * bool(words)


@pytest.mark.parametrize(("other", "words"), MISMATCHES)
def test_the_receiver_in_parts_says_it_too(rng, logged, other, words):
    flowgraph, samples = gr.top_block(), air(rng, waveform(**other), 3, pad_after=300)
    parts = gl.burst_synchronizer, gl.equalizer_vcvc, gl.burst_deframer
    flowgraph.connect(source(samples), *(part(WAVEFORM) for part in parts))
    run(flowgraph)
    assert [words in line for line in logged] == [True] * bool(words)


def test_the_frame_synchronizer_names_frames_that_it_cannot_detect(rng, logged):
    samples = radio.send(rng, gl.FrameFormat(waveform(128), 4), 3)[1].ravel()
    flowgraph, block = gr.top_block(), gl.frame_synchronizer(gl.FrameFormat(WAVEFORM, 4))
    flowgraph.connect(source(samples), block, blocks.null_sink(8 * WAVEFORM.samples_per_block))
    run(flowgraph)
    assert ["after 128 samples" in line for line in logged] == [True]


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--rolloff 0.5", "another pulse"),
        ("-K 128", "although some arrive"),
        ("--oversampling 4", "set the oversampling"),
        ("-M 7", "the same subsymbols"),
        ("--active-subcarriers -20..-1,1..20", "active subcarriers"),
    ],
)
def test_rx_says_it_once(command, option, words):
    command(f"tx -o air.cf32 {option}")
    said = command("rx air.cf32 -o out").err
    assert said.count("warning") == said.count(words) == 1
    assert "warning" not in command(f"rx air.cf32 {option}").err


@pytest.mark.parametrize(
    ("option", "words"),
    [("--rolloff 0.5", "(--rolloff 0.2)"), ("-M 7", "(--subsymbols 9)"), ("--cp-len 64", "len 16")],
)
def test_an_option_that_contradicts_the_recording_is_named_once(command, option, words):
    command("tx -o air")
    said = command(f"rx air {option}").err
    assert said.count("warning") == said.count(words) == 1
    same = "-K 64 --pulse RRC --rolloff 0.2 --active-subcarriers 1..26,38..63"
    assert "warning" not in command(f"rx air {same}").err
