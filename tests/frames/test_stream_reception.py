# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames with several streams in a raw stream, beside a receiver that is told everything."""

import mimo
import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import ACTIVE_52, gaussian
from radio import QPSK, WAVEFORM, receive, synchronize


def waveform(subsymbols=9, cp_len=16, **options):
    return gl.Waveform(64, subsymbols, "rrc", 0.2, ACTIVE_52, cp_len=cp_len, **options)


def assert_as_good_as_known(errors, streams=slice(None), most=1.15):
    estimated, known = errors.estimated[:, streams].sum(), errors.known[:, streams].sum()
    assert known > 500 and not errors.lost and estimated <= most * known


@pytest.mark.parametrize(
    "streams, antennas, name, snr_db",
    [
        (2, 2, "qpsk", 10),
        (2, 3, "16qam", 14),
        (3, 3, "16qam", 16),
        (4, 4, "qpsk", 6),
    ],
)
def test_estimating_the_channels_costs_few_errors(rng, streams, antennas, name, snr_db):
    frame = gl.FrameFormat(WAVEFORM, 10, streams=streams)
    errors = mimo.frame_errors(rng, frame, antennas, name, snr_db, 6)
    assert_as_good_as_known(errors)
    assert not errors.distrusted


@pytest.mark.parametrize(
    "wf, count",
    [
        (gl.Waveform(32, 7, cp_len=8), 12),
        (gl.Waveform(512, 5, active_subcarriers=range(-200, 200), cp_len=40), 2),
        (waveform(oqam="coqam"), 6),
        (waveform(5, interpolation=128), 10),
        (waveform(active_subsymbols=range(1, 9), cs_len=4, ramp=4), 6),
    ],
    ids=str,
)
def test_other_waveforms_carry_streams_as_well(rng, wf, count):
    frame = gl.FrameFormat(wf, 10, gap=9, scale=0.2, streams=2)
    assert_as_good_as_known(mimo.frame_errors(rng, frame, 2, "qpsk", 9, count))


@pytest.mark.parametrize(
    "wf, streams, antennas, name, snr_db, count",
    [(gl.Waveform(16, 5, cp_len=8), 2, 2, "qpsk", 9, 40), (WAVEFORM, 4, 8, "64qam", 15, 6)],
)
def test_many_taps_for_each_symbol_cost_a_little_more(
    rng, wf, streams, antennas, name, snr_db, count
):
    frame = gl.FrameFormat(wf, 10, streams=streams)
    assert_as_good_as_known(mimo.frame_errors(rng, frame, antennas, name, snr_db, count), most=1.3)


def test_a_users_preamble_serves_several_streams(rng):
    frame = gl.FrameFormat(WAVEFORM, 10, gaussian(rng, 400), streams=2)
    assert_as_good_as_known(mimo.frame_errors(rng, frame, 2, "qpsk", 10, 6))


@pytest.mark.parametrize("heard", [0, 1])
def test_a_stream_that_is_not_heard_costs_the_other_nothing(rng, heard):
    channel = mimo.with_gains(np.roll([0, -np.inf], heard))
    frame = gl.FrameFormat(WAVEFORM, 10, streams=2)
    assert_as_good_as_known(mimo.frame_errors(rng, frame, 2, "16qam", 13, 6, channel), heard)


def test_streams_and_antennas_may_have_unequal_gains(rng):
    frame, channel = gl.FrameFormat(WAVEFORM, 10, streams=2), mimo.with_gains((0, -15), (0, 6, -20))
    assert_as_good_as_known(mimo.frame_errors(rng, frame, 3, "qpsk", 17, 6, channel))


@pytest.mark.parametrize(
    "measured, antennas, cp_len, name",
    [(mimo.measured_wifi, 3, 16, "16qam"), (mimo.measured_uwb, 2, 48, "qpsk")],
)
def test_measured_channels_are_estimated(rng, shared_data, measured, antennas, cp_len, name):
    frame = gl.FrameFormat(waveform(cp_len=cp_len), 10, streams=2)
    errors = mimo.frame_errors(rng, frame, antennas, name, 15, 6, measured(shared_data))
    assert_as_good_as_known(errors, most=1.25)


def test_moving_channels_are_followed(rng):
    frame = gl.FrameFormat(WAVEFORM, 20, streams=2)
    assert_as_good_as_known(mimo.frame_errors(rng, frame, 2, "qpsk", 11, 5, doppler=2e-5), most=1.6)


@pytest.mark.parametrize("constellation", [None, "qpsk"])
@pytest.mark.parametrize("weights", [(1, -1, 0), (0, 0, 1), (1, 1, 1), (1, -2, 1)])
def test_the_responses_are_those_of_each_stream_in_any_direction(rng, constellation, weights):
    frame = gl.FrameFormat(WAVEFORM, 2, streams=3)
    sent = np.pad(frame.build(rng.choice(QPSK, (2, 3, 468))), ((0, 0), (200, 200)))
    mixing = np.outer([1, 1j, -0.5], weights) + 0.2 * np.eye(3)
    (found,), _ = synchronize(frame, receive(rng, mixing @ sent, 40, 0), constellation, antennas=3)
    assert found.responses.shape == (2, 3, 3, 576) and found.trusted.all()
    band = found.responses[..., np.array(ACTIVE_52) * 9]
    # Where the window lies and what the carrier's phase is, all channels have in common.
    row, column = np.unravel_index(abs(mixing).argmax(), mixing.shape)
    common = band[:, row, column][:, None, None] / mixing[row, column]
    np.testing.assert_allclose(abs(common), 1, atol=0.02)
    np.testing.assert_allclose(band, common * mixing[..., None], atol=0.03)


def test_the_cuts_change_no_bit(rng):
    frame = gl.FrameFormat(WAVEFORM, 3, streams=2)
    sent = np.pad(frame.build(rng.choice(QPSK, (3, 2, 468))), ((0, 0), (200, 200)))
    samples = receive(rng, mimo.carry(rng, sent, mimo.fading, 2)[0], 25)
    synchronizer = gl.FrameSynchronizer(frame, "qpsk", 2)
    parts = np.array_split(samples, 77, axis=1)
    (cut,) = [found for part in parts for found in synchronizer.push(part)]
    (whole,), _ = synchronize(frame, samples, "qpsk", antennas=2)
    np.testing.assert_array_equal(cut.responses, whole.responses)
    np.testing.assert_array_equal(cut.samples, whole.samples)


@pytest.mark.parametrize("sent_streams, expected_streams", [(1, 2), (2, 1), (3, 2), (4, 2)])
def test_frames_with_other_streams_are_not_trusted(rng, sent_streams, expected_streams):
    sent, expected = (
        gl.FrameFormat(WAVEFORM, 6, streams=n) for n in (sent_streams, expected_streams)
    )
    rows = np.pad(
        np.atleast_2d(sent.build(rng.choice(QPSK, (sent_streams, 6 * 468)))), ((0, 0), (200, 900))
    )
    samples = receive(rng, mimo.carry(rng, rows, mimo.fading, 4)[0], 25)
    frames, counters = synchronize(expected, samples, "qpsk", antennas=4)
    assert counters["detections"] == 1 and not any(found.trusted.any() for found in frames)
