# SPDX-License-Identifier: GPL-3.0-or-later
"""Soft cancellation, predicted SINR and soft bits, against their definitions and theory."""

import numpy as np
import pytest
from flowgraphs import run, source, tag
from gnuradio import blocks, digital, fec, gr
from gnuradio import gfdm_lmmse as gl
from oracle import (
    ACTIVE_52,
    Dense,
    modulation_matrix,
    nearest,
    random_symbols,
    rayleigh,
    receive,
    relative_error,
    subcarrier_of,
)
from scipy.special import expit, logsumexp, softmax

WF = gl.Waveform(64, 9, active_subcarriers=ACTIVE_52)
CONSTELLATIONS = {
    **{name: name for name in ("bpsk", "qpsk", "16qam", "64qam", "256qam")},
    "three points": [2, -1 + 1j, -1 - 1j],
    "on-off": [0, 3],
    "GNU Radio's QPSK": digital.constellation_qpsk(),
    "GNU Radio's 8-PSK": digital.constellation_8psk(),
    "GNU Radio's 16-QAM": digital.constellation_16qam(),
}


def dense_iterations(dense, samples, points, iterations):
    """Soft cancellation with full matrices. Returns the estimate and its noise variance."""
    entry, power = subcarrier_of(dense.wf), np.mean(abs(points) ** 2)
    matched = dense.matrix.conj().T / dense.noise
    y = dense.stacked(samples)[0]
    estimate, noise = dense.equalize(samples)[0], power * dense.error / dense.gain
    for _ in range(iterations):
        weights = softmax(-(abs(estimate[:, None] - points) ** 2) / noise[:, None], axis=1)
        mean = weights @ points
        variance = weights @ abs(points) ** 2 - abs(mean) ** 2
        variance = (np.bincount(entry, variance) / dense.wf.subsymbols)[entry]
        share = np.minimum(variance / noise, 0.9)
        mean, variance = (mean - share * estimate) / (1 - share), variance / (1 - share)
        filter_ = np.linalg.solve(matched @ dense.matrix * variance + np.eye(len(entry)), matched)
        gain = np.diag(filter_ @ dense.matrix).real
        estimate, noise = mean + filter_ @ (y - dense.matrix @ mean) / gain, 1 / gain - variance
    return estimate, noise


def log_likelihood_ratios(estimates, variances, points):
    scores = -(abs(estimates[:, None] - points) ** 2) / variances[:, None]
    ones = [np.arange(len(points)) >> bit & 1 == 1 for bit in range(len(points).bit_length() - 1)]
    ratios = [logsumexp(scores[:, m], 1) - logsumexp(scores[:, ~m], 1) for m in ones[::-1]]
    return np.ravel(ratios, "F")


@pytest.mark.parametrize("name", CONSTELLATIONS)
@pytest.mark.parametrize(
    ("pulse", "active", "order", "antennas", "solver"),
    [
        ("rrc", None, "by_subsymbol", 1, "auto"),
        ("xia", None, "by_subcarrier", 2, "auto"),
        ("xia", [3, 0, -1, 1], "by_subsymbol", 1, "auto"),
        ("rrc", [3, 0, -1, 1], "by_subcarrier", 2, "explicit"),
        ("rect", None, "by_subsymbol", 1, "auto"),
    ],
)
@pytest.mark.parametrize("size", [(7, 5), (9, 2)], ids=["serial", "scanned"])
def test_iterations_and_soft_bits_equal_their_definition(
    simd_target, rng, name, pulse, active, order, antennas, solver, size
):
    wf = gl.Waveform(*size, pulse, active_subcarriers=active, symbol_order=order)
    points = gl.constellation_points(CONSTELLATIONS[name]).astype(complex)
    power = np.mean(abs(points) ** 2)
    taps, noise = rayleigh(rng, 4, antennas), 0.3 * power / len(points)
    samples = receive(rng, wf, random_symbols(rng, wf, 1, points), taps[None], noise)
    equalizer = gl.Equalizer(wf, True, antennas, CONSTELLATIONS[name], 2, solver=solver)
    equalizer.set_channel(taps, noise)
    expected, variance = dense_iterations(Dense(wf, taps, noise, power), samples, points, 2)

    samples = samples[:, 0] if antennas == 1 else samples
    sinr = np.empty((1, len(wf.active_subcarriers)), np.float32)
    assert relative_error(equalizer.equalize(samples, sinr_out=sinr)[0], expected) < 1e-4
    np.testing.assert_allclose(sinr[0, subcarrier_of(wf)], power / variance, rtol=2e-3)
    if len(points) != 3:
        ratios = log_likelihood_ratios(expected, variance, points)
        np.testing.assert_allclose(equalizer.soft_bits(samples)[0], ratios, rtol=1e-2, atol=2e-2)


@pytest.mark.parametrize("size", [(1, 50), (1, 1), (3, 9), (20, 1), (33, 3)])
@pytest.mark.parametrize("pulse", ["rrc", "xia"])
def test_iterations_equal_their_definition_at_the_smallest_sizes(rng, size, pulse):
    wf, points = gl.Waveform(*size, pulse), gl.constellation_points("16qam").astype(complex)
    taps, noise = rayleigh(rng, min(4, size[0] * size[1]), 2), 0.05
    samples = receive(rng, wf, random_symbols(rng, wf, 1, points), taps[None], noise)
    equalizer = gl.Equalizer(wf, True, 2, "16qam", 2)
    equalizer.set_channel(taps, noise)
    expected, _ = dense_iterations(Dense(wf, taps, noise), samples, points, 2)
    assert relative_error(equalizer.equalize(samples)[0], expected) < 1e-4


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam", "256qam"])
@pytest.mark.parametrize("snr_db", [0, 15, 24, 30, 45])
def test_the_shortcuts_for_square_qam_hold_at_every_snr(simd_target, rng, name, snr_db):
    wf = gl.Waveform(70, 3, rolloff=1)
    points, taps, noise = gl.constellation_points(name), [1, 0.3j], 10 ** (-snr_db / 10)
    # Some estimates lie between the points and beyond them, however weak the noise is said to be.
    samples = receive(rng, wf, random_symbols(rng, wf, 1, name), taps, noise + 0.1 / len(points))
    for iterations in (0, 1):
        equalizer = gl.Equalizer(wf, constellation=name, iterations=iterations)
        equalizer.set_channel(taps, noise)
        sinr = np.empty((1, 70), np.float32)
        symbols = equalizer.equalize(samples, sinr_out=sinr)[0].astype(complex)
        expected, _ = dense_iterations(
            Dense(wf, taps, noise), samples, points.astype(complex), iterations
        )
        assert relative_error(symbols, expected) < 1e-4
        ratios = log_likelihood_ratios(symbols, 1 / sinr[0, subcarrier_of(wf)], points)
        # Beyond 70 the two best points decide.
        tolerance = np.where(abs(ratios) < 69, 1e-3, 1e-2 * abs(ratios)) + 1e-6 * sinr.max()
        assert np.all(abs(equalizer.soft_bits(samples)[0] - ratios) < tolerance)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "16qam", "64qam", "256qam"])
def test_named_constellations_are_gray_coded_with_unit_power(name):
    points = gl.constellation_points(name)
    distance = abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distance < 1.01 * distance.min())
    assert {bin(bits).count("1") for bits in first ^ second} == {1}
    assert np.mean(abs(points) ** 2) == pytest.approx(1)


def error_rates(rng, name, snr_db, fading, count):
    """The symbol error rates of the interference-free bound, LMMSE, and three soft passes."""
    points, noise = gl.constellation_points(name), 10 ** (-snr_db / 10)
    indices = rng.integers(len(points), size=(count, WF.symbols_per_block))
    taps = rayleigh(rng, 16, count) if fading else np.ones((count, 1))
    responses, symbols = np.fft.fft(taps, 576), points[indices]
    samples = receive(rng, WF, symbols, taps, noise)
    columns = np.fft.fft(modulation_matrix(WF), axis=0)
    alone = np.fft.fft(samples) - responses * (symbols @ columns.T)
    gains = abs(responses) ** 2 @ abs(columns) ** 2
    estimates = [symbols + (alone * responses.conj()) @ columns.conj() / gains]
    for iterations in (0, 3):
        equalizer = gl.Equalizer(WF, constellation=name, iterations=iterations)
        equalizer.set_channel([1], noise)
        estimates.append(equalizer.equalize(samples, responses))
    return [np.mean(nearest(estimate, points) != indices) for estimate in estimates]


@pytest.mark.parametrize(
    ("name", "snr_db", "fading", "factor"),
    [
        ("qpsk", 10, False, 1.15),
        ("16qam", 18, False, 1.15),
        ("qpsk", 30, True, 2.5),
        ("16qam", 35, True, 2.5),
    ],
)
def test_three_iterations_come_near_the_interference_free_bound(rng, name, snr_db, fading, factor):
    bound, linear, soft = error_rates(rng, name, snr_db, fading, 5000 if fading else 1500)
    assert 0 < soft <= factor * bound < linear


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "64qam", "256qam"])
@pytest.mark.parametrize("snr_db", [-5, 5, 15, 25])
@pytest.mark.parametrize("fading", [False, True])
def test_iterating_is_never_worse_than_plain_lmmse(rng, name, snr_db, fading):
    _, linear, soft = error_rates(rng, name, snr_db, fading, 60)
    assert soft <= linear + 2 * np.sqrt(linear * (1 - linear) / (60 * WF.symbols_per_block))


@pytest.mark.parametrize(
    ("name", "snr_db", "options"),
    [
        ("qpsk", 0, {}),
        ("16qam", 20, {"antennas": 3}),
        ("qpsk", 15, {"iterations": 3}),
        ("16qam", 25, {"iterations": 3}),
        ("qpsk", 15, {"receiver": "zf"}),
        ("qpsk", 15, {"receiver": "mf"}),
    ],
)
def test_each_subcarriers_predicted_sinr_is_the_measured_one(rng, name, snr_db, options):
    antennas, noise, count = options.get("antennas", 1), 10 ** (-snr_db / 10), 10_000
    taps, symbols = rayleigh(rng, 8, antennas), random_symbols(rng, WF, count, name)
    equalizer = gl.Equalizer(WF, constellation=name, **options)
    equalizer.set_channel(taps, noise)
    sinr = np.empty((count, 52), np.float32)
    samples = receive(rng, WF, symbols, taps[None], noise).squeeze()
    errors = equalizer.equalize(samples, sinr_out=sinr) - symbols
    measured = np.mean(abs(errors.reshape(-1, 52)) ** 2, axis=0)
    assert abs(10 * np.log10(measured / np.mean(1 / sinr, axis=0))).max() < 0.2


@pytest.mark.parametrize(
    ("name", "snr_db", "iterations"),
    [("qpsk", 6, 0), ("64qam", 18, 0), ("qpsk", 6, 2), ("16qam", 20, 2)],
)
def test_soft_bits_are_wrong_as_often_as_they_say(rng, name, snr_db, iterations):
    points, noise, count = gl.constellation_points(name), 10 ** (-snr_db / 10), 1000
    indices, taps = rng.integers(len(points), size=(count, 468)), rayleigh(rng, 8, count)
    equalizer = gl.Equalizer(WF, constellation=name, iterations=iterations)
    equalizer.set_channel([1], noise)
    samples = receive(rng, WF, points[indices], taps, noise)
    ratios = equalizer.soft_bits(samples, np.fft.fft(taps, 576)).ravel()
    bits = (indices[..., None] >> np.arange(len(points).bit_length() - 1)[::-1] & 1).ravel()
    for low, high in ((0, 1), (1, 2), (2, 4)):
        chosen = (low <= abs(ratios)) & (abs(ratios) < high)
        wrong = np.mean((ratios[chosen] > 0) != bits[chosen])
        assert wrong == pytest.approx(np.mean(expit(-abs(ratios[chosen]))), rel=0.15)


def test_soft_bits_beat_hard_decisions_in_gr_fecs_decoder(rng):
    frame, frames, noise = 462, 300, 0.25
    code = (frame, 7, 2, [79, 109])
    bits = rng.integers(2, size=frames * frame)
    flowgraph, coded = gr.top_block(), blocks.vector_sink_b()
    encoder = fec.extended_encoder(fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED), None, "11")
    flowgraph.connect(blocks.vector_source_b(bits.tolist()), encoder, coded)
    run(flowgraph)
    indices = np.reshape(coded.data(), (-1, 468, 2)) @ [2, 1]
    taps = [0.8, 0, 0, 0, 0, 0, 0, 0, 0.6j]
    samples = receive(rng, WF, gl.constellation_points("qpsk")[indices], taps, noise)

    flowgraph = gr.top_block()
    equalizer = gl.equalizer_vcvc(WF, constellation="qpsk", soft_bits="fec")
    tags = [tag(0, "chan_taps", np.complex64(taps)), tag(0, "noise_var", noise)]
    flowgraph.connect(source(samples, tags), equalizer, blocks.null_sink(8 * 468))
    soft, values = blocks.vector_to_stream(4, 936), blocks.vector_sink_f()
    flowgraph.connect((equalizer, 1), soft, values)
    hard = [digital.binary_slicer_fb(), digital.chunks_to_symbols_bf([-1, 1])]
    decoders, sinks = [], []
    for chain in ([], hard):
        viterbi = fec.cc_decoder.make(*code, 0, -1, fec.CC_TERMINATED)
        decoders.append(fec.extended_decoder(viterbi, None, puncpat="11"))
        sinks.append(blocks.vector_sink_b())
        flowgraph.connect(soft, *chain, decoders[-1], sinks[-1])
    run(flowgraph)
    assert min(len(sink.data()) for sink in sinks) >= len(bits) - frame
    soft_errors, hard_errors = (np.sum(sink.data() != bits[: len(sink.data())]) for sink in sinks)
    assert 10 * soft_errors < hard_errors < 0.2 * len(bits)
    assert np.abs(values.data()).max() == pytest.approx(2.6)
