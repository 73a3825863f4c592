# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator and the small blocks around the equalizer."""

import numpy as np
import pytest
from flowgraphs import rows, run, source, stop, tag, tags_of, through, wait_until
from gnuradio import blocks, digital, gr
from gnuradio import gfdm_lmmse as gl
from oracle import body_of, modulation_matrix, random_symbols, receive, relative_error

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


@pytest.mark.parametrize(
    ("lengths", "spread", "chunk"),
    [
        ({"cp_len": 0}, 1, 1),
        ({"cp_len": 8, "cs_len": 5, "ramp": 4}, 1, 3),
        ({"cp_len": 8, "cs_len": 8, "ramp": 8}, 3, 1000),
        ({"cp_len": 4}, 80, 7),
    ],
)
def test_echoes_beyond_the_prefix_reach_into_the_next_block(rng, lengths, spread, chunk):
    wf = gl.Waveform(16, 5, **lengths)
    sent = [gl.Modulator(wf).modulate(random_symbols(rng, wf, 20)) for _ in range(2)]
    block = gl.block_fading_channel_vcvc(
        wf, 200, spread, hold=2, antennas=3, streams=2, long_echoes=True
    )
    for sink in through(block, *map(source, sent), chunk=chunk):
        tagged = [value.reshape(2, -1) for _, key, value in tags_of(sink) if key == "chan_taps"]
        assert np.shape(tagged) == (10, 2, min(7 * spread + 1, 80))
        for index, heard in enumerate(rows(sink, wf.samples_per_block)):
            stream = sum(map(np.convolve, np.reshape(sent, (2, -1)), tagged[index // 2]))
            expected = stream[index * wf.samples_per_block :][body_of(wf)]
            assert relative_error(heard[body_of(wf)], expected) < 1e-5


@pytest.mark.parametrize(
    ("prefix", "spread", "said"),
    [(0, 0, ""), (0, 0.1, ""), (14, 2, ""), (0, 2, "wrap around"), (2, 20, "are cut off")],
)
def test_echoes_that_are_kept_out_of_the_next_block_are_named(rng, capfd, prefix, spread, said):
    wf = gl.Waveform(16, 3, cp_len=prefix)
    symbols = random_symbols(rng, wf, 9)
    block = gl.block_fading_channel_vcvc(wf, 200, spread)
    (sink,) = through(block, source(gl.Modulator(wf).modulate(symbols)), chunk=2)
    taps = [value for _, key, value in tags_of(sink) if key == "chan_taps"]
    assert relative_error(rows(sink, 48 + prefix), receive(rng, wf, symbols, taps, 0)) < 1e-5
    printed = "".join(capfd.readouterr())
    assert printed.count(said) == 1 if said else not printed


def test_a_new_equalizer_is_right_from_its_first_block_after_a_restart(rng):
    symbols = random_symbols(rng, WF, 30)
    channel, draws = gl.block_fading_channel_vcvc(WF, 70, 1, hold=50), []
    for _ in range(2):
        (sink,) = through(channel, source(gl.Modulator(WF).modulate(symbols)))
        (equalized,) = through(gl.equalizer_vcvc(WF), source(rows(sink, 56), sink.tags()))
        assert relative_error(rows(equalized, 48), symbols) < 0.05
        draws.append([(offset, key) for offset, key, _ in tags_of(sink)])
    assert draws[1] == [*draws[0], (20, "chan_taps")] and len(draws[0]) == 2


@pytest.mark.parametrize("hold", [1, 10**9])
@pytest.mark.parametrize("swap", [False, True])
def test_the_equalizer_is_right_after_lock_and_unlock(hold, swap):
    top, channel = gr.top_block(), gl.block_fading_channel_vcvc(WF, 70, 1, hold)
    equalizer, sink = gl.equalizer_vcvc(WF), blocks.vector_sink_c(48)
    pace = blocks.throttle(8 * 48, 5000)
    top.connect(gl.symbol_source_vc(WF), gl.modulator_vcvc(WF), channel, equalizer, pace, sink)
    top.start()
    wait_until(lambda: sink.nitems_read(0) > 500)
    top.lock()
    if swap:
        top.disconnect(channel, equalizer, pace)
        top.connect(channel, gl.equalizer_vcvc(WF), pace)
    top.unlock()
    before = len(sink.data())
    wait_until(lambda: len(sink.data()) > before + 48 * 1000)
    stop(top)
    off_circle = np.median(abs(abs(rows(sink, 48)) - 1), axis=1)
    assert off_circle.max() < 0.1


def test_the_source_depends_on_its_seed_alone_and_favours_no_point():
    def symbols(seed, chunk):
        top, sink = gr.top_block(), blocks.vector_sink_c(48)
        top.connect(gl.symbol_source_vc(WF, [1, 2, 3], seed), blocks.head(8 * 48, 300), sink)
        run(top, chunk)
        return np.real(sink.data()).astype(int)

    first = symbols(1, 7)
    assert np.array_equal(first, symbols(1, 1000))
    assert np.mean(first == symbols(2, 1000)) == pytest.approx(1 / 3, abs=0.02)
    assert np.bincount(first)[1:] == pytest.approx([4800] * 3, rel=0.05)
