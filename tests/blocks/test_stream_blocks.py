# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame and burst blocks with several streams."""

import numpy as np
import pytest
import uhd_stand_in
from flowgraphs import run, source, tag, tags_of, through
from gnuradio import blocks, gr, uhd
from gnuradio import gfdm_lmmse as gl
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


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: gl.frame_builder(FRAME, timed_by="usrp"), "must be a USRP sink"),
        (lambda: gl.frame_builder(FRAME, timed_by=print, continuous=True), "no bursts to time"),
        (lambda: gl.frame_synchronizer(FRAME), "antennas must be from 2 to 8"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
