# SPDX-License-Identifier: GPL-3.0-or-later
"""Sample clocks that differ, on short blocks and on those in which they drift by whole samples."""

import mimo
import mishaps
import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl
from radio import WAVEFORM, error_rates, receive, resample, send, synchronize

LARGE = gl.Waveform(1024, 9, "rrc", 0.2, range(-400, 400), cp_len=72)
TILTED = [0.7, 0.7j]


def drifting(rows, ppm, taps=mishaps.ECHO):
    return resample(mishaps.echo(rows, taps), ppm, fineness=16)


def error_db(wf, found, symbols):
    return 10 * np.log10(radio.square_error(wf, found, symbols))


@pytest.mark.parametrize("ppm", [-150, 60, 150])
def test_dense_symbols_bear_a_drifting_clock(rng, ppm):
    frame, points = gl.FrameFormat(WAVEFORM, 40), gl.constellation_points("64qam")
    symbols, rows = send(rng, frame, 3, points=points)
    frames, _ = synchronize(frame, receive(rng, drifting(rows, ppm), 34), points)
    assert error_rates(frame, frames, symbols, points).max() < 1e-3


@pytest.mark.parametrize("decided", [True, False], ids=["decided", "held"])
@pytest.mark.parametrize("ppm", [-150, -20, 40, 100])
def test_a_drift_within_a_long_block_is_taken_out(rng, ppm, decided):
    frame, points = gl.FrameFormat(LARGE, 4), gl.constellation_points("64qam")
    symbols, rows = send(rng, frame, 1, points=points)
    samples = receive(rng, drifting(rows, ppm), 35, 0.3, 1024)
    (found,), _ = synchronize(frame, samples, points if decided else None)
    # This echo leaves -33 dB without a clock. A drift of 1.4 samples spoils the block's ends too.
    assert error_db(LARGE, found, symbols[0]) < (-31.5 if abs(ppm) < 150 else -29.5)
    assert found.trusted.all()


@pytest.mark.parametrize("ppm", [-100, 140])
def test_a_channel_that_favours_one_side_of_the_band_does_not_hide_the_clock(rng, ppm):
    wf = gl.Waveform(1024, 1, active_subcarriers=range(-300, 300), cp_len=72)
    frame, errors = gl.FrameFormat(wf, 6), []
    symbols, rows = send(rng, frame, 1)
    for each in ppm, 0:
        samples = receive(np.random.default_rng(1), drifting(rows, each, TILTED), 40, 0.3, 1024)
        errors.append(error_db(wf, synchronize(frame, samples, "qpsk")[0][0], symbols[0]))
    assert errors[0] < errors[1] + 1


@pytest.mark.parametrize("seed", range(6))
def test_a_clock_costs_a_random_waveform_under_a_decibel(seed):
    rng = np.random.default_rng(seed)
    assert mishaps.clock_loss(rng, mishaps.random_waveform(rng, most=5000)) < 1


@pytest.mark.parametrize("doppler", [0, 1e-6])
@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("ppm", [-30, 80])
def test_long_blocks_carry_packets_with_a_clock_and_fading(rng, ppm, streams, doppler):
    sent, decoder = radio.payloads(rng, 2, 4000), gl.BurstDecoder(LARGE, 2)
    rows = mimo.bursts(
        rng, sent, 2, 30, LARGE, doppler=doppler, streams=streams, modulation="64qam"
    )
    packets = decoder.decode(np.array([drifting(row, ppm, [1]) for row in rows])) + decoder.flush()
    assert [packet.payload for packet in packets] == sent
