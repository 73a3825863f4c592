# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames with several streams: what is sent, and what is refused."""

import copy
import pickle

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian
from radio import QPSK, WAVEFORM, receive

NARROW = gl.Waveform(128, 5, active_subcarriers=range(10, 42), cp_len=24)
SMALL = gl.Waveform(16, 3, cp_len=4)


def symbols_for(rng, frame, *leading):
    shape = (*leading, frame.blocks, frame.streams, frame.waveform.symbols_per_block)
    return rng.choice(QPSK, shape)


def weakest_direction(rows):
    """The least power that any flat channel of unit gain receives, over a row's own power."""
    gram = rows @ rows.conj().T
    return np.linalg.eigvalsh(gram)[0] / gram[0, 0].real


@pytest.mark.parametrize(
    "wf, streams, step, training_blocks",
    [
        (WAVEFORM, 2, 1, 1),
        (WAVEFORM, 3, 1, 1),
        (WAVEFORM, 4, 1, 1),
        (NARROW, 2, 2, 2),
        (SMALL, 4, 1, 6),
    ],
)
def test_a_frame_is_what_the_manual_defines(rng, wf, streams, step, training_blocks):
    frame = gl.FrameFormat(wf, 3, gap=5, scale=0.5, streams=streams)
    single, ramp = gl.FrameFormat(wf).preamble, wf.subcarriers // 4
    body = single[ramp + wf.cp_len : -ramp]
    rise = 0.5 - 0.5 * np.cos(np.pi * (np.arange(ramp) + 0.5) / ramp)
    window = np.concatenate([rise, np.ones(wf.cp_len + len(body)), 1 - rise])
    times = np.arange(len(window)) - ramp - wf.cp_len
    shape = (training_blocks, streams, wf.symbols_per_block)
    training = QPSK[np.random.RandomState(5489).randint(2**32, size=shape, dtype=np.uint32) >> 30]
    symbols = symbols_for(rng, frame)
    blocks = gl.Modulator(wf).modulate(np.concatenate([training, symbols]))
    expected = [
        [*window * body[(times - step * stream) % len(body)], *[0] * 5, *blocks[:, stream].ravel()]
        for stream in range(streams)
    ]
    np.testing.assert_allclose(frame.build(symbols), 0.5 * np.array(expected), atol=1e-5)
    assert frame.samples_per_frame == len(expected[0])
    assert frame.training_blocks == training_blocks


@pytest.mark.parametrize("streams", [2, 3, 4])
@pytest.mark.parametrize("active", [64, 52, 40, 32, 20])
def test_the_preamble_cancels_in_no_direction(streams, active):
    wf = gl.Waveform(64, 9, active_subcarriers=range(active), cp_len=16)
    assert weakest_direction(gl.FrameFormat(wf, streams=streams).preamble) > 0.2


def test_a_users_preamble_goes_out_from_every_antenna_with_its_delay(rng):
    preamble = gaussian(rng, 300).astype(np.complex64)
    frame = gl.FrameFormat(WAVEFORM, 1, preamble, scale=0.3, streams=3)
    sent = frame.build(symbols_for(rng, frame))[:, :300]
    np.testing.assert_array_equal(sent, [np.roll(preamble, delay) for delay in range(3)])


def test_symbols_may_come_as_a_row_for_each_stream_and_for_several_frames(rng):
    frame = gl.FrameFormat(WAVEFORM, 3, streams=2)
    symbols = symbols_for(rng, frame, 4)
    expected = [frame.build(each.tolist()) for each in symbols]
    np.testing.assert_array_equal(frame.build(symbols), expected)
    np.testing.assert_array_equal(frame.build(symbols.swapaxes(1, 2).reshape(4, 2, -1)), expected)
    assert frame.build(symbols[:0]).shape == (0, 2, frame.samples_per_frame)


TWO = gl.FrameFormat(WAVEFORM, 3, streams=2)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: gl.FrameFormat(WAVEFORM, streams=5), "streams must be from 1 to 4, got 5"),
        (lambda: gl.FrameFormat(WAVEFORM, streams=0), "streams must be from 1 to 4, got 0"),
        (lambda: gl.FrameFormat(WAVEFORM, 1, TWO.preamble, streams=2), "one dimension"),
        (lambda: TWO.build(np.ones((3, 468))), r"\(\.\.\., 3, 2, 468\), got \(3, 468\)"),
        (lambda: TWO.build(np.ones((2, 3, 468))), r"\(\.\.\., 3, 2, 468\), got \(2, 3, 468\)"),
        (lambda: gl.FrameSynchronizer(TWO, "qpsk"), "from 2 to 8 .* 2 streams, got 1"),
        (lambda: gl.FrameSynchronizer(TWO, "qpsk", 3).push(np.ones((2, 9))), "3 rows"),
    ],
)
def test_a_wrong_shape_or_count_is_refused_with_the_right_one(call, message):
    with pytest.raises(ValueError, match=message):
        call()


COPIERS = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("own", [True, False])
def test_a_copy_of_a_format_builds_the_same_frames(rng, copier, own):
    preamble = None if own else gaussian(rng, 200)
    frame = gl.FrameFormat(WAVEFORM, 2, preamble, 7, scale=0.2, streams=3)
    symbols = symbols_for(rng, frame)
    np.testing.assert_array_equal(copier(frame).build(symbols), frame.build(symbols))


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_a_synchronizer_has_its_settings_and_a_stream_of_its_own(rng, copier):
    frame = gl.FrameFormat(WAVEFORM, 2)
    sent = np.pad(frame.build(symbols_for(rng, frame)[:, 0]), 100)
    samples = receive(rng, np.array([sent, 1j * sent]), 25, 16.2)
    options = {"max_offset": 1, "sample_rate": 4e6, "frequency_offset": 1e6}
    original = gl.FrameSynchronizer(frame, "qpsk", 2, **options)
    original.push(samples[:, :900], rx_time=5)
    twin = copier(original)
    (found,) = twin.push(samples, rx_time=5) + twin.flush()
    (expected,) = original.push(samples[:, 900:]) + original.flush()
    np.testing.assert_allclose(copier(found).responses, expected.responses, atol=1e-4)
    assert found.rx_time == expected.rx_time and twin.counters() == original.counters()
