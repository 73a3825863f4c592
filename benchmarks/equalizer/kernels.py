# SPDX-License-Identifier: GPL-3.0-or-later
"""One thread through the NumPy interface, in FFTW transforms per block."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.bindings import _kernels
from oracle import time_sampled
from timing import Job, Times, fftw_unit, interleaved, noise, summary, table

try:
    import gfdm
except ImportError:
    gfdm = None

BATCH_SAMPLES = 32_000
MAIN_SIZES = [(64, 9), (128, 5), (128, 15), (2048, 15)]


def equalizer_job(wf: gl.Waveform, changing: bool = False, blocks: int = 0, **options: Any) -> Job:
    """Equalizes a batch at 20 dB SNR. If `changing`, each block has a new response."""
    bins = wf.samples_per_block
    blocks = blocks or max(1, round(BATCH_SAMPLES / bins))
    antennas = (options["antennas"],) if "antennas" in options else ()
    equalizer = gl.Equalizer(wf, **options)
    equalizer.set_channel(noise(*antennas, 16) / 4, 0.01)
    samples = noise(blocks, *antennas, bins)
    out = np.empty((blocks, wf.symbols_per_block), np.complex64)
    if not changing:
        return partial(equalizer.equalize, samples, out=out), blocks
    responses = np.fft.fft(noise(2, blocks, *antennas, 16) / 4, bins).astype(np.complex64)
    first, second = np.ascontiguousarray(responses)
    if blocks > 1:
        return partial(equalizer.equalize, samples, first, out), blocks

    # A batch of one block would find its channel unchanged.
    def run() -> None:
        equalizer.equalize(samples, first, out)
        equalizer.equalize(samples, second, out)

    return run, 2 * blocks


def modulator_job(wf: gl.Waveform) -> Job:
    blocks = max(1, round(BATCH_SAMPLES / wf.samples_per_block))
    out = np.empty((blocks, wf.samples_per_block), np.complex64)
    return partial(gl.Modulator(wf).modulate, noise(blocks, wf.symbols_per_block), out), blocks


def frequency_taps(wf: gl.Waveform) -> list[complex]:
    spectrum = np.fft.fft(wf.pulse_taps)
    return [*spectrum[: wf.subsymbols], *spectrum[-wf.subsymbols :]]


def peer_jobs(wf: gl.Waveform, suffix: str = "") -> dict[str, Job]:
    """gr-gfdm's kernels, which take one block a call."""
    if gfdm is None or (wf.subsymbols == 1 and not suffix):
        return {}
    shape = wf.subsymbols, wf.subcarriers, 2, frequency_taps(wf)
    samples, response = noise(2, wf.samples_per_block)
    receive = partial(gfdm.Demodulator(*shape).demodulate_equalize, samples, response)
    modulate = partial(gfdm.Modulator(*shape).modulate, samples)
    return {"peer receiver" + suffix: (receive, 1), "peer modulator" + suffix: (modulate, 1)}


def in_units(wf: gl.Waveform, jobs: dict[str, Job]) -> tuple[str, dict[str, Times]]:
    """The unit in microseconds, and each job over the unit of the same round."""
    times = interleaved({"unit": fftw_unit(wf.samples_per_block), **jobs})
    return f"{np.median(times['unit']) * 1e6:.2f}", {n: t / times["unit"] for n, t in times.items()}


def main_rows() -> Iterator[list[str]]:
    for size in [*MAIN_SIZES, (1024, 1)]:
        wf = gl.Waveform(*size)
        jobs = {
            "held": equalizer_job(wf),
            "changing": equalizer_job(wf, True),
            "modulator": modulator_job(wf),
            **peer_jobs(wf),
            **peer_jobs(gl.Waveform(2, 1), " call"),
        }
        if wf.subcarriers <= 128:
            jobs["explicit"] = equalizer_job(wf, solver="explicit")
            jobs["explicit changing"] = equalizer_job(wf, True, 2, solver="explicit")
        unit, cost = in_units(wf, jobs)
        # gr-gfdm pays for a Python call on every block. That is not its kernel's cost.
        for name in {"peer receiver", "peer modulator"} & cost.keys():
            cost[name] = cost[name] - cost[name + " call"]
        columns = ["held", "changing", "peer receiver", "explicit", "explicit changing"]
        columns += ["modulator", "peer modulator"]
        yield ["{}×{}".format(*size), unit, *(summary(cost.get(name)) for name in columns)]


def jobs_on(target: str, wf: gl.Waveform) -> dict[str, Job]:
    """Held, with a new response, and the modulator. Objects keep the target they were made with."""
    before = gl.simd_target()
    _kernels.select_simd_target(target)
    jobs = [equalizer_job(wf), equalizer_job(wf, True), modulator_job(wf)]
    _kernels.select_simd_target(before)
    return {f"{target} {index}": job for index, job in enumerate(jobs)}


def target_rows(cases: dict[str, gl.Waveform]) -> Iterator[list[str]]:
    targets = _kernels.simd_targets()
    for name, wf in cases.items():
        jobs = {key: job for target in targets for key, job in jobs_on(target, wf).items()}
        unit, cost = in_units(wf, jobs)
        medians = np.median(list(cost.values())[1:], axis=1).reshape(len(targets), -1)
        yield [name, unit, *(" / ".join(f"{value:.2f}" for value in row) for row in medians)]


def target_cases() -> dict[str, gl.Waveform]:
    sizes = [*MAIN_SIZES, (1024, 1), (64, 7), (600, 7), (32, 9), (16, 5), (16, 63)]
    active = [*range(-26, 0), *range(1, 27)]
    return {
        **{"{}×{}".format(*size): gl.Waveform(*size) for size in sizes},
        "64×16, shifted": gl.Waveform(64, 16, half_bin_shift=True),
        "64×9, by subcarrier": gl.Waveform(64, 9, symbol_order="by_subcarrier"),
        "64×9, 52 active": gl.Waveform(64, 9, active_subcarriers=active),
        "2048×15, 1200 active": gl.Waveform(2048, 15, active_subcarriers=range(-600, 600)),
        "128×15, Xia": gl.Waveform(128, 15, "xia"),
    }


def prime_rows() -> Iterator[list[str]]:
    for subcarriers, subsymbols in [(128, 17), (64, 23), (256, 31)]:
        jobs = {}
        for count in (subsymbols, 15):
            wf = gl.Waveform(subcarriers, count)
            jobs[f"held {count}"] = equalizer_job(wf)
            jobs[f"changing {count}"] = equalizer_job(wf, True)
            jobs[f"modulator {count}"] = modulator_job(wf)
        times = interleaved(jobs)
        ratios = [
            times[f"{name} {subsymbols}"] / subsymbols / (times[f"{name} 15"] / 15)
            for name in ("held", "changing", "modulator")
        ]
        yield [f"{subcarriers}×{subsymbols}", *map(summary, ratios)]


def with_sinr(wf: gl.Waveform) -> Job:
    run, blocks = equalizer_job(wf, True)
    sinr = np.empty((blocks, len(wf.active_subcarriers)), np.float32)
    return partial(run, sinr_out=sinr), blocks


def time_sampled_rows() -> Iterator[list[str]]:
    for pulse, subcarriers, subsymbols, rolloff in [
        ("rc", 64, 9, 0.1),
        ("stray rc", 64, 15, 0.2),
        ("rrc", 64, 9, 0.5),
        ("rrc", 128, 5, 0.5),
        ("rrc", 128, 15, 0.1),
        ("rc", 512, 15, 0.1),
    ]:
        size = subcarriers, subsymbols
        pulses = {"sampled": time_sampled(pulse, *size, rolloff), "twin": pulse.split()[-1]}
        jobs = {}
        for name, samples in pulses.items():
            wf = gl.Waveform(*size, samples, rolloff)
            jobs[f"held {name}"] = equalizer_job(wf)
            jobs[f"changing {name}"] = equalizer_job(wf, True)
            jobs[f"sinr {name}"] = with_sinr(wf)
        times = interleaved(jobs)
        ratios = [times[f"{n} sampled"] / times[f"{n} twin"] for n in ("held", "changing", "sinr")]
        yield [f"{subcarriers}×{subsymbols}, {pulse} {rolloff}", *map(summary, ratios)]


def feature_rows() -> Iterator[list[str]]:
    for size in MAIN_SIZES:
        wf = gl.Waveform(*size)
        jobs = {
            "plain": equalizer_job(wf),
            "qpsk": equalizer_job(wf, constellation="qpsk", iterations=2),
            "changing": equalizer_job(wf, True, constellation="qpsk", iterations=2),
            "64qam": equalizer_job(wf, constellation="64qam", iterations=2),
            "antennas": equalizer_job(wf, antennas=2),
            "single": equalizer_job(wf, blocks=1),
        }
        unit, cost = in_units(wf, jobs)
        cost["antennas"] /= cost["plain"]
        cost["single"] *= float(unit)
        yield ["{}×{}".format(*size), *(summary(cost[job]) for job in list(jobs)[1:])]


def run() -> None:
    header = ["K×M", "unit, µs", "held", "new response", "gr-gfdm", "explicit, held"]
    header += ["explicit, new response", "modulator", "gr-gfdm's modulator"]
    table("FFTW transforms per block", header, main_rows())
    header = ["waveform", "unit, µs", *_kernels.simd_targets()]
    title = "Each instruction set, in FFTW transforms per block: held / new response / modulator"
    table(title, header, target_rows(target_cases()))
    header = ["K×M", "held", "new response", "modulator"]
    table("A prime M: time per sample over that at M = 15", header, prime_rows())
    header = ["waveform", "held", "new response", "new response and its SINR"]
    table("Pulses sampled in time, over their band-limited twins", header, time_sampled_rows())
    header = ["K×M", "QPSK, 2 iterations", "with a new response", "64-QAM, 2 iterations"]
    header += ["2 antennas over 1", "a single block, µs"]
    table("Iterations in FFTW transforms per block, antennas, and latency", header, feature_rows())
