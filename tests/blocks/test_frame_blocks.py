# SPDX-License-Identifier: GPL-3.0-or-later
"""frame_builder and frame_synchronizer, in flowgraphs with GNU Radio's own blocks."""

import gc
import weakref

import numpy as np
import pmt
import pytest
import radio
import uhd_stand_in
from flowgraphs import Feeder, rows, run, source, stop, tag, tags_of, through, wait_until
from gnuradio import blocks, channels, digital, gr, uhd
from gnuradio import gfdm_lmmse as gl
from oracle import ACTIVE_52, gaussian, nearest, random_symbols, rayleigh, relative_error
from radio import WAVEFORM

FRAME = gl.FrameFormat(WAVEFORM, 5, scale=0.2)
QPSK = gl.constellation_points("qpsk")


def symbols_for(rng, frame, frames):
    return random_symbols(rng, frame.waveform, frames * frame.blocks)


def built(frame, symbols, before=0, after=0):
    frames = frame.build(symbols.reshape(-1, frame.blocks, symbols.shape[-1]))
    return np.pad(frames, ((0, 0), (before, after)))


def error_rate(received, sent):
    assert received.shape == sent.shape
    return np.mean(nearest(received, QPSK) != nearest(sent, QPSK))


def add_receiver(flowgraph, frame, *sources, **options):
    """Returns the synchronizer, and a sink with the equalized symbols."""
    synchronizer = gl.frame_synchronizer(frame, "qpsk", len(sources), **options)
    equalizer = gl.equalizer_vcvc(frame.waveform, antennas=len(sources), constellation="qpsk")
    sink = blocks.vector_sink_c(frame.waveform.symbols_per_block)
    for port, each in enumerate(sources):
        flowgraph.connect(each, (synchronizer, port), (equalizer, port))
    flowgraph.connect(equalizer, sink)
    return synchronizer, sink


def link(frame, symbols, *between, builder=None, **options):
    flowgraph, builder = gr.top_block(), builder or gl.frame_builder(frame, pad_after=32)
    flowgraph.connect(source(symbols), builder, *between)
    synchronizer, sink = add_receiver(flowgraph, frame, (builder, *between)[-1], **options)
    run(flowgraph)
    return synchronizer, rows(sink, symbols.shape[1])


def usrp_bursts(builder, symbols, tags=(), length_key=""):
    flowgraph = gr.top_block()
    sink = uhd_stand_in.Sink("", uhd.stream_args(cpu_format="fc32"), length_key)
    flowgraph.connect(source(symbols, tags), builder, sink)
    run(flowgraph)
    return sink.bursts()


@pytest.mark.parametrize("length_key", ["", "length"])
@pytest.mark.parametrize("blocks_per_frame, frames", [(1, 40), (7, 5), (1000, 2)])
def test_each_frame_reaches_a_usrp_as_one_burst(rng, blocks_per_frame, frames, length_key):
    frame = gl.FrameFormat(WAVEFORM, blocks_per_frame, gap=11, scale=0.15)
    symbols = symbols_for(rng, frame, frames)
    builder = gl.frame_builder(frame, pad_before=30, pad_after=7, length_tag_key=length_key)
    bursts = usrp_bursts(builder, symbols, length_key=length_key)
    np.testing.assert_allclose([b for _, b in bursts], built(frame, symbols, 30, 7), atol=1e-6)
    assert builder.counters()["frames"] == frames


def test_a_tx_time_times_its_frame_and_a_bad_one_drops_only_that_frame(rng):
    symbols, builder = symbols_for(rng, FRAME, 4), gl.frame_builder(FRAME)
    stamp = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))
    tags = [tag(5, "tx_time", stamp), tag(7, "tx_time", stamp), tag(10, "tx_time", "soon")]
    bursts = usrp_bursts(builder, symbols, tags)
    assert [time for time, _ in bursts] == [None, 7.25, None]
    np.testing.assert_allclose([b for _, b in bursts], built(FRAME, symbols)[[0, 1, 3]], atol=1e-6)
    assert builder.counters()["bad_frames"] == builder.counters()["bad_tags"] == 1


def test_blocks_that_fill_no_frame_wait_and_non_finite_ones_give_zeros(rng):
    symbols, builder = symbols_for(rng, FRAME, 2)[:8], gl.frame_builder(FRAME)
    symbols[1, 3] = np.nan
    ((_, burst),) = usrp_bursts(builder, symbols)
    symbols[1] = 0
    np.testing.assert_allclose(burst, FRAME.build(symbols[:5]), atol=1e-6)
    assert (builder.counters()["waiting_blocks"], builder.counters()["bad_blocks"]) == (3, 1)


@pytest.mark.parametrize("scale", [0.2, 1])
def test_the_builder_says_when_a_usrp_would_clip(rng, capfd, scale):
    frame, flowgraph, sink = (
        gl.FrameFormat(WAVEFORM, scale=scale),
        gr.top_block(),
        blocks.null_sink(8),
    )
    sink.set_block_alias(f"usrp_sink_at_{scale}")
    flowgraph.connect(source(symbols_for(rng, frame, 3)), gl.frame_builder(frame), sink)
    run(flowgraph)
    assert "".join(capfd.readouterr()).count("lower the frame's scale") == (scale == 1)


def test_a_continuous_stream_has_zeros_between_frames_but_never_within_one(rng):
    frame = gl.FrameFormat(WAVEFORM, 450)
    flowgraph, feeder = gr.top_block(), Feeder(WAVEFORM.symbols_per_block)
    builder, sink = gl.frame_builder(frame, continuous=True), blocks.vector_sink_c()
    symbols = symbols_for(rng, frame, 1)
    flowgraph.connect(feeder, builder, blocks.throttle(8, 1e6), sink)
    feeder.waiting += list(symbols[:445])
    flowgraph.start()
    try:
        wait_until(lambda: builder.nitems_read(0) == 445)
        wait_until(lambda: builder.counters()["waiting_blocks"] < 445)
        wait_until(lambda: sink.nitems_read(0) == builder.nitems_written(0))
        feeder.waiting += list(symbols[445:])
        wait_until(lambda: builder.counters()["frames"])
        end = builder.nitems_written(0) + 20_000
        wait_until(lambda: sink.nitems_read(0) > end)
    finally:
        stop(flowgraph)
    expected = np.trim_zeros(frame.build(symbols))
    np.testing.assert_allclose(np.trim_zeros(np.array(sink.data())), expected, atol=1e-5)
    assert not sink.tags()


def test_a_frame_of_a_million_blocks_flows_long_before_it_ends():
    frame, flowgraph = gl.FrameFormat(WAVEFORM, 1_000_000), gr.top_block()
    builder, head = gl.frame_builder(frame), blocks.head(8 * WAVEFORM.samples_per_block, 600)
    synchronizer = gl.frame_synchronizer(frame, "qpsk")
    sink = blocks.null_sink(8 * WAVEFORM.samples_per_block)
    flowgraph.connect(gl.symbol_source_vc(WAVEFORM), builder, synchronizer, head, sink)
    run(flowgraph)
    assert sink.nitems_read(0) == 600 and builder.nitems_read(0) < 10_000
    assert builder.counters()["waiting_blocks"] < 2000


@pytest.mark.parametrize("antennas, chunk", [(1, 100_000), (1, 1), (3, 100_000), (8, 333)])
@pytest.mark.parametrize("constellation", [None, "qpsk"])
def test_the_tags_give_each_block_the_channel_that_numpy_does(rng, antennas, chunk, constellation):
    sent = built(FRAME, symbols_for(rng, FRAME, 3), 100).ravel()
    samples = radio.receive(
        rng, np.array([np.convolve(sent, h) for h in rayleigh(rng, 6, antennas)]), 35
    )
    reference = gl.FrameSynchronizer(FRAME, constellation, antennas)
    frames = reference.push(samples) + reference.flush()
    sinks = through(
        gl.frame_synchronizer(FRAME, constellation, antennas), *map(source, samples), chunk=chunk
    )
    assert len(frames) == 3
    expected, responses = (
        np.concatenate([getattr(frame, name) for frame in frames]).reshape(15, antennas, -1)
        for name in ("samples", "responses")
    )
    for antenna, sink in enumerate(sinks):
        np.testing.assert_allclose(rows(sink, expected.shape[2]), expected[:, antenna], atol=1e-6)
        found = [(t.offset, t.value) for t in sink.tags() if str(t.key) == "chan_freq"]
        tagged = {offset: np.array(pmt.c32vector_elements(value)) for offset, value in found}
        changes = np.flatnonzero(np.diff(responses[:, antenna], axis=0, prepend=0).any(axis=1))
        assert list(tagged) == list(changes)
        np.testing.assert_allclose(list(tagged.values()), responses[changes, antenna], atol=1e-6)
        noise = [pmt.to_double(t.value) for t in sink.tags() if str(t.key) == "noise_var"]
        assert np.median(noise) == pytest.approx(10**-3.5, rel=0.4)
        starts = [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == "frame"]
        assert [(at, fields["sample_index"], fields["snr_db"]) for at, fields in starts] == [
            (5 * index, frame.sample_index, frame.snr_db) for index, frame in enumerate(frames)
        ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cs_len": 8, "ramp": 4},
        {"oqam": "coqam"},
        {"interpolation": 128, "subsymbols": 5},
        {"active_subsymbols": range(1, 9)},
    ],
    ids=str,
)
def test_symbols_come_back_through_the_stock_channel_model(rng, options):
    shape = {"subsymbols": 9, "rolloff": 0.2, "active_subcarriers": ACTIVE_52, "cp_len": 16}
    frame = gl.FrameFormat(gl.Waveform(64, **{**shape, **options}), 12)
    symbols = symbols_for(rng, frame, 4)
    channel = channels.channel_model(0.03, 0.01, 1 + 2e-5, [1, 0, 0.4j, -0.2], 1)
    synchronizer, received = link(frame, symbols, channel)
    assert error_rate(received, symbols) == 0 and synchronizer.counters()["frames"] == 4


def test_a_constellation_follows_the_stock_fading_model_through_long_frames(rng):
    frame = gl.FrameFormat(WAVEFORM, 40)
    symbols = symbols_for(rng, frame, 2)
    fading = channels.selective_fading_model(8, 3e-5, False, 4, 1, [1, 2.3, 4], [1, 0.7, 0.4], 8)
    noise = channels.channel_model(0.02, 0.002)
    assert error_rate(link(frame, symbols, fading, noise)[1], symbols) < 0.01


@pytest.mark.parametrize("blocks_per_frame, oversampling", [(3, 2.4), (250, 2)])
def test_an_oversampled_signal_off_the_centre_comes_back(rng, blocks_per_frame, oversampling):
    frame = gl.FrameFormat(WAVEFORM, blocks_per_frame, scale=0.15)
    symbols = symbols_for(rng, frame, 2)
    builder = gl.frame_builder(frame, oversampling=oversampling, length_tag_key="n")
    (_, first), (_, second) = usrp_bursts(builder, symbols, length_key="n")
    flowgraph, samples = gr.top_block(), np.concatenate([first, second])
    samples = radio.receive(rng, samples, 45, 0.2, 1)
    options = {"sample_rate": 1e6, "oversampling": oversampling}
    synchronizer, sink = add_receiver(flowgraph, frame, source(samples), **options)
    assert synchronizer.set_frequency_offset(2e5) and not synchronizer.set_frequency_offset(6e5)
    run(flowgraph)
    assert relative_error(rows(sink, symbols.shape[1]), symbols) < 0.1


@pytest.mark.parametrize(
    "frame", [gl.FrameFormat.gr_gfdm(), gl.FrameFormat.gr_gfdm(16, 3, 12, 6, 2)]
)
@pytest.mark.parametrize("frames", [1, 2, 3, 4])
def test_the_last_frame_of_a_finite_stream_comes_out(rng, frame, frames):
    symbols = symbols_for(rng, frame, frames)
    assert error_rate(link(frame, symbols, builder=gl.frame_builder(frame))[1], symbols) == 0


def test_gr_gfdms_own_frames_give_their_payloads_through_the_stock_crc(rng, shared_data):
    data = np.load(shared_data / "frames" / "grgfdm_burst_zc_K64_M9.npz")
    frame, qpsk = gl.FrameFormat.gr_gfdm(), digital.constellation_qpsk().base()
    samples = np.convolve(np.pad(data["transmitted"], ((0, 0), (300, 0))).ravel(), [1, 0.4j])
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    flowgraph.connect(
        source(radio.receive(rng, samples, 35, 0.4)),
        gl.frame_synchronizer(frame, qpsk),
        gl.equalizer_vcvc(frame.waveform, constellation=qpsk, iterations=2),
        blocks.vector_to_stream(8, frame.waveform.symbols_per_block),
        digital.constellation_decoder_cb(qpsk),
        blocks.repack_bits_bb(2, 8, "", False, gr.GR_MSB_FIRST),
        blocks.stream_to_tagged_stream(1, 1, 117, "packet_len"),
        digital.crc32_bb(True),
        sink,
    )
    run(flowgraph)
    np.testing.assert_array_equal(rows(sink, 113), data["payload"][:, :113])


def test_a_stream_that_pauses_within_a_frame_loses_nothing(rng):
    symbols, flowgraph, feeder = symbols_for(rng, FRAME, 1), gr.top_block(), Feeder(100)
    stream = blocks.vector_to_stream(8, 100)
    flowgraph.connect(feeder, stream)
    synchronizer, sink = add_receiver(flowgraph, FRAME, stream)
    pieces = np.pad(FRAME.build(symbols), (0, 4000 - FRAME.samples_per_frame)).reshape(-1, 100)
    feeder.waiting += list(pieces[:20])
    flowgraph.start()
    try:
        wait_until(lambda: sink.nitems_read(0) >= 2)
        flowgraph.lock()
        flowgraph.unlock()
        feeder.waiting += list(pieces[20:])
        wait_until(lambda: len(sink.data()) == symbols.size)
    finally:
        stop(flowgraph)
    assert error_rate(rows(sink, symbols.shape[1]), symbols) == 0
    assert synchronizer.counters()["truncated"] == 0


def test_a_throttled_flowgraph_ends_with_all_its_frames(rng):
    symbols = symbols_for(rng, FRAME, 6)
    assert error_rate(link(FRAME, symbols, blocks.throttle(8, 1e5))[1], symbols) == 0


def test_the_frame_tag_has_the_radios_time_and_passes_the_equalizer_once(rng):
    sent = radio.receive(rng, np.pad(built(FRAME, symbols_for(rng, FRAME, 2)).ravel(), 300), 40)
    stamp = pmt.make_tuple(pmt.from_uint64(100), pmt.from_double(0.5))
    tags = [tag(0, "rx_time", stamp), tag(0, "rx_rate", 1e4), tag(9, "rx_time", "never")]
    flowgraph = gr.top_block()
    synchronizer, sink = add_receiver(flowgraph, FRAME, source(sent, tags), source(sent, tags))
    run(flowgraph)
    assert [(offset, key) for offset, key, _ in tags_of(sink)] == [(0, "frame"), (5, "frame")]
    for (_, _, fields), start in zip(tags_of(sink), (300, 300 + FRAME.samples_per_frame)):
        assert fields["sample_index"] == start
        assert sum(fields["rx_time"]) == pytest.approx(100.5 + start / 1e4, abs=1e-9)
        assert fields["carrier_offset"] == pytest.approx(0.2, abs=0.01)
    assert synchronizer.counters()["bad_tags"] == 1


def test_the_gain_output_is_the_channel_in_db_from_the_lowest_frequency(rng):
    taps = [1, 0.5j, 0.2]
    samples = radio.receive(rng, np.convolve(FRAME.build(symbols_for(rng, FRAME, 1)), taps), 55, 0)
    _, sink = through(gl.frame_synchronizer(FRAME, "qpsk", gain_outputs=True), source(samples))
    expected = np.full(64, -100.0)
    active = np.array(WAVEFORM.active_subcarriers)
    expected[active] = 20 * np.log10(abs(np.fft.fft(taps, 64)) * FRAME.scale)[active]
    np.testing.assert_allclose(rows(sink, 64), [np.fft.fftshift(expected)] * 5, atol=0.3)


def test_bad_frames_cost_only_themselves_and_are_counted(rng):
    symbols = symbols_for(rng, FRAME, 4)
    frames = built(FRAME, symbols, 200)
    frames[1, 1500] = np.nan
    flowgraph = gr.top_block()
    samples = radio.receive(rng, frames.ravel()[:-1000], 40)
    synchronizer, sink = add_receiver(flowgraph, FRAME, source(samples))
    run(flowgraph)
    counters, received = synchronizer.counters(), rows(sink, symbols.shape[1])
    assert [counters[name] for name in ("frames", "non_finite", "truncated")] == [2, 1, 1]
    starts = [offset for offset, _, _ in tags_of(sink)]
    for part, sent in zip(np.split(received, starts[1:]), np.split(symbols, 4), strict=True):
        assert error_rate(part, sent[: len(part)]) == 0


@pytest.mark.parametrize(
    "spoil, blocks_expected, advice",
    [
        (lambda x: x, 5, ""),
        (np.conj, 5, "inverted"),
        (lambda x: np.clip(x.view(np.float32), -0.15, 0.15).view(np.complex64), 5, "clips"),
        (lambda x: x, 9, "the same waveform, blocks and gap"),
        (lambda x: x, 4, "went on after the 4 block(s)"),
        (lambda x: x, 1, "went on after the 1 block(s)"),
    ],
)
def test_the_synchronizer_says_once_what_is_wrong(rng, capfd, spoil, blocks_expected, advice):
    samples = spoil(radio.receive(rng, built(FRAME, symbols_for(rng, FRAME, 8), 50).ravel(), 40))
    through(
        gl.frame_synchronizer(gl.FrameFormat(WAVEFORM, blocks_expected), "qpsk"), source(samples)
    )
    lines = "".join(capfd.readouterr()).splitlines()
    assert [advice in line for line in lines] == [True] * bool(advice)


@pytest.mark.parametrize("chunk", [100_000, 300])
@pytest.mark.parametrize("blocks_sent, pause", [(5, 0), (5, 2000), (6, 0), (6, 2000)])
def test_only_blocks_count_as_a_frame_going_on(rng, capfd, blocks_sent, pause, chunk):
    sent = gl.FrameFormat(WAVEFORM, blocks_sent)
    samples = built(sent, symbols_for(rng, sent, 10), pause).ravel()
    samples += np.exp(0.9j * np.arange(len(samples)))
    samples = radio.receive(rng, samples + radio.neighbour(rng, len(samples), 20, -12), 25)
    synchronizer = gl.frame_synchronizer(FRAME, "qpsk")
    through(synchronizer, source(samples), chunk=chunk)
    assert synchronizer.counters()["frames"] >= 8
    assert "".join(capfd.readouterr()).count("went on after") == (blocks_sent > 5)


def other_waveform(subsymbols=9, rolloff=0.2, active=ACTIVE_52, cp_len=16, **options):
    return gl.Waveform(64, subsymbols, "rrc", rolloff, active, cp_len=cp_len, **options)


DISAGREEMENTS = {
    "subsymbols": (gl.FrameFormat(other_waveform(7), 5), QPSK),
    "more subcarriers": (gl.FrameFormat(other_waveform(active=None), 5), QPSK),
    "fewer subcarriers": (gl.FrameFormat(other_waveform(active=ACTIVE_52[2:-2]), 5), QPSK),
    "prefix": (gl.FrameFormat(other_waveform(cp_len=32), 5), QPSK),
    "roll-off": (gl.FrameFormat(other_waveform(rolloff=0.9), 5), QPSK),
    "offset QAM": (gl.FrameFormat(other_waveform(oqam="coqam"), 5), QPSK),
    "gap": (gl.FrameFormat(WAVEFORM, 5, gap=40), QPSK),
    "turned points": (FRAME, np.array([1, 1j, -1, -1j])),
    "weaker points": (FRAME, QPSK / 2),
    "other points": (FRAME, gl.constellation_points("bpsk")),
}


@pytest.mark.parametrize("frame, points", DISAGREEMENTS.values(), ids=DISAGREEMENTS)
def test_ends_that_disagree_are_told_so_once(rng, capfd, frame, points):
    sent = built(FRAME, symbols_for(rng, FRAME, 12), 700).ravel() / FRAME.scale
    samples = radio.receive(rng, np.convolve(sent, [1, 0, 0.5j]), 26)
    through(gl.frame_synchronizer(frame, points), source(samples))
    lines = "".join(capfd.readouterr()).splitlines()
    assert ["check that both ends have the same" in line for line in lines] == [True]


@pytest.mark.parametrize(
    "wf",
    [
        WAVEFORM,
        other_waveform(rolloff=1, active=None),
        other_waveform(rolloff=1, active=range(5, 30)),
        other_waveform(5, interpolation=128),
        gl.Waveform(64, 1, "dirichlet", 0, ACTIVE_52, cp_len=16),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "taps", [[1, 1], [1, *[0] * 11, -1], [1, 0, 0, 0.9j]], ids=["edge", "comb", "ripple"]
)
def test_ends_that_agree_are_not_blamed_for_notches_tones_or_a_mirror(rng, capfd, wf, taps):
    frame = gl.FrameFormat(wf, 10)
    sent = np.convolve(built(frame, symbols_for(rng, frame, 8), 300).ravel(), taps)
    samples = radio.receive(rng, sent + 0.3 * np.exp(2.65j * np.arange(len(sent))), 35, 2.4) + 0.5
    synchronizer = gl.frame_synchronizer(frame, "qpsk")
    through(synchronizer, source(samples.conj()))
    assert synchronizer.counters()["frames"] >= 7
    assert "both ends" not in "".join(capfd.readouterr())


@pytest.mark.parametrize("blocks_per_frame", [10, 100])
def test_without_a_constellation_only_long_frames_are_warned_of(rng, capfd, blocks_per_frame):
    frame = gl.FrameFormat(WAVEFORM, blocks_per_frame)
    samples = radio.receive(rng, built(frame, symbols_for(rng, frame, 7), 50).ravel(), 20)
    through(gl.frame_synchronizer(frame), source(samples))
    lines = "".join(capfd.readouterr()).splitlines()
    assert ["give the constellation" in line for line in lines] == [True] * (blocks_per_frame > 10)


def test_blocks_that_are_not_trusted_are_tagged_and_counted(rng):
    frame = gl.FrameFormat(WAVEFORM, 12)
    sent = frame.build(symbols_for(rng, frame, 1))
    first = len(frame.preamble) + 5 * WAVEFORM.samples_per_block
    sent[first + 50 : first + 550] = gaussian(rng, 500)
    samples, flowgraph = radio.receive(rng, np.pad(sent, 100), 30), gr.top_block()
    synchronizer, sink = add_receiver(flowgraph, frame, source(samples), source(1j * samples))
    run(flowgraph)
    (found,), _ = radio.synchronize(frame, np.array([samples, 1j * samples]), "qpsk", antennas=2)
    tagged = [offset for offset, key, value in tags_of(sink) if key == "distrusted" and value]
    assert tagged == list(np.flatnonzero(~found.trusted)) and tagged in ([5], [5, 6])
    assert synchronizer.counters()["distrusted_blocks"] == len(tagged)


def test_the_synchronizer_lives_as_long_as_its_flowgraph_and_no_longer(rng):
    symbols, flowgraph = symbols_for(rng, FRAME, 1), gr.top_block()
    synchronizer, sink = add_receiver(flowgraph, FRAME, source(FRAME.build(symbols)))
    core = weakref.ref(synchronizer._core)
    del synchronizer
    gc.collect()
    run(flowgraph)
    assert error_rate(rows(sink, symbols.shape[1]), symbols) == 0
    del flowgraph, sink
    gc.collect()
    assert core() is None


def test_noise_gives_no_block(rng):
    (sink,) = through(gl.frame_synchronizer(FRAME), source(gaussian(rng, 100_000)))
    assert not sink.data()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: gl.frame_builder(WAVEFORM), "must be a gfdm_lmmse.FrameFormat"),
        (lambda: gl.frame_builder(FRAME, continuous=True, length_tag_key="n"), "no burst tags"),
        (lambda: gl.frame_builder(FRAME, oversampling=0.5), "oversampling"),
        (lambda: gl.frame_builder(gl.FrameFormat(WAVEFORM, gap=10**6), oversampling=99), "the gap"),
        (lambda: gl.frame_synchronizer(WAVEFORM), "must be a gfdm_lmmse.FrameFormat"),
        (lambda: gl.frame_synchronizer(FRAME, antennas=9), "from 1 to 8"),
        (lambda: gl.frame_synchronizer(FRAME, frequency_offset=1e3), "sample_rate"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
