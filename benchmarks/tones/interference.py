# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link among tones and beside a narrowband neighbour, and what the search costs."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import radio
from gnuradio import gfdm_lmmse as gl
from interferers import tone
from numpy.typing import NDArray
from timing import fftw_unit, interleaved, noise, summary, table

CAPTURES = Path(__file__).resolve().parents[3] / "shared" / "data" / "captures"
NB_IOT = CAPTURES / "V16-beacon-NB-IoT-uplink.sigmf-data"
PACKETS, RUNS = 100, 8
LINKS = {"QPSK 1/2": ("qpsk", "1/2"), "64-QAM 3/4": ("64qam", "3/4")}
GAPS = {"back to back": 0, "apart": 6000}
COLUMNS = [f"{link}, {traffic}" for link in LINKS for traffic in GAPS]
Samples = NDArray[Any]


def loss_rows(
    rng: np.random.Generator, cases: dict[str, Callable[[int], Samples]], runs: int
) -> Iterator[list[str]]:
    """The mean of the runs and the worst. Each starts a new decoder, which knows of no tone."""
    sent = radio.payloads(rng, PACKETS)
    streams = [
        radio.receive(rng, radio.train(rng, sent, gap=gap, modulation=modulation, code=code), 30)
        for modulation, code in LINKS.values()
        for gap in GAPS.values()
    ]
    for name, interferer in cases.items():
        losses = []
        for _ in range(runs):
            unwanted = interferer(max(map(len, streams))).astype(np.complex64)
            losses.append([radio.loss(sent, radio.decode(x + unwanted[: len(x)])) for x in streams])
        yield [name, *(f"{np.mean(run):.1%} ({max(run):.0%})" for run in zip(*losses, strict=True))]


def tone_cases(rng: np.random.Generator) -> dict[str, Callable[[int], Samples]]:
    def tones(levels: list[int], count: int, **wander: float) -> Samples:
        each = (tone(rng, count, rng.uniform(-32, 32), level, **wander) for level in levels)
        return np.asarray(sum(each, np.zeros(count)))

    return {
        "none": partial(tones, []),
        **{f"one of {level:+} dB": partial(tones, [level]) for level in (-20, -15, -10, 0, 10, 30)},
        "two of 0 dB": partial(tones, [0] * 2),
        "five of 0 dB": partial(tones, [0] * 5),
        "+10 dB, drifting by 1 kHz/s at 1 MS/s": partial(tones, [10], drift=1e-9),
        "+10 dB, 1 Hz wide at 1 MS/s": partial(tones, [10], linewidth=1e-6),
    }


def neighbour_cases(rng: np.random.Generator) -> dict[str, Callable[[int], Samples]]:
    # The longest transmission, on one carrier that is 1.5 of our subcarriers wide, moved to DC.
    uplink = radio.capture(NB_IOT)[252_000:302_000]
    uplink = uplink * np.exp(-1j * np.angle(np.vdot(uplink[:-1], uplink[1:])) * np.arange(50_000))
    uplink /= np.sqrt(np.mean(abs(uplink) ** 2))

    def neighbour(low: float, high: float, level: int, count: int) -> Samples:
        carrier = tone(rng, count, rng.uniform(low, high), level)
        return np.asarray(np.resize(np.roll(uplink, rng.integers(len(uplink))), count) * carrier)

    return {
        f"{level:+} dB, {place}": partial(neighbour, *band, level)
        for place, band in (("in the band", (-25, 25)), ("beside it", (29, 35)))
        for level in (-20, -10, -5, 0, 10)
    }


def time_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    library = ctypes.CDLL(str(Path(os.environ["FFTW_UNIT_LIBRARY"]).with_name("libtone_timer.so")))
    library.remover_create.argtypes = [ctypes.c_size_t] * 2
    library.remover_create.restype = ctypes.c_void_p
    library.remover_run.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t]
    # Short enough to stay in the cache, as a flowgraph's buffer does.
    clean = radio.receive(rng, radio.train(rng, radio.payloads(rng, 20), gap=0), 15)
    spur = tone(rng, len(clean), 64 * 9999 / len(clean), 10).astype(np.complex64)
    inputs = {"bursts": clean, "noise": noise(len(clean)), "bursts and a tone": clean + spur}
    for name, samples in inputs.items():
        remover = library.remover_create(64, 52)
        remove = partial(library.remover_run, remover, samples.ctypes.data, len(samples))
        assert remove() == ("tone" in name)
        decode, blocks = (
            partial(gl.BurstDecoder(radio.WAVEFORM).decode, samples),
            len(samples) // 608,
        )
        times = interleaved(
            {"remover": (remove, blocks), "all": (decode, blocks), "unit": fftw_unit(576)}
        )
        yield [
            name,
            *(
                summary(factor * times["remover"] / times[base])
                for base, factor in (("unit", 1), ("all", 100))
            ),
        ]


def run() -> None:
    rng = np.random.default_rng(10)
    title = f"Packets lost of {PACKETS} at 30 dB: the mean of the runs, and the worst run"
    table(title, ["tones, anywhere", *COLUMNS], loss_rows(rng, tone_cases(rng), RUNS))
    if NB_IOT.exists():
        table(title, ["NB-IoT uplink", *COLUMNS], loss_rows(rng, neighbour_cases(rng), RUNS // 2))
    header = ["input", "transforms of 576 points for 608 samples", "% of the decoder's time"]
    table("The tone remover's time", header, time_rows(rng))
