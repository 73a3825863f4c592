# SPDX-License-Identifier: GPL-3.0-or-later
"""FrameFormat and FrameSynchronizer through simulated air."""

import pickle
import zlib

import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl
from hypothesis import given, settings
from hypothesis import strategies as st
from interferers import tone
from oracle import ACTIVE_52, PRBS, gaussian, rayleigh, relative_error
from radio import QPSK, WAVEFORM, equalized, error_rates, receive, send, synchronize

OURS, GR_GFDM = gl.FrameFormat(WAVEFORM, 2), gl.FrameFormat.gr_gfdm()
both_preambles = pytest.mark.parametrize("frame", [OURS, GR_GFDM], ids=["ours", "gr-gfdm"])


def echo(rows):
    return np.convolve(rows.ravel(), [0.9, 0.3j, 0.3])


def assert_frames_come_back(rng, frame, constellation="qpsk", offset=0.3, count=6):
    symbols, rows = send(rng, frame, count)
    samples = receive(rng, echo(rows), 25, offset, frame.waveform.subcarriers)
    frames, counters = synchronize(frame, samples, constellation)
    assert counters == {"detections": count, "frames": count}
    starts = 200 + rows.shape[1] * np.arange(count)
    np.testing.assert_allclose([found.sample_index for found in frames], starts, atol=1)
    assert error_rates(frame, frames, symbols).mean() < 2e-3


def documented_preamble(wf):
    """docs/frames.md, "Frame preamble, version 1"."""
    size, prefix, count = wf.subcarriers, min(wf.cp_len, 512), len(wf.active_subcarriers)
    period = size
    while period < 64 or period % 4 or 3 * period < 4 * prefix or period * count < 32 * size:
        period += size

    def occupied(bins):
        closest = np.floor(np.arange(bins) * size / bins + 0.5) % size
        return np.isin(closest, np.mod(wf.active_subcarriers, size))

    bits = PRBS[(16384 + np.arange(2 * period)) % 32767]
    segment = np.fft.ifft(QPSK[2 * bits[::2] + bits[1::2]] * occupied(period))
    body = np.outer([1, 1, -1, -1, -1, 1, -1, 1, 1], segment).ravel()
    body = np.fft.ifft(np.fft.fft(body) * occupied(len(body)))
    body *= np.sqrt(wf.symbols_per_block / len(wf.pulse_taps) / np.mean(abs(body) ** 2))
    ramp = size // 4
    rise = np.sin(np.pi / 2 * (np.arange(ramp) + 0.5) / ramp) ** 2
    window = np.concatenate([rise, np.ones(prefix + len(body)), 1 - rise])
    return window * body.take(np.arange(len(window)) - ramp - prefix, mode="wrap")


@pytest.mark.parametrize(
    "wf",
    [
        WAVEFORM,
        gl.Waveform(18, 3, active_subcarriers=[4, -3, 2, 3, -1, 0, -2], cp_len=5),
        gl.Waveform(64, 15, cp_len=600, cs_len=4, ramp=4),
        gl.Waveform(64, 9, active_subsymbols=range(1, 8)),
        gl.Waveform(64, 12, rolloff=0.25, cp_len=16, interpolation=80),
    ],
)
def test_our_preamble_is_as_documented(wf):
    assert relative_error(gl.FrameFormat(wf).preamble, documented_preamble(wf)) < 1e-5


def test_frame_preamble_version_1_keeps_its_samples():
    expected = [0.48018 + 0.03151j, -0.03464 + 0.34644j, 0.53425 - 1.07947j, 0.34262 + 0.40972j]
    assert len(OURS.preamble) == 624
    np.testing.assert_allclose(OURS.preamble[[8, 32, 300, 615]], expected, atol=1e-4)


def test_a_frame_is_preamble_gap_and_blocks_at_its_scale(rng):
    preamble, symbols = gaussian(rng, 100), rng.choice(QPSK, (3, 468))
    frame = gl.FrameFormat(WAVEFORM, 3, list(preamble), 7, scale=0.25)
    blocks = gl.Modulator(WAVEFORM).modulate(symbols).ravel()
    expected = np.concatenate([preamble, np.zeros(7), blocks / 4])
    assert frame.samples_per_frame == len(expected)
    for same in (symbols, symbols.ravel(), symbols.tolist()):
        assert relative_error(frame.build(same), expected) < 1e-6
    with pytest.raises(ValueError, match="symbols"):
        frame.build(symbols[:2])


def test_formats_are_immutable_and_they_and_frames_survive_pickling(rng):
    for frame in (gl.FrameFormat(WAVEFORM, 2, gap=5, scale=0.2), GR_GFDM):
        copy, (symbols, rows) = pickle.loads(pickle.dumps(frame)), send(rng, frame, 1)
        np.testing.assert_array_equal(copy.build(symbols), frame.build(symbols))
        offset = 2.5 if frame.blocks == 2 else 0.3
        frames, _ = synchronize(copy, receive(rng, echo(rows), 25, offset), "qpsk")
        assert not error_rates(frame, pickle.loads(pickle.dumps(frames)), symbols).any()
        with pytest.raises(AttributeError, match="immutable"):
            copy.blocks = 3


@pytest.fixture
def recorded(shared_data):
    return np.load(shared_data / "frames" / "grgfdm_burst_zc_K64_M9.npz")


def test_the_preset_builds_gr_gfdms_frames(recorded):
    assert abs(GR_GFDM.build(recorded["symbols"]) - recorded["transmitted"]).max() < 1e-4


@pytest.mark.parametrize("weights", [(1, 0), (0, 1), (1, 0.6j)])
def test_gr_gfdms_payloads_come_back_from_either_or_both_of_its_antennas(rng, recorded, weights):
    first = weights @ np.array([recorded["transmitted"][0], recorded["transmitted_shift3"][0]])
    rows = np.pad([first, recorded["transmitted"][1]], ((0, 0), (150, 0)))
    frames, _ = synchronize(GR_GFDM, receive(rng, rows.ravel(), 35, -0.45), 2 * QPSK)
    equalizer = gl.Equalizer(GR_GFDM.waveform, constellation=2 * QPSK, iterations=2)
    for found, payload in zip(frames, recorded["payload"], strict=True):
        (symbols,) = equalized(equalizer, found)
        data = np.packbits(np.transpose([symbols.imag > 0, symbols.real > 0])).tobytes()
        assert data == payload.tobytes() + zlib.crc32(payload.tobytes()).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("frame", "size", "offset"),
    [(GR_GFDM, 1, 0.45), (GR_GFDM, 2, 0.45), (gl.FrameFormat(WAVEFORM), 1, 3)],
    ids=["gr-gfdm", "power 4", "ours"],
)
@pytest.mark.parametrize(
    ("name", "snr_db", "taps"), [("qpsk", 10, 0), ("qpsk", 20, 8), ("16qam", 25, 8)]
)
def test_errors_are_close_to_those_with_everything_known(
    rng, frame, size, offset, name, snr_db, taps
):
    points = size * gl.constellation_points(name)
    ours, known = radio.frame_errors(rng, frame, points, snr_db, taps, 800, offset)
    assert known > 100 and ours <= 1.3 * known


@both_preambles
def test_a_frame_reports_what_happened_to_it(simd_target, rng, frame):
    taps = [0.3, 0, 0.9j, -0.3]
    samples = receive(rng, np.convolve(send(rng, frame, 1, 1234)[1][0], taps), 20, -0.4)
    synchronizer = gl.FrameSynchronizer(frame, "qpsk", sample_rate=1e4)
    assert synchronizer.push(samples[:236]) == []
    (found,) = synchronizer.push(samples[236:], rx_time=(7, 0.95)) + synchronizer.flush()
    assert (found.sample_index, found.rx_time) == (1236, (8, pytest.approx(0.05)))
    assert found.carrier_offset == pytest.approx(-0.4, abs=5e-3)
    assert found.noise_variance == pytest.approx(0.01, rel=0.25)
    assert found.snr_db == pytest.approx(19.1, abs=1.5)
    assert found.samples.shape == (frame.blocks, frame.waveform.samples_per_block)
    gains = abs(found.responses[-1] / np.fft.fft(taps, 576))
    np.testing.assert_allclose(gains[18:225], 1, atol=0.12)


@both_preambles
@settings(max_examples=12)
@given(seed=st.integers(0, 2**31), longest=st.sampled_from([4, 50, 700, 20_000]))
def test_any_chunks_give_the_same_bits(frame, seed, longest):
    rng = np.random.default_rng(seed)
    rows = send(rng, frame, 2 if longest < 10 else 6, rng.integers(300))[1]
    samples = receive(rng, radio.doppler(rng, rows.ravel(), 5e-5), 25)
    cuts = np.cumsum(rng.integers(longest, size=2 * len(samples) // longest + 1))
    synchronizer = gl.FrameSynchronizer(frame, "qpsk")
    frames = [found for chunk in np.split(samples, cuts) for found in synchronizer.push(chunk)]
    frames += synchronizer.flush()
    assert frames
    np.testing.assert_equal(
        [vars(found) for found in frames],
        [vars(found) for found in synchronize(frame, samples, "qpsk")[0]],
    )


@pytest.mark.parametrize("offset", [-3, -2.5, -0.5, 0, 1.49, 3])
def test_our_preamble_is_found_up_to_three_subcarriers_off(rng, offset):
    assert_frames_come_back(rng, OURS, offset=offset)


@both_preambles
@pytest.mark.parametrize("level", [1e-4, 3e4])
def test_level_and_dc_lose_nothing_without_gaps(rng, frame, level):
    symbols, rows = send(rng, frame, 10, 0)
    frames, _ = synchronize(frame, level * (receive(rng, echo(rows), 25) + 1 + 2j), "qpsk")
    assert error_rates(frame, frames, symbols).mean() < 2e-3


@pytest.mark.parametrize("snr_db", [25, 40])
@pytest.mark.parametrize("gap", [500, 2000])
def test_noise_before_our_preamble_causes_no_early_lock(rng, snr_db, gap):
    rows = send(rng, OURS, 150, gap)[1]
    frames, _ = synchronize(OURS, receive(rng, rows.ravel(), snr_db), "qpsk")
    assert [found.sample_index for found in frames] == list(gap + rows.shape[1] * np.arange(150))


def wifi_like(rng):
    """Ten short symbols on every fourth subcarrier, then two long ones behind a guard."""
    spectra = np.zeros((2, 64), complex)
    spectra[:, ACTIVE_52] = rng.choice(QPSK, (2, 52))
    spectra[0] *= 2 * (np.arange(64) % 4 == 0)
    short, long = np.fft.ifft(spectra, norm="ortho")
    return np.concatenate([np.resize(short, 160), long[32:], long, long])


@pytest.mark.parametrize("constellation", ["qpsk", None])
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.choice(QPSK, 255),
        lambda rng: gaussian(rng, 2000),
        lambda rng: rng.choice([-1.0, 1.0], 511),
        wifi_like,
    ],
    ids=["white", "long", "real", "802.11"],
)
def test_a_users_own_preamble_serves(rng, make, constellation):
    assert_frames_come_back(rng, gl.FrameFormat(WAVEFORM, 1, make(rng)), constellation)


def test_max_offset_widens_the_search_for_a_users_preamble(rng):
    symbols, rows = send(rng, frame := gl.FrameFormat(WAVEFORM, 1, rng.choice(QPSK, 255)), 5)
    samples = receive(rng, echo(rows), 25, 1.8)
    assert not synchronize(frame, samples, "qpsk")[0]
    frames, _ = synchronize(frame, samples, "qpsk", max_offset=2)
    assert error_rates(frame, frames, symbols).mean() < 2e-3


@pytest.mark.parametrize("gap", [1, 100, 1500])
def test_a_gap_may_follow_the_preamble(rng, gap):
    assert_frames_come_back(rng, gl.FrameFormat(WAVEFORM, 2, gap=gap))


@pytest.mark.parametrize("constellation", ["qpsk", None])
@pytest.mark.parametrize(
    ("size", "options"),
    [
        ((8, 3), {"cp_len": 4}),
        ((17, 5), {"active_subcarriers": range(-6, 6), "cp_len": 30}),
        ((64, 1), {"active_subcarriers": ACTIVE_52, "cp_len": 16}),
        ((1024, 9), {"active_subcarriers": range(-300, 300), "cp_len": 72}),
        ((64, 9), {"cp_len": 16, "cs_len": 8, "ramp": 8, "symbol_order": "by_subcarrier"}),
        ((64, 9), {"cp_len": 16, "oqam": "coqam"}),
        ((64, 12), {"cp_len": 16, "interpolation": 80}),
        ((64, 9), {"cp_len": 16, "active_subsymbols": range(1, 8)}),
    ],
    ids=["tiny", "odd", "OFDM", "large", "ramp", "offset QAM", "CB-FMT", "empty subsymbols"],
)
def test_other_waveforms_are_framed(rng, size, options, constellation):
    frame = gl.FrameFormat(gl.Waveform(*size, rolloff=0.25, **options), 2)
    assert_frames_come_back(rng, frame, constellation, count=3)


def test_blocks_without_a_prefix_cross_a_channel_without_echoes(rng):
    symbols, rows = send(rng, frame := gl.FrameFormat(gl.Waveform(64, 9, rolloff=0.2), 4), 5)
    frames, _ = synchronize(frame, receive(rng, rows.ravel(), 25), "qpsk")
    assert not error_rates(frame, frames, symbols).any()


@both_preambles
@pytest.mark.parametrize(
    ("antennas", "dead"),
    [(2, 0), (3, np.nan), (4, 0), (8, 0)],
)
def test_antennas_are_combined_and_a_dead_one_does_no_harm(rng, frame, antennas, dead):
    symbols, rows = send(rng, frame, 5)
    heard = np.array([np.convolve(rows.ravel(), rayleigh(rng, 6)) for _ in range(antennas)])
    # Too low for one antenna alone, where there are many.
    samples = receive(rng, heard, 25 - 10 * np.log10(antennas - 1) * 1.5)
    samples[0] = dead
    frames, _ = synchronize(frame, samples, "qpsk", antennas=antennas)
    assert frames[0].responses.shape == (frame.blocks, antennas, 576)
    assert error_rates(frame, frames, symbols, antennas=antennas).mean() < 2e-3


def test_without_a_constellation_any_symbols_come_back(rng):
    symbols, rows = send(rng, OURS, 5, points=gaussian(rng, 1000))
    frames, _ = synchronize(OURS, receive(rng, echo(rows), 40))
    equalizer = gl.Equalizer(WAVEFORM)
    assert relative_error([equalized(equalizer, found) for found in frames], symbols) < 0.03


@both_preambles
@pytest.mark.parametrize("constellation", ["qpsk", None])
def test_constant_symbols_come_back(rng, frame, constellation):
    symbols, rows = send(rng, frame, 20, points=QPSK[:1])
    frames, _ = synchronize(frame, receive(rng, echo(rows), 30), constellation)
    assert not error_rates(frame, frames, symbols).any()


@pytest.mark.parametrize(
    ("spoil", "limit"),
    [
        (lambda rng, samples: radio.doppler(rng, samples, 2e-5), 5e-3),
        (lambda rng, samples: radio.resample(echo(samples), 40, fineness=8), 1e-4),
        (lambda rng, samples: radio.resample(echo(samples), -40, fineness=8), 1e-4),
    ],
    ids=["Doppler", "slow clock", "fast clock"],
)
def test_a_frame_of_2000_blocks_is_followed_to_its_end(rng, spoil, limit):
    symbols, rows = send(rng, frame := gl.FrameFormat(WAVEFORM, 2000), 1)
    frames, _ = synchronize(frame, receive(rng, spoil(rng, rows[0]), 25), "qpsk")
    assert error_rates(frame, frames, symbols) < limit


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_the_response_stays_bounded_in_the_empty_band_of_a_long_fading_frame(seed):
    rng = np.random.default_rng(seed)
    rows = send(rng, frame := gl.FrameFormat(WAVEFORM, 2000), 1)[1]
    (found,), _ = synchronize(frame, receive(rng, radio.doppler(rng, rows[0], 2e-5), 25), "qpsk")
    assert abs(found.responses).max() < 5


@pytest.mark.parametrize(
    ("name", "snr_db"),
    [
        ("qpsk", 60),
        ("64qam", 50),
        ("64qam", 20),
    ],
)
def test_tracking_does_a_still_channel_no_harm(rng, name, snr_db):
    frame = gl.FrameFormat(WAVEFORM, 10)
    symbols, rows = send(rng, frame, 10, points=gl.constellation_points(name))
    samples, equalizer = receive(rng, echo(rows), snr_db), gl.Equalizer(WAVEFORM)
    tracked, held = (
        np.array([equalized(equalizer, found) for found in synchronize(frame, samples, each)[0]])
        for each in (name, None)
    )
    assert relative_error(tracked, symbols) < 1.1 * relative_error(held, symbols)


@both_preambles
def test_an_inverted_spectrum_is_turned_round_and_counted(rng, frame):
    symbols, rows = send(rng, frame, 8)
    frames, counters = synchronize(frame, 1j * receive(rng, echo(rows), 25).conj(), "qpsk")
    assert counters["inverted"] == 8 and error_rates(frame, frames, symbols).mean() < 2e-3


@both_preambles
@pytest.mark.parametrize("levels", [[10], [0, 0]])
def test_tones_cost_only_the_first_frames(rng, frame, levels):
    symbols, rows = send(rng, frame, 40)
    samples = receive(rng, echo(rows), 30)
    for level, frequency in zip(levels, (11.3, -4.6)):
        samples += tone(rng, len(samples), frequency, level)
    synchronizer = gl.FrameSynchronizer(frame, "qpsk")
    frames = synchronizer.push(samples)
    assert synchronizer.counters()["tones"] == len(levels)
    frames += synchronizer.flush()
    late = [found for found in frames if found.sample_index > 4 * rows.shape[1]]
    assert error_rates(frame, late, symbols[4:]).max() < 2e-3


def test_a_narrowband_neighbour_spoils_only_the_subcarriers_beside_it(rng):
    symbols, rows = send(rng, frame := gl.FrameFormat(WAVEFORM, 10), 10)
    samples = receive(rng, rows.ravel(), 30, 0)
    frames, _ = synchronize(frame, samples + radio.neighbour(rng, len(samples), 10, -8), "qpsk")
    equalizer = gl.Equalizer(WAVEFORM)
    errors = np.array([equalized(equalizer, found) for found in frames]) - symbols
    powers = np.mean(abs(errors.reshape(-1, 52)) ** 2, axis=0)
    assert powers[abs(np.array(WAVEFORM.active_subcarriers) - 10) > 4].mean() < 4e-3


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda rng: [], "from 36 to 32768 samples"),
        (lambda rng: gaussian(rng, 35), "from 36 to 32768 samples"),
        (lambda rng: gaussian(rng, 32769), "32768"),
        (lambda rng: np.zeros(128), "all zero"),
        (lambda rng: np.ones(128), "single tone"),
        (lambda rng: np.exp(0.7j * np.arange(128)), "single tone"),
        (lambda rng: np.append(gaussian(rng, 127), np.nan), "finite"),
        (lambda rng: np.append(gaussian(rng, 127), np.inf), "finite"),
        (lambda rng: np.tile(gaussian(rng, 8), 20), "repeats every 8"),
        (lambda rng: np.fft.ifft(gaussian(rng, 100), 256), "% of the active subcarriers"),
        (lambda rng: gaussian(rng, 2, 128), "one dimension"),
        (lambda rng: 1e-9 * gaussian(rng, 128), "mean power"),
    ],
)
def test_a_preamble_that_cannot_serve_is_refused_with_the_reason(rng, make, reason):
    with pytest.raises(ValueError, match=reason):
        gl.FrameFormat(WAVEFORM, 1, make(rng))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: gl.FrameFormat(WAVEFORM, 0), "blocks"),
        (lambda: gl.FrameFormat(WAVEFORM, gap=-1), "gap"),
        (lambda: gl.FrameFormat(gl.Waveform(64, 9, active_subcarriers=[1, 2])), "at least 4"),
        (lambda: gl.FrameFormat.gr_gfdm(active_subcarriers=51), "even"),
        (lambda: gl.FrameSynchronizer(WAVEFORM), "FrameFormat"),
        (lambda: gl.FrameSynchronizer(OURS, antennas=9), "antennas"),
        (lambda: gl.FrameSynchronizer(OURS, max_offset=3.1), "from 0 to 3"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(make, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        make()


@both_preambles
@pytest.mark.parametrize("constellation", ["qpsk", None])
def test_noise_dc_and_tones_yield_no_frame(rng, frame, constellation):
    tones = [tone(rng, 50_000, frequency, 0) for frequency in (0, 0.01, 5, 30.3)]
    samples = receive(rng, np.concatenate([np.zeros(1_000_000), *tones, sum(tones)]), 30)
    assert synchronize(frame, np.pad(samples, 5000), constellation)[0] == []


@both_preambles
def test_the_links_bursts_yield_no_frame(rng, frame):
    samples = receive(rng, radio.train(rng, radio.payloads(rng, 100), gap=1000), 30)
    assert synchronize(frame, samples, "qpsk")[0] == []


@both_preambles
def test_real_captures_yield_no_frame(shared_data, frame):
    captures = [radio.capture(path) for path in sorted(shared_data.glob("captures/*.*dat*"))]
    assert len(captures) == 2 and synchronize(frame, np.concatenate(captures))[0] == []


@pytest.mark.parametrize("preamble", [None, GR_GFDM.preamble * 8], ids=["ours", "gr-gfdm"])
@pytest.mark.parametrize(
    ("outcome", "spoil"),
    [
        ("lost_tracks", lambda row: np.pad(row[:3000], (0, len(row) - 3000))),
        ("truncated", lambda row: row[:3000]),
        ("non_finite", lambda row: np.where(np.arange(len(row)) % 3000 == 2999, np.nan, row)),
        ("non_finite", lambda row: np.where(np.arange(len(row)) % 3000 == 2999, np.inf, row)),
    ],
)
def test_damage_costs_only_its_frame_and_is_counted(rng, preamble, outcome, spoil):
    symbols, rows = send(rng, frame := gl.FrameFormat(WAVEFORM, 12, preamble), 3)
    with np.errstate(invalid="ignore"):
        samples = receive(rng, np.concatenate([rows[0], spoil(rows[1]), rows[2]]), 25)
    frames, counters = synchronize(frame, samples, "qpsk")
    assert bool(counters.pop("distrusted_blocks", 0)) == (outcome != "non_finite")
    assert counters == {"detections": 3, "frames": 2, outcome: 1}
    assert not error_rates(frame, frames, symbols[::2]).any()


def test_flush_gives_up_an_unfinished_frame_and_the_indices_go_on(rng):
    samples = receive(rng, send(rng, OURS, 1)[1][0], 25)
    synchronizer = gl.FrameSynchronizer(OURS, "qpsk")
    assert synchronizer.push(samples[:1500]) + synchronizer.flush() == []
    (found,) = synchronizer.push(samples) + synchronizer.flush()
    assert (found.sample_index, synchronizer.counters()["truncated"]) == (1700, 1)


def test_a_frame_that_ends_in_silence_is_delivered_without_a_constellation(rng):
    frame = gl.FrameFormat(WAVEFORM, 4)
    samples = receive(rng, frame.build(np.zeros((4, 468))), 25)
    expected = {"detections": 1, "frames": 1, "silent_frames": 1, "distrusted_blocks": 4}
    assert synchronize(frame, samples)[1] == expected
