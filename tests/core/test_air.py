# SPDX-License-Identifier: GPL-3.0-or-later
"""The noise, channels and error counts behind `simulate` and `loopback`."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse import _fading
from gnuradio.gfdm_lmmse._air import Air
from gnuradio.gfdm_lmmse._scores import Scorer
from gnuradio.gfdm_lmmse.bindings import _kernels
from oracle import body_of, gaussian, nearest, random_symbols, relative_error
from scipy import stats
from scipy.special import j0

WF = gl.Waveform(16, 5, cp_len=8, cs_len=2, ramp=2)
PATHS = _fading.Rayleigh([0.5, 0.3, 0.2])


def test_a_still_channel_convolves_each_stream_and_sums_them(rng):
    air = Air(PATHS, WF, 7, 2, antennas=3, doppler=0)
    sent = gaussian(rng, 1, 2, 7 + 2 * WF.samples_per_block)
    (slots,), (responses,) = air.carry(rng, sent, 0)
    for slot, links in zip(slots, np.fft.ifft(responses[1])[..., :3]):
        expected = sum(np.convolve(stream, taps) for stream, taps in zip(sent[0], links))
        assert relative_error(np.roll(slot, -50)[: len(expected)], expected) < 1e-5


@pytest.mark.parametrize("doppler", [3e-4, 5e-3])
def test_the_gain_is_correlated_in_time_as_jakes_says(rng, doppler):
    air = Air(_fading.Rayleigh(), WF, 0, 6, antennas=1, doppler=doppler)
    slots, _ = air.carry(rng, np.ones((2000, 1, 540)), 0)
    gains = slots[:, 0, 50:590]
    correlation = np.mean(gains * gains[:, :1].conj(), axis=0)
    assert np.abs(correlation - j0(2 * np.pi * doppler * np.arange(540))).max() < 0.08


def test_the_mean_response_explains_a_block_but_for_the_stated_blur(rng):
    air = Air(PATHS, WF, 0, 4, antennas=1, doppler=1e-3)
    sent = gl.Modulator(WF).modulate(random_symbols(rng, WF, 1200))
    slots, responses = air.carry(rng, sent.reshape(300, 1, -1), 0)
    expected = np.fft.ifft(np.fft.fft(sent[:, body_of(WF)]) * responses.reshape(1200, -1))
    error = air.blocks(slots).reshape(1200, -1)[:, body_of(WF)] - expected
    assert np.mean(abs(error) ** 2) == pytest.approx(air.blur, rel=0.1)
    assert air.blur == pytest.approx((2 * np.pi * 1e-3 * 80) ** 2 / 24, rel=0.02)


def test_a_line_of_sight_keeps_its_size_and_turns_at_its_own_doppler_shift(rng):
    channel = _fading.Rice(np.array([0.8, 0.2]), np.zeros(2))
    slots, _ = Air(channel, WF, 0, 6, 1, 2e-3).carry(rng, np.ones((2000, 1, 540)), 0)
    gains, turns = slots[:, 0, 50:590], 2 * np.pi * 2e-3 * np.arange(540)
    correlation = np.mean(gains * gains[:, :1].conj(), axis=0)
    assert np.abs(correlation - 0.8 * np.exp(0.7j * turns) - 0.2 * j0(turns)).max() < 0.05
    rice = stats.rice(8**0.5, scale=0.1**0.5)
    for sizes in (gains[:, 300], channel.draw(rng, 2000).sum(axis=-1)):
        assert stats.kstest(abs(sizes), rice.cdf).pvalue > 1e-3


def test_the_random_bits_are_those_of_threefry(simd_target):
    # Random123's known answer for a key and a counter of zeros, of which 20 bits are drawn.
    drawn = np.empty((1, 64), np.complex64)
    _kernels.fill_symbols([0] * 4, 0, np.arange(2**20, dtype=np.complex64), drawn)
    assert drawn[0, ::16].tolist() == [0x9C6CA, 0xE17EA, 0xFC10E, 0x5256A]


def test_noise_is_white_and_gaussian_also_in_its_tail(rng, simd_target):
    values = _fading.noise(rng, 4, 1000, 1003) / 2
    power, limit = abs(values.ravel()) ** 2, 5 / 1000
    assert stats.kstest(power[:100_000], "expon").pvalue > 1e-3
    assert stats.kstest(values.real[-100:].ravel() * 2**0.5, "norm").pvalue > 1e-3
    assert np.sum(power > 8) == pytest.approx(power.size * np.exp(-8), rel=0.2)
    assert max(abs(values.mean()), abs(np.mean(values**2))) < limit
    for shift, axis in [(1, 0), (1, 1), (16, 1), (32, 1), (256, 1)]:
        assert abs(np.mean(values * np.roll(values, shift, axis).conj())) < limit


def test_a_random_value_depends_on_its_place_alone(simd_target):
    def rows(first, count, width):
        values = np.empty((count, width), np.complex64)
        _kernels.fill_noise([1, 2, 3, 4], first, np.ones(count), [values])
        return values

    whole = rows(2**32 - 2, 5, 700)
    assert np.array_equal(rows(2**32, 3, 291), whole[2:, :291])
    assert not np.array_equal(rows(0, 1, 700)[0], whole[2])
    _kernels.select_simd_target(_kernels.simd_targets()[-1])
    assert relative_error(rows(2**32 - 2, 5, 700), whole) < 1e-5


@pytest.mark.parametrize(("bins", "count"), [(1, 1), (7, 7), (48, 48), (211, 48), (211, 49)])
@pytest.mark.parametrize("as_taps", [True, False])
def test_the_convolution_is_that_of_the_definition(rng, simd_target, bins, count, as_taps):
    sent, taps = (gaussian(rng, *s).astype("c8") for s in [(2, 4, bins), (4, 3, 2, count)])
    heard = np.ones((3, 4, bins + 1), np.complex64)[..., 1:]
    channels = taps if as_taps else _fading.Channel(np.ones(count)).responses(taps, bins)
    _fading.add_convolved(sent, channels, heard, as_taps)
    delayed = np.array([np.roll(sent, delay, axis=-1) for delay in range(count)])
    assert relative_error(heard, 1 + np.einsum("basl,lsbn->abn", taps, delayed)) < 1e-5


@pytest.mark.parametrize(
    "points",
    [
        "bpsk",
        "16qam",
        "256qam",
        [0, 1, 3, 2],
        [0, 1, 3, 7],
        [1, 1, 1j, 1j, 2, 2j],
        np.exp(2j * np.pi * np.arange(8) / 8),
    ],
)
@pytest.mark.parametrize("count", [5, 4200])
def test_the_scores_are_those_of_the_nearest_points(rng, simd_target, points, count):
    points = gl.constellation_points(points)
    sent = rng.choice(points, (2, count)) * [[1], [1.02]]
    received = sent + 0.6 * gaussian(rng, 2, count)
    scores = Scorer(points).score(sent, received, bits=True)
    wrong = nearest(sent, points) ^ nearest(received, points)
    assert scores.symbol_errors.tolist() == np.count_nonzero(wrong, axis=1).tolist()
    assert scores.bit_errors.tolist() == np.unpackbits(wrong.astype("u1"), 1).sum(axis=1).tolist()
    gaps = np.array([received - sent, sent - points[nearest(sent, points)]])
    expected = np.mean(abs(gaps) ** 2, axis=2) / np.mean(abs(points) ** 2)
    np.testing.assert_allclose(scores[2:], expected, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("points", ["qpsk", [1, 2, 3j]])
def test_a_symbol_that_is_not_finite_is_wrong(simd_target, points):
    points = gl.constellation_points(points)
    sent, received = np.full((2, 3), points[0]), [[np.nan, -np.inf, points[0]]] * 2
    sent[1] = np.nan
    assert Scorer(points).score(sent, received, bits=True).symbol_errors.tolist() == [2, 3]
