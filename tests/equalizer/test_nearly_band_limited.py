# SPDX-License-Identifier: GPL-3.0-or-later
"""Pulses with a little energy out of band, against dense matrices."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import (
    Dense,
    gaussian,
    quiet_waveform,
    random_symbols,
    rayleigh,
    receive,
    relative_error,
    time_sampled,
)
from test_soft_decisions import dense_iterations

# Choosing the explicit solver unasked would warn.
pytestmark = pytest.mark.filterwarnings("error")


def with_tail(rng, subcarriers, subsymbols, decay):
    """A complex pulse with nearly all the energy out of band that is allowed."""
    spectrum = np.fft.fft(quiet_waveform(subcarriers, subsymbols).pulse_taps)
    distance = abs(np.fft.fftfreq(len(spectrum), 1 / subcarriers))
    tail = gaussian(rng, len(spectrum)) * (distance > 1) / (1 + distance) ** decay
    return np.fft.ifft(spectrum + 0.031 * tail * np.linalg.norm(spectrum) / np.linalg.norm(tail))


def make_waveform(rng, pulse, subcarriers, subsymbols, parameter, **options):
    if pulse == "tail":
        samples = with_tail(rng, subcarriers, subsymbols, parameter)
    elif pulse == "strays":
        samples = time_sampled("rrc", subcarriers, subsymbols, 0.3).astype(complex)
        for place, height in parameter.items():
            samples[place] += height
    else:
        samples = time_sampled(pulse, subcarriers, subsymbols, parameter)
    wf = quiet_waveform(subcarriers, subsymbols, samples, **options)
    assert not wf.band_limited
    return wf


def check_against_dense(rng, wf, snr_db, antennas=1):
    taps, noise = rayleigh(rng, 6, antennas), 10 ** (-snr_db / 10)
    samples = receive(rng, wf, random_symbols(rng, wf, 2), taps[None], noise).squeeze()
    dense = Dense(wf, taps, noise)
    results = []
    for unbiased in (False, True):
        equalizer = gl.Equalizer(wf, unbiased, antennas)
        equalizer.set_channel(taps, noise)
        results.append(equalizer.equalize(samples))
    assert relative_error(results[0], dense.equalize(samples, False)) < 1e-4
    np.testing.assert_allclose(abs(results[0] / results[1])[0], dense.gain, rtol=1e-3)
    np.testing.assert_allclose(equalizer.sinr(), dense.sinr(), rtol=1e-3)


@pytest.mark.parametrize("snr_db", [-10, 20, 50, 75])
@pytest.mark.parametrize("active", [None, range(-9, 10), [5, -1, 0, 3, 2]])
@pytest.mark.parametrize(
    "shape",
    [
        ("rc", 32, 9, 0.1),
        ("rrc", 64, 5, 0.5),
        ("rrc", 24, 8, 0.3),
        ("rrc", 21, 3, 0.1),
        ("tail", 40, 5, 2),
        ("tail", 20, 7, 0),
        ("strays", 32, 9, {80: 0.1, -80: 0.1}),
        ("strays", 20, 5, {23: -0.3, -23: -0.3}),
        ("strays", 24, 3, {7: 0.05j, 31: 0.02, -2: 0.1}),
    ],
)
def test_symbols_gain_and_sinr_equal_the_dense_solution(rng, shape, active, snr_db):
    check_against_dense(rng, make_waveform(rng, *shape, active_subcarriers=active), snr_db)


@pytest.mark.parametrize(
    "shape",
    [
        ("rc", 3, 5, 0.1),
        ("rrc", 4, 17, 0.2),
        ("tail", 9, 3, 1),
        ("rrc", 40, 5, 0.5),
        ("strays", 13, 9, {5: 0.2, -5: 0.2}),
    ],
)
def test_antennas_and_few_subcarriers_work_on_every_target(simd_target, rng, shape):
    wf = make_waveform(rng, *shape, symbol_order="by_subcarrier", cp_len=7)
    check_against_dense(rng, wf, 25, antennas=3)


@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 10), ("16qam", 18), ("qpsk", 35)])
@pytest.mark.parametrize("active", [None, range(1, 11)])
@pytest.mark.parametrize("shape", [("rrc", 16, 5, 0.5), ("strays", 16, 5, {9: 0.1, -9: 0.1})])
def test_soft_passes_follow_their_definition(rng, name, snr_db, active, shape):
    wf = make_waveform(rng, *shape, active_subcarriers=active)
    points = gl.constellation_points(name).astype(complex)
    taps, noise = rayleigh(rng, 4, 2), 10 ** (-snr_db / 10)
    samples = receive(rng, wf, random_symbols(rng, wf, 1, name), taps[None], noise)
    equalizer = gl.Equalizer(wf, True, 2, name, 2)
    equalizer.set_channel(taps, noise)
    expected, _ = dense_iterations(Dense(wf, taps, noise), samples, points, 2)
    assert relative_error(equalizer.equalize(samples)[0], expected) < 2e-4


@pytest.mark.parametrize("receiver", ["zf", "mf"])
def test_textbook_receivers_equal_those_of_the_explicit_solver(rng, receiver):
    wf = make_waveform(rng, "rrc", 16, 5, 0.5, active_subcarriers=range(12))
    taps, samples = rayleigh(rng, 4), gaussian(rng, 2, 80)
    ours, exact = (gl.Equalizer(wf, receiver=receiver, solver=s) for s in ("auto", "explicit"))
    for equalizer in (ours, exact):
        equalizer.set_channel(taps, 0.01)
    assert relative_error(ours.equalize(samples), exact.equalize(samples)) < 1e-4
    np.testing.assert_allclose(ours.sinr(), exact.sinr(), rtol=1e-3)


def test_a_blocks_bits_depend_on_nothing_that_came_before(rng):
    wf = make_waveform(rng, "rrc", 20, 5, 0.5)
    samples, responses = gaussian(rng, 4, 100), np.fft.fft(rayleigh(rng, 5, 4), 100)
    samples[1, 7] = np.nan
    batched = gl.Equalizer(wf)
    batched.set_noise_variance(0)
    together = batched.equalize(samples, responses)
    assert not together[1].any()
    for block, response, expected in zip(samples, responses, together):
        equalizer = gl.Equalizer(wf)
        equalizer.set_frequency_response(response, 0)
        equalizer.sinr()
        np.testing.assert_array_equal(equalizer.equalize(block), expected)


def test_a_raised_cosine_that_met_zero_over_zero_needs_no_explicit_solver(rng):
    samples = time_sampled("stray rc", 16, 9, 0.4)
    assert gl.Waveform(16, 9, samples, band_limit=True).dropped_energy > 1e-3
    check_against_dense(rng, gl.Waveform(16, 9, samples), 30)


def test_a_size_that_the_explicit_solver_refuses_is_equalized(rng):
    wf = make_waveform(rng, "rc", 8192, 5, 0.1)
    symbols, taps = random_symbols(rng, wf, 1), [1, 0.3j, 0.2]
    equalizer = gl.Equalizer(wf)
    equalizer.set_channel(taps, 1e-7)
    assert relative_error(equalizer.equalize(receive(rng, wf, symbols, taps, 0)), symbols) < 1e-5
