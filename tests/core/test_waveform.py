# SPDX-License-Identifier: GPL-3.0-or-later
import pickle
import warnings

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, modulation_matrix, quiet_waveform, relative_error


@pytest.mark.parametrize("pulse", ["rrc", "rc", "xia", "xia4", "dirichlet", "rect"])
@pytest.mark.parametrize("size", [(4, 3), (8, 4), (5, 4), (2, 2), (6, 1), (1, 4)])
@pytest.mark.parametrize("shift", [False, True])
@pytest.mark.parametrize("active", [None, [0]])
def test_one_warning_comes_exactly_when_the_matrix_is_singular(pulse, size, shift, active):
    options = {"half_bin_shift": shift and pulse != "rect", "active_subcarriers": active}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wf = gl.Waveform(*size, pulse, **options)
        # Unasked, the slow solver has a warning of its own.
        gl.Equalizer(wf, solver="explicit" if pulse == "rect" else "auto"), gl.Modulator(wf)
    singular = np.linalg.cond(modulation_matrix(wf)) > 1e8
    assert ["half_bin_shift" in str(warning.message) for warning in caught] == [True] * int(
        singular
    )
    assert np.linalg.norm(wf.pulse_taps) == pytest.approx(1)


def test_the_half_bin_shift_gives_the_published_condition_number():
    wf = gl.Waveform(16, 8, half_bin_shift=True)
    assert np.linalg.cond(modulation_matrix(wf)) == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("pulse", ["dirichlet", "rect"])
def test_orthogonal_pulses_give_a_unitary_matrix(pulse):
    assert np.linalg.cond(modulation_matrix(gl.Waveform(8, 4, pulse))) == pytest.approx(1)


def test_one_rectangular_subsymbol_is_ofdm(rng):
    symbols = gaussian(rng, 32)
    samples = gl.Modulator(gl.Waveform(32, 1, "rect")).modulate(symbols)
    assert relative_error(samples, np.fft.ifft(symbols, norm="ortho")) < 1e-6


def test_a_pulse_is_band_limited_only_on_request_and_reports_the_loss(rng):
    pulse = gaussian(rng, 40)
    power = abs(np.fft.fft(pulse)) ** 2
    whole, cut = gl.Waveform(8, 5, pulse), gl.Waveform(8, 5, pulse, band_limit=True)
    assert (whole.band_limited, whole.dropped_energy, cut.band_limited) == (False, 0, True)
    assert relative_error(whole.pulse_taps, pulse / np.linalg.norm(pulse)) < 1e-12
    assert cut.dropped_energy == pytest.approx(power[5:35].sum() / power.sum())
    assert abs(np.fft.fft(cut.pulse_taps)[5:35]).max() < 1e-12
    with pytest.raises(ValueError, match="band-limit"):
        gl.Equalizer(whole, solver="factored")


def test_ordinary_variations_give_the_same_waveform():
    plain = gl.Waveform(8, 3, "rrc", 0.5, [1, -2], 2, "by_subcarrier")
    for other in (
        gl.Waveform(8.0, np.int32(3), "RRC", np.float32(0.5), np.array([1, 6]), 2, "By-Subcarrier"),
        gl.Waveform(
            8, 3, 7 * plain.pulse_taps.astype("c8")[:, None], 0, ([1, -2],), 2, "BY SUBCARRIER"
        ),
        pickle.loads(pickle.dumps(plain)),
    ):
        assert other.band_limited
        expected = gl.Modulator(plain).modulate(range(6))
        assert relative_error(gl.Modulator(other).modulate(range(6)), expected) < 1e-6


def test_a_pickle_without_the_newer_fields_loads_as_plain_gfdm():
    wf = gl.Waveform(8, 3, cp_len=2)
    released = (
        "subcarriers subsymbols active_subcarriers cp_len symbol_order pulse_taps band_limited "
        "dropped_energy samples_per_block symbols_per_block _spectrum _singular"
    )
    old = object.__new__(gl.Waveform)
    vars(old).update({name: getattr(wf, name) for name in released.split()})
    loaded = pickle.loads(pickle.dumps(old))
    assert (loaded.cs_len, loaded.ramp, loaded.oqam, loaded.sinr_per_block) == (0, 0, None, 8)
    assert (gl.Modulator(loaded).modulate(range(24)) == gl.Modulator(wf).modulate(range(24))).all()


def test_the_text_shows_pulse_and_prefix_within_what_grc_draws():
    assert str(gl.Waveform(64, 9, cp_len=16)) == "64x9 rrc 0.5 CP16"
    assert str(gl.Waveform(64, 9, "rc", 0.25, cp_len=16, oqam="COQAM")) == "rc 0.25 CP16 OQAM"


@pytest.mark.parametrize(("ramp", "rising"), [(3, [0, 0.25, 0.75]), ([0.2, 0.9], [0.2, 0.9])])
def test_suffix_and_ramp_extend_a_block_and_leave_its_body_alone(rng, ramp, rising):
    wf = gl.Waveform(8, 3, cp_len=5, cs_len=4, ramp=ramp)
    symbols = rng.standard_normal((2, 24))
    body = gl.Modulator(gl.Waveform(8, 3)).modulate(symbols)
    window = np.r_[rising, np.ones(33 - 2 * len(rising)), 1 - np.array(rising)]
    samples = gl.Modulator(wf).modulate(symbols)
    assert relative_error(samples, window * body[:, (np.arange(33) - 5) % 24]) < 1e-6

    taps = np.r_[1, np.zeros(4 - len(rising)), 0.5]
    equalizer = gl.Equalizer(wf)
    equalizer.set_channel(taps, 0)
    received = np.convolve(samples.ravel(), taps)[:66].reshape(2, 33)
    assert relative_error(equalizer.equalize(received), symbols) < 2e-4
    with pytest.warns(UserWarning, match="less the ramp.*cp_len of 6"):
        equalizer.set_channel(np.r_[taps, 0.1], 0)


def test_windowed_blocks_equal_those_of_gr_gfdm(shared_data):
    data = np.load(shared_data / "frames" / "grgfdm_burst_zc_K64_M9.npz")
    wf = gl.Waveform(
        64,
        9,
        frequency_taps=data["frequency_taps"],
        active_subcarriers=np.sort(data["active_subcarriers"]),
        cp_len=16,
        cs_len=8,
        ramp=8,
    )
    samples = gl.Modulator(wf).modulate(data["symbols"]) / 8
    assert relative_error(samples, data["transmitted"][:, -600:]) < 1e-5


def test_a_waveform_is_immutable():
    wf = gl.Waveform(8, 3)
    with pytest.raises(AttributeError, match="immutable"):
        wf.cp_len = 2
    with pytest.raises(ValueError, match="read-only"):
        wf.pulse_taps[0] = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subcarriers": 0}, "subcarriers must be from 1 to 4194304"),
        ({"subcarriers": 2**21}, r"subcarriers \* subsymbols must be from 1 to 4194304"),
        ({"subcarriers": 10**400}, "from 1 to 4194304"),
        ({"subsymbols": 2.5}, "whole number"),
        ({"subsymbols": "3"}, "must be a real number"),
        ({"rolloff": float("nan")}, "rolloff must be from 0 to 1"),
        ({"cp_len": 25}, "cp_len must be from 0 to 24"),
        ({"pulse": "__import__('os')"}, "pulse must be one of 'rrc'"),
        ({"pulse": np.ones(23)}, "24 values"),
        ({"pulse": np.zeros(24)}, "not all zero"),
        ({"pulse": np.ones(24), "half_bin_shift": True}, "half_bin_shift needs"),
        ({"frequency_taps": np.ones(5)}, "6 values"),
        ({"active_subcarriers": [8]}, "from -8 to 7"),
        ({"active_subcarriers": [7, -1]}, "twice"),
        ({"active_subcarriers": []}, "from 1 to 8"),
        ({"active_subcarriers": range(10**12)}, "from -8 to 7"),
        ({"active_subcarriers": 4}, "list of indices"),
        ({"symbol_order": "rows"}, "by_subsymbol"),
        ({"cs_len": 25}, "cs_len must be from 0 to 24"),
        ({"cp_len": 4, "ramp": 2}, "cp_len and cs_len must each be at least 2, got 4 and 0"),
        ({"cp_len": 4, "cs_len": 4, "ramp": [0, 2]}, "ramp's samples must be from 0 to 1"),
        ({"cp_len": 4, "cs_len": 4, "ramp": [np.nan]}, "ramp's samples must be from 0 to 1"),
        ({"ramp": 10**9}, "ramp must be from 0 to 24"),
        ({"active_subsymbols": [3]}, "from -3 to 2"),
        ({"active_subsymbols": [2, -1]}, "subsymbol -1 twice"),
        ({"active_subsymbols": []}, "from 1 to 3"),
        ({"oqam": True}, "oqam must be one of 'none', 'coqam'"),
        ({"subcarriers": 7, "oqam": "coqam"}, "use 6 or 8, not 7"),
        ({"subcarriers": 1, "oqam": "plain"}, "use 2, not 1"),
        ({"interpolation": 7}, "interpolation must be from 8 to 1398101"),
        ({"interpolation": 14}, "interpolation is 16, .* subcarriers is 7"),
        ({"interpolation": 16, "oqam": "plain"}, "cannot be combined with an interpolation"),
        ({"active_subsymbols": [1], "oqam": "plain"}, "cannot be combined with active_subsymbols"),
        ({"pulse": "rect", "oqam": "coqam"}, "bins -3 to 2 with band_limit=True"),
        ({"pulse": "rect", "interpolation": 16}, "bins -6 to 5 with band_limit=True"),
    ],
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quiet_waveform(**{"subcarriers": 8, "subsymbols": 3, **options})


def test_the_modulator_refuses_non_finite_symbols():
    with pytest.raises(ValueError, match="finite"):
        gl.Modulator(gl.Waveform(2, 1)).modulate([1, np.nan])
