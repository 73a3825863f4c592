# SPDX-License-Identifier: GPL-3.0-or-later
"""Sending and receiving at other sample rates and off centre, and what the user is told."""

from fractions import Fraction

import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.link.advice import Adviser
from gnuradio.gfdm_lmmse.link.front_end import FrontEnd
from gnuradio.gfdm_lmmse.link.resampler import BurstShaper
from oracle import gaussian
from radio import WAVEFORM
from scipy import signal

RATIOS = [1, 1.024, 2, 2.048, 2.4, 2.0004, np.pi, 20]


def pieces(rng, samples):
    cuts = np.sort([0, 1, 2, 2, *rng.integers(samples.shape[-1], size=30)])
    return np.split(samples, cuts, axis=-1)


def through(front_end, chunks):
    parts = [front_end.push(front_end.streams(chunk)) for chunk in chunks]
    return np.concatenate([*parts, front_end.flush()], axis=1)


@pytest.mark.parametrize("ratio", RATIOS)
def test_tones_in_the_band_come_out_as_theory_says_however_they_are_cut(rng, ratio):
    frequencies = np.array([[-27 / 64], [0.13]])
    times = np.arange(round(3000 * ratio)) / ratio
    samples = np.exp(2j * np.pi * (frequencies + 0.07 * ratio) * times)
    whole, cut = (
        through(FrontEnd(WAVEFORM, 2, ratio * 1e6, ratio, 0.07e6 * ratio), chunks)
        for chunks in ([samples], pieces(rng, samples))
    )
    assert whole.shape[1] == pytest.approx(3000, abs=1)
    expected = np.exp(2j * np.pi * frequencies * np.arange(50, 2950))
    np.testing.assert_allclose(whole[:, 50:2950], expected, atol=1.5e-3)
    np.testing.assert_allclose(cut, whole, atol=1e-6)


@pytest.mark.parametrize("ratio", [2, 2.048, 8])
@pytest.mark.parametrize("frequency", [-0.58, 0.7, 0.99])
def test_a_neighbour_that_would_fold_into_the_band_is_65_db_down(ratio, frequency):
    tone = np.exp(2j * np.pi * frequency / ratio * np.arange(4000))
    assert abs(through(FrontEnd(WAVEFORM, oversampling=ratio), [tone])[0, 50:-50]).max() < 10**-3.25


@pytest.mark.parametrize(("ratio", "offset"), [(1, 50e3), (2.4, -600e3), (2.048, 400e3), (8, 2e6)])
def test_packets_keep_their_place_time_and_offset_in_a_wider_stream(rng, ratio, offset):
    sent, rate, fraction = radio.payloads(rng, 4), ratio * 1e6, Fraction(str(ratio))
    train = radio.train(rng, sent, gap=0, pad_before=500, modulation="64qam", code="3/4")
    wide = signal.resample_poly(
        train, fraction.numerator, fraction.denominator, window=("kaiser", 6)
    )
    samples = radio.receive(rng, wide, 32 - 10 * np.log10(ratio), offset + 0.3e6 / 64, rate)
    decoder = gl.BurstDecoder(
        WAVEFORM, sample_rate=rate, oversampling=ratio, frequency_offset=offset
    )
    packets = decoder.decode([], rx_time=7)
    packets += [packet for piece in pieces(rng, samples) for packet in decoder.decode(piece)]
    packets += decoder.flush()
    assert [packet.payload for packet in packets] == sent
    for index, packet in enumerate(packets):
        start = 500 + index * len(train) / 4
        assert packet.sample_index == pytest.approx(start * ratio, abs=1)
        assert sum(packet.rx_time) == pytest.approx(7 + start / 1e6, abs=1e-6)
        assert packet.carrier_offset == pytest.approx(0.3, abs=0.01)
        assert packet.snr_db == pytest.approx(32, abs=2)
    assert not decoder.counters()["clipped_samples"]


def test_indices_go_on_counting_after_a_flush(rng):
    burst = gl.BurstEncoder(WAVEFORM, oversampling=2.4, pad_before=100).encode(b"again")
    decoder = gl.BurstDecoder(WAVEFORM, oversampling=2.4)
    for index in range(5):
        (packet,) = decoder.decode(burst) + decoder.flush()
        assert packet.sample_index == pytest.approx(240 + index * len(burst), abs=2)


@pytest.mark.parametrize("ratio", [2, 2.4, 2.048, 4, 48])
def test_an_oversampled_burst_is_whole_clean_and_within_the_amplitude(rng, ratio):
    payload, options = rng.bytes(200), {"pad_before": 328, "pad_after": 328}
    plain = gl.BurstEncoder(WAVEFORM, **options).encode(payload)
    burst = gl.BurstEncoder(WAVEFORM, oversampling=ratio, **options).encode(payload)
    assert len(burst) == round(4000 * ratio) and abs(burst.view(np.float32)).max() <= 0.9
    exact = signal.resample(plain, len(burst))
    assert np.linalg.norm(burst - exact) < 3e-3 * np.linalg.norm(exact)
    bare = gl.BurstEncoder(WAVEFORM, oversampling=ratio).encode(payload)
    assert np.linalg.norm(bare) == pytest.approx(np.linalg.norm(burst), rel=1e-4)


def test_peaks_between_the_samples_stay_within_the_amplitude():
    shaper, samples = BurstShaper(WAVEFORM, 4), np.tile(np.complex64([1, 1, -1, -1]), 50)
    assert abs(shaper.shape(samples)[400:500]).max() == pytest.approx(2**0.5, rel=1e-3)
    assert 0.9999 < abs(shaper.shape(samples, limit=1)).max() <= 1


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"oversampling": 0.5}, "from 1 to 1024"),
        ({"oversampling": float("nan")}, "from 1 to 1024"),
        ({"frequency_offset": 1e3}, "needs the sample_rate"),
        ({"frequency_offset": 6e5, "sample_rate": 1e6}, "from -500000 to 500000"),
    ],
)
def test_an_impossible_front_end_is_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        gl.BurstDecoder(WAVEFORM, **options)


def test_samples_that_are_not_finite_cost_only_their_burst(rng):
    encoder, sent = gl.BurstEncoder(WAVEFORM, oversampling=2.048, pad_before=2000), [b"a", b"b"]
    samples = np.concatenate([encoder.encode(payload) for payload in sent])
    samples[5000:5003] = np.nan, np.inf, 3e38
    packets = radio.decode(samples, oversampling=2.048, sample_rate=1e6, frequency_offset=1e3)
    assert packets[-1].payload == b"b"


@pytest.mark.parametrize(
    ("rms", "clipped"), [(1, False), (4, False), (9, False), (25, False), (70, True)]
)
def test_clipping_is_seen_before_the_filter_and_coarse_steps_are_not_taken_for_it(
    rng, rms, clipped
):
    burst = gl.BurstEncoder(WAVEFORM, oversampling=8).encode(rng.bytes(1000))
    parts = (burst / 0.14 + 0.01 * gaussian(rng, len(burst))).view(float)
    samples = np.round(rms * parts).clip(-128, 127).view(complex) / 128
    decoder = gl.BurstDecoder(WAVEFORM, oversampling=8)
    decoder.decode(samples)
    assert any("clips" in text for text in Adviser().news(decoder.counters())) == clipped


def test_advice_comes_once_and_failures_only_in_a_row():
    adviser = Adviser()
    (text,) = adviser.news({"inverted": 1, "packets": 1, "header_failures": 9})
    assert "I and Q are swapped" in text
    assert not adviser.news({"inverted": 2, "packets": 2, "header_failures": 13})
    assert not adviser.news({"packets": 2, "header_failures": 17}, ended=True)
    (text,) = adviser.news({"packets": 2, "header_failures": 17, "truncated": 1})
    assert "4 with a bad header, 1 with their end missing" in text and "try more gain" in text
    assert not adviser.news({"packets": 2, "header_failures": 99})
    assert not adviser.news({"packets": 3, "header_failures": 99})
    assert adviser.news({"packets": 3, "header_failures": 104})
