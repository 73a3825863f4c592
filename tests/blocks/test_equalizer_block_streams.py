# SPDX-License-Identifier: GPL-3.0-or-later
"""Several streams and the other waveforms in the blocks."""

import numpy as np
import pmt
import pytest
from flowgraphs import post, rows, run, source, stop, tag, tags_of, through, wait_until
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, relative_error

WF = gl.Waveform(8, 5, active_subcarriers=range(-3, 4), cp_len=4)
OPTIONS = {"antennas": 3, "streams": 2, "constellation": "16qam", "iterations": 1}


@pytest.mark.parametrize("way", ["chan_taps", "chan_freq", "taps", "responses", "subcarriers"])
def test_every_way_in_gives_each_stream_the_outputs_of_the_numpy_interface(rng, way):
    samples, taps = gaussian(rng, 6, 3, 44), gaussian(rng, 6, 3, 2, 3).astype(np.complex64)
    responses = np.fft.fft(taps, 40).astype(np.complex64)
    given = {"chan_freq": responses, "responses": responses, "subcarriers": np.fft.fft(taps, 8)}
    given = given.get(way, taps).reshape(6, 3, -1)
    options = {"taps": {"stream_taps": 3}, "subcarriers": {"response_format": way}}.get(way, {})
    block = gl.equalizer_vcvc(WF, [1], 0.1, soft_bits="llr", sinr_output=True, **OPTIONS, **options)
    tagged = way.startswith("chan")
    sources = [
        source(
            samples[:, a], [tag(2, "t", 1), *(tag(b, way, given[b, a]) for b in range(6 * tagged))]
        )
        for a in range(3)
    ]
    sinks = through(
        block, *sources, *(source(given[:, a]) for a in range(3) if not tagged), chunk=4
    )

    equalizer, sinr = gl.Equalizer(WF, **OPTIONS), np.empty((6, 2, 7), np.float32)
    equalizer.set_channel(taps[0], 0.1)
    symbols = equalizer.equalize(samples, responses, sinr_out=sinr)
    kinds = symbols, equalizer.soft_bits(samples, responses), sinr
    expected = [kind[:, stream] for kind in kinds for stream in range(2)]
    for sink, wanted in zip(sinks, expected, strict=True):
        assert relative_error(rows(sink, wanted.shape[1]), wanted) < 1e-4
        assert tags_of(sink) == [(2, "t", 1)]
    assert block.counters()["bad_estimates"] == 0


def test_setters_and_messages_take_nested_or_flat_rows_and_refuse_others(rng):
    taps = gaussian(rng, 3, 2, 4).astype(np.complex64)
    expected, block = gl.Equalizer(WF, **OPTIONS), gl.equalizer_vcvc(WF, **OPTIONS)
    expected.set_channel([[[1], [0]], [[0], [1]], [[1], [0]]], 1e-3)
    np.testing.assert_allclose(block.sinr(), expected.sinr(), rtol=1e-4)
    for scale, shape in enumerate([(3, 2, -1), (3, -1)], 1):
        expected.set_channel(scale * taps, 1e-3)
        assert block.set_taps(scale * taps.reshape(shape))
        np.testing.assert_allclose(block.sinr(), expected.sinr(), rtol=1e-4)
        assert block.set_frequency_response(np.fft.fft(scale * taps, 40).reshape(shape))
        np.testing.assert_allclose(block.sinr(), expected.sinr(), rtol=1e-3)
    assert not any(block.set_taps(np.ones(shape)) for shape in [(3, 5), (2, 3, 4), (3, 2, 41)])

    flowgraph = gr.top_block()
    for port in range(3):
        flowgraph.connect(blocks.null_source(8 * 44), (block, port))
    for port in range(2):
        flowgraph.connect((block, port), blocks.null_sink(8 * 35))
    flowgraph.start()
    try:
        post(block, "channel", pmt.to_pmt({"chan_taps": tuple(row.ravel() for row in taps)}))
        expected.set_channel(taps, 1e-3)
        wait_until(lambda: np.allclose(block.sinr(), expected.sinr(), rtol=1e-4))
    finally:
        stop(flowgraph)


def test_a_tag_that_does_not_divide_among_the_streams_is_ignored(rng):
    tags = [
        tag(0, key, np.ones(size, np.complex64))
        for key, size in [("chan_taps", 3), ("chan_freq", 40)]
    ]
    block = gl.equalizer_vcvc(WF, streams=2)
    first, second = through(block, source(gaussian(rng, 2, 44), tags))
    assert block.counters()["bad_estimates"] == 2
    assert np.all(first.data()) and not np.any(second.data())


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"cs_len": 4, "ramp": 4},
        {"oqam": "coqam", "cs_len": 3, "ramp": 2},
        {"interpolation": 20, "subsymbols": 4},
        {"active_subsymbols": range(1, 5)},
    ],
    ids=lambda options: "-".join(options),
)
def test_each_waveform_crosses_the_fading_channel_with_the_predicted_sinr(capfd, options, streams):
    wf = gl.Waveform(**{"subcarriers": 16, "subsymbols": 5, "cp_len": 8, **options})
    links, width = {"antennas": streams + 1, "streams": streams}, wf.symbols_per_block
    channel = gl.block_fading_channel_vcvc(wf, 25, 2, **links)
    equalizer = gl.equalizer_vcvc(wf, constellation="qpsk", sinr_output=True, **links)
    flowgraph, sinks = gr.top_block(), []
    for antenna in range(streams + 1):
        flowgraph.connect((channel, antenna), (equalizer, antenna))
    for stream in range(streams):
        head = blocks.head(8 * width, 300)
        sinks.append(
            (*(blocks.vector_sink_c(width) for _ in "ab"), blocks.vector_sink_f(wf.sinr_per_block))
        )
        flowgraph.connect(
            gl.symbol_source_vc(wf, seed=stream), head, gl.modulator_vcvc(wf), (channel, stream)
        )
        for output, sink in zip(
            [head, (equalizer, stream), (equalizer, streams + stream)], sinks[-1]
        ):
            flowgraph.connect(output, sink)
    run(flowgraph)
    for sent, received, sinr in sinks:
        error = np.mean(abs(rows(received, width) - rows(sent, width)) ** 2)
        assert error == pytest.approx(np.mean(1 / np.array(sinr.data())), rel=0.07)
        assert error < 0.03
    printed = "".join(capfd.readouterr())
    assert not any(words in printed for words in ("far worse", "a power of", "interfere"))
