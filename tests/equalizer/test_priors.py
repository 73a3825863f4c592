# SPDX-License-Identifier: GPL-3.0-or-later
"""Extrinsic soft bits from priors, against dense matrices and against what a turbo loop assumes."""

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import DenseJoint, quiet_waveform, receive_streams, relative_error, time_sampled
from scipy.special import expit, logsumexp, softmax
from test_joint_equalizer import TYPICAL, equalizer_for, fading, typical

# A plain waveform for each solver.
PLAIN = {
    "scanned": {"subcarriers": 40, "subsymbols": 3, "active_subcarriers": [*range(-18, 17), 19]},
    "serial": {"subcarriers": 7, "subsymbols": 5, "symbol_order": "by_subcarrier"},
    "one carrier": {"subcarriers": 1, "subsymbols": 21},
    "ofdm": {"subcarriers": 19, "subsymbols": 1, "pulse": "rect"},
    "iterative": {"subcarriers": 12, "subsymbols": 5, "pulse": time_sampled("rrc", 12, 5, 0.5)},
    "explicit": {"subcarriers": 6, "subsymbols": 3, "pulse": np.hamming(18) ** 8},
}
POINTS = {
    **{name: gl.constellation_points(name) for name in ("bpsk", "qpsk", "16qam", "256qam")},
    "8psk": np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8),
}


def labels_of(points):
    """(points, bits), highest bit first."""
    return np.arange(len(points))[:, None] >> np.arange(len(points).bit_length() - 1)[::-1] & 1


class Link:
    """Random bits through one fading channel."""

    def __init__(self, rng, name, points, noise, blocks=2, **options):
        if name in PLAIN:
            self.wf, antennas, streams = quiet_waveform(**PLAIN[name]), 2, 1
        else:
            self.wf, antennas, streams = typical(name)
        if name == "explicit":
            options["solver"] = name
        self.responses = fading(rng, self.wf, antennas, streams)
        indices = rng.integers(len(points), size=(blocks, streams, self.wf.symbols_per_block))
        self.samples = receive_streams(rng, self.wf, points[indices], self.responses, noise)
        self.equalizer = equalizer_for(
            self.wf, self.responses, noise, constellation=points, **options
        )
        self.signs = (2 * labels_of(points)[indices] - 1).reshape(blocks, streams, -1)
        if streams == 1:
            self.signs = self.signs[:, 0]

    def priors(self, rng, mean):
        """Log-likelihood ratios that are wrong as often as they say."""
        return self.signs * rng.normal(mean, np.sqrt(2 * mean), self.signs.shape)


def dense_extrinsic(wf, dense, block, points, priors, passes):
    def over_subsymbols(values):
        means = np.empty_like(values)
        wf._by_subcarrier(means)[...] = wf._by_subcarrier(values).mean(axis=-1, keepdims=True)
        return means

    def scores(estimate, noise):
        return priors @ labels.T - abs(estimate[..., None] - points) ** 2 / noise[..., None]

    labels = labels_of(points)
    (estimate,), sinr = dense.equalize(block[None])
    priors, noise = np.clip(priors, -20, 20).reshape(*estimate.shape, -1), 1 / sinr
    for _ in range(passes):
        noise = over_subsymbols(noise)
        weights = softmax(scores(estimate, noise), axis=-1)
        mean = weights @ points
        variance = over_subsymbols(weights @ abs(points) ** 2 - abs(mean) ** 2)
        share = np.minimum(variance / noise, 0.9)
        mean, variance = (mean - share * estimate) / (1 - share), variance / (1 - share)
        parts = np.stack([mean.real, mean.imag]).ravel()
        inverse = np.linalg.inv(dense.gram + np.diag(np.tile(1 / (variance.ravel() + 1e-10), 2)))
        gain = np.einsum("ij,ji->i", inverse, dense.gram)
        parts = parts + inverse @ (dense.matched(block[None])[0] - dense.gram @ parts) / gain
        estimate = ([1, 1j] @ parts.reshape(2, -1)).reshape(mean.shape)
        noise = (np.diag(inverse) / gain).reshape(2, *mean.shape).mean(axis=0)
    final = scores(estimate, noise)
    ratios = [logsumexp(final[..., m], -1) - logsumexp(final[..., ~m], -1) for m in labels.T == 1]
    return (np.stack(ratios, axis=-1) - priors).ravel()


def assert_equals_dense(rng, name, constellation, iterations):
    points = POINTS[constellation].astype(complex)
    noise = 1 / len(points)
    link = Link(rng, name, points, noise, iterations=iterations)
    priors = link.priors(rng, 2)
    priors[..., ::11] = np.inf * link.signs[..., ::11]
    actual = link.equalizer.soft_bits(link.samples, priors=priors)
    dense = DenseJoint(link.wf, link.responses, noise)
    expected = dense_extrinsic(
        link.wf, dense, link.samples[1], points, priors[1], max(iterations, 1)
    )
    assert relative_error(actual[1].ravel(), expected) < 3e-3


@pytest.mark.parametrize("name", [*PLAIN, *TYPICAL])
@pytest.mark.parametrize("iterations", [0, 2])
def test_extrinsic_soft_bits_equal_their_definition_for_every_waveform(rng, name, iterations):
    assert_equals_dense(rng, name, "16qam", iterations)


@pytest.mark.parametrize("constellation", POINTS)
def test_they_do_for_every_constellation_and_target(simd_target, rng, constellation):
    assert_equals_dense(rng, "serial", constellation, 1)


@pytest.mark.parametrize("name", ["scanned", "2x2"])
def test_priors_of_zero_give_one_soft_pass_and_leave_the_equalizer_as_it_was(rng, name):
    link = Link(rng, name, POINTS["16qam"], 0.05)
    linear = link.equalizer.soft_bits(link.samples)
    actual = link.equalizer.soft_bits(link.samples, priors=0 * link.signs)
    soft = equalizer_for(link.wf, link.responses, 0.05, constellation="16qam", iterations=1)
    assert relative_error(actual, soft.soft_bits(link.samples)) < 1e-3
    np.testing.assert_array_equal(link.equalizer.soft_bits(link.samples), linear)


@pytest.mark.parametrize("name", ["scanned", "coqam", "2x2"])
def test_the_result_is_a_true_ratio_and_independent_of_the_bits_own_prior(rng, name):
    link = Link(rng, name, POINTS["16qam"], 0.15, blocks=300)
    priors = link.priors(rng, 3)
    right = link.signs * link.equalizer.soft_bits(link.samples, priors=priors)
    assert abs(np.corrcoef(right.ravel(), (link.signs * priors).ravel())[0, 1]) < 0.02
    assert np.mean(right < 0) == pytest.approx(np.mean(expit(-abs(right))), rel=0.1)


def test_certain_priors_leave_no_interference(rng):
    link = Link(rng, "2x2", POINTS["qpsk"], 0.3, blocks=300)
    right = link.signs * link.equalizer.soft_bits(link.samples, priors=np.inf * link.signs)
    # A QPSK bit's mean ratio is twice the energy that its symbol arrives with, over the noise.
    bound = 2 * np.mean(abs(link.responses) ** 2, axis=-1).sum(axis=0) / 0.3
    assert right.mean(axis=(0, 2)) == pytest.approx(bound, rel=0.02)


def test_each_block_takes_its_own_priors_and_response(rng):
    link = Link(rng, "2x2", POINTS["qpsk"], 0.1, blocks=3)
    priors, responses = link.priors(rng, 2), fading(rng, link.wf, 3, 2, 2)
    link.samples[1, 0, 5] = np.nan
    together = link.equalizer.soft_bits(link.samples, responses, priors=priors.tolist())
    assert not together[1].any()
    alone = link.equalizer.soft_bits(link.samples[2], responses[2], priors=priors[2])
    np.testing.assert_array_equal(together[2], alone)


def test_bad_priors_are_refused(rng):
    link = Link(rng, "serial", POINTS["qpsk"], 0.1)
    with pytest.raises(ValueError, match=r"shape \(2, 70\)"):
        link.equalizer.soft_bits(link.samples, priors=link.signs[:, 1:])
    with pytest.raises(ValueError, match="NaN"):
        link.equalizer.soft_bits(link.samples, priors=np.nan * link.signs)
    matched = Link(rng, "serial", POINTS["qpsk"], 0.1, receiver="mf").equalizer
    with pytest.raises(ValueError, match="LMMSE"):
        matched.soft_bits(link.samples, priors=link.signs)
