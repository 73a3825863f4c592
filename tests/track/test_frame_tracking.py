# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames that outlast many fades. A part of the band that slips by a quarter turn in one of them
looks as good to the tracker as before, so only the symbols that were sent can tell."""

import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl
from oracle import rayleigh
from radio import WAVEFORM, error_rates, long_frame_errors, receive, send, synchronize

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
    frames, _ = synchronize(frame, samples, "qpsk")
    assert error_rates(frame, frames, symbols) < 3e-3


def mishap(rng, samples):
    kind = rng.integers(4)
    if kind == 0:
        return radio.gain_step(rng, samples, rng.uniform(-60, 40))
    if kind == 1:
        return radio.frequency_step(rng, samples, 1e-3 * rng.normal())
    if kind == 2:
        other = radio.neighbour(rng, len(samples), rng.uniform(-25, 25), rng.uniform(-20, 20))
        return samples + other * (np.arange(len(samples)) > rng.integers(len(samples)))
    return radio.phase_noise(rng, samples, 1e-4)


def hopeless_frame(rng):
    """A format, a constellation, and a frame at any level to which anything may have happened."""
    size, depth = int(rng.choice([16, 32, 64, 128])), int(rng.choice([1, 3, 5, 9]))
    half = int(size * rng.uniform(0.2, 0.5))
    prefix = int(min(rng.choice([4, 16, 60, 130]), size * depth // 2))
    wf = gl.Waveform(size, depth, rolloff=0.3, active_subcarriers=range(-half, half), cp_len=prefix)
    points = gl.constellation_points(str(rng.choice(["qpsk", "16qam", "64qam"])))
    frame = gl.FrameFormat(wf, 120)
    samples = send(rng, frame, 1, points=points if rng.random() < 0.8 else points[:1])[1][0]
    shift, taps = 10 ** rng.uniform(-6, -3), int(rng.integers(1, prefix + 1))
    samples = radio.doppler(rng, samples, shift, taps)
    for _ in range(rng.integers(4)):
        samples = mishap(rng, samples)
    level = np.float32(rng.choice([1e-12, 1, 1e9, 3e10]))
    return frame, points, level * receive(rng, samples, rng.uniform(5, 90), 0.2, size)


# The large seeds are the rare frames that drive the tracker's rounds apart.
@pytest.mark.parametrize("seed", [*range(10), 815, 1738])
def test_a_hopeless_frame_is_counted_and_its_responses_stay_in_range(seed):
    frame, points, samples = hopeless_frame(np.random.default_rng(seed))
    frames, counters = synchronize(frame, samples, points)
    outcomes = ("frames", "lost_tracks", "truncated", "non_finite")
    assert counters.get("detections", 0) == sum(counters.get(each, 0) for each in outcomes)
    for found in frames:
        assert abs(found.responses).max() < 1e3 * abs(samples).max()
