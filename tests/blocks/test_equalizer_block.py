# SPDX-License-Identifier: GPL-3.0-or-later
"""equalizer_vcvc in real flowgraphs."""

import gc
import itertools
import threading
import weakref

import numpy as np
import pmt
import pytest
from flowgraphs import (
    Feeder,
    finish,
    post,
    rows,
    run,
    source,
    stop,
    tag,
    tags_of,
    through,
    wait_until,
)
from gnuradio import blocks, channels, digital, gr
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.blocks import values
from oracle import ACTIVE_52, Dense, gaussian, random_symbols, rayleigh, receive, relative_error

WF = gl.Waveform(9, 5, active_subcarriers=range(-3, 4), cp_len=4)
LENGTH, WIDTH = WF.samples_per_block, WF.symbols_per_block


def noise_blocks(rng, count, length=LENGTH):
    return gaussian(rng, count, length).astype(np.complex64)


def offline(samples, taps, noise=1e-3, wf=WF):
    equalizer = gl.Equalizer(wf)
    equalizer.set_channel(taps, noise)
    return equalizer.equalize(samples)


@pytest.mark.parametrize("chunk", [1, 2, 7, 10**6])
def test_each_tag_holds_from_its_own_block_however_the_stream_is_cut(rng, chunk):
    samples, taps = noise_blocks(rng, 101), noise_blocks(rng, 3, 4)
    tags = [
        tag(100, "chan_taps", taps[2]),
        tag(40, "noise_var", 0.1),
        tag(3, "chan_taps", taps[0]),
        tag(41, "chan_taps", taps[0].astype(complex)),
        tag(60, "noise_var", 0.1),
        tag(70, "chan_freq", np.fft.fft(taps[1], 45).astype(np.complex64)),
        tag(70, "noise_var", 1),
        tag(70, "rx_time", 5),
        tag(0, "other", "x"),
    ]
    block = gl.equalizer_vcvc(WF)
    (sink,) = through(block, source(samples, tags), chunk=chunk)
    spans = [(0, 3, [1], 1e-3), (3, 40, taps[0], 1e-3), (40, 70, taps[0], 0.1)]
    spans += [(70, 100, taps[1], 1), (100, 101, taps[2], 1)]
    for first, end, channel, noise in spans:
        actual = rows(sink, WIDTH)[first:end]
        assert relative_error(actual, Dense(WF, channel, noise).equalize(samples[first:end])) < 1e-4
        if first != 70:
            np.testing.assert_array_equal(actual, offline(samples[first:end], channel, noise))
    assert block.counters()["filter_updates"] == 5
    assert tags_of(sink) == [(0, "other", "x"), (70, "rx_time", 5)]


@pytest.mark.parametrize("length", [0, 1, 48, 49, 5000])
def test_complex_vectors_convert_as_by_gnu_radios_own_functions(rng, length):
    numbers = noise_blocks(rng, 1, 2 * length)[0, ::2]
    assert pmt.c32vector_elements(values.complex_vector(numbers)) == numbers.tolist()
    read = values.plain(pmt.init_c32vector(length, numbers.tolist()))
    np.testing.assert_array_equal(read, numbers)


def test_tags_may_arrive_unsorted(rng):
    class Reversing(gl.equalizer_vcvc):
        def get_tags_in_window(self, *args):
            return self.gateway.get_tags_in_window(*args)[::-1]

    samples, taps = noise_blocks(rng, 30), noise_blocks(rng, 30, 4)
    tags = [tag(index, "chan_taps", row) for index, row in enumerate(taps)]
    (sink,) = through(Reversing(WF), source(samples, tags))
    np.testing.assert_array_equal(rows(sink, WIDTH), list(map(offline, samples, taps)))


@pytest.mark.parametrize("options", [{}, {"stream_taps": 4}, {"response_format": "subcarriers"}])
def test_the_stream_gives_each_block_its_estimate_and_a_bad_one_is_skipped(rng, options):
    samples, taps = noise_blocks(rng, 30), np.repeat(noise_blocks(rng, 10, 4), 3, axis=0)
    size = 9 if "response_format" in options else 45
    estimates = taps.copy() if "stream_taps" in options else np.fft.fft(taps, size)
    estimates[4, 1] = np.nan
    block = gl.equalizer_vcvc(WF, **options)
    (sink,) = through(block, source(samples), source(estimates))
    assert relative_error(rows(sink, WIDTH), np.array(list(map(offline, samples, taps)))) < 1e-5
    assert (block.counters()["filter_updates"], block.counters()["bad_estimates"]) == (10, 1)


def test_antennas_take_their_own_tags_and_all_outputs_match_the_numpy_interface(rng):
    taps, noise = rayleigh(rng, 4, 2).astype(np.complex64), [0.1, 0.02]
    samples = receive(rng, WF, random_symbols(rng, WF, 20, "16qam"), taps[None], np.array(noise))
    options = {"antennas": 2, "constellation": "16qam", "iterations": 2}
    block = gl.equalizer_vcvc(WF, soft_bits="llr", sinr_output=True, **options)
    sources = [
        source(
            samples[:, a],
            [tag(0, "chan_taps", taps[a]), tag(0, "noise_var", noise[a]), tag(2, "t", 1)],
        )
        for a in range(2)
    ]
    symbols, soft_bits, sinr = through(block, *sources)
    equalizer, expected_sinr = gl.Equalizer(WF, **options), np.empty((20, 7), np.float32)
    equalizer.set_channel(taps, noise)
    expected = equalizer.equalize(samples, sinr_out=expected_sinr)
    np.testing.assert_array_equal(rows(symbols, WIDTH), expected)
    np.testing.assert_array_equal(rows(soft_bits, 4 * WIDTH), equalizer.soft_bits(samples))
    np.testing.assert_array_equal(rows(sinr, 7), expected_sinr)
    assert tags_of(symbols) == tags_of(sinr) == [(2, "t", 1)]


def test_the_tag_of_gnu_radios_ofdm_channel_estimator_is_understood(rng):
    wf, taps = gl.Waveform(64, 5, active_subcarriers=ACTIVE_52, cp_len=16), rayleigh(rng, 8)
    words = np.zeros((3, 64), complex)
    words[0, np.array(ACTIVE_52[::2][:13] + ACTIVE_52[27::2]) + 32] = rng.choice([-1, 1], 26)
    words[1:, np.array(ACTIVE_52) + 32] = rng.choice([-1, 1], 52)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c(64)
    estimator = digital.ofdm_chanest_vcvc(words[0].tolist(), words[1].tolist(), 1)
    flowgraph.connect(source(words * np.fft.fftshift(np.fft.fft(taps, 64))), estimator, sink)
    run(flowgraph)
    samples = receive(rng, wf, random_symbols(rng, wf, 2), taps, 1e-3)
    (sink,) = through(gl.equalizer_vcvc(wf), source(samples, sink.tags()))
    assert relative_error(rows(sink, 260), Dense(wf, taps, 1e-3).equalize(samples)) < 1e-3


BAD_VALUES = [
    ("chan_taps", pmt.init_c32vector(0, [])),
    ("chan_taps", np.ones(46, np.complex64)),
    ("chan_taps", np.array([1, np.nan], np.complex64)),
    ("chan_taps", "1+2j"),
    ("chan_taps", pmt.PMT_NIL),
    ("chan_taps", pmt.to_pmt({"a": 1})),
    ("chan_freq", np.ones(44, np.complex64)),
    ("chan_freq", np.full(45, np.inf)),
    ("ofdm_sync_chan_taps", np.ones(64, np.complex64)),
    ("ofdm_sync_chan_taps", np.full(9, np.nan, np.complex64)),
    ("noise_var", -1.0),
    ("noise_var", float("nan")),
    ("noise_var", 1j),
    ("noise_var", pmt.cons(pmt.PMT_T, pmt.PMT_T)),
]


def test_bad_tags_and_samples_are_logged_sparingly_counted_and_ignored(rng, capfd):
    samples = noise_blocks(rng, 20 * len(BAD_VALUES))
    expected = offline(samples, [1, 0.5])
    samples[7, 20], expected[7] = np.nan, 0
    tags = [tag(index, *BAD_VALUES[index % len(BAD_VALUES)]) for index in range(len(samples))]
    block = gl.equalizer_vcvc(WF, [1, 0.5])
    (sink,) = through(block, source(samples, tags), chunk=5)
    np.testing.assert_array_equal(rows(sink, WIDTH), expected)
    counters = {"bad_estimates": len(tags), "bad_blocks": 1, "filter_updates": 1, "errors": 0}
    assert block.counters() == counters
    assert 1 <= "".join(capfd.readouterr()).count("bad_estimates") < 10


def test_taps_beyond_the_prefix_are_used_with_a_warning(rng, capfd):
    samples, taps = noise_blocks(rng, 1), noise_blocks(rng, 1, 9)[0]
    (sink,) = through(gl.equalizer_vcvc(WF), source(samples, [tag(0, "chan_taps", taps)]))
    assert relative_error(rows(sink, WIDTH), Dense(WF, taps, 1e-3).equalize(samples)) < 1e-4
    assert "cp_len of 8" in "".join(capfd.readouterr())


def test_messages_and_setters_change_a_running_block_and_a_lone_block_comes_out(rng):
    feeder, block, sink = Feeder(LENGTH), gl.equalizer_vcvc(WF), blocks.vector_sink_c(WIDTH)
    flowgraph = gr.top_block()
    flowgraph.connect(feeder, block, sink)
    flowgraph.start()
    samples = noise_blocks(rng, 1)[0]

    def assert_channel(taps, noise):
        count = len(sink.data())
        feeder.waiting.append(samples)
        wait_until(lambda: len(sink.data()) > count)
        assert relative_error(rows(sink, WIDTH)[-1], offline(samples, taps, noise)) < 1e-6

    try:
        post(block, "channel", pmt.to_pmt({"chan_taps": np.array([1, 2j]), "noise_var": 0.3}))
        bad = [
            pmt.dict_add(pmt.make_dict(), pmt.intern(k), tag(0, k, v).value) for k, v in BAD_VALUES
        ]
        bad += [pmt.PMT_T, pmt.PMT_NIL, pmt.to_pmt({"chan_taps": [5], "noise_var": -1})]
        post(block, "channel", *bad)
        wait_until(lambda: block.counters()["bad_estimates"] == len(bad))
        assert_channel([1, 2j], 0.3)
        post(block, "channel", pmt.cons(pmt.intern("noise_var"), pmt.from_double(0.2)))
        assert_channel([1, 2j], 0.2)
        assert block.set_taps([3]) and not block.set_channel([4], -1)
        assert_channel([3], 0.2)
        assert block.set_frequency_response(np.full(45, 2)) and block.set_noise_variance(0.5)
        assert_channel([2], 0.5)
    finally:
        stop(flowgraph)


def test_setters_from_another_thread_never_mix_two_channels(rng):
    samples, settings = noise_blocks(rng, 1), [([1, 0.5], 0.1), ([1j, 0, 2], 0.001)]
    block, sink = gl.equalizer_vcvc(WF, *settings[0]), blocks.vector_sink_c(WIDTH)
    flowgraph, head = gr.top_block(), blocks.head(8 * LENGTH, 20_000)
    flowgraph.connect(source(samples, repeat=True), head, block, sink)
    expected, done = [offline(samples, *each) for each in settings], threading.Event()

    def toggle():
        while not done.is_set():
            settings.reverse()
            block.set_channel(*settings[0])

    def run_has_both():
        head.reset()
        sink.reset()
        run(flowgraph, 10)
        matches = [(rows(sink, WIDTH) == each).all(axis=1) for each in expected]
        assert np.sum(matches) == 20_000
        return matches[0].any() and matches[1].any()

    thread = threading.Thread(target=toggle)
    thread.start()
    try:
        wait_until(run_has_both, 60)  # on one core, a run may be over before the setter's turn
    finally:
        done.set()
        thread.join()


def test_the_channel_holds_across_lock_unlock_rewiring_and_restart(rng):
    samples, taps = noise_blocks(rng, 21), noise_blocks(rng, 1, 3)[0]
    feeder, block = Feeder(LENGTH), gl.equalizer_vcvc(WF, taps)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c(WIDTH)
    flowgraph.connect(feeder, block, sink)
    flowgraph.start()
    # Unlocking empties GNU Radio's own buffers, so nothing may be under way then.
    for count in range(3, 22, 3):
        feeder.waiting += list(samples[count - 3 : count])
        wait_until(lambda count=count: len(sink.data()) == count * WIDTH)
        flowgraph.lock()
        flowgraph.unlock()

    flowgraph.lock()
    flowgraph.disconnect(feeder, block)
    reader = source(samples[:7], [tag(3, "chan_taps", 2 * taps)])
    flowgraph.connect(reader, block)
    flowgraph.unlock()
    finish(flowgraph)
    reader.rewind()
    run(flowgraph)
    first, doubled = offline(samples, taps), offline(samples[:7], 2 * taps)
    np.testing.assert_array_equal(rows(sink, WIDTH), [*first, *first[:3], *doubled[3:], *doubled])


def test_the_largest_usual_size_runs_on_default_buffers(rng):
    wf = gl.Waveform(2048, 15, cp_len=144)
    symbols = random_symbols(rng, wf, 5)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c(wf.symbols_per_block)
    flowgraph.connect(source(symbols), gl.modulator_vcvc(wf), gl.equalizer_vcvc(wf, [1], 0), sink)
    run(flowgraph)
    assert relative_error(rows(sink, wf.symbols_per_block), symbols) < 1e-5


@pytest.mark.parametrize("nested", [False, True])
def test_a_block_that_nobody_references_lives_as_long_as_its_flowgraph(rng, nested):
    samples, flowgraph, sink = noise_blocks(rng, 9), gr.top_block(), blocks.vector_sink_c(WIDTH)
    block = gl.equalizer_vcvc(WF)
    watch = weakref.ref(block)
    if nested:
        outer = gr.hier_block2("outer", *(gr.io_signature(1, 1, 8 * n) for n in (LENGTH, WIDTH)))
        outer.connect(outer, block, outer)
        block, outer = outer, None
    flowgraph.connect(source(samples), block, sink)
    del block
    gc.collect()
    run(flowgraph)
    np.testing.assert_array_equal(rows(sink, WIDTH), offline(samples, [1]))
    del flowgraph
    gc.collect()
    assert watch() is None


def test_the_user_may_ask_for_a_small_buffer(rng):
    samples, block = noise_blocks(rng, 50), gl.equalizer_vcvc(WF)
    block.set_max_output_buffer(8)
    np.testing.assert_array_equal(
        rows(*through(block, source(samples)), WIDTH), offline(samples, [1])
    )


def test_an_unexpected_error_gives_zeros_and_does_not_hang(rng):
    block, flowgraph, sink = gl.equalizer_vcvc(WF), gr.top_block(), blocks.vector_sink_c(WIDTH)
    block._read_tags = None
    flowgraph.connect(source(noise_blocks(rng, 5)), block, sink)
    run(flowgraph)
    np.testing.assert_array_equal(rows(sink, WIDTH), np.zeros((5, WIDTH)))
    assert block.counters()["errors"] > 0


def test_the_iterations_change_while_running_and_the_channel_stays(rng):
    taps = rayleigh(rng, 4)
    samples = receive(rng, WF, random_symbols(rng, WF, 1), taps, 0.1)
    feeder, block = Feeder(LENGTH), gl.equalizer_vcvc(WF, taps, 0.1, constellation="qpsk")
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c(WIDTH)
    flowgraph.connect(feeder, block, sink)
    flowgraph.start()
    try:
        for count, iterations in enumerate([3, 0, 1], 1):
            assert block.set_iterations(iterations) and not block.set_iterations(33)
            feeder.waiting.append(samples[0])
            wait_until(lambda count=count: len(sink.data()) == count * WIDTH)
            expected = gl.Equalizer(WF, constellation="qpsk", iterations=iterations)
            expected.set_channel(taps, 0.1)
            assert relative_error(rows(sink, WIDTH)[-1:], expected.equalize(samples)) < 1e-6
    finally:
        stop(flowgraph)


@pytest.mark.parametrize("slider", [False, True])
def test_a_tag_that_overrides_a_setter_is_logged_once(rng, capfd, slider):
    block = gl.equalizer_vcvc(WF)
    if slider:
        block.set_taps([2])
    tags = [
        tag(at, key, value)
        for at in range(9)
        for key, value in [("chan_taps", [1j]), ("noise_var", 1)]
    ]
    through(block, source(noise_blocks(rng, 9), tags), chunk=1)
    assert "".join(capfd.readouterr()).count("overrides the") == slider


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("delay", [0, 3])
def test_behind_the_stock_channel_model_it_names_the_missing_delay(
    rng, capfd, constellation, delay
):
    wf, taps = gl.Waveform(64, 9, cp_len=16), [0.8, 0, 0.5j, -0.3]
    sent = gl.Modulator(wf).modulate(random_symbols(rng, wf, 40, constellation))
    block, flowgraph = (
        gl.equalizer_vcvc(wf, taps, 1e-4, constellation=constellation),
        gr.top_block(),
    )
    model = channels.channel_model(0.01, taps=taps), blocks.delay(8, delay)
    parts = blocks.stream_to_vector(8, 592), block, blocks.null_sink(8 * 576)
    flowgraph.connect(source(sent.ravel()), *model, *parts)
    run(flowgraph)
    assert "".join(capfd.readouterr()).count("a Delay of 3") == (delay == 0)


@pytest.mark.parametrize(
    "options", [{}, {"iterations": 3}, {"unbiased": False}, {"receiver": "zf"}, {"receiver": "mf"}]
)
def test_an_output_as_bad_as_predicted_gets_no_warning(rng, capfd, options):
    wf = gl.Waveform(32, 5, cp_len=8)
    for constellation, noise in itertools.product(["bpsk", "64qam"], [0, 0.01, 3]):
        taps = np.array([1, 0, 0, 1])
        samples = receive(rng, wf, random_symbols(rng, wf, 30, constellation), taps, noise)
        block = gl.equalizer_vcvc(wf, taps, noise, constellation=constellation, **options)
        through(block, source(samples))
    assert "far worse" not in "".join(capfd.readouterr())


def test_the_constructor_raises_on_a_bad_channel():
    with pytest.raises(ValueError, match="at least 0"):
        gl.equalizer_vcvc(WF, noise_variance=-1)


@pytest.mark.parametrize(
    ("options", "tags", "warnings"),
    [
        ({}, [], 1),
        ({"receiver": "zf", "sinr_output": True}, [], 1),
        ({"receiver": "zf"}, [], 0),
        ({"noise_variance": 1e-3}, [], 0),
        ({}, [tag(0, "noise_var", 0.1)], 0),
    ],
)
def test_a_noise_variance_that_is_needed_but_never_set_is_told_once(
    rng, capfd, options, tags, warnings
):
    through(gl.equalizer_vcvc(WF, **options), source(noise_blocks(rng, 9), tags), chunk=2)
    assert "".join(capfd.readouterr()).count("never set") == warnings
