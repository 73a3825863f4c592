# SPDX-License-Identifier: GPL-3.0-or-later
"""Building and running real flowgraphs, with time-outs."""

import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr


def tag(offset, key, value):
    value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def source(rows, tags=(), repeat=False):
    rows = np.asarray(rows)
    length = rows.shape[1] if rows.ndim == 2 else 1
    return blocks.vector_source_c(rows.ravel().tolist(), repeat, length, list(tags))


def finish(flowgraph, seconds=30):
    waiter = threading.Thread(target=flowgraph.wait, daemon=True)
    waiter.start()
    waiter.join(seconds)
    assert not waiter.is_alive(), "the flowgraph hangs"


def run(flowgraph, *start_arguments):
    flowgraph.start(*start_arguments)
    finish(flowgraph)


def stop(flowgraph):
    flowgraph.stop()
    finish(flowgraph)


def wait_until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def error_rate(meter, count=150):
    """A running error meter's rate over the next blocks, after those that are under way."""
    marks = []
    for more in (30, count):
        end = meter.nitems_read(1) + more
        wait_until(lambda end=end: meter.nitems_read(1) >= end)
        marks.append(meter.counters())
    errors, symbols = (marks[1][key] - marks[0][key] for key in ("symbol_errors", "symbols"))
    return errors / symbols


def through(block, *sources, chunk=100_000_000):
    """Runs finite sources through a block. Returns a sink for each output."""
    flowgraph, sinks = gr.top_block(), []
    for port, each in enumerate(sources):
        flowgraph.connect(each, (block, port))
    for port, dtype in enumerate(block.out_sig()):
        make = blocks.vector_sink_c if dtype.base.kind == "c" else blocks.vector_sink_f
        sinks.append(make(int(np.prod(dtype.shape))))
        flowgraph.connect((block, port), sinks[-1])
    run(flowgraph, chunk)
    assert block.counters()["errors"] == 0
    return sinks


def rows(sink, width):
    return np.reshape(sink.data(), (-1, width))


def tags_of(sink):
    return sorted((t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags())


class Feeder(gr.sync_block):
    """A source that gives only what the test hands it, and never ends."""

    def __init__(self, length):
        super().__init__("feeder", [], [(np.complex64, (length,))])
        self.waiting = []

    def work(self, input_items, output_items):
        if not self.waiting:
            return 0
        output_items[0][0] = self.waiting.pop(0)
        return 1


def pdu(payload, **meta):
    fields = pmt.make_dict()
    for key, value in meta.items():
        fields = pmt.dict_add(fields, pmt.intern(key), pmt.to_pmt(value))
    return pmt.cons(fields, pmt.init_u8vector(len(payload), list(payload)))


def post(block, port, *messages):
    for message in messages:
        block._post(pmt.intern(port), message)


def stored_pdus(store):
    messages = [store.get_message(index) for index in range(store.num_messages())]
    return [(pmt.to_python(pmt.car(m)), bytes(pmt.u8vector_elements(pmt.cdr(m)))) for m in messages]
