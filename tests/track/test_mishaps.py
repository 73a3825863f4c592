# SPDX-License-Identifier: GPL-3.0-or-later
"""The tracker on any waveform, with what real radios do, and whether it says when it is lost."""

import mishaps
import numpy as np
import pytest
import radio
from flowgraphs import run, source
from gnuradio import analog, blocks, gr
from gnuradio import gfdm_lmmse as gl
from mishaps import drop, echo, glitched, overwrite, step
from oracle import gaussian
from radio import WAVEFORM, block_errors, error_rates, receive, send, synchronize

FRAME = gl.FrameFormat(WAVEFORM, 12)
OFDM = gl.Waveform(256, 1, active_subcarriers=range(-100, 100), cp_len=32)


def controlled(samples, attack, decay):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(source(samples), analog.agc2_cc(attack, decay, 1, 1), sink)
    run(flowgraph)
    return np.array(sink.data())


@pytest.mark.parametrize("seed", range(12))
def test_a_random_waveform_ends_within_a_decibel_of_the_true_channel(seed):
    rng = np.random.default_rng(seed)
    loss, drawn = mishaps.still_frame_loss(rng, mishaps.random_waveform(rng, most=5000))
    assert loss < 1, drawn


@pytest.mark.parametrize("seed", range(4))
def test_packets_of_a_random_waveform_cross_slow_fading(seed):
    rng = np.random.default_rng(seed)
    assert mishaps.slow_fading_loss(rng, mishaps.random_waveform(rng, True, 5000)) == 0


@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 20), ("16qam", 26)])
@pytest.mark.parametrize(
    ("spoil", "options"),
    [
        pytest.param(drop(1), {}, id="dropped"),
        pytest.param(drop(-3), {"late": True}, id="doubled"),
        pytest.param(drop(9), {"late": True}, id="nine dropped"),
        pytest.param(drop(2), {"wf": OFDM}, id="dropped in OFDM"),
        pytest.param(overwrite(150, 0), {"length": 150}, id="dropout"),
        pytest.param(overwrite(1300, 0), {"length": 1300}, id="long dropout"),
        pytest.param(overwrite(4, 40), {"length": 4}, id="click"),
        pytest.param(overwrite(80, 4), {"length": 80}, id="burst of noise"),
        pytest.param(step(0.4 * np.exp(0.4j)), {"late": True}, id="other amplifier"),
        pytest.param(step(1j), {}, id="quarter turn"),
    ],
)
def test_a_glitch_costs_its_block_and_the_next_and_is_owned_up_to(
    rng, spoil, options, name, snr_db
):
    result = glitched(rng, spoil, 60, name, snr_db, **options)
    assert result.costly <= 5 and result.deceptive <= 3
    assert result.distrusted <= 0.01 * result.sound


@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 20), ("16qam", 26)])
def test_a_half_turn_is_mostly_owned_up_to(rng, name, snr_db):
    """One that falls between two blocks cannot be seen."""
    result = glitched(rng, step(-1), 60, name, snr_db)
    assert result.costly <= 5 and result.deceptive <= 5
    assert result.distrusted <= 0.01 * result.sound


@pytest.mark.parametrize("name", ["qpsk", "64qam"])
def test_sound_frames_are_trusted_throughout(rng, name):
    assert glitched(rng, step(1), 20, name, 32)[1:] == (0, 0, 280, 0)


def test_a_slip_in_the_null_of_a_flat_channel_is_not_trusted(rng):
    _, slipped, deceptive, _ = mishaps.flat_fading(rng, 30, 12, 1e-4, blocks=60)
    assert slipped >= 3 and deceptive <= slipped / 3


@pytest.mark.parametrize(
    "other",
    [
        gl.Waveform(64, 7, rolloff=0.2, active_subcarriers=WAVEFORM.active_subcarriers, cp_len=16),
        gl.Waveform(64, 9, active_subcarriers=WAVEFORM.active_subcarriers, cp_len=16, oqam="coqam"),
    ],
    ids=["subsymbols", "offset QAM"],
)
def test_no_block_of_another_waveform_is_trusted(rng, other):
    samples = receive(rng, echo(send(rng, gl.FrameFormat(other, 16), 4)[1]), 25)
    frames, counters = synchronize(FRAME, samples, "qpsk")
    assert counters["detections"] == 4
    assert not any(found.trusted.any() for found in frames)


@pytest.mark.parametrize("name", ["qpsk", "16qam"])
@pytest.mark.parametrize("zeros", [np.s_[-1, -30:], np.s_[-1, 100:], np.s_[4], np.s_[9:]])
def test_zeros_among_the_symbols_do_no_harm(rng, name, zeros):
    symbols = rng.choice(gl.constellation_points(name), (12, 468))
    symbols[zeros] = 0
    samples = receive(rng, echo(FRAME.build(symbols) / FRAME.scale), 28)
    (found,), _ = synchronize(FRAME, samples, name)
    assert radio.square_error(WAVEFORM, found, symbols) < 5e-3
    assert found.trusted.all()


@pytest.mark.parametrize("offset", [0, 1.3])
@pytest.mark.parametrize("image", [0.1, 0.04j])
def test_an_image_is_taken_out(rng, offset, image):
    points = gl.constellation_points("64qam")
    symbols, rows = send(rng, FRAME, 3, points=points)
    samples = receive(rng, echo(rows), 35, offset)
    frames, _ = synchronize(FRAME, samples + image * samples.conj(), points)
    assert error_rates(FRAME, frames, symbols, points).max() < 1e-3


@pytest.mark.parametrize("attack", [0.1, 0.01])
def test_a_stock_gain_control_may_still_be_falling_in_the_preamble(rng, attack):
    symbols, rows = send(rng, FRAME, 5, gap=5000)
    samples = 0.1 * receive(rng, echo(rows), 30)
    frames, _ = synchronize(FRAME, controlled(samples, attack, 0.01), "qpsk")
    assert error_rates(FRAME, frames, symbols).max() < 0.01


@pytest.mark.parametrize(
    ("wf", "attack"),
    [
        (gl.Waveform(1024, 9, active_subcarriers=range(-400, 400), cp_len=72), 0.1),
        (gl.Waveform(256, 7, active_subcarriers=range(20, 100), cp_len=32), 0.01),
    ],
    ids=["restless", "still rising"],
)
def test_a_gain_control_in_a_long_preamble_is_not_taken_for_fading(rng, wf, attack):
    def control(rng, samples, place):
        return controlled(0.1 * samples, attack, attack / 10)

    result = glitched(rng, control, 4, "16qam", 28, wf, late=True)
    assert result.costly == result.distrusted == 0


def carrier_step(rng, samples, place):
    return samples * np.exp(2e-3j * np.pi * np.maximum(np.arange(len(samples)) - place, 0))


def new_path(rng, samples, place):
    return samples + 0.1 * np.roll(samples, 6) * (np.arange(len(samples)) > place)


@pytest.mark.parametrize("spoil", [carrier_step, new_path])
def test_blocks_of_a_few_dozen_symbols_follow_a_change(rng, spoil):
    wf = gl.Waveform(16, 5, active_subcarriers=range(-6, 7), cp_len=8)
    assert glitched(rng, spoil, 100, "16qam", 28, wf).costly <= 10


@pytest.mark.parametrize("delay", [28, 45, 70])
def test_an_echo_beyond_the_prefix_costs_only_what_spills_over(rng, delay):
    symbols, rows = send(rng, FRAME, 1)
    taps = np.r_[1, np.zeros(delay - 1), 0.4j]
    (found,), _ = synchronize(FRAME, receive(rng, np.convolve(rows[0], taps), 30), "qpsk")
    error = radio.square_error(WAVEFORM, found, symbols[0])
    # For those samples its own block is missing and another one is there.
    assert error < 2 * (1e-3 + 2 * 0.16 * (delay - 16) / 576)


@pytest.mark.parametrize(
    ("delay", "size"), [(19, 0.7), (22, 0.4j), (25, 0.7), (35, 0.7), (50, 0.4)]
)
def test_what_a_late_echo_spills_is_neither_a_step_nor_a_reason_for_distrust(rng, delay, size):
    symbols, rows = send(rng, FRAME, 40)
    heard = echo(rows, np.r_[1, np.zeros(delay - 1), size])
    frames, _ = synchronize(FRAME, receive(rng, heard, 35), "qpsk")
    assert error_rates(FRAME, frames, symbols).max() < 0.03
    assert np.mean([found.trusted for found in frames]) > 0.97


@pytest.mark.parametrize("gap", [3000, 12_000, 200_000])
def test_after_a_long_gap_a_frame_is_right_or_not_trusted(rng, gap):
    frame = gl.FrameFormat(WAVEFORM, 3, gap=gap)
    symbols, rows = send(rng, frame, 6)
    frames, counters = synchronize(frame, receive(rng, echo(rows), 18), "qpsk")
    assert len(frames) + counters.get("lost_tracks", 0) == 6
    assert gap > 5000 or all(found.trusted.all() for found in frames)
    for found in frames:
        sent = symbols[found.sample_index // rows.shape[1]]
        assert block_errors(frame, found, sent, radio.QPSK)[found.trusted].max(initial=0) < 0.01


@pytest.mark.parametrize("offset", [-12.3, 5.1, 9])
def test_a_carrier_far_off_is_found_and_not_called_inverted(rng, offset):
    sent, decoder = radio.payloads(rng, 10), gl.BurstDecoder(WAVEFORM)
    packets = decoder.decode(receive(rng, radio.train(rng, sent), 25, offset)) + decoder.flush()
    assert radio.loss(sent, packets) == 0 and decoder.counters()["inverted"] == 0
    assert packets[0].carrier_offset == pytest.approx(offset, abs=0.01)


@pytest.mark.parametrize("level", [5, 100])
def test_a_click_costs_a_coded_packet_little(rng, level):
    def click(rng, samples, _):
        at = rng.integers(1000, len(samples) - 100)
        samples[at : at + 3] += level * gaussian(rng, 3)
        return samples

    assert radio.spoiled_loss(rng, click, 0, 25, 30, 1500, modulation="16qam") <= 0.1


def test_without_a_constellation_blocks_are_trusted_while_the_carrier_holds(rng):
    symbols, rows = send(rng, frame := gl.FrameFormat(WAVEFORM, 80), 20)
    frames, _ = synchronize(frame, receive(rng, echo(rows), 20))
    trusted = np.array([found.trusted for found in frames])
    errors = np.array([block_errors(frame, *pair, radio.QPSK) for pair in zip(frames, symbols)])
    assert trusted[:, :15].all() and not trusted[:, -1].any()
    assert np.mean(errors[trusted] > 0.01) < 0.02 and errors[:, -1].max() > 0.1


@pytest.mark.parametrize("count", [9, 14])
def test_the_next_blocks_samples_in_a_window_make_no_slip(rng, count):
    assert glitched(rng, drop(count), 300, "qpsk", 20, late=True).deceptive <= 1


@pytest.mark.parametrize("count", [1, -2])
def test_in_a_long_block_dropped_samples_are_not_taken_for_loud_bands(rng, count):
    wide = gl.Waveform(1024, 5, active_subcarriers=range(-400, 400), cp_len=72)
    assert glitched(rng, drop(count), 20, "qpsk", 22, wide).costly <= 1


def test_a_burst_of_noise_does_not_raise_the_frames_noise_variance(rng):
    samples = receive(rng, echo(send(rng, FRAME, 1)[1]), 30)
    samples[3000:3100] += 5 * gaussian(rng, 100)
    (found,), _ = synchronize(FRAME, samples, "qpsk")
    assert not found.trusted.all()
    assert found.noise_variance == pytest.approx(1e-3, rel=0.2)


@pytest.mark.parametrize(("name", "gain"), [("qpsk", 0.5), ("16qam", 0.15), ("64qam", 0.08j)])
def test_a_path_that_appears_at_once_is_learnt(rng, name, gain):
    points = gl.constellation_points(name)
    for _ in range(5):
        symbols, rows = send(rng, FRAME, 1, points=points)
        samples = echo(rows)
        samples += gain * np.roll(samples, 7) * (np.arange(len(samples)) > rng.integers(1500, 4000))
        (found,), _ = synchronize(FRAME, receive(rng, samples, 33), name)
        assert block_errors(FRAME, found, symbols[0], points)[-4:].max() < 0.01
        assert found.trusted[-4:].all()


def test_sound_blocks_are_trusted_in_fast_fading(rng):
    rows = send(rng, FRAME, 20)[1]
    samples = np.concatenate([radio.doppler(rng, row, 1e-4) for row in rows])
    frames, counters = synchronize(FRAME, receive(rng, samples, 22), "qpsk")
    assert len(frames) == 20 and counters.get("distrusted_blocks", 0) <= 2


def test_a_neighbour_beside_the_band_does_no_harm_when_another_comes_into_it(rng):
    frame = gl.FrameFormat(WAVEFORM, 200)
    symbols, rows = send(rng, frame, 1)
    samples = radio.doppler(rng, rows[0], 2e-5)
    samples += radio.neighbour(rng, len(samples), 32, -20)
    samples[60_000:] += radio.neighbour(rng, len(samples) - 60_000, 10, -20)
    (found,), _ = synchronize(frame, receive(rng, samples, 35), "qpsk")
    assert block_errors(frame, found, symbols[0], radio.QPSK)[-50:].mean() < 0.02
