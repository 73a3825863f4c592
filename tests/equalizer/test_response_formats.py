# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse._responses import ResponseFormat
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
    equalizer = gl.Equalizer(WF, response_format="active")
    equalizer.set_noise_variance(0)
    errors = equalizer.equalize(samples, estimates) - symbols
    by_subcarrier = np.sqrt(np.mean(abs(errors.reshape(-1, 52)) ** 2, axis=0))
    assert by_subcarrier.max() < 0.05


def test_the_format_is_never_guessed_from_the_length():
    with pytest.raises(ValueError, match="'active' must have 52 values, got 64"):
        gl.Equalizer(WF, response_format="active").set_frequency_response(np.ones(64), 0.1)


def fit_error_db(wf, name, values, true):
    """The error of the interpolated response, weighted by the signal's spectrum."""
    pulse = abs(np.fft.fft(wf.pulse_taps)) ** 2
    weights = sum(np.roll(pulse, k * wf.subsymbols) for k in wf.active_subcarriers)
    bins = ResponseFormat(wf, name, None).to_bins(np.complex64(values))
    return 10 * np.log10(np.mean(abs(bins - true) ** 2 @ weights) / weights.sum() + 1e-9)


def paths(rng, wf, delays):
    """The responses of 40 channels: on the subcarriers, and on the bins."""
    gains = rayleigh(rng, len(delays), 40)
    sizes = wf.subcarriers, len(wf.pulse_taps)
    return [gains @ np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(n))) for n in sizes]


ALLOCATIONS = {
    "52 of 64": (64, 16, ACTIVE_52),
    "all but DC": (64, 16, range(1, 64)),
    "a narrow band": (64, 16, range(5, 17)),
    "every other": (64, 8, range(-27, 28, 2)),
    "150 of 256": (256, 18, [*range(-75, 0), *range(1, 76)]),
}
ON_EMPTY = {
    "rounding": lambda rng, true: 1e-8 + 0 * true,
    "weak noise": lambda rng, true: 0.01 * gaussian(rng, *true.shape),
    "strong noise": lambda rng, true: 3 * gaussian(rng, *true.shape),
    "a spike alone": lambda rng, true: 20 * (np.arange(true.shape[1]) == 0),
    "a spike on the channel": lambda rng, true: true + 2 * (np.arange(true.shape[1]) == 0),
    "a division by zero": lambda rng, true: np.nan * true,
    "the channel": lambda rng, true: true,
}


@pytest.mark.parametrize("allocation", ALLOCATIONS)
@pytest.mark.parametrize("on_empty", ON_EMPTY)
def test_values_on_empty_subcarriers_never_spoil_those_on_the_active(rng, allocation, on_empty):
    count, prefix, active = ALLOCATIONS[allocation]
    wf = gl.Waveform(count, 5, "rrc", 0.2, active, prefix)
    empty = np.setdiff1d(np.arange(count), np.mod(active, count))
    for delays in ([0, 2, 5], [3.5, 4.8, 6.2]):
        for deviation in (0, 0.01, 0.1):
            values, true = paths(rng, wf, delays)
            values[:, empty] = ON_EMPTY[on_empty](rng, values[:, empty])
            values += deviation * gaussian(rng, *values.shape) * (abs(values) > 1e-7)
            alone = fit_error_db(wf, "active", values[:, active], true)
            assert fit_error_db(wf, "subcarriers", values, true) < alone + 1, (delays, deviation)


@pytest.mark.parametrize(
    ("active", "delays", "measured"),
    [
        (ACTIVE_52, [0, 9, 30], range(64)),
        ([3, 17, -20], [0, 4, 16], range(64)),
        ([*range(-26, 0), 20], [0, 4, 16], range(64)),
        ([3, 17, -20], [0, 4, 16], ACTIVE_52),
    ],
)
@pytest.mark.parametrize("deviation", [0, 0.01])
def test_true_values_on_empty_subcarriers_give_what_the_active_cannot(
    rng, active, delays, measured, deviation
):
    wf = gl.Waveform(64, 5, active_subcarriers=active, cp_len=16)
    values, true = paths(rng, wf, delays)
    values += deviation * gaussian(rng, *values.shape)
    values[:, np.setdiff1d(np.arange(64), np.mod(measured, 64))] = 0
    bound = -39 if deviation else -80
    assert fit_error_db(wf, "active", values[:, active], true) > bound + 5
    assert fit_error_db(wf, "subcarriers", values, true) < bound
