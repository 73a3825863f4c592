# SPDX-License-Identifier: GPL-3.0-or-later
"""Ldpc against other implementations' words, the standard's checks and sum-product decoding."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from hypothesis import given
from hypothesis import strategies as st

SETS = (2, 3, 5, 7, 9, 11, 13, 15)
SIZES = sorted(a << j for a in SETS for j in range(8) if a << j <= 384)


def random_bits(rng, *shape):
    return rng.integers(0, 2, shape, np.uint8)


def received(rng, code, bits, ebn0_db):
    """The soft bits of BPSK in white noise."""
    variance = code.n / (2 * code.k) / 10 ** (ebn0_db / 10)
    sent = 2.0 * code.encode(bits) - 1
    return 2 / variance * (sent + np.sqrt(variance) * rng.standard_normal(sent.shape))


def lifted_rows(shared_data, code):
    """For each row of the base graph, the bits of its checks: (degree, Z) places in the word."""
    z = code.lifting_size
    path = shared_data / "ldpc" / f"nr_ldpc_bg{code.base_graph}.csv"
    table = np.loadtxt(path, int, delimiter=",", skiprows=1)
    shifts = table[:, 2 + SETS.index(max(z // (z & -z), 2))]
    places = z * table[:, 1:2] + (np.arange(z) + shifts[:, None]) % z
    return [places[table[:, 0] == row] for row in range(table[-1, 0] + 1)]


def test_code_words_equal_those_of_other_implementations(shared_data):
    paths = sorted(shared_data.glob("ldpc/*.npz"))
    assert paths
    for vector in map(np.load, paths):
        code = gl.Ldpc(len(vector["bits"]), len(vector["sent"]), vector["q"])
        assert (code.base_graph, code.lifting_size) == (vector["bg"], vector["z"])
        assert np.array_equal(code.encode(vector["bits"]), vector["sent"])


def longest_k(graph, z):
    if graph == 1:
        return 22 * z
    return next(kb * z for kb, above in ((10, 640), (9, 560), (8, 192), (6, 0)) if kb * z > above)


@pytest.mark.parametrize(("graph", "information", "rows"), [(1, 22, 46), (2, 10, 42)])
def test_words_meet_the_standards_checks_at_every_lifting_size(
    rng, shared_data, graph, information, rows
):
    for z in SIZES:
        k = longest_k(graph, z) - int(rng.integers(2))
        code = gl.Ldpc(k, k + (rows - 2) * z, base_graph=graph)
        assert code.lifting_size == z
        bits = random_bits(rng, k)
        sent = code.encode(bits)
        assert np.array_equal(sent[: k - 2 * z], bits[2 * z :])
        word = np.concatenate([bits, np.zeros(information * z - k, int), sent[k - 2 * z :]])
        assert not any((word[row].sum(0) % 2).any() for row in lifted_rows(shared_data, code))


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_corrects_errors(rng, simd_target, graph):
    for z in SIZES:
        k = longest_k(graph, z)
        code = gl.Ldpc(k, 3 * k, base_graph=graph)
        bits = random_bits(rng, k)
        decoded, ok = code.decode(received(rng, code, bits, 6 if k < 200 else 3))
        assert ok
        assert np.array_equal(decoded, bits)


@given(
    k=st.integers(1, 8448) | st.integers(1, 300),
    graph=st.sampled_from([1, 2]),
    extra=st.integers(0, 9) | st.integers(0, 30000),
    width=st.integers(1, 10),
    size=st.sampled_from([1e-3, 1, 10, 1e30, np.inf]),
)
def test_any_size_from_the_shortest_on_decodes_a_clean_word(k, graph, extra, width, size):
    graph = 1 if k > 3840 else graph
    z = gl.Ldpc(k, 30000, base_graph=graph).lifting_size
    shortest = max(k - 2 * z, 0) + 3 * z
    with pytest.raises(ValueError, match=f"n must be from {shortest} to"):
        gl.Ldpc(k, shortest - 1, base_graph=graph)
    code = gl.Ldpc(k, -(-(shortest + extra) // width) * width, width, graph)
    bits = random_bits(np.random.default_rng(k), k)
    decoded, ok = code.decode(size * (2.0 * code.encode(bits) - 1))
    assert ok
    assert np.array_equal(decoded, bits)


def test_it_is_as_good_as_the_published_sum_product_decoder(rng):
    """AFF3CT has 6.6% block errors for this code at 1.2 dB with 10 iterations."""
    code = gl.Ldpc(6144, 12288)
    bits = random_bits(rng, 300, code.k)
    decoded, ok = code.decode(received(rng, code, bits, 1.2), iterations=10)
    wrong = (decoded != bits).any(axis=1)
    assert wrong.mean() < 0.066
    assert not (wrong & ok).any()


def test_below_the_threshold_no_word_is_ok(rng):
    code = gl.Ldpc(2000, 4000, 4)
    assert not code.decode(received(rng, code, random_bits(rng, 30, code.k), -0.5))[1].any()


def test_extrinsic_values_of_an_unsolved_word_tell_about_as_much_as_sum_products(rng, shared_data):
    code = gl.Ldpc(8448, 16896)
    z = code.lifting_size
    bits = random_bits(rng, code.k)
    llr = received(rng, code, bits, 0)
    beliefs = np.concatenate([np.zeros(2 * z), -llr])
    rows = [row for row in lifted_rows(shared_data, code) if row.max() < len(beliefs)]
    messages = [np.zeros(row.shape) for row in rows]
    for _ in range(20):
        for row, message in zip(rows, messages, strict=True):
            heard = beliefs[row] - message
            halves = np.tanh(heard / 2)
            message[:] = [2 * np.arctanh(np.delete(halves, i, 0).prod(0)) for i in range(len(row))]
            beliefs[row] = heard + message

    def information(values):
        """In bits. Values that are too sure lower it, as do those that are too doubtful."""
        return 1 - np.logaddexp(0, np.where(code.encode(bits), -values, values)).mean() / np.log(2)

    best = information(-beliefs[2 * z :] - llr)
    assert 0.8 * best < information(code.extrinsic(llr)) < 1.3 * best


def test_a_repeated_bit_hears_its_other_copies_but_not_itself(rng):
    code = gl.Ldpc(40, 936, 2)
    llr = np.zeros(code.n)
    llr[10] = 1.5
    # The mother word has 320 bits to send, and the interleaver spreads each half over the symbols.
    places = np.arange(code.n).reshape(-1, 2).T.ravel()
    assert code.extrinsic(llr)[places[5::320]].tolist() == [0, 1.5, 1.5]


def test_many_faint_repeats_add_up(rng):
    code = gl.Ldpc(40, 1 << 20)
    bits = random_bits(rng, 40)
    llr = received(rng, code, bits, 7)
    assert np.median(abs(llr)) < 1 / 32
    assert np.array_equal(code.decode(llr)[0], bits)


@pytest.mark.parametrize(("k", "n", "width"), [(500, 1001, 1), (100, 3000, 6)])
def test_nan_says_nothing_and_infinity_is_very_sure(rng, simd_target, k, n, width):
    code = gl.Ldpc(k, n, width)
    for nothing in (0.0, np.nan):
        decoded, ok = code.decode(np.full(n, nothing))
        assert not ok
        assert not decoded.any()
        assert not code.extrinsic(np.full(n, nothing)).any()
    bits = random_bits(rng, k)
    llr = np.where(code.encode(bits), np.inf, -np.inf)
    llr[rng.choice(n, n // 10)] = np.nan
    llr[rng.choice(n, 5)] *= -1
    decoded, ok = code.decode(llr)
    assert ok
    assert np.array_equal(decoded, bits)
    assert np.array_equal(code.extrinsic(llr), code.extrinsic(np.nan_to_num(llr).clip(-32, 32)))


def test_the_surest_soft_bits_do_not_overflow(rng, simd_target):
    code = gl.Ldpc(440, 1320, base_graph=1)
    sent = code.encode(random_bits(rng, code.k))
    assert np.array_equal(code.extrinsic(np.where(sent, np.inf, -np.inf), 100) > 0, sent)


def test_leading_axes_threads_and_copies_change_nothing(rng):
    code = gl.Ldpc(300, 600, 2)
    bits = random_bits(rng, 4, 6, 300)
    llr = received(rng, code, bits, 1)
    decoded, ok = code.decode(llr)
    assert (decoded.shape, ok.shape) == ((4, 6, 300), (4, 6))
    assert 0 < ok.sum() < ok.size
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal([word for word, _ in pool.map(code.decode, llr)], decoded)
    for other in (copy.copy(code), pickle.loads(pickle.dumps(code))):
        assert np.array_equal(other.decode(llr[1, 2].tolist())[0], decoded[1, 2])
    for same in (bits.astype(bool), bits.astype(float), bits.tolist()):
        assert np.array_equal(code.encode(same), code.encode(bits))
    assert code.decode(np.zeros((0, 600)))[0].shape == (0, 300)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gl.Ldpc(8449, 20000), "k must be from 1 to 8448"),
        (lambda: gl.Ldpc(0, 100), "k must be from 1 to 8448"),
        (lambda: gl.Ldpc(3841, 20000, base_graph=2), "k must be from 1 to 3840 for base graph 2"),
        (lambda: gl.Ldpc(8448, 8448), "n must be from 8832 to 8388608"),
        (lambda: gl.Ldpc(100, 10**12), "to 8388608"),
        (lambda: gl.Ldpc(100, 301, 2), "multiple of bits_per_symbol"),
        (lambda: gl.Ldpc(100, 300, 0), "bits_per_symbol must be from 1 to 10"),
        (lambda: gl.Ldpc(100, 300, 1, 3), "base_graph must be from 1 to 2"),
        (lambda: gl.Ldpc(4, 30).encode([0, 1, 256, 1]), "0 or 1, got 256"),
        (lambda: gl.Ldpc(4, 30).encode(np.uint8([0, 1, 2, 1])), "0 or 1, got 2"),
        (lambda: gl.Ldpc(4, 30).encode([0, 1, 1]), r"shape \(..., 4\)"),
        (lambda: gl.Ldpc(4, 30).decode(np.zeros(31)), r"shape \(..., 30\)"),
        (lambda: gl.Ldpc(4, 30).extrinsic(np.zeros(30), 0), "iterations must be from 1 to 1000"),
    ],
)
def test_bad_input_is_refused_with_the_valid_range(call, message):
    with pytest.raises(ValueError, match=message):
        call()
