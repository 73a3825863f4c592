# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer against dense matrices and outside data."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from hypothesis import given
from hypothesis import strategies as st
from oracle import (
    ACTIVE_52,
    Dense,
    gaussian,
    modulation_matrix,
    quiet_waveform,
    random_symbols,
    rayleigh,
    receive,
    relative_error,
    subcarrier_of,
)

PULSES = ["rrc", "rc", "xia", "xia4", "dirichlet", "rect", "shifted", "banded", "wide"]
TUD_FILES = [
    "tud_rc_K4_M3",
    "tud_rc_fd_K64_M9",
    "tud_rect_td_K32_M4",
    "tud_rrc_K128_M5",
    "tud_rrc_fd_K16_M5",
    "tud_rrc_fd_K32_M8",
    "tud_xia4th_fd_K12_M7",
]


@st.composite
def waveforms(draw):
    subcarriers = draw(st.sampled_from([1, 2, 3, 4, 5, 7, 8, 12, 13, 16, 32, 33, 36, 40]))
    # Above 32 subcarriers other loops take over. Few subsymbols keep their dense matrices small.
    subsymbols = draw(st.sampled_from([1, 2, 3, 4, 5] + [8, 9, 11, 16, 17] * (subcarriers < 32)))
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    pulse = draw(st.sampled_from(PULSES))
    options = {
        "shifted": {"half_bin_shift": True},
        "banded": {"frequency_taps": gaussian(rng, 2 * subsymbols)},
        "wide": {"pulse": gaussian(rng, subcarriers * subsymbols)},
    }.get(pulse, {"pulse": pulse})
    active = None
    if draw(st.booleans()):
        active = rng.permutation(subcarriers)[: rng.integers(1, subcarriers + 1)]
        active -= subcarriers * rng.integers(0, 2, len(active))
    return quiet_waveform(
        subcarriers,
        subsymbols,
        rolloff=draw(st.sampled_from([0, 0.1, 0.5, 0.9, 1])),
        active_subcarriers=active,
        cp_len=draw(st.sampled_from([0, subcarriers * subsymbols, subcarriers])),
        symbol_order=draw(st.sampled_from(["by_subsymbol", "by_subcarrier"])),
        **options,
    )


def random_taps(rng, wf, *leading):
    longest = min(wf.cp_len or 8, wf.subcarriers * wf.subsymbols)
    taps = gaussian(rng, *leading, rng.integers(1, longest + 1))
    return taps / np.linalg.norm(taps, axis=-1, keepdims=True)


@given(wf=waveforms())
def test_modulator_equals_the_modulation_matrix(simd_target, wf):
    symbols = gaussian(np.random.default_rng(1), 3, wf.symbols_per_block)
    body = symbols @ modulation_matrix(wf).T
    expected = np.hstack([body[:, body.shape[1] - wf.cp_len :], body])
    assert relative_error(gl.Modulator(wf).modulate(symbols), expected) < 1e-5


@pytest.mark.parametrize("solver", ["auto", "explicit"])
@given(
    wf=waveforms(),
    seed=st.integers(0, 2**31),
    snr_db=st.sampled_from([-10, 0, 15, 30]),
    level=st.sampled_from([1e-6, 1e-3, 1, 1e3, 1e6]),
    unbiased=st.booleans(),
)
def test_output_and_sinr_equal_the_dense_solution(
    simd_target, solver, wf, seed, snr_db, level, unbiased
):
    rng = np.random.default_rng(seed)
    taps, noise = level * random_taps(rng, wf), level**2 * 10 ** (-snr_db / 10)
    samples = receive(rng, wf, random_symbols(rng, wf, 4), taps, noise)
    equalizer = gl.Equalizer(wf, unbiased, solver=solver)
    equalizer.set_channel(taps, noise)
    dense = Dense(wf, taps, noise)
    assert relative_error(equalizer.equalize(samples), dense.equalize(samples, unbiased)) < 1e-4
    np.testing.assert_allclose(equalizer.sinr(), dense.sinr(), rtol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "explicit"])
@given(wf=waveforms(), seed=st.integers(0, 2**31), antennas=st.integers(2, 8))
def test_antennas_equal_the_stacked_dense_solution(solver, wf, seed, antennas):
    rng = np.random.default_rng(seed)
    level = 10 ** rng.uniform(-3, 3, antennas)
    taps = level[:, None] * random_taps(rng, wf, antennas)
    noise = level**2 * 10 ** rng.uniform(-3, 0, antennas)
    samples = receive(rng, wf, random_symbols(rng, wf, 3), taps[None], noise)
    equalizer = gl.Equalizer(wf, antennas=antennas, solver=solver)
    equalizer.set_channel(taps, noise)
    dense = Dense(wf, taps, noise)
    assert relative_error(equalizer.equalize(samples), dense.equalize(samples)) < 1e-4
    np.testing.assert_allclose(equalizer.sinr(), dense.sinr(), rtol=1e-4)


@pytest.mark.parametrize(
    ("size", "pulse", "active", "snr_db"),
    [
        ((128, 2), "rrc", None, 79),
        ((100, 3), "xia", None, 30),
        ((65, 4), "rrc", range(64), 79),
        ((150, 2), "xia", range(-70, 61), 50),
        ((80, 3), "rrc", [*range(-30, 0), *range(1, 31)], -20),
        ((131, 2), "rrc", range(0, 131, 2), 79),
        ((33, 15), "xia", None, 30),
        ((34, 21), "rrc", range(1, 34), 30),
        ((9, 31), "rrc", None, 20),
        ((8, 45), "xia", range(3), 20),
        ((2, 131), "rrc", None, 20),
    ],
)
def test_long_chains_and_many_subsymbols_equal_the_dense_solution(
    simd_target, rng, size, pulse, active, snr_db
):
    wf = quiet_waveform(*size, pulse, 1, active_subcarriers=active)
    taps, noise = random_taps(rng, wf), 10 ** (-snr_db / 10)
    symbols = random_symbols(rng, wf, 2)
    assert (
        relative_error(gl.Modulator(wf).modulate(symbols), symbols @ modulation_matrix(wf).T) < 1e-5
    )
    samples = receive(rng, wf, symbols, taps, noise)
    equalizer = gl.Equalizer(wf)
    equalizer.set_channel(taps, noise)
    dense = Dense(wf, taps, noise)
    assert relative_error(equalizer.equalize(samples), dense.equalize(samples)) < 1e-4
    np.testing.assert_allclose(equalizer.sinr(), dense.sinr(), rtol=2e-4)


@pytest.mark.parametrize("pulse", ["rrc", "xia"])
@pytest.mark.parametrize("active", [None, range(1, 14)])
@pytest.mark.parametrize("snr_db", [60, 79])
@pytest.mark.parametrize("size", [(16, 8), (34, 4)])
def test_a_singular_waveform_stays_accurate_down_to_the_noise_floor(
    simd_target, rng, pulse, active, snr_db, size
):
    wf = quiet_waveform(*size, pulse, active_subcarriers=active)
    taps, noise = random_taps(rng, wf), 10 ** (-snr_db / 10)
    samples = receive(rng, wf, random_symbols(rng, wf, 8), taps, noise)
    equalizer = gl.Equalizer(wf)
    equalizer.set_channel(taps, noise)
    dense = Dense(wf, taps, noise)
    assert relative_error(equalizer.equalize(samples), dense.equalize(samples)) < 1e-4
    np.testing.assert_allclose(equalizer.sinr(), dense.sinr(), rtol=1e-3)


@given(wf=waveforms(), antennas=st.integers(1, 2))
def test_exported_coefficients_are_those_of_the_dense_filter(wf, antennas):
    taps = random_taps(np.random.default_rng(3), wf, antennas)
    equalizer = gl.Equalizer(wf, antennas=antennas)
    equalizer.set_channel(taps, 0.01)
    first_subsymbol = np.unique(subcarrier_of(wf), return_index=True)[1]
    columns = Dense(wf, taps, 0.01).filter.conj().T[:, first_subsymbol]
    shape = (*([antennas] if antennas > 1 else []), wf.subsymbols, wf.subcarriers, -1)
    columns = columns.reshape(*shape[:-3], len(wf.pulse_taps), -1)
    assert equalizer.filter_coefficients().shape == columns.shape
    assert relative_error(equalizer.filter_coefficients(), columns) < 1e-4
    assert relative_error(equalizer.frequency_coefficients(), np.fft.fft(columns, axis=-2)) < 1e-4
    subblocks = np.fft.fft(columns.reshape(shape), axis=-3)
    assert relative_error(equalizer.zak_coefficients(), subblocks) < 1e-4


@pytest.mark.parametrize("receiver", ["zf", "mf"])
@pytest.mark.parametrize("solver", ["auto", "explicit"])
@pytest.mark.parametrize("pulse", ["rrc", "xia", "rect"])
@pytest.mark.parametrize("active", [None, [1, 2, 3, -4, -3, 0]])
@pytest.mark.parametrize("size", [(12, 5), (35, 3)])
def test_textbook_receivers_follow_one_tap_equalization(rng, receiver, solver, pulse, active, size):
    wf, bins = gl.Waveform(*size, pulse, active_subcarriers=active), size[0] * size[1]
    taps, noise = rayleigh(rng, 5), 0.01
    samples = receive(rng, wf, random_symbols(rng, wf, 4), taps, noise)
    matrix = modulation_matrix(wf)
    one_tap = np.fft.ifft(
        np.fft.fft(np.eye(bins), axis=0) / np.fft.fft(taps, bins)[:, None], axis=0
    )
    demodulator = np.linalg.pinv(matrix) if receiver == "zf" else matrix.conj().T
    leakage = demodulator @ matrix - np.eye(wf.symbols_per_block)
    error = np.sum(abs(leakage) ** 2, 1) + noise * np.sum(abs(demodulator @ one_tap) ** 2, 1)

    equalizer = gl.Equalizer(wf, receiver=receiver, solver=solver)
    equalizer.set_channel(taps, noise)
    assert relative_error(equalizer.equalize(samples), samples @ (demodulator @ one_tap).T) < 1e-4
    np.testing.assert_allclose(equalizer.sinr()[subcarrier_of(wf)], 1 / error, rtol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "explicit"])
@pytest.mark.parametrize("name", TUD_FILES)
def test_matches_the_matlab_library(shared_data, simd_target, name, solver):
    data = np.load(shared_data / "reference" / f"{name}.npz")
    size = data["subcarriers"], data["subsymbols"]
    wf = quiet_waveform(*size, data["pulse"], active_subcarriers=data["active_subcarriers"])
    assert wf.band_limited == ("_fd" in name)
    assert relative_error(gl.Modulator(wf).modulate(data["symbols"]), data["transmitted"]) < 1e-5
    equalizer = gl.Equalizer(wf, unbiased=False, solver=solver)
    equalizer.set_channel(data["taps"], data["noise_variance"])
    assert relative_error(equalizer.equalize(data["received"]), data["lmmse"]) < 1e-4


@pytest.mark.parametrize("name", [name for name in TUD_FILES if "_fd" in name or "_td" in name])
def test_named_pulses_equal_the_matlab_librarys(shared_data, name):
    data = np.load(shared_data / "reference" / f"{name}.npz")
    pulse = name[len("tud_") : name.index("_K")]
    wf = quiet_waveform(data["subcarriers"], data["subsymbols"], pulse, data["rolloff"])
    assert relative_error(wf.pulse_taps, data["pulse"]) < 1e-7


@pytest.mark.parametrize("name", ["grgfdm_rrc_K64_M9", "ewine_K128_M5"])
def test_matches_other_transmitters(shared_data, simd_target, name):
    data = np.load(shared_data / "reference" / f"{name}.npz")
    size = data["subcarriers"], data["subsymbols"]
    samples = np.atleast_2d(data["transmitted"])
    if name.startswith("grgfdm"):
        wf = gl.Waveform(
            *size,
            frequency_taps=data["frequency_taps"],
            active_subcarriers=data["active_subcarriers"],
            symbol_order="by_subcarrier",
        )
        samples = samples * np.sqrt(wf.subcarriers)
    else:
        wf = gl.Waveform(*size, data["pulse"])
    assert relative_error(gl.Modulator(wf).modulate(data["symbols"]), samples) < 1e-4
    equalizer = gl.Equalizer(wf)
    assert relative_error(equalizer.equalize(samples), data["symbols"]) < 1e-4
    equalizer.set_channel([1], 1e-3)
    assert (
        relative_error(equalizer.equalize(samples), Dense(wf, [1], 1e-3).equalize(samples)) < 1e-4
    )


def test_measured_channels_equal_the_dense_solution(shared_data, rng):
    wf = gl.Waveform(64, 3, active_subcarriers=ACTIVE_52, cp_len=48)
    channels = np.load(shared_data / "channels" / "uwb_apartment_taps.npy")
    samples = receive(rng, wf, random_symbols(rng, wf, len(channels)), channels, 1e-3)
    equalizer = gl.Equalizer(wf)
    equalizer.set_channel([1], 1e-3)
    symbols = equalizer.equalize(samples, np.fft.fft(channels, 192))
    for taps, block, actual in zip(channels, samples, symbols):
        assert relative_error(actual, Dense(wf, taps, 1e-3).equalize(block[None])) < 1e-4


def test_a_large_block_satisfies_the_normal_equations(simd_target, rng):
    """G^H (y - G d) = noise_variance d, with G and its adjoint applied by float64 FFTs."""
    subcarriers, subsymbols, noise = 4096, 31, 1e-3
    wf = gl.Waveform(subcarriers, subsymbols)
    taps = rayleigh(rng, 100)
    samples = receive(rng, wf, random_symbols(rng, wf, 1), taps, noise)[0]
    equalizer = gl.Equalizer(wf, unbiased=False)
    equalizer.set_channel(taps, noise)
    symbols = equalizer.equalize(samples).astype(complex).reshape(subsymbols, subcarriers)

    response = np.fft.fft(taps, len(samples))
    shifts = np.stack([np.roll(wf.pulse_taps, m * subcarriers) for m in range(subsymbols)])
    sent = np.sum(shifts * np.tile(np.fft.ifft(symbols) * subcarriers, subsymbols), axis=0)
    residual = np.fft.ifft(response.conj() * (np.fft.fft(samples) - response * np.fft.fft(sent)))
    folded = (shifts.conj() * residual).reshape(subsymbols, subsymbols, subcarriers).sum(axis=1)
    assert relative_error(np.fft.fft(folded) - noise * symbols + symbols, symbols) < 2e-6


@pytest.mark.parametrize("size", [(2, 3**11), (3, 3**10)])
def test_the_sinr_keeps_its_digits_over_very_many_subsymbols(simd_target, size):
    wf, taps, noise = gl.Waveform(*size), [1, 0.1], 0.1
    subcarriers, subsymbols = size
    pulse, response = np.fft.fft(wf.pulse_taps), np.fft.fft(taps, wf.samples_per_block)
    # Bins that are equal modulo M form one small system.
    columns = np.stack([response * np.roll(pulse, k * subsymbols) for k in range(subcarriers)], -1)
    systems = columns.reshape(subcarriers, subsymbols, -1).swapaxes(0, 1) / np.sqrt(subcarriers)
    normal = systems.conj().swapaxes(1, 2) @ systems / noise + np.eye(subcarriers)
    error = np.diagonal(np.linalg.inv(normal), axis1=1, axis2=2).real.mean(axis=0)
    equalizer = gl.Equalizer(wf)
    equalizer.set_channel(taps, noise)
    np.testing.assert_allclose(equalizer.sinr(), 1 / error - 1, rtol=1e-5)
