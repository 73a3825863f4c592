# SPDX-License-Identifier: GPL-3.0-or-later
"""Offset QAM, CB-FMT, empty subsymbols and streams, against dense matrices and outside data."""

import math

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import (
    DenseJoint,
    gaussian,
    part_matrices,
    quiet_waveform,
    rayleigh,
    receive_streams,
    relative_error,
)

FAMILIES = ("oqam", "cbfmt", "guard", "streams")
QPSK = gl.constellation_points("qpsk")
# A waveform of each family, its antennas and its streams.
TYPICAL = {
    "coqam": ({"oqam": "coqam", "cp_len": 12, "cs_len": 4, "ramp": 4}, 1, 1),
    "alternating": ({"oqam": "alternating", "symbol_order": "by_subcarrier"}, 2, 1),
    "cbfmt": ({"subsymbols": 8, "interpolation": 20}, 1, 1),
    "guard": ({"active_subsymbols": range(1, 9)}, 1, 1),
    "2x2": ({}, 2, 2),
    "4x3 with a gap": ({"active_subcarriers": range(-6, 6)}, 4, 3),
    "2x2 guard": ({"active_subsymbols": range(1, 8), "symbol_order": "by_subcarrier"}, 2, 2),
}


def typical(name):
    options, antennas, streams = TYPICAL[name]
    return gl.Waveform(**{"subcarriers": 16, "subsymbols": 9, **options}), antennas, streams


def some_of(rng, count):
    return rng.permutation(count)[: rng.integers(1, count + 1)]


def random_case(rng, family, largest=100):
    """A waveform with at most about `largest` symbols over all streams, antennas and streams."""
    streams = rng.integers(2, 5) if family == "streams" else rng.choice([1, 1, 1, 2, 3])
    subsymbols = rng.choice([1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 17, 20])
    subcarriers = rng.integers(1, max(2, largest // (subsymbols * streams)) + 1)
    options = {"symbol_order": rng.choice(["by_subsymbol", "by_subcarrier"])}
    if family == "oqam":
        subcarriers += subcarriers % 2
        options["oqam"] = rng.choice(["coqam", "alternating", "plain"])
    interpolation = subcarriers
    if family == "cbfmt" or (family == "guard" and rng.random() < 0.2):
        interpolation += subcarriers // math.gcd(subcarriers, subsymbols) * rng.integers(1, 4)
    if family == "guard":
        options["active_subsymbols"] = some_of(rng, subsymbols)
    if rng.random() < 0.5:
        options["active_subcarriers"] = some_of(rng, subcarriers)
    if rng.random() < 0.3:
        options.update(pulse=gaussian(rng, subsymbols * interpolation), band_limit=True)
    else:
        options["pulse"] = rng.choice(["rrc", "rc", "xia", "xia4", "dirichlet"])
        options.update(rolloff=rng.choice([rng.random(), 1]), half_bin_shift=rng.random() < 0.3)
    wf = quiet_waveform(subcarriers, subsymbols, interpolation=interpolation, **options)
    return wf, rng.integers(1, 9) if rng.random() < 0.3 else streams, streams


def fading(rng, wf, *shape):
    bins = len(wf.pulse_taps)
    return np.fft.fft(rayleigh(rng, min(8, bins), *shape), bins).astype(np.complex64)


def send(rng, wf, responses, noise_variance, blocks=2, points=QPSK):
    symbols = rng.choice(points, (blocks, responses.shape[-2], wf.symbols_per_block))
    return symbols, receive_streams(rng, wf, symbols, responses, noise_variance)


def equalizer_for(wf, responses, noise_variance, **options):
    antennas, streams = responses.shape[:2]
    equalizer = gl.Equalizer(wf, antennas=antennas, streams=streams, **options)
    equalizer.set_frequency_response(responses, noise_variance)
    return equalizer


def assert_equals_dense(rng, wf, responses, noise_variance, unbiased=True):
    _, samples = send(rng, wf, responses, noise_variance)
    equalizer = equalizer_for(wf, responses, noise_variance, unbiased=unbiased)
    expected, sinr = DenseJoint(wf, responses, noise_variance).equalize(samples, unbiased)
    actual = equalizer.equalize(samples).reshape(expected.shape)
    assert relative_error(actual, expected) < 1e-4, (wf, responses.shape)
    assert wf._per_symbol(equalizer.sinr()).reshape(sinr.shape) == pytest.approx(sinr, rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_the_modulator_follows_the_definition(rng, family):
    for _ in range(40):
        wf = random_case(rng, family)[0]
        symbols = gaussian(rng, 2, wf.symbols_per_block)
        real, imaginary = part_matrices(wf)
        expected = symbols.real @ real.T + symbols.imag @ imaginary.T
        assert relative_error(gl.Modulator(wf).modulate(symbols), expected) < 2e-6, wf


@pytest.mark.parametrize("family", FAMILIES)
def test_symbols_and_sinr_equal_dense_matrices(simd_target, family):
    rng = np.random.default_rng(list((simd_target + family).encode()))
    for _ in range(25):
        wf, antennas, streams = random_case(rng, family)
        noise_variance = 10 ** (rng.choice([-3, -3, -1, 4]) + rng.random(antennas) / 3)
        responses = fading(rng, wf, antennas, streams)
        assert_equals_dense(rng, wf, responses, noise_variance, rng.random() < 0.7)


@pytest.mark.parametrize(
    ("size", "options", "streams"),
    [
        ((48, 3), {}, 2),
        ((37, 2), {"half_bin_shift": True}, 4),
        ((75, 5), {"active_subsymbols": [1, 2, 3, 4]}, 1),
        ((40, 9), {"interpolation": 40, "rolloff": 1, "oqam": "plain", "half_bin_shift": True}, 1),
        ((30, 10), {"interpolation": 33, "rolloff": 1}, 1),
    ],
)
def test_long_rings_in_which_the_fill_in_dies_equal_dense_matrices(rng, size, options, streams):
    wf = quiet_waveform(*size, **options)
    assert_equals_dense(rng, wf, fading(rng, wf, streams, streams), 1e-3)


def test_large_blocks_of_unknowns_keep_their_accuracy(rng):
    wf = gl.Waveform(6, 9, "rc", 0.9, active_subsymbols=range(1, 8))
    for _ in range(10):
        assert_equals_dense(rng, wf, fading(rng, wf, 4, 4), 1e-3)


def test_measured_wifi_channels_equal_dense_matrices(rng, shared_data):
    measured = np.load(shared_data / "channels" / "wifi_mimo_responses.npy")
    subcarriers = [*range(-28, 0), *range(1, 29)]
    wf = gl.Waveform(64, 3, active_subcarriers=subcarriers)
    frequencies = np.fft.fftfreq(192, 1 / 64)
    for channel in measured:
        responses = np.apply_along_axis(
            lambda values: np.interp(frequencies, subcarriers, values), -1, channel
        )
        power = np.mean(np.abs(channel) ** 2)
        assert_equals_dense(rng, wf, responses.astype(np.complex64), 1e-3 * power)


@pytest.mark.parametrize(
    ("name", "oqam"),
    [
        ("ltfat_cbfmt_K8_N10_L32", None),
        ("ltfat_coqam_K16_M4", "coqam"),
        ("tud_mset_rc_fd_K32_M9", None),
        ("tud_mset_rrc_fd_K16_M5", None),
        ("tud_oqam_rrc_fd_K16_M5", "alternating"),
        ("tud_oqam_xia4th_fd_K12_M7", "plain"),
        ("tud_window_rc_fd_K64_M3", None),
    ],
)
def test_outside_data_is_reproduced(rng, shared_data, name, oqam):
    data = dict(np.load(shared_data / "waveforms" / f"{name}.npz"))
    fields = "subcarriers subsymbols pulse active_subcarriers active_subsymbols interpolation"
    options = {key: data[key] for key in [*fields.split(), "cp_len", "cs_len"] if key in data}
    wf = gl.Waveform(**options, oqam=oqam, ramp=data["window"][:8].real if "window" in data else 0)
    assert relative_error(gl.Modulator(wf).modulate(data["symbols"]), data["transmitted"]) < 1e-5
    equalizer = gl.Equalizer(wf, unbiased=False)
    assert relative_error(equalizer.equalize(data["transmitted"]), data["symbols"]) < 1e-4
    if "lmmse" in data:
        equalizer.set_channel(data["taps"], data["noise_variance"])
        assert relative_error(equalizer.equalize(data["received"]), data["lmmse"]) < 1e-4
    if "demodulated" in data:
        assert relative_error(equalizer.equalize(data["received"]), data["demodulated"]) < 1e-4
    assert_equals_dense(rng, wf, fading(rng, wf, 1, 1), 1e-3)


def sinr_mismatch_db(wf, equalizer, sent, samples):
    """The measured over the predicted error power, for each of a block's SINR values."""
    sinr = np.empty((len(sent), *equalizer.sinr().shape), np.float32)
    error = equalizer.equalize(samples, sinr_out=sinr).reshape(sent.shape) - sent
    measured = np.mean(np.abs(error) ** 2, axis=0)
    predicted = wf._per_symbol(np.mean(1 / sinr, axis=0)).reshape(measured.shape)
    cells = wf._per_symbol(np.arange(wf.sinr_per_block))
    ratios = [np.bincount(cells, row) / np.bincount(cells) for row in measured / predicted]
    return 10 * np.log10(ratios)


@pytest.mark.parametrize("name", TYPICAL)
def test_the_predicted_sinr_is_the_measured_one(rng, name):
    wf, antennas, streams = typical(name)
    responses = fading(rng, wf, antennas, streams)
    sent, samples = send(rng, wf, responses, 0.02, 5000 if "guard" in name else 600)
    linear = equalizer_for(wf, responses, 0.02)
    assert np.abs(sinr_mismatch_db(wf, linear, sent, samples)).max() < 0.3
    soft = equalizer_for(wf, responses, 0.02, constellation="qpsk", iterations=2)
    assert abs(sinr_mismatch_db(wf, soft, sent[:300], samples[:300]).mean()) < 0.3


def dense_soft_pass(wf, dense, samples):
    """One pass on one block of QPSK, with one variance for each subcarrier of a stream."""

    def over_subsymbols(values):
        means = np.empty_like(values)
        wf._by_subcarrier(means)[...] = wf._by_subcarrier(values).mean(axis=-1, keepdims=True)
        return means

    (linear,), sinr = dense.equalize(samples)
    sinr, parts = 1 / over_subsymbols(1 / sinr), np.stack([linear.real, linear.imag])
    posterior = np.tanh(np.sqrt(2) * sinr * parts) / np.sqrt(2)
    spread = over_subsymbols(1 - np.sum(posterior**2, axis=0))
    share = np.minimum(spread * sinr, 0.9)
    means = ((posterior - share * parts) / (1 - share)).ravel()
    variances = np.tile(np.maximum(spread / (1 - share), 1e-10).ravel(), 2)
    inverse = np.linalg.inv(dense.gram + np.diag(1 / variances))
    step = inverse @ (dense.matched(samples)[0] - dense.gram @ means)
    real, imaginary = (means + step / np.einsum("ij,ji->i", inverse, dense.gram)).reshape(2, -1)
    return real + 1j * imaginary


@pytest.mark.parametrize("name", TYPICAL)
def test_a_soft_pass_equals_dense_matrices_at_any_power_with_a_channel_on_each_block(rng, name):
    wf, antennas, streams = typical(name)
    responses = fading(rng, wf, 2, antennas, streams)
    _, samples = send(rng, wf, responses, 0.1)
    equalizer = equalizer_for(wf, responses[1], 0.4, constellation=2 * QPSK, iterations=1)
    symbols = equalizer.equalize(2 * samples, responses.squeeze())
    for block in range(2):
        expected = dense_soft_pass(wf, DenseJoint(wf, responses[block], 0.1), samples[block, None])
        assert relative_error(symbols[block].ravel(), 2 * expected) < 1e-3


@pytest.mark.parametrize("name", TYPICAL)
def test_soft_bits_are_the_log_likelihood_ratios_of_each_symbol(rng, name):
    wf, antennas, streams = typical(name)
    responses = fading(rng, wf, antennas, streams)
    _, samples = send(rng, wf, responses, 0.1)
    symbols, sinr = DenseJoint(wf, responses, 0.1).equalize(samples)
    likelihoods = np.exp(-sinr[..., None] * np.abs(symbols[..., None] - QPSK) ** 2)
    ones = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]).T
    expected = np.log(likelihoods @ ones / (likelihoods @ (1 - ones)))
    actual = equalizer_for(wf, responses, 0.1, constellation="qpsk").soft_bits(samples)
    assert relative_error(actual.reshape(expected.shape), expected) < 1e-3


def test_two_streams_with_soft_passes_have_a_fifth_of_the_errors_of_ofdm(rng):
    wf, blocks, noise_variance = gl.Waveform(16, 9), 1500, 10**-2.5
    responses = fading(rng, wf, blocks, 2, 2)
    sent, samples = send(rng, wf, responses, noise_variance, blocks)
    equalizer = equalizer_for(wf, responses[0], noise_variance, constellation="qpsk", iterations=3)
    ours = equalizer.equalize(samples, responses)

    channels = responses.transpose(0, 3, 1, 2)
    adjoint = channels.conj().swapaxes(-1, -2)
    received = channels @ sent.swapaxes(1, 2)[..., None]
    received = received + gaussian(rng, *received.shape) * np.sqrt(noise_variance)
    ofdm = np.linalg.solve(adjoint @ channels + noise_variance * np.eye(2), adjoint @ received)

    def errors(symbols):
        return np.count_nonzero((symbols.real * sent.real < 0) | (symbols.imag * sent.imag < 0))

    assert 5 * errors(ours) <= errors(ofdm[..., 0].swapaxes(1, 2)) > 500


@pytest.mark.parametrize("noise_variance", [1e-3, 0])
@pytest.mark.parametrize("fault", ["few antennas", "rank one", "a silent stream", "a silent band"])
def test_a_channel_that_cannot_separate_the_streams_gives_an_honest_sinr(
    rng, simd_target, fault, noise_variance
):
    wf = gl.Waveform(8, 5)
    responses = fading(rng, wf, 2, 3 if fault == "few antennas" else 2)
    if fault == "rank one":
        responses[:, 1] = 0.5j * responses[:, 0]
    responses[:, 1] *= fault != "a silent stream"
    responses[..., 5:20] *= fault != "a silent band"
    sent, samples = send(rng, wf, responses, noise_variance, 400)
    equalizer = equalizer_for(wf, responses, noise_variance)
    symbols, predicted = equalizer.equalize(samples), equalizer.sinr()
    assert np.isfinite(symbols).all()
    measured = 1 / np.mean(np.abs(wf._by_subcarrier(symbols - sent)) ** 2, axis=(0, 3))
    # Without noise, what can be separated is better than the noise floor lets it be predicted.
    limited = (predicted > 0) & (predicted < 1e4)
    assert measured[limited] == pytest.approx(predicted[limited], rel=0.15)
    assert (measured[predicted >= 1e4] > 0.8 * predicted[predicted >= 1e4]).all()
    assert not wf._by_subcarrier(symbols)[:, predicted == 0].any()
    assert (predicted == 0).any() == fault.startswith("a silent")
    soft = equalizer_for(wf, responses, noise_variance, constellation="qpsk", iterations=2)
    assert np.isfinite(soft.soft_bits(samples[:5])).all()


@pytest.mark.parametrize("name", TYPICAL)
def test_a_zero_channel_or_a_bad_block_gives_zeros_and_harms_no_other_block(rng, name):
    wf, antennas, streams = typical(name)
    responses = fading(rng, wf, antennas, streams)
    _, samples = send(rng, wf, responses, 0.01, 3)
    equalizer = equalizer_for(wf, responses, 0.01, constellation="qpsk", iterations=1)
    alone = equalizer.equalize(samples[2])
    samples[1, ..., 20] = np.nan
    symbols = equalizer.equalize(samples)
    assert not symbols[1].any()
    assert np.array_equal(symbols[2], alone)
    equalizer.set_frequency_response(0 * responses, 0)
    assert not equalizer.equalize(samples).any()
    assert not equalizer.sinr().any()


def test_streams_start_on_their_own_antennas_and_take_taps_in_rows(rng):
    wf = gl.Waveform(8, 5, cp_len=4)
    symbols = rng.choice(QPSK, (3, 2, 40))
    equalizer = gl.Equalizer(wf, antennas=2, streams=2)
    assert relative_error(equalizer.equalize(gl.Modulator(wf).modulate(symbols)), symbols) < 1e-5
    taps = rayleigh(rng, 4, 2, 2)
    samples = receive_streams(rng, wf, symbols, np.fft.fft(taps, 40), 0)
    equalizer.set_channel(taps.tolist(), 0)
    with pytest.raises(ValueError, match=r"\(2 antenna\(s\), 2 streams, values\)"):
        equalizer.set_channel(taps[0], 0)
    with pytest.raises(ValueError, match="finite"):
        equalizer.set_channel(taps * [[[2], [2]], [[2], [np.nan]]], 0)
    assert relative_error(equalizer.equalize(samples), symbols) < 1e-3
    with pytest.warns(UserWarning, match="6 taps are longer"):
        equalizer.set_channel(np.ones((2, 2, 6)), 0)


@pytest.mark.parametrize(
    ("waveform", "options", "message"),
    [
        ({}, {"streams": 5}, "streams must be from 1 to 4"),
        ({"pulse": "rect"}, {"streams": 2}, "band_limit=True"),
        ({"oqam": "coqam"}, {"receiver": "zf"}, "only the LMMSE receiver"),
        ({"interpolation": 16}, {"solver": "explicit"}, "only the factored solver"),
        ({"subsymbols": 200, "active_subsymbols": range(129)}, {}, "from 1 to 128, got 129"),
        (
            {"subcarriers": 4096, "subsymbols": 129, "active_subsymbols": range(128)},
            {},
            "limit is 1024",
        ),
    ],
)
def test_what_is_left_out_is_refused_with_the_reason(waveform, options, message):
    wf = gl.Waveform(**{"subcarriers": 8, "subsymbols": 3, **waveform})
    with pytest.raises(ValueError, match=message):
        gl.Equalizer(wf, **options)


def test_iterations_can_change_and_keep_the_channel(rng):
    wf, antennas, streams = typical("2x2")
    responses = fading(rng, wf, antennas, streams)
    _, samples = send(rng, wf, responses, 0.05)
    changed = equalizer_for(wf, responses, 0.05, constellation="qpsk")
    linear = changed.equalize(samples)
    changed._filter.set_iterations(2)
    with pytest.raises(ValueError, match="from 0 to 32"):
        changed._filter.set_iterations(33)
    soft = equalizer_for(wf, responses, 0.05, constellation="qpsk", iterations=2).equalize(samples)
    assert np.array_equal(changed.equalize(samples), soft)
    assert relative_error(soft, linear) > 0.01


def test_only_plain_gfdm_has_filter_coefficients():
    with pytest.raises(ValueError, match="only plain GFDM with one stream"):
        gl.Equalizer(gl.Waveform(8, 3), streams=2).filter_coefficients()
