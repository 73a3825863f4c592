# SPDX-License-Identifier: GPL-3.0-or-later
"""Our blocks get large buffers, and leave other blocks and their settings alone."""

import gc
import weakref

import numpy as np
import pytest
from flowgraphs import run, stop, wait_until
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.blocks.scheduler import connections, lifetime, stream_end
from radio import WAVEFORM

SAMPLES, SYMBOLS = 8 * WAVEFORM.samples_per_block, 8 * WAVEFORM.symbols_per_block
READERS = {
    "receiver": lambda: gl.burst_receiver(WAVEFORM),
    "equalizer": lambda: gl.equalizer_vcvc(WAVEFORM, noise_variance=1),
    "modulator": lambda: gl.modulator_vcvc(WAVEFORM),
    "burst synchronizer": lambda: gl.burst_synchronizer(WAVEFORM),
    "frame synchronizer": lambda: gl.frame_synchronizer(gl.FrameFormat(WAVEFORM, 2)),
}


class Gauge(gr.sync_block):
    """A source that notes how many items fit into one call, which is half its buffer."""

    def __init__(self, item):
        super().__init__("gauge", [], [item])
        self.bytes = 0

    def work(self, input_items, output_items):
        self.bytes = output_items[0].nbytes
        return -1


def nested(block, ports=(SAMPLES, SYMBOLS)):
    outer = gr.hier_block2("outer", *(gr.io_signature(1, 1, size) for size in ports))
    outer.connect(outer, block, outer)
    return outer


def flowgraph_of(writer, reader, as_grc_does=False):
    flowgraph = gr.top_block()
    flowgraph.connect(*([(writer, 0), (reader, 0)] if as_grc_does else [writer, reader]))
    for item in reader.out_sig():
        flowgraph.connect(reader, blocks.null_sink(item.itemsize))
    return flowgraph


@pytest.mark.parametrize("as_grc_does", [False, True])
@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("name", READERS)
def test_the_buffer_before_a_block_is_large_unless_its_user_limits_it(name, limited, as_grc_does):
    reader = READERS[name]()
    gauge = Gauge(next(iter(reader.in_sig())))
    if limited:
        gauge.set_max_output_buffer(4)
    gc.collect()  # a collection within connect() would hide the writer
    flowgraph = flowgraph_of(gauge, reader, as_grc_does)
    assert gauge.min_output_buffer(0) == -1
    run(flowgraph)
    assert gauge.bytes < 300_000 if limited else gauge.bytes > 1_500_000


def test_a_limit_holds_before_a_hierarchical_block():
    gauge, flowgraph = Gauge((np.complex64, WAVEFORM.samples_per_block)), gr.top_block()
    gauge.set_max_output_buffer(4)
    flowgraph.connect(gauge, nested(READERS["equalizer"]()), blocks.null_sink(SYMBOLS))
    run(flowgraph)
    assert gauge.bytes < 300_000


def test_a_limit_on_one_of_ours_holds_even_if_it_is_set_after_connecting():
    modulator, equalizer = READERS["modulator"](), READERS["equalizer"]()
    flowgraph = flowgraph_of(modulator, equalizer)
    flowgraph.connect(blocks.null_source(SYMBOLS), blocks.head(SYMBOLS, 500), modulator)
    modulator.set_max_output_buffer(4)
    run(flowgraph)
    assert equalizer.nitems_read(0) == 500 and 0 < modulator.max_output_buffer(0) <= 32


def test_a_blocks_output_is_large_on_every_run():
    source, sizes = gl.symbol_source_vc(WAVEFORM), []
    flowgraph = gr.top_block()
    flowgraph.connect(source, blocks.null_sink(SYMBOLS))
    source._process = lambda inputs, outputs: sizes.append(len(outputs[0]))
    for _ in range(2):
        sizes.clear()
        flowgraph.start()
        wait_until(lambda: sizes)
        stop(flowgraph)
        assert max(sizes) > 400


def test_a_throttle_keeps_its_settings_and_its_small_buffer():
    throttle, stranger = blocks.throttle(8, 1e7), blocks.throttle(8, 1000)
    flowgraph = gr.top_block()
    flowgraph.stranger, receiver = stranger, READERS["receiver"]()
    flowgraph.connect(blocks.null_source(8), blocks.head(8, 10**5), throttle, receiver)
    assert not throttle.is_set_max_noutput_items() and not stranger.is_set_max_noutput_items()
    run(flowgraph)
    assert throttle.max_noutput_items() == 8192


def test_connecting_runs_no_code_of_unrelated_objects():
    reader, gauge = READERS["receiver"](), Gauge(np.complex64)
    dead = [weakref.proxy(set())]
    run(flowgraph_of(gauge, reader))
    assert gauge.bytes > 1_500_000
    with pytest.raises(ReferenceError):
        isinstance(dead[0], tuple)


def test_a_block_that_cannot_see_its_writer_still_works(monkeypatch):
    monkeypatch.setattr(connections, "being_made", lambda block: ())
    gauge = Gauge(np.complex64)
    run(flowgraph_of(gauge, READERS["receiver"]()))
    assert 0 < gauge.bytes < 300_000


def test_a_hierarchical_block_serves_several_flowgraphs_and_is_then_freed():
    equalizer = READERS["equalizer"]()
    watch, outer = weakref.ref(equalizer), nested(nested(equalizer))
    del equalizer
    for _ in range(2):
        flowgraph, sink = gr.top_block(), blocks.null_sink(SYMBOLS)
        gc.collect()
        flowgraph.connect(blocks.null_source(SAMPLES), blocks.head(SAMPLES, 9), outer, sink)
        run(flowgraph)
        assert sink.nitems_read(0) == 9
        del flowgraph
    outer_watch = weakref.ref(outer)
    del outer
    assert outer_watch() is None
    gc.collect()
    assert watch() is None


def test_a_block_lives_while_only_its_endpoint_is_held_and_goes_once_disconnected():
    source, flowgraph, sink = (
        gl.symbol_source_vc(WAVEFORM),
        gr.top_block(),
        blocks.null_sink(SYMBOLS),
    )
    watch, endpoint = weakref.ref(source), source.to_basic_block()
    del source
    gc.collect()
    flowgraph.connect(endpoint, blocks.head(SYMBOLS, 9), sink)
    del endpoint
    gc.collect()
    run(flowgraph)
    assert sink.nitems_read(0) == 9
    flowgraph.stop()
    flowgraph.disconnect_all()
    del flowgraph
    gc.collect()
    assert watch() is None


@pytest.mark.parametrize("name", [*READERS, "transmitter"])
def test_a_sweep_frees_each_block_without_waiting_for_the_collector(name):
    def make():
        return READERS.get(name, lambda: gl.burst_transmitter(WAVEFORM, packet_size=9))()

    gc.collect()  # what is young must not depend on the tests before
    gc.disable()
    try:
        watches = []
        # A scheduler's thread may hold its block for a moment after it has ended.
        while len(watches) < 20 and not (watches and watches[0]() is None):
            reader = make()
            watches.append(weakref.ref(getattr(reader, "_core", reader)))
            size = next(iter(reader.in_sig())).itemsize
            head = blocks.head(size, 1)
            flowgraph = flowgraph_of(head, reader)
            flowgraph.connect(blocks.null_source(size), head)
            flowgraph.start()
            gr.top_block_wait_unlocked(flowgraph._impl)  # wait()'s thread would hold it a moment
            del flowgraph, reader
        assert watches[0]() is None
    finally:
        gc.enable()


def test_a_block_whose_use_count_cannot_be_read_is_kept(monkeypatch):
    monkeypatch.setattr(lifetime, "_holders_when_unused", lambda: None)
    flowgraph, source = gr.top_block(), gl.symbol_source_vc(WAVEFORM)
    flowgraph.connect(source, blocks.null_sink(SYMBOLS))
    watch = weakref.ref(source)
    del flowgraph, source
    gc.collect()
    assert watch() is not None


def test_flowgraphs_end_where_the_scheduler_hides_which_blocks_have(monkeypatch):
    monkeypatch.setattr(stream_end, "VISIBLE", False)
    frame = gl.FrameFormat(WAVEFORM, 2)
    flowgraph, sink = gr.top_block(), blocks.null_sink(SAMPLES)
    flowgraph.connect(
        gl.symbol_source_vc(WAVEFORM),
        blocks.throttle(SYMBOLS, 1e5),
        blocks.head(SYMBOLS, 40),
        gl.frame_builder(frame),
        gl.frame_synchronizer(frame),
        sink,
    )
    run(flowgraph)
    assert 36 <= sink.nitems_read(0) <= 40
