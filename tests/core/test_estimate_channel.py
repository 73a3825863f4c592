# SPDX-License-Identifier: GPL-3.0-or-later
"""estimate_channel against least squares and theory."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, random_symbols, rayleigh, relative_error
from radio import WAVEFORM
from scipy import linalg


def heard(rng, sent, taps, noise_variance):
    received = np.convolve(sent, taps)
    return received + np.sqrt(noise_variance) * gaussian(rng, len(received))


@pytest.mark.parametrize(("length", "count"), [(16, 1), (64, 8), (577, 17), (4000, 200)])
def test_strong_taps_are_those_of_least_squares(simd_target, rng, length, count):
    sent = gaussian(rng, length)
    received = heard(rng, sent, np.exp(2j * np.pi * rng.random(count)), 0.01 * count)
    matrix = linalg.convolution_matrix(sent, count, "valid")
    expected, (residual,), *_ = np.linalg.lstsq(matrix, received[count - 1 : length], rcond=None)
    taps, noise_variance = gl.estimate_channel(received, sent, count)
    assert relative_error(taps, expected) < 1e-3
    assert noise_variance == pytest.approx(residual / (len(matrix) - count), rel=0.02)


def test_the_error_is_that_of_the_taps_which_exist_and_the_noise_is_unbiased(rng):
    sent, taps = np.exp(2j * np.pi * rng.random(531)), np.zeros(32, complex)
    taps[[0, 5, 20]] = 1, 0.5j, -0.3
    received = [heard(rng, sent, taps, 0.1) for _ in range(300)]
    estimates, variances = gl.estimate_channel(received, sent, 32)
    # Each tap that is fitted to 500 samples costs this much. Least squares would fit all 32.
    cost = 0.1 / 500
    assert 2.5 * cost < np.mean(np.sum(abs(estimates - taps) ** 2, axis=1)) < 8 * cost
    assert variances.mean() == pytest.approx(0.1, rel=0.02)


def test_a_block_with_empty_subcarriers_gives_the_response_on_the_active_ones(rng):
    sent, taps = (
        gl.Modulator(WAVEFORM).modulate(random_symbols(rng, WAVEFORM, 1))[0],
        rayleigh(rng, 8),
    )
    estimate, noise_variance = gl.estimate_channel(heard(rng, sent, taps, 1e-3), sent, 17)
    active = list(WAVEFORM.active_subcarriers)
    assert relative_error(np.fft.fft(estimate, 64)[active], np.fft.fft(taps, 64)[active]) < 0.02
    assert noise_variance == pytest.approx(1e-3, rel=0.15)


def test_it_does_not_matter_what_was_sent_before_and_after(rng):
    stream, taps = gaussian(rng, 300), rayleigh(rng, 6)
    sent = stream[100:200]
    circular = np.fft.ifft(np.fft.fft(sent) * np.fft.fft(taps, 100))
    for received in (np.convolve(stream, taps)[100:], circular, circular.tolist()):
        estimate, noise_variance = gl.estimate_channel(received, sent, 6)
        assert relative_error(estimate, taps) < 1e-3 and noise_variance < 1e-4


@pytest.mark.parametrize(("size", "gain"), [(1e-15, 1e15), (1e15, 1), (1, 1e-20)])
def test_the_scale_does_not_matter(rng, size, gain):
    sent = gaussian(rng, 200)
    received = heard(rng, sent, rayleigh(rng, 4), 0.01)
    taps, noise_variance = gl.estimate_channel(received, sent, 8)
    scaled, scaled_variance = gl.estimate_channel(received * size * gain, sent * size, 8)
    assert relative_error(scaled.astype(complex) / gain, taps) < 1e-4
    assert scaled_variance / (size * gain) ** 2 == pytest.approx(noise_variance, rel=1e-3)


def test_each_antenna_has_its_own_taps_and_noise_and_a_dead_one_has_none(rng):
    sent = gaussian(rng, 1000)
    rows = [heard(rng, sent, [1, 0.5], 0.01), heard(rng, sent, [0, 2j], 0.1), np.zeros(1001)]
    taps, variances = gl.estimate_channel(rows, sent, 3)
    np.testing.assert_allclose(taps, [[1, 0.5, 0], [0, 2j, 0], [0, 0, 0]], atol=0.04)
    np.testing.assert_allclose(variances, [0.01, 0.1, 0], rtol=0.15, atol=1e-12)


@pytest.mark.parametrize(
    ("received", "sent", "count", "reason"),
    [
        (np.ones(20), np.ones(20), 0, "max_taps"),
        (np.ones(4000), np.ones(4000), 1025, "max_taps"),
        (np.ones(20), np.ones(20), 11, "length of sent"),
        (np.ones(19), np.ones(20), 4, "at least the 20 samples"),
        (np.ones((1, 1, 20)), np.ones(20), 4, "a row for each antenna"),
        (np.ones(20), np.ones((2, 20)), 4, "one dimension"),
        (np.ones(20), np.zeros(20), 4, "all zero"),
        (np.full(20, np.nan), np.ones(20), 4, "finite"),
        (np.ones(20), np.full(20, np.inf), 4, "finite"),
    ],
)
def test_bad_input_is_refused_with_the_reason(received, sent, count, reason):
    with pytest.raises(ValueError, match=reason):
        gl.estimate_channel(received, sent, count)
