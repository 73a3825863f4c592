# SPDX-License-Identifier: GPL-3.0-or-later
"""The file sender and the file receiver in flowgraphs."""

import os
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs import finish, pdu, post, run, source, stop, wait_until
from gnuradio import blocks, gr
from gnuradio import gfdm_lmmse as gl
from radio import WAVEFORM


@pytest.fixture(autouse=True)
def original(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    Path("original").write_bytes(data := rng.bytes(20_000))
    return data


@pytest.fixture
def logged(monkeypatch):
    lines = []
    monkeypatch.setattr(gl.file_receiver, "_warn", record(lines))
    monkeypatch.setattr(gl.file_sender, "_warn", record(lines))
    return lines


def record(lines):
    def warn(block, topic, message):
        block._logged[topic] = 0
        lines.append(message)

    return warn


def link(*chain):
    """A flowgraph from a chain of blocks that gives samples, and its file receiver."""
    flowgraph, receiver, end = gr.top_block(), gl.burst_receiver(WAVEFORM), gl.file_receiver("copy")
    flowgraph.connect(*chain, receiver)
    flowgraph.msg_connect(receiver, "pdus", end, "pdus")
    return flowgraph, end


def sending(size=1000, passes=1, transmitters_size=None):
    transmitter = gl.burst_transmitter(WAVEFORM, packet_size=transmitters_size or size)
    return gl.file_sender(Path("original"), size, passes), transmitter


@pytest.mark.parametrize(("length", "size"), [(0, 1000), (300, 27), (20_000, 4096), (20_000, 333)])
def test_a_file_arrives_whole_and_the_flowgraph_ends(original, logged, length, size):
    Path("original").write_bytes(original[:length])
    flowgraph, end = link(*sending(size))
    run(flowgraph)
    assert Path("copy").read_bytes() == original[:length] and not logged
    assert {name: n for name, n in end.counters().items() if n}.items() <= {
        ("bytes", length),
        ("length", length),
        ("whole", 1),
    }


@pytest.mark.parametrize("passes", [1, 2])
def test_a_fade_leaves_no_file_unless_another_pass_follows(original, logged, passes):
    burst = len(gl.BurstEncoder(WAVEFORM).encode(bytes(1000)))
    fade = blocks.multiply_cc()
    flowgraph, end = link(*sending(passes=passes), fade)
    flowgraph.connect(source(np.repeat([1] * 8 + [0], burst), repeat=True), (fade, 1))
    run(flowgraph)
    assert end.counters()["whole"] == passes - 1
    if passes == 1:
        (line,) = logged
        assert "copy was not written" in line and "from 0: 8, 17)" in line
        assert os.listdir() == ["original"]
    else:
        assert Path("copy").read_bytes() == original and not logged


def test_the_file_appears_while_the_flowgraph_runs_and_comes_from_the_command(command, original):
    command("tx --file original -o air.cf32")
    Path("copy").write_text("older")
    flowgraph, end = link(source(np.fromfile("air.cf32", np.complex64), repeat=True))
    flowgraph.start()
    wait_until(lambda: end.counters()["whole"])
    assert Path("copy").read_bytes() == original
    stop(flowgraph)
    assert sorted(os.listdir()) == ["air.cf32", "copy", "original"]


@pytest.mark.parametrize("size", [200, 1500])
def test_another_packet_size_in_the_transmitter_is_named(logged, size):
    run(link(*sending(transmitters_size=size))[0])
    assert sum("the same packet size" in line for line in logged) == 1
    assert os.listdir() == ["original"]


def test_the_sender_waits_for_its_neighbour_and_stops_at_once():
    os.truncate("original", 20_000_000)
    sender, transmitter = sending()
    flowgraph, end = link(sender, transmitter, blocks.throttle(gr.sizeof_gr_complex, 1e6))
    flowgraph.start()
    wait_until(lambda: end.counters()["bytes"])
    time.sleep(0.1)
    stop(flowgraph)
    assert sender.counters()["pieces"] < 2000


def test_a_file_that_changes_ends_the_stream_with_the_reason(logged):
    flowgraph, _ = link(*sending(passes=3))
    Path("original").write_bytes(bytes(20_000))
    run(flowgraph)
    assert sum("original changed" in line for line in logged) == 1
    assert os.listdir() == ["original"]


def test_messages_that_are_no_pieces_are_counted(logged):
    flowgraph, end = link(blocks.null_source(8), blocks.throttle(8, 1e5))
    flowgraph.start()
    post(end, "pdus", pdu(b"hello"), pmt.intern("hello"))
    wait_until(lambda: end.counters()["bad_pdus"] == end.counters()["other_packets"] == 1)
    flowgraph.stop()
    finish(flowgraph)
    assert "File Sender" in logged[-1]


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: gl.file_sender("missing"), "No such file.*missing"),
        (lambda: gl.file_sender("original", 26), "from 27 to 4096"),
        (lambda: gl.file_sender("original", passes=0), "at least 1"),
        (lambda: gl.file_receiver("missing/copy"), "No such file.*missing/copy"),
        (lambda: gl.file_receiver("."), "must name a file"),
    ],
)
def test_a_bad_argument_is_refused_before_the_run(make, reason):
    with pytest.raises((OSError, ValueError), match=reason):
        make()
