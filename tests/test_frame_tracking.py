# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames that outlast many fades. A part of the band that slips by a quarter turn in one of them
looks as good to the tracker as before, so only the symbols that were sent can tell."""

import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl
from oracle import rayleigh
from radio import WAVEFORM, long_frame_errors, receive, synchronize
from test_frames import send

HALF_EMPTY = gl.Waveform(64, 9, rolloff=0.2, active_subcarriers=range(-12, 12), cp_len=16)
LONG_PREFIX = gl.Waveform(256, 5, rolloff=0.3, active_subcarriers=range(-100, 100), cp_len=160)


def fading(shift):
    return lambda rng, samples: radio.doppler(rng, samples, shift)


def growing_echo(rng, samples):
    n = np.arange(len(samples))
    gain = 0.6 * np.clip(n / 3000 - 10, 0, 1) * np.exp(2j * np.pi * (2e-5 * n + rng.random()))
    return samples + gain * np.roll(samples, 9)


def far_echoes(rng, samples):
    delays, gains = [0, *rng.integers(5, 140, 3)], [0.7, 0.5, 0.4, 0.2]
    return sum(g * np.roll(radio.doppler(rng, samples, 1e-5, 2), d) for d, g in zip(delays, gains))


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("wf", "name", "snr_db", "channel"),
    [
        pytest.param(WAVEFORM, "qpsk", 15, fading(2e-5), id="qpsk in noise"),
        pytest.param(WAVEFORM, "16qam", 22, fading(5e-6), id="16qam in slow fades"),
        pytest.param(WAVEFORM, "64qam", 40, fading(2e-5), id="64qam"),
        pytest.param(HALF_EMPTY, "qpsk", 15, fading(2e-5), id="narrow band"),
        pytest.param(WAVEFORM, "16qam", 22, growing_echo, id="new path"),
        pytest.param(LONG_PREFIX, "qpsk", 18, far_echoes, id="long prefix"),
    ],
)
def test_a_long_frame_has_few_errors_more_than_with_the_true_taps(wf, name, snr_db, channel, seed):
    ours, known = long_frame_errors(seed, gl.FrameFormat(wf, 600), name, snr_db, channel)
    assert ours.sum() < 1.3 * known.sum()


@pytest.mark.parametrize("ppm", [-40, 40])
def test_paths_may_drift_through_a_long_prefix_that_they_fill(rng, ppm):
    frame = gl.FrameFormat(LONG_PREFIX, 200)
    symbols, rows = send(rng, frame, 1)
    echoes = np.convolve(rows[0], rayleigh(rng, 120))
    samples = receive(rng, radio.resample(echoes, ppm, fineness=8), 30, 0.2, 256)
    (found,), _ = synchronize(frame, samples, "qpsk")
    assert radio.block_errors(frame, found, symbols[0], "qpsk").mean() < 3e-3


def hopeless_frame(rng):
    """The format, the constellation, and samples at any level that no tracker could follow."""
    size = int(rng.choice([16, 32, 64]))
    half = int(size * rng.uniform(0.2, 0.5))
    wf = gl.Waveform(size, 3, active_subcarriers=range(-half, half), cp_len=size)
    name, frame = str(rng.choice(["qpsk", "16qam", "64qam"])), gl.FrameFormat(wf, 40)
    points = gl.constellation_points(name)[: rng.choice([1, 64])]
    samples = send(rng, frame, 1, points=points)[1][0]
    samples = radio.doppler(rng, samples, 10 ** rng.uniform(-5, -3), int(rng.integers(1, size)))
    samples = radio.gain_step(rng, radio.phase_noise(rng, samples, 1e-4), rng.uniform(-40, 40))
    level = np.float32(rng.choice([1e-12, 1, 1e9]))
    return frame, name, level * receive(rng, samples, rng.uniform(30, 90), 0.2, size)


def test_a_hopeless_frame_is_counted_and_its_responses_stay_in_range(rng):
    for _ in range(100):
        frame, name, samples = hopeless_frame(rng)
        frames, counters = synchronize(frame, samples, name)
        outcomes = ("frames", "lost_tracks", "truncated", "non_finite")
        assert counters.get("detections", 0) == sum(counters.get(each, 0) for each in outcomes)
        for found in frames:
            assert abs(found.responses).max() < 1e3 * abs(samples).max()
