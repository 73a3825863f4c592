# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import ACTIVE_52, Dense, gaussian, random_symbols, rayleigh, receive, relative_error

LISTED = ACTIVE_52[::2] + ACTIVE_52[1::2]
WF = gl.Waveform(64, 5, active_subcarriers=LISTED, cp_len=16)
PLACES = {
    "subcarriers": np.arange(64),
    "subcarriers_centered": np.arange(-32, 32),
    "active": LISTED,
    "active_dc_first": [*range(1, 27), *range(-26, 0)],
    "active_centered": ACTIVE_52,
    "bins_centered": np.arange(-160, 160) / 5,
}


def response_at(taps, subcarriers, delay=0):
    return np.exp(-2j * np.pi * np.outer(subcarriers, np.arange(len(taps)) + delay) / 64) @ taps


@pytest.mark.parametrize("name", PLACES)
@pytest.mark.parametrize("empty_band_known", [True, False])
def test_every_format_gives_the_full_channel_even_at_the_band_edges(rng, name, empty_band_known):
    taps = rayleigh(rng, 17)
    samples = receive(rng, WF, random_symbols(rng, WF, 2), taps, 1e-3)
    response = response_at(taps, PLACES[name])
    if name.startswith("subcarriers") and not empty_band_known:
        response[~np.isin(PLACES[name] % 64, np.mod(ACTIVE_52, 64))] = 0
    expected = Dense(WF, taps, 1e-3).equalize(samples)
    equalizer = gl.Equalizer(WF, response_format=name)
    equalizer.set_frequency_response(response, 1e-3)
    assert relative_error(equalizer.equalize(samples), expected) < 1e-3
    equalizer.set_channel([1], 1e-3)
    assert relative_error(equalizer.equalize(samples, [response, response]), expected) < 1e-3


def test_a_noisy_estimate_between_the_samples_does_not_ring_at_the_band_edges(rng):
    symbols = random_symbols(rng, WF, 200)
    true = response_at([1], np.fft.fftfreq(320) * 64, delay=3.5)
    samples = receive(rng, WF, symbols, np.fft.ifft(true), 0)
    estimates = response_at([1], LISTED, delay=3.5) + 0.03 * gaussian(rng, 200, 52)
    errors = gl.Equalizer(WF, response_format="active").equalize(samples, estimates) - symbols
    by_subcarrier = np.sqrt(np.mean(abs(errors.reshape(-1, 52)) ** 2, axis=0))
    assert by_subcarrier.max() < 0.05


def test_the_format_is_never_guessed_from_the_length():
    with pytest.raises(ValueError, match="'active' must have 52 values, got 64"):
        gl.Equalizer(WF, response_format="active").set_frequency_response(np.ones(64), 0.1)
