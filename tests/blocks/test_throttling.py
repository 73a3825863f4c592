# SPDX-License-Identifier: GPL-3.0-or-later
"""Delays in throttled flowgraphs, counted in items so that the machine's load does not matter."""

import numpy as np
import pytest
from flowgraphs import run, stop, tags_of, wait_until
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl

RATE = 200
# The second has odd item sizes, for which GNU Radio rounds every buffer up to 512 items.
WAVEFORMS = [gl.Waveform(64, 9, cp_len=16), gl.Waveform(63, 9, cp_len=16)]


def wrapped(block):
    sizes = (next(iter(ports)).itemsize for ports in (block.in_sig(), block.out_sig()))
    outer = gr.hier_block2("outer", *(gr.io_signature(1, 1, size) for size in sizes))
    outer.connect(outer, block, outer)
    return outer


@pytest.mark.parametrize("wf", WAVEFORMS, ids=["even", "odd"])
@pytest.mark.parametrize("place", ["symbols", "samples", "end", "end of hierarchy"])
def test_a_slider_acts_within_a_fifth_of_a_second_wherever_the_throttle_is(wf, place):
    length, width = wf.samples_per_block, wf.symbols_per_block
    channel, last = gl.block_fading_channel_vcvc(wf, 20), gl.equalizer_vcvc(wf)
    channel_part = channel
    chain = [gl.symbol_source_vc(wf), gl.modulator_vcvc(wf), channel, last]
    if place == "samples":
        throttle = blocks.throttle(8, RATE * length)
        chain[2:2] = (
            blocks.vector_to_stream(8, length),
            throttle,
            blocks.stream_to_vector(8, length),
        )
    else:
        throttle = blocks.throttle(8 * width, RATE)
        chain.insert(1 if place == "symbols" else 4, throttle)
    if place == "end of hierarchy":
        channel_part = wrapped(channel)
        chain[2:4] = channel_part, wrapped(last)
    flowgraph, sink, tagged = (
        gr.top_block(),
        blocks.null_sink(8 * width),
        blocks.vector_sink_c(length),
    )
    flowgraph.connect(*chain, sink)
    flowgraph.connect(channel_part, tagged)
    assert not throttle.is_set_max_noutput_items()
    flowgraph.start()
    try:
        wait_until(lambda: sink.nitems_read(0) >= 60)
        channel.set_snr_db(0)
        released = throttle.nitems_written(0) // (length if place == "samples" else 1)
        wait_until(lambda: channel.nitems_written(0) >= released + 60)
    finally:
        stop(flowgraph)
    (first,) = [at for at, key, value in tags_of(tagged) if key == "noise_var" and value == 1]
    assert first - released < 0.2 * RATE


def test_the_users_own_cap_stays_and_an_unthrottled_block_is_not_held_back():
    wf, flowgraph = WAVEFORMS[0], gr.top_block()
    size = 8 * wf.symbols_per_block
    throttle, free, held = (
        blocks.throttle(size, 1),
        gl.symbol_source_vc(wf),
        gl.symbol_source_vc(wf),
    )
    throttle.set_max_noutput_items(7)
    throttle.set_sample_rate(1000)
    sink = blocks.null_sink(size)
    flowgraph.connect(held, throttle, sink)
    flowgraph.connect(free, blocks.head(size, 10), blocks.null_sink(size))
    flowgraph.start()
    try:
        wait_until(lambda: sink.nitems_read(0) and free.nitems_written(0) > 400)
    finally:
        stop(flowgraph)
    assert throttle.max_noutput_items() == 7


def test_a_reader_that_wants_many_items_at_once_gets_them_and_the_flowgraph_ends():
    class Greedy(gr.basic_block):
        def forecast(self, noutput_items, ninputs):
            return [5]

        def general_work(self, input_items, output_items):
            self.consume_each(5)
            output_items[0][:] = 1
            return len(output_items[0])

    wf, flowgraph, sink = WAVEFORMS[0], gr.top_block(), blocks.vector_sink_f()
    greedy = Greedy("greedy", [(np.complex64, wf.symbols_per_block)], [np.float32])
    flowgraph.connect(
        gl.symbol_source_vc(wf), greedy, blocks.throttle(4, 1e5), blocks.head(4, 9), sink
    )
    run(flowgraph)
    assert len(sink.data()) == 9


def test_a_block_that_holds_back_follows_a_throttle_whose_rate_is_raised():
    wf, flowgraph = WAVEFORMS[0], gr.top_block()
    source, throttle = gl.symbol_source_vc(wf), blocks.throttle(8 * wf.symbols_per_block, 20)
    flowgraph.connect(source, throttle, blocks.null_sink(8 * wf.symbols_per_block))
    flowgraph.start()
    try:
        wait_until(lambda: throttle.nitems_read(0))
        assert source.nitems_written(0) - throttle.nitems_read(0) < 10
        throttle.set_sample_rate(20_000)
        wait_until(lambda: source.nitems_written(0) - throttle.nitems_read(0) > 200)
    finally:
        stop(flowgraph)
