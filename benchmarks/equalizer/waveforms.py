# SPDX-License-Identifier: GPL-3.0-or-later
"""The other waveforms and several streams, in FFTW transforms per block."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import gfdm_lmmse as gl
from kernels import BATCH_SAMPLES, in_units, modulator_job
from timing import Job, noise, summary, table

# A name, the subcarriers, the waveform's other arguments, the streams and antennas.
CASES: list[tuple[str, int, dict[str, Any], int]] = [
    ("offset QAM", 128, {"subsymbols": 15, "oqam": "coqam"}, 1),
    ("CB-FMT, confined", 128, {"subsymbols": 12, "interpolation": 1.25, "rolloff": 0.2}, 1),
    ("CB-FMT, overlapping", 128, {"subsymbols": 12, "interpolation": 1.25}, 1),
    ("CB-FMT, few subcarriers", 16, {"subsymbols": 96, "interpolation": 1.25}, 1),
    ("2x2", 128, {"subsymbols": 15}, 2),
    ("3x3", 128, {"subsymbols": 15}, 3),
    ("4x4", 128, {"subsymbols": 15}, 4),
    ("one empty subsymbol", 64, {"subsymbols": 9, "active_subsymbols": range(1, 9)}, 1),
]


def waveform(subcarriers: int, options: dict[str, Any]) -> gl.Waveform:
    """The interpolation is given as a multiple of the subcarriers."""
    interpolation = subcarriers * options.get("interpolation", 1)
    return gl.Waveform(subcarriers, **{**options, "interpolation": interpolation})


def equalizer_job(wf: gl.Waveform, streams: int, changing: bool, **options: Any) -> Job:
    """Equalizes a batch at 20 dB SNR. If `changing`, each block has a new response."""
    bins, axis = wf.samples_per_block, (streams,) if streams > 1 else ()
    blocks = max(2, round(BATCH_SAMPLES / bins / streams))
    equalizer = gl.Equalizer(wf, antennas=streams, streams=streams, **options)
    taps = noise(blocks, *axis, *axis, 16) / 4
    equalizer.set_channel(taps[0], 0.01)
    responses = np.fft.fft(taps, bins).astype(np.complex64) if changing else None
    out = np.empty((blocks, *axis, wf.symbols_per_block), np.complex64)
    return partial(equalizer.equalize, noise(blocks, *axis, bins), responses, out), blocks


def speed_rows() -> Iterator[list[str]]:
    for name, subcarriers, options, streams in CASES:
        wf = waveform(subcarriers, options)
        jobs = {
            "held": equalizer_job(wf, streams, False),
            "new": equalizer_job(wf, streams, True),
            "soft": equalizer_job(wf, streams, True, constellation="qpsk", iterations=2),
            "modulator": modulator_job(wf),
        }
        unit, ratios = in_units(wf, jobs)
        size = f"{subcarriers}x{wf.subsymbols}, N = {wf.samples_per_block}"
        yield [name, size, unit, *(summary(ratios[job]) for job in jobs)]


def growth_rows(sizes: list[int]) -> Iterator[list[str]]:
    for name, subcarriers, options, streams in CASES:
        if subcarriers < 64 or name in ("3x3", "CB-FMT, confined"):
            continue
        row = [name]
        for size in sizes:
            wf = waveform(size, options)
            jobs = {str(new): equalizer_job(wf, streams, new) for new in (False, True)}
            ratios = in_units(wf, jobs)[1]
            row.append(" / ".join(f"{np.median(ratios[job]):.1f}" for job in jobs))
        yield row


def run() -> None:
    table(
        "Waveforms and streams, in transforms of N points a block",
        ["case", "size", "unit, µs", "held", "new response", "new, 2 iterations", "modulator"],
        speed_rows(),
    )
    sizes = [32, 128, 512, 2048, 8192]
    table(
        "Growth in K, held / new response. A constant row grows as the transform does, N log N.",
        ["case", *(f"K = {size}" for size in sizes)],
        growth_rows(sizes),
    )
