# SPDX-License-Identifier: GPL-3.0-or-later
"""What the NumPy equalizer does with odd, degenerate and bad input."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import Dense, gaussian, quiet_waveform, random_symbols, receive, relative_error

WF = gl.Waveform(7, 3, cp_len=4)
TAPS = [1, 0.5j, -0.2]


@pytest.fixture(params=["factored", "explicit"])
def equalizer(request):
    equalizer = gl.Equalizer(WF, solver=request.param)
    equalizer.set_channel(TAPS, 0.01)
    return equalizer


def test_any_container_shape_or_place_in_memory_gives_the_same_bits(equalizer, rng):
    samples = gaussian(rng, 6, 25).astype(np.complex64)
    expected = equalizer.equalize(samples)
    assert expected.dtype == np.complex64
    for variant in (samples.tolist(), samples.astype(">c16"), np.asfortranarray(samples)):
        np.testing.assert_array_equal(equalizer.equalize(variant), expected)
    np.testing.assert_array_equal([equalizer.equalize(row.copy()) for row in samples], expected)
    assert equalizer.equalize(samples.reshape(2, 3, 25)).shape == (2, 3, 21)
    assert equalizer.equalize(samples[:0]).shape == (0, 21)
    overlapping = samples.ravel()[10:136].reshape(6, 21)
    assert equalizer.equalize(samples, out=overlapping) is overlapping
    np.testing.assert_array_equal(overlapping, expected)


@pytest.mark.parametrize("leading", [(), (0,), (5,), (2, 3)])
@pytest.mark.parametrize(("antennas", "streams"), [(1, 1), (3, 1), (1, 2), (3, 2)])
def test_arrays_that_need_no_conversion_give_the_same_bits_and_errors(
    rng, leading, antennas, streams
):
    equalizer = gl.Equalizer(WF, antennas=antennas, streams=streams)
    leading += (antennas,) * (antennas > 1)
    samples = gaussian(rng, *leading, WF.samples_per_block).astype(np.complex64)
    responses = gaussian(rng, *leading, *[streams] * (streams > 1), 21).astype(np.complex64)
    expected = equalizer.equalize(samples.astype(complex), responses.astype(complex))
    shared = responses.copy()
    within = shared.ravel()[: expected.size].reshape(expected.shape)
    for given, out in ((shared, within), (responses, np.empty_like(expected))):
        assert equalizer.equalize(samples, given, out) is out
        np.testing.assert_array_equal(out, expected)
    held = equalizer.equalize(samples.astype(complex))
    np.testing.assert_array_equal(equalizer.equalize(samples, out=out), held)

    frozen = out.copy()
    frozen.flags.writeable = False
    for bad in (frozen, out[None], out.astype(complex)):
        with pytest.raises(ValueError, match="out must be"):
            equalizer.equalize(samples, responses, bad)
    with pytest.raises(ValueError, match="responses must have"):
        equalizer.equalize(samples, responses[None], out)
    if responses.size:
        responses.flat[-1] = np.nan
        with pytest.raises(ValueError, match="must be finite"):
            equalizer.equalize(samples, 2 * responses, out)
        np.testing.assert_array_equal(out, held)
        np.testing.assert_array_equal(equalizer.equalize(samples), held)


@pytest.mark.parametrize("size", [(12, 5), (4, 1), (70, 3)])
def test_soft_passes_keep_nothing_from_one_block_to_the_next(rng, size):
    wf = gl.Waveform(*size, active_subcarriers=[1, -1, 2])
    samples = gaussian(rng, 4, wf.samples_per_block) * [[1e12], [np.nan], [1], [1]]
    used, fresh = (gl.Equalizer(wf, constellation="16qam", iterations=2) for _ in range(2))
    np.testing.assert_array_equal(used.equalize(samples)[-1], fresh.equalize(samples[-1]))


def test_each_block_takes_its_own_response_and_the_last_stays(equalizer, rng):
    samples, taps = gaussian(rng, 4, 25), gaussian(rng, 4, 3)
    taps[2] = taps[1]
    symbols = equalizer.equalize(samples, np.fft.fft(taps, 21))
    expected = [Dense(WF, row, 0.01).equalize(block[None])[0] for row, block in zip(taps, samples)]
    assert relative_error(symbols, np.array(expected)) < 1e-4
    np.testing.assert_array_equal(equalizer.equalize(samples[3]), symbols[3])
    assert equalizer.filter_updates == 3


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda eq: eq.set_channel([], 1), "from 1 to 21 taps"),
        (lambda eq: eq.set_channel(np.ones(22), 1), "from 1 to 21 taps"),
        (lambda eq: eq.set_channel([1, np.nan], 1), "finite"),
        (lambda eq: eq.set_channel([1e300], 1), "finite"),
        (lambda eq: eq.set_channel("1+2j", 1), "must hold numbers"),
        (lambda eq: eq.set_channel(np.ones((2, 2)), 1), "one dimension"),
        (lambda eq: eq.set_channel([2], -1e-9), "at least 0"),
        (lambda eq: eq.set_channel([2], np.inf), "finite"),
        (lambda eq: eq.set_channel([2], 1j), "real numbers"),
        (lambda eq: eq.set_channel([2], [1, 1]), "one number"),
        (lambda eq: eq.set_frequency_response(np.ones(7), 1), "21 values"),
        (lambda eq: eq.equalize(np.ones(21)), r"\(\.\.\., 25\)"),
        (lambda eq: eq.equalize(np.ones((2, 25)), np.ones((1, 21))), r"\(2, 21\)"),
        (lambda eq: eq.equalize(np.ones((2, 25)), [[2] * 21, [np.nan] * 21]), "finite"),
        (lambda eq: eq.equalize(np.ones(25), np.ones(21), np.empty(21, "c16")), "complex64"),
        (lambda eq: eq.soft_bits(np.ones(25)), "need a constellation"),
    ],
)
def test_bad_input_names_the_cause_and_keeps_the_channel(equalizer, rng, action, message):
    samples = gaussian(rng, 25)
    before = equalizer.equalize(samples)
    with pytest.raises((TypeError, ValueError), match=message):
        action(equalizer)
    np.testing.assert_array_equal(equalizer.equalize(samples), before)


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        ((7, 3), {"antennas": 9}, "from 1 to 8"),
        ((7, 3), {"iterations": 1}, "need a constellation"),
        ((7, 3), {"iterations": 33, "constellation": "qpsk"}, "from 0 to 32"),
        ((7, 3), {"iterations": 1, "constellation": "qpsk", "receiver": "zf"}, "LMMSE receiver"),
        ((7, 3), {"constellation": "8psk"}, "one of 'bpsk'"),
        ((7, 3), {"constellation": [0, 0]}, "mean power"),
        ((7, 3), {"constellation": np.ones(1025)}, "2 to 1024"),
        ((7, 3), {"response_format": "auto"}, "one of 'bins'"),
        ((4096, 31), {"solver": "explicit"}, "at most 67108864"),
        ((1024, 5, "rect"), {}, "band-limit the pulse"),
    ],
)
def test_bad_options_and_sizes_are_refused(size, options, message):
    with pytest.raises(ValueError, match=message):
        gl.Equalizer(gl.Waveform(*size), **options)


@pytest.mark.parametrize("junk", [np.nan, np.inf, 1j * 3e38])
@pytest.mark.parametrize("solver", ["factored", "explicit"])
def test_a_non_finite_block_gives_zeros_and_spares_its_neighbours(simd_target, rng, junk, solver):
    equalizer = gl.Equalizer(WF, constellation="16qam", iterations=1, solver=solver)
    equalizer.set_channel(TAPS, 0.01)
    samples = gaussian(rng, 3, 25)
    expected = equalizer.equalize(samples) * [[1], [0], [1]]
    samples[1, 11] = junk
    np.testing.assert_array_equal(equalizer.equalize(samples), expected)


@pytest.mark.parametrize("taps", [[0], [1, 1], [1, -1], [1e-12]])
@pytest.mark.parametrize("noise", [0, 1e-3, 1e30])
@pytest.mark.parametrize("options", [{}, {"solver": "explicit"}, {"receiver": "zf"}])
def test_zeros_and_nulls_give_finite_output(rng, taps, noise, options):
    equalizer = gl.Equalizer(quiet_waveform(8, 4), **options)
    equalizer.set_channel(taps, noise)
    assert np.isfinite(equalizer.equalize(gaussian(rng, 32))).all()
    assert np.isfinite(equalizer.sinr()).all() and (equalizer.sinr() >= 0).all()


def test_zero_noise_is_raised_to_the_floor():
    equalizer = gl.Equalizer(gl.Waveform(8, 3, "dirichlet"))
    equalizer.set_channel([1e3], 0)
    np.testing.assert_allclose(equalizer.sinr(), 1e8, rtol=1e-4)


@pytest.mark.parametrize("solver", ["factored", "explicit"])
@pytest.mark.parametrize("dead", [0, 1])
def test_a_dead_antenna_costs_only_its_gain(rng, solver, dead):
    samples = receive(rng, WF, random_symbols(rng, WF, 3), TAPS, 0.01)
    both = gl.Equalizer(WF, antennas=2, solver=solver)
    both.set_channel(np.roll([[0, 0, 0], TAPS], dead, 0), np.roll([0, 0.01], dead))
    stacked = np.roll(np.stack([samples * np.nan, samples], 1), dead, 1)
    assert relative_error(both.equalize(stacked), Dense(WF, TAPS, 0.01).equalize(samples)) < 1e-4


def test_taps_beyond_the_prefix_get_a_warning_only_if_there_is_one(recwarn):
    gl.Equalizer(WF).set_channel([1, 0, 0, 0, 1, 0, 0], 0.1)
    gl.Equalizer(gl.Waveform(7, 3)).set_channel(np.ones(21), 0.1)
    assert not recwarn
    with pytest.warns(UserWarning, match="cp_len of 5"):
        gl.Equalizer(WF).set_channel(np.ones(6), 0.1)


@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
def test_a_tail_of_rounding_errors_is_no_echo_but_a_weak_path_is(recwarn, level):
    taps = level * np.fft.ifft(np.fft.fft(TAPS, 21).astype(np.complex64))
    assert taps[5:].any()
    gl.Equalizer(WF).set_channel(taps, 0.1)
    assert not recwarn
    taps[9] = level * 3e-3
    with pytest.warns(UserWarning, match="10 taps .* cp_len of 9"):
        gl.Equalizer(WF).set_channel(taps, 0.1)


ONES = np.ones((2, 25), np.complex64)
NEEDS_NOISE = {
    "symbols": ("lmmse", lambda eq: eq.equalize(ONES, ONES[:, :21])),
    "into an array": ("lmmse", lambda eq: eq.equalize(ONES, out=ONES[:, :21].copy())),
    "soft bits": ("zf", lambda eq: eq.soft_bits(ONES)),
    "sinr": ("mf", lambda eq: eq.sinr()),
}


@pytest.mark.parametrize("use", NEEDS_NOISE)
def test_a_noise_variance_that_was_never_set_is_told_once(recwarn, use):
    receiver, call = NEEDS_NOISE[use]
    told, untold = (gl.Equalizer(WF, constellation="qpsk", receiver=receiver) for _ in range(2))
    told.set_noise_variance(0)
    call(told)
    gl.Equalizer(WF, receiver="zf").equalize(ONES)
    with pytest.raises(ValueError, match="at least 0"):
        untold.set_noise_variance(-1)
    assert not recwarn
    call(untold)
    call(untold)
    assert [("set_noise_variance" in str(w.message), w.filename) for w in recwarn] == [
        (True, __file__)
    ]


def test_the_noise_variance_can_be_set_without_the_channel(equalizer, rng):
    samples = gaussian(rng, 2, 25)
    equalizer.set_noise_variance(0.3)
    expected = Dense(WF, TAPS, 0.3).equalize(samples)
    assert relative_error(equalizer.equalize(samples), expected) < 1e-4


def test_threads_may_share_an_equalizer(equalizer, rng):
    samples = gaussian(rng, 40, 200, 25)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(equalizer.equalize, samples))
    np.testing.assert_array_equal(results, equalizer.equalize(samples))


def test_other_threads_run_while_the_kernel_does():
    equalizer, samples = gl.Equalizer(WF), np.ones((100_000, 25), np.complex64)
    state, go = [], threading.Event()
    watcher = threading.Thread(target=lambda: (go.wait(), state.append("watcher")))
    watcher.start()
    # With switching off, the watcher can get the GIL only if the kernel gives it up.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)
    try:
        go.set()
        for _ in range(50):
            if not state:
                equalizer.equalize(samples)
        assert state == ["watcher"]
    finally:
        sys.setswitchinterval(interval)
        watcher.join()


def test_a_slow_solver_that_nobody_asked_for_is_announced_once_with_the_cure():
    wide = gl.Waveform(8, 3, "rect")
    with pytest.warns(UserWarning, match="% of this pulse's energy.*band_limit=True") as caught:
        equalizer = gl.Equalizer(wide)
        equalizer.set_noise_variance(0.1)
        equalizer.equalize(np.ones((2, 24)), np.ones((2, 24)))
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gl.Equalizer(wide, solver="explicit")
        gl.Equalizer(gl.Waveform(8, 3, "rect", band_limit=True))
