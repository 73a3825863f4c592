# SPDX-License-Identifier: GPL-3.0-or-later
"""BurstEncoder and BurstDecoder through simulated air."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from hypothesis import given
from hypothesis import strategies as st
from oracle import ACTIVE_52, gaussian, quiet_waveform, rayleigh
from radio import WAVEFORM, capture, decode, loss, payloads, receive, resample, train


@pytest.mark.parametrize("modulation", ["bpsk", "QPSK", "16-QAM", "qam64"])
@pytest.mark.parametrize("code", ["none", "1/2", "3/4"])
def test_every_mode_carries_every_length_in_a_stream_of_exactly_one_burst(rng, modulation, code):
    encoder, decoder = gl.BurstEncoder(WAVEFORM, modulation, code), gl.BurstDecoder(WAVEFORM)
    for length in (1, 2, 3, 54, 55, 1000, 4096):
        payload = rng.bytes(length)
        (packet,) = decoder.decode(encoder.encode(payload))
        assert (packet.payload, packet.code) == (payload, code)
        assert decoder.flush() == []


@pytest.mark.parametrize(
    ("code", "snr_db", "fading", "limit"),
    [("none", 13, False, 0.1), ("1/2", 5, False, 0.1), ("1/2", 20, True, 0.01)],
)
def test_packet_loss_is_within_its_limit(rng, code, snr_db, fading, limit):
    sent = payloads(rng, 1000 if fading else 300)
    samples = train(rng, sent, code=code, channel=(lambda _: rayleigh(rng, 8)) if fading else None)
    assert loss(sent, decode(receive(rng, samples, snr_db))) <= limit


def test_a_packet_reports_what_happened_to_its_burst(simd_target, rng):
    burst = train(rng, payloads(rng, 1), gap=0)
    samples = receive(rng, np.pad(burst, (1234, 50)), 15, offset=-1.7)
    decoder = gl.BurstDecoder(WAVEFORM, sample_rate=1e4, keep_symbols=True)
    assert decoder.decode(samples[:234]) == []
    (packet,) = decoder.decode(samples[234:], rx_time=(2**40, 0.95))
    assert (packet.sample_index, packet.rx_time) == (1234, (2**40 + 1, pytest.approx(0.05)))
    assert packet.snr_db == pytest.approx(15, abs=0.6)
    assert packet.carrier_offset == pytest.approx(-1.7, abs=1e-3)
    assert -20 * np.log10(packet.evm) == pytest.approx(15 + 10 * np.log10(64 / 52), abs=0.8)
    assert packet.symbols.shape == (4, 468)
    np.testing.assert_allclose(abs(packet.response[9:234]), np.sqrt(64 / 52), rtol=0.15)


@pytest.mark.parametrize("offset", [-3, -2.5, -0.5, 0, 1, 2.49, 3])
@pytest.mark.parametrize("level", [1e-4, 0.2, 3e4])
def test_carrier_offset_level_and_strong_dc_lose_nothing_without_gaps(rng, offset, level):
    sent = payloads(rng, 15)
    samples = receive(rng, train(rng, sent, gap=0, modulation="16qam", code="3/4"), 20, offset)
    decoder = gl.BurstDecoder(WAVEFORM)
    assert loss(sent, decoder.decode(level * (samples + 1 + 3j))) == 0
    assert decoder.counters()["detections"] == len(sent)


@pytest.mark.parametrize("ppm", [-40, 40])
@pytest.mark.parametrize(
    ("modulation", "code"), [("bpsk", "1/2"), ("qpsk", "none"), ("64qam", "1/2")]
)
def test_clock_error_loses_nothing_in_the_longest_bursts(rng, ppm, modulation, code):
    sent = payloads(rng, 2, 4096)
    samples = resample(train(rng, sent, modulation=modulation, code=code), ppm, delay=0.4)
    packets = decode(receive(rng, samples, 20, offset=2.2))
    assert loss(sent, packets) == 0
    assert max(packet.evm for packet in packets) < 0.1


@given(seed=st.integers(0, 2**31), longest=st.sampled_from([3, 50, 700, 20_000]))
def test_the_result_does_not_depend_on_the_chunks(seed, longest):
    rng = np.random.default_rng(seed)
    sent = payloads(rng, 2 if longest < 10 else 8, 30)
    samples = receive(rng, train(rng, sent, channel=lambda _: rayleigh(rng, 3)), 25)
    cuts = np.cumsum(rng.integers(longest, size=2 * len(samples) // longest + 1))
    decoder = gl.BurstDecoder(WAVEFORM)
    packets = [packet for chunk in np.split(samples, cuts) for packet in decoder.decode(chunk)]
    assert packets and packets == decode(samples)


@given(
    seed=st.integers(0, 2**31),
    damage=st.sampled_from(["cut end", "cut start", "overflow", "nan", "inf", "huge", "noise"]),
    length=st.sampled_from([20, 4096]),
)
def test_damage_costs_only_the_burst_that_it_touches(seed, damage, length):
    rng = np.random.default_rng(seed)
    sent = [rng.bytes(20), rng.bytes(length), rng.bytes(20), rng.bytes(20)]
    bursts = [train(rng, [payload], gap=0) for payload in sent]
    first, end = np.sort(rng.integers(len(bursts[1]), size=2))
    if damage in ("cut end", "cut start", "overflow"):
        span = {
            "cut end": slice(first, None),
            "cut start": slice(end),
            "overflow": slice(first, end),
        }
        bursts[1] = np.delete(bursts[1], span[damage])
    else:
        junk = {
            "nan": np.nan,
            "inf": np.inf,
            "huge": 1e25,
            "noise": 30 * gaussian(rng, end - first),
        }
        bursts[1][first:end] = junk[damage]
    with np.errstate(invalid="ignore"):
        packets = gl.BurstDecoder(WAVEFORM).decode(receive(rng, np.concatenate(bursts), 20))
    assert loss(sent, packets) <= 0.25
    assert {sent[0], sent[2], sent[3]} <= {packet.payload for packet in packets}


def test_the_counters_tell_what_became_of_each_detection(rng):
    good, bad_header, bad_payload, short = (train(rng, [p], gap=0) for p in payloads(rng, 4))
    bad_header[640:900], bad_payload[1000:3000] = gaussian(rng, 260), gaussian(rng, 2000)
    parts = [good, bad_header, bad_payload, short[:1500], good, short[:1500]]
    decoder = gl.BurstDecoder(WAVEFORM)
    assert len(decoder.decode(receive(rng, np.concatenate(parts), 20)) + decoder.flush()) == 2
    counts = {
        "detections": 6,
        "packets": 2,
        "header_failures": 1,
        "crc_failures": 1,
        "truncated": 2,
    }
    assert {name: n for name, n in decoder.counters().items() if n} == counts
    assert decoder.decode(good)[0].sample_index == sum(map(len, parts))


def assert_only_the_burst_decodes(rng, signals):
    sent = payloads(rng, len(signals))
    parts = [
        part for signal, p in zip(signals, sent) for part in (signal, 0.1 * train(rng, [p], gap=0))
    ]
    decoder = gl.BurstDecoder(WAVEFORM)
    assert loss(sent, decoder.decode(receive(rng, np.concatenate([*parts, signals[0]]), 40))) == 0
    # False detections are what would cost time.
    assert decoder.counters()["detections"] <= len(sent) + 2


def test_noise_dc_and_tones_yield_nothing_and_hide_no_burst(rng):
    n = np.arange(100_000)
    periodic = np.resize(gaussian(rng, 64), len(n))
    keyed = np.repeat(rng.choice([-1, 1], len(n) // 64), 64)
    tones = [np.exp(1j * step * n) for step in (1e-3, 2 * np.pi * 5 / 64, 3)]
    assert_only_the_burst_decodes(
        rng, [gaussian(rng, 2_000_000), n * 0 + 1, n * 0, periodic, keyed, sum(tones), *tones]
    )


def test_real_captures_yield_nothing_and_hide_no_burst(rng, shared_data):
    captures = [capture(path) for path in sorted(shared_data.glob("captures/*.*dat*"))]
    assert len(captures) == 2 and not decode(np.concatenate(captures))
    assert_only_the_burst_decodes(rng, captures)


def test_measured_channels_lose_almost_nothing(rng, shared_data):
    taps = np.load(shared_data / "channels" / "uwb_apartment_taps.npy")
    wf = gl.Waveform(64, 9, rolloff=0.2, active_subcarriers=ACTIVE_52, cp_len=48)
    sent = payloads(rng, len(taps))
    assert (
        loss(sent, decode(receive(rng, train(rng, sent, wf, channel=taps.__getitem__), 20), wf))
        < 0.01
    )


def test_a_second_antenna_helps_and_a_dead_one_does_no_harm(rng):
    sent = payloads(rng, 150)
    bursts = [
        train(rng, sent, gap=0, code="none", channel=lambda _: rayleigh(rng, 4)) for _ in "ab"
    ]
    first, second = receive(rng, np.array(bursts), 20)
    alone = loss(sent, decode(first))
    assert loss(sent, decode([first, 1e3 * second], antennas=2)) < alone / 5
    for dead in (first * 0, first * np.nan, 10 * gaussian(rng, len(first))):
        assert loss(sent, decode([dead, first], antennas=2)) == pytest.approx(alone, abs=0.05)


@pytest.mark.parametrize(
    ("size", "active", "prefix"),
    [
        ((16, 3), range(-5, 6), 4),
        ((17, 5), range(-6, 6), 30),
        ((64, 1), ACTIVE_52, 16),
        ((64, 9), None, 16),
        ((64, 5), range(3, 15), 8),
        ((128, 8), range(-50, 50), 32),
        ((600, 7), range(-250, 250), 40),
        ((2048, 15), range(-600, 600), 144),
    ],
)
def test_other_waveforms_carry_the_link(rng, size, active, prefix):
    wf, sent = gl.Waveform(*size, active_subcarriers=active, cp_len=prefix), payloads(rng, 10)
    samples = train(rng, sent, wf, channel=lambda _: [0.9, 0.3j, 0.3])
    assert loss(sent, decode(receive(rng, samples, 15, -2.7, size[0]), wf)) == 0


@pytest.mark.parametrize("make", [gl.BurstEncoder, gl.BurstDecoder])
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"subcarriers": 8}, "16 to 4096 subcarriers"),
        ({"subsymbols": 65}, "at most 64 subsymbols"),
        ({"subsymbols": 8}, "singular"),
        ({"cp_len": 0}, "cp_len from 4 to 512"),
        ({"pulse": "rect"}, "band-limited"),
        ({"active_subcarriers": [1, 2, 3]}, "at least 6 active"),
        ({"active_subcarriers": range(1, 64, 2)}, "2 apart"),
        ({"interpolation": 128}, "plain GFDM"),
        ({"cs_len": 4, "ramp": 4}, "plain GFDM"),
    ],
)
def test_a_waveform_that_cannot_carry_the_link_is_refused(make, options, reason):
    with pytest.raises(ValueError, match=reason):
        make(quiet_waveform(**{"subcarriers": 64, "subsymbols": 9, "cp_len": 8, **options}))


def test_payloads_are_bytes_or_byte_values_of_a_legal_length():
    encode = gl.BurstEncoder(WAVEFORM, pad_before=3, pad_after=5).encode
    assert not encode(b"ab")[:3].any() and not encode(b"ab")[-5:].any() and encode(b"ab")[3]
    for same in (bytearray(b"ab"), [97, 98], np.array([97, 98])):
        np.testing.assert_array_equal(encode(same), encode(b"ab"))
    for bad, message in [
        (b"", "1 to 4096"),
        (bytes(4097), "1 to 4096"),
        ([256], "0 to 255"),
        ("a", "bytes"),
        (5, "bytes"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            encode(bad)
