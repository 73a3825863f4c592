# SPDX-License-Identifier: GPL-3.0-or-later
"""How time and memory grow, and that memory stays flat."""

from __future__ import annotations

import ctypes
import multiprocessing
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import gfdm_lmmse as gl
from kernels import equalizer_job
from timing import fftw_unit, interleaved, noise, summary, table

SIZES = [(64, 9), (128, 15), (512, 15), (2048, 15), (8192, 15), (20480, 15), (4096, 17), (4096, 31)]


class _MallocInfo(ctypes.Structure):
    _fields_ = [(f"field{index}", ctypes.c_size_t) for index in range(10)]


def heap_bytes() -> int:
    """What glibc has handed out: mallinfo2's hblkhd and uordblks."""
    query = ctypes.CDLL(None).mallinfo2
    query.restype = _MallocInfo
    info = query()
    return int(info.field4 + info.field7)


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def size_row(size: tuple[int, int]) -> list[str]:
    """Runs in a new process, where FFTW has planned nothing yet."""
    start = time.perf_counter()
    wf = gl.Waveform(*size)
    first = gl.Equalizer(wf)
    construction = time.perf_counter() - start

    # A second equalizer shares FFTW's planner and plans, which are not the solver's memory.
    bins = wf.samples_per_block
    before = heap_bytes()
    second = gl.Equalizer(wf)
    second.equalize(noise(1, bins), noise(1, bins))
    held = heap_bytes() - before
    del first, second

    jobs = {"held": equalizer_job(wf), "changing": equalizer_job(wf, True), "unit": fftw_unit(bins)}
    times = interleaved(jobs)
    return [
        "{}×{}".format(*size),
        f"{construction:.2f}",
        f"{held / bins:.0f}",
        *(summary(times[job] * 1e9 / (bins * np.log2(bins))) for job in jobs),
    ]


def update_rows() -> Iterator[list[str]]:
    equalizer = gl.Equalizer(gl.Waveform(64, 9))
    samples, responses, out = noise(3, 50, 576)
    for mark in (100_000, 1_000_000, 10_000_000):
        while equalizer.filter_updates < mark:
            equalizer.equalize(samples, responses, out)
            equalizer.set_channel(responses[0, :16], 0.01)
        yield [f"{equalizer.filter_updates:,}", f"{resident_megabytes():.1f}"]


def run() -> None:
    header = ["K×M", "construction, s", "bytes per sample", "held", "new response", "FFTW alone"]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table("Growth, with times in ns over N log2 N", header, pool.imap(size_row, SIZES))
    table("Memory over channel updates at 64×9", ["updates", "resident MB"], update_rows())
