# SPDX-License-Identifier: GPL-3.0-or-later
"""The moving channel behind `simulate` and `loopback`."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse import _fading
from gnuradio.gfdm_lmmse._air import Air
from oracle import body_of, gaussian, random_symbols, relative_error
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


def test_long_arrays_are_worked_in_pieces_with_the_same_result(monkeypatch):
    def run():
        values = _fading.gaussian(np.random.default_rng(1), 5, 2, 12)
        return _fading.convolve(values, values[::-1])

    whole = run()
    monkeypatch.setattr(_fading, "_VALUES_IN_ONE_CALL", 37)
    assert relative_error(run(), whole) < 1e-6
