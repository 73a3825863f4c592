# SPDX-License-Identifier: GPL-3.0-or-later
"""A running flowgraph that its user lets go of. Each case has a process, as it may deadlock."""

import subprocess
import sys

import pytest

START = """
import gc, threading, time
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl

gc.disable()
wf, flowgraph = gl.Waveform(16, 5), gr.top_block()
source, equalizer = gl.symbol_source_vc(wf), gl.equalizer_vcvc(wf)
flowgraph.connect(source, gl.modulator_vcvc(wf), equalizer, blocks.null_sink(8 * 80))
stopped, stop = threading.Event(), equalizer.stop
equalizer.stop = lambda: stopped.set() or stop()
flowgraph.start()
while not equalizer.nitems_written(0):
    time.sleep(0.01)
"""
AWAIT_STOP = """
assert stopped.wait(10)
"""
WAYS = {
    "deleted": "del flowgraph" + AWAIT_STOP,
    "collected": "flowgraph.itself = flowgraph; del flowgraph; gc.collect()" + AWAIT_STOP,
    "collected by its own block": "flowgraph.itself = flowgraph; del flowgraph\n"
    "source._process = lambda *ports: gc.collect()" + AWAIT_STOP,
    "left at exit": "",
    "awaited at exit": "threading.Thread(target=flowgraph.wait, daemon=True).start()",
}


@pytest.mark.parametrize("way", WAYS)
def test_it_stops_as_one_of_stock_blocks_would(way):
    program = [sys.executable, "-c", START + WAYS[way]]
    result = subprocess.run(program, capture_output=True, text=True, timeout=30)
    assert (result.returncode, result.stderr) == (0, "")
