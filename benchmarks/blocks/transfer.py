# SPDX-License-Identifier: GPL-3.0-or-later
"""The link between other rates and paces: resampling, a flood of PDUs, and a large file."""

from __future__ import annotations

import filecmp
import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from gnuradio import blocks, gr, pdu
from gnuradio import gfdm_lmmse as gl
from radio import WAVEFORM
from scaling import resident_megabytes
from timing import interleaved, noise, summary, table


def rate_rows() -> Iterator[list[object]]:
    samples, payload = noise(1 << 18), bytes(1000)
    for ratio in (1, 2, 2.048, 2.4, 8):
        encoder = gl.BurstEncoder(WAVEFORM, oversampling=ratio)
        decoder = gl.BurstDecoder(
            WAVEFORM, sample_rate=ratio, oversampling=ratio, frequency_offset=(ratio - 1) / 4
        )
        jobs = {
            "send": (partial(encoder.encode, payload), len(encoder.encode(payload))),
            "search": (partial(decoder.decode, samples), len(samples)),
        }
        yield [ratio, *(summary(1e-6 / times) for times in interleaved(jobs, 7).values())]


def flood_row(size: int) -> list[object]:
    flowgraph, throttle = gr.top_block(), blocks.throttle(8, 1e6)
    flood, transmitter = (
        pdu.tagged_stream_to_pdu(gr.types.byte_t, "n"),
        gl.burst_transmitter(WAVEFORM),
    )
    flowgraph.connect(blocks.null_source(1), blocks.stream_to_tagged_stream(1, 1, size, "n"), flood)
    flowgraph.msg_connect(flood, "pdus", transmitter, "pdus")
    flowgraph.connect(transmitter, throttle, blocks.null_sink(8))
    flowgraph.start()
    time.sleep(2)
    pdus, samples, begun = flood.nitems_read(0) // size, throttle.nitems_read(0), time.monotonic()
    flowgraph.stop()
    flowgraph.wait()
    return [size, f"{pdus:,}", f"{samples:,}", f"{time.monotonic() - begun:.2f}"]


def file_row(folder: Path, length: int) -> list[object]:
    original, copy = folder / "original", folder / "copy"
    original.write_bytes(os.urandom(length))
    flowgraph, sink = gr.top_block(), gl.file_receiver(copy)
    transmitter = gl.burst_transmitter(WAVEFORM, "64qam", "3/4", packet_size=4096)
    source, receiver = gl.file_sender(original, 4096), gl.burst_receiver(WAVEFORM)
    flowgraph.connect(source, transmitter, blocks.throttle(8, 10e6), receiver)
    flowgraph.msg_connect(receiver, "pdus", sink, "pdus")
    begun, memory = time.monotonic(), []
    flowgraph.start()
    while source.nitems_written(0) < length:
        time.sleep(0.2)
        memory.append(resident_megabytes())
    flowgraph.wait()
    growth = max(memory) - memory[len(memory) // 10]
    whole = "yes" if copy.exists() and filecmp.cmp(original, copy, shallow=False) else "NO"
    return [f"{length:,}", whole, f"{time.monotonic() - begun:.0f}", f"{growth:.1f}"]


def run() -> None:
    header = ["oversampling", "sending", "searching noise, off centre if oversampled"]
    table("MS/s at the radio's rate", header, rate_rows())
    with tempfile.TemporaryDirectory() as folder:
        header = ["bytes", "whole", "seconds", "MB of memory gained after the first tenth"]
        rows = [file_row(Path(folder), 100_000_001)]
        table("A file in 64-QAM 3/4, through a throttle at 10 MS/s", header, rows)
    header = ["bytes in a PDU", "PDUs offered", "samples sent", "seconds to stop"]
    table(
        "A flood of PDUs for 2 s, before a sink at 1 MS/s", header, map(flood_row, (10, 200, 4096))
    )
