# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator and the small blocks around the equalizer."""

import numpy as np
import pytest
from flowgraphs import rows, source, tag, tags_of, through
from gnuradio import digital
from gnuradio import gfdm_lmmse as gl
from oracle import modulation_matrix, random_symbols, receive, relative_error

WF = gl.Waveform(16, 3, cp_len=8)


def test_the_modulator_passes_tags_and_zeroes_a_non_finite_block(rng):
    symbols = random_symbols(rng, WF, 3)
    expected = symbols @ modulation_matrix(WF).T * [[1], [0], [1]]
    symbols[1, 5] = np.inf
    block = gl.modulator_vcvc(WF)
    (sink,) = through(block, source(symbols, [tag(2, "key", 1)]))
    assert relative_error(rows(sink, 56), np.hstack([expected[:, -8:], expected])) < 1e-6
    assert (tags_of(sink), block.counters()["bad_blocks"]) == ([(2, "key", 1)], 1)


def test_the_channel_does_what_its_tags_say_however_the_stream_is_cut(rng):
    symbols = random_symbols(rng, WF, 900)
    sent = gl.Modulator(WF).modulate(symbols)
    cut, whole = (
        through(gl.block_fading_channel_vcvc(WF, 20, 1, hold=3, seed=4), source(sent), chunk=chunk)[
            0
        ]
        for chunk in (2, 1000)
    )
    assert relative_error(cut.data(), np.array(whole.data())) < 1e-6
    tags = tags_of(whole)
    assert [entry for entry in tags if entry[1] == "noise_var"] == [(0, "noise_var", 0.01)]
    taps = np.repeat([value for _, key, value in tags if key == "chan_taps"], 3, axis=0)
    noise = rows(whole, 56) - receive(rng, WF, symbols, taps, 0)
    assert np.mean(abs(noise) ** 2) == pytest.approx(0.01, rel=0.03)
    profile = np.exp(-np.arange(8))
    np.testing.assert_allclose(np.mean(abs(taps) ** 2, axis=0), profile / profile.sum(), rtol=0.25)


@pytest.mark.parametrize(("antennas", "streams", "spread"), [(3, 2, 1), (2, 1, 1), (4, 4, 0)])
def test_each_antenna_hears_every_stream_through_the_taps_in_its_tag(
    rng, antennas, streams, spread
):
    symbols = [random_symbols(rng, WF, 200) for _ in range(streams)]
    block = gl.block_fading_channel_vcvc(WF, 20, spread, antennas=antennas, streams=streams)
    sinks = through(block, *(source(gl.Modulator(WF).modulate(each)) for each in symbols))
    links = []
    for sink in sinks:
        taps = np.array([value for _, key, value in tags_of(sink) if key == "chan_taps"])
        taps = taps.reshape(200, streams, -1).swapaxes(0, 1)
        clean = sum(receive(rng, WF, each, own, 0) for each, own in zip(symbols, taps))
        assert np.mean(abs(rows(sink, 56) - clean) ** 2) == pytest.approx(0.01, rel=0.05)
        links.append(taps)
    # Fading links are uncorrelated with each other. Without fading, the streams are orthogonal.
    links = np.array(links)
    links = links.reshape(antennas * streams, -1) if spread else links[:, :, 0, 0].T
    gram = links @ links.conj().T / (200 if spread else antennas)
    np.testing.assert_allclose(gram, np.eye(len(gram)), atol=0.2 if spread else 1e-6)


@pytest.mark.parametrize(
    ("scale", "given", "variance"), [(1, None, 0.04), (0.1, None, 4e-4), (1, 1, 0.01)]
)
def test_es_n0_holds_for_the_power_of_the_stock_qpsk(rng, capfd, scale, given, variance):
    points = scale * np.array(digital.constellation_qpsk().points())
    points *= 2 * scale / abs(points[0])  # Later releases have the power 1.
    sent = gl.Modulator(WF).modulate(rng.choice(points, (600, 48)))
    (sink,) = through(
        gl.block_fading_channel_vcvc(WF, 20, 0, 600, symbol_power=given), source(sent)
    )
    assert np.mean(abs(rows(sink, 56) - sent)[100:] ** 2) == pytest.approx(variance, rel=0.08)
    tagged = [value for _, key, value in tags_of(sink) if key == "noise_var"]
    assert len(tagged) < 6 and tagged[-1] == pytest.approx(variance, rel=0.05)
    assert "".join(capfd.readouterr()).count("have a power of") == (given is None)


def test_the_channel_ignores_a_bad_setting():
    block = gl.block_fading_channel_vcvc(WF)
    assert [block.set_snr_db(np.nan), block.set_delay_spread(-1), block.set_snr_db(3)] == [0, 0, 1]
    assert block.counters()["bad_settings"] == 2


def test_the_meter_counts_wrong_decisions(rng):
    sent = random_symbols(rng, WF, 2)
    received = sent * [[1.1], [1]]
    received[1, :12] *= -1
    block = gl.error_meter_vc(WF)
    rate, sinr = through(block, source(sent), source(received))
    assert (rate.data(), sinr.data()) == ([0, 0.25], pytest.approx([20, 0], abs=1e-3))
    assert block.counters() == {"symbols": 96, "symbol_errors": 12, "errors": 0}
