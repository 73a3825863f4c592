# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame and burst blocks with several streams."""

import mimo
import numpy as np
import pytest
import radio
import receivers
import uhd_stand_in
from flowgraphs import run, source, tag, tags_of, through
from gnuradio import blocks, gr, uhd
from gnuradio import gfdm_lmmse as gl
from oracle import relative_error
from radio import QPSK, WAVEFORM

FRAME = gl.FrameFormat(WAVEFORM, 5, scale=0.15, streams=2)


def symbols_for(rng, frame, frames):
    return rng.choice(QPSK, (frames, frame.blocks, frame.streams, frame.waveform.symbols_per_block))


def sources_of(symbols, tags=()):
    rows = np.concatenate(symbols).swapaxes(0, 1)
    return [source(rows[0], tags), *map(source, rows[1:])]


@pytest.mark.parametrize("streams, per_frame, chunk", [(2, 5, 10**6), (4, 1, 333), (3, 500, 10**6)])
def test_the_builder_sends_what_numpy_builds_and_tags_every_port(rng, streams, per_frame, chunk):
    frame = gl.FrameFormat(WAVEFORM, per_frame, gap=3, streams=streams)
    symbols = symbols_for(rng, frame, 2)
    builder = gl.frame_builder(frame, pad_before=30, pad_after=7)
    sinks = through(builder, *sources_of(symbols, [tag(0, "tx_time", 2.5)]), chunk=chunk)
    expected = np.hstack(np.pad(frame.build(symbols), ((0, 0), (0, 0), (30, 7))))
    np.testing.assert_allclose([sink.data() for sink in sinks], expected, atol=1e-5)
    length = expected.shape[1] // 2
    marks = [(0, "tx_sob"), (0, "tx_time"), (length - 1, "tx_eob"), (length, "tx_sob")]
    for sink in sinks:
        assert [each[:2] for each in tags_of(sink)] == [*marks, (2 * length - 1, "tx_eob")]


def two_channel_usrp(rate=1e6):
    sink = uhd_stand_in.Sink("", uhd.stream_args(cpu_format="fc32", channels=[0, 1]))
    sink.set_samp_rate(rate)
    return sink


def send(builder, symbols, sink):
    flowgraph = gr.top_block()
    for port, each in enumerate(sources_of(symbols)):
        flowgraph.connect(each, (builder, port), (sink, port))
    run(flowgraph)


@pytest.mark.parametrize("late", [False, True], ids=["the sink", "a function"])
def test_frames_timed_by_the_usrp_follow_each_other_on_its_clock(rng, monkeypatch, late):
    sink = two_channel_usrp()
    monkeypatch.setattr(sink, "now", lambda: 1234.95, raising=False)
    builder = gl.frame_builder(FRAME, timed_by=(lambda: sink) if late else sink)
    send(builder, symbols_for(rng, FRAME, 30), sink)
    times = np.array([time for time, _ in sink.bursts()])
    assert len(times) == 30 and times[0] > 1235 and not builder.counters()["errors"]
    pauses = np.diff(times) - FRAME.samples_per_frame / 1e6
    assert pauses.min() > 0 and np.median(pauses) < 1e-3


@pytest.mark.parametrize("timed", [False, True])
def test_the_builder_says_when_a_usrps_channels_would_not_start_together(rng, capfd, timed):
    sink = blocks.null_sink(8)
    sink.set_block_alias(f"usrp_sink_timed_{timed}")
    builder = gl.frame_builder(FRAME, timed_by=two_channel_usrp() if timed else None)
    send(builder, symbols_for(rng, FRAME, 3), sink)
    assert "".join(capfd.readouterr()).count("only if a burst has a time") == (not timed)


def test_a_sink_that_cannot_tell_the_time_stalls_nothing(rng):
    builder = gl.frame_builder(FRAME, timed_by=lambda: None)
    send(builder, symbols_for(rng, FRAME, 3), blocks.null_sink(8))
    assert builder.counters()["frames"] == builder.counters()["errors"] == 3


@pytest.mark.parametrize("streams, antennas", [(2, 2), (3, 4)])
def test_each_streams_symbols_come_back_on_their_own_port(rng, capfd, streams, antennas):
    frame = gl.FrameFormat(WAVEFORM, 5, streams=streams)
    symbols = symbols_for(rng, frame, 7)
    heard, (taps,) = mimo.carry(rng, np.hstack(frame.build(symbols)), mimo.fading, antennas)
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c(468) for _ in range(streams)]
    synchronizer = gl.frame_synchronizer(frame, "qpsk", antennas, gain_outputs=True)
    equalizer = gl.equalizer_vcvc(WAVEFORM, antennas=antennas, streams=streams)
    plots = [blocks.vector_sink_f(64 * streams) for _ in range(antennas)]
    for port, samples in enumerate(radio.receive(rng, heard, 45)):
        flowgraph.connect(source(samples), (synchronizer, port), (equalizer, port))
        flowgraph.connect((synchronizer, antennas + port), plots[port])
    for port, sink in enumerate(sinks):
        flowgraph.connect((equalizer, port), sink)
    run(flowgraph)
    for sink, sent in zip(sinks, np.concatenate(symbols).swapaxes(0, 1)):
        assert relative_error(sink.data(), sent.ravel()) < 0.1
    gains = np.median([np.reshape(plot.data(), (-1, streams, 64)) for plot in plots], axis=1)
    active = list(WAVEFORM.active_subcarriers)
    expected = abs(np.fft.fft(taps, 64))[..., active]
    errors = 10 ** (np.fft.ifftshift(gains, -1)[..., active] / 20) - expected
    # A band in which the tracker finds more noise is turned down.
    assert np.quantile(abs(errors), 0.98) < 0.02
    assert not "".join(capfd.readouterr())


def mixed_bursts(rng, counts, antennas):
    sent = radio.payloads(rng, len(counts), 400)
    parts = [mimo.bursts(rng, [p], antennas, 25, streams=n) for p, n in zip(sent, counts)]
    return sent, [source(row) for row in np.pad(np.hstack(parts), ((0, 0), (0, 500)))]


@pytest.mark.parametrize("in_parts, sinr", [(False, True), (True, True), (True, False)])
def test_the_receiver_takes_bursts_with_any_number_of_streams(rng, in_parts, sinr):
    counts = [2, 1, 3, 3, 1, 2]
    sent, sources = mixed_bursts(rng, counts, 4)
    pdus = receivers.receive(sources, len(sent), in_parts, sinr=sinr, streams=3)
    assert [(payload, meta.get("streams", 1)) for meta, payload in pdus] == list(zip(sent, counts))


@pytest.mark.parametrize(
    "antennas, in_parts, advice",
    [(1, False, "antenna for each"), (1, True, "antenna for each"), (2, True, "set Streams to 2")],
)
def test_a_receiver_says_once_why_it_drops_bursts(rng, capfd, antennas, in_parts, advice):
    sent, sources = mixed_bursts(rng, [2, 2, 2, 1], antennas)
    assert [payload for _, payload in receivers.receive(sources, 1, in_parts)] == sent[-1:]
    assert [advice in line for line in "".join(capfd.readouterr()).splitlines()] == [True]


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: gl.frame_builder(FRAME, timed_by="usrp"), "must be a USRP sink"),
        (lambda: gl.frame_builder(FRAME, timed_by=print, continuous=True), "no bursts to time"),
        (lambda: gl.frame_synchronizer(FRAME), "antennas must be from 2 to 8"),
        (
            lambda: gl.burst_synchronizer(WAVEFORM, 2, streams=3),
            "each antenna, must be from 1 to 2",
        ),
        (lambda: gl.burst_deframer(WAVEFORM, streams=5), "from 1 to 4"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
