# SPDX-License-Identifier: GPL-3.0-or-later
"""The tracker's cost, and how it bears random waveforms and what radios do."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mishaps
import numpy as np
import radio
from gnuradio import gfdm_lmmse as gl
from mishaps import drop, overwrite, step
from timing import Job, fftw_unit, interleaved, summary, table

WAVEFORMS, FRAMES = 150, 500
TAPS = [0.8, 0, 0.5j, -0.3]
GLITCHES: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
    "none": (step(1), {}),
    "one sample dropped": (drop(1), {}),
    "two doubled": (drop(-2), {"late": True}),
    "seven dropped": (drop(7), {"late": True}),
    "dropout of 200 samples": (overwrite(200, 0), {"length": 200}),
    "dropout of 1,500": (overwrite(1500, 0), {"length": 1500}),
    "click of 3, 30 dB up": (overwrite(3, 30), {"length": 3}),
    "100 of noise, 14 dB up": (overwrite(100, 5), {"length": 100}),
    "step of -6 dB and 20°": (step(0.5 * np.exp(0.35j)), {"late": True}),
    "step of a quarter turn": (step(1j), {}),
}


def packets(modulation: str, spoil: Callable[..., Any], amount: float, snr_db: float) -> Job:
    rng, decoder = np.random.default_rng(9), gl.BurstDecoder(radio.WAVEFORM)
    sent = radio.payloads(rng, 40, 1500)
    train = radio.spoiled_train(rng, sent, lambda x: spoil(rng, x, amount), modulation=modulation)
    samples = radio.receive(rng, train, snr_db)
    assert radio.loss(sent, radio.decode(samples)) < 0.2
    return partial(decoder.decode, samples), len(samples)


def frames(blocks: int, shift: float) -> Job:
    rng, frame = np.random.default_rng(9), gl.FrameFormat(radio.WAVEFORM, blocks)
    sent = radio.send(rng, frame, 600 // blocks, 0)[1].ravel()
    heard = radio.doppler(rng, sent, shift) if shift else np.convolve(sent, TAPS)
    samples, synchronizer = radio.receive(rng, heard, 25), gl.FrameSynchronizer(frame, "qpsk")
    assert len(synchronizer.push(samples) + synchronizer.flush()) == 600 // blocks
    return lambda: (synchronizer.push(samples), synchronizer.flush()), len(samples)


def cost_rows() -> Iterator[list[str]]:
    cases = {
        "QPSK packets, still": partial(packets, "qpsk", radio.phase_noise, 0, 15),
        "QPSK packets, Doppler 5e-5": partial(packets, "qpsk", radio.doppler, 5e-5, 25),
        "QPSK packets, Doppler 2e-4": partial(packets, "qpsk", radio.doppler, 2e-4, 25),
        "64-QAM packets, linewidth 3e-5": partial(packets, "64qam", radio.phase_noise, 3e-5, 30),
        "frames of 100 blocks, still": partial(frames, 100, 0),
        "frames of 10 blocks, still": partial(frames, 10, 0),
        "frames of one block, still": partial(frames, 1, 0),
        "frames of 100 blocks, Doppler 5e-5": partial(frames, 100, 5e-5),
    }
    for name, make in cases.items():
        times = interleaved({"ours": make(), "unit": fftw_unit(576)}, rounds=11, seconds=0.02)
        yield [name, summary(608 * times["ours"] / times["unit"]), summary(1e-6 / times["ours"])]


def glitch_rows() -> Iterator[list[str]]:
    for title, (spoil, options) in GLITCHES.items():
        cells = []
        for name, snr_db in ("qpsk", 25), ("64qam", 33):
            got = mishaps.glitched(np.random.default_rng(9), spoil, FRAMES, name, snr_db, **options)
            shares = got.costly / FRAMES, got.deceptive / FRAMES, got.distrusted / max(got.sound, 1)
            cells.append("{:.0%} / {:.0%} / {:.1%}".format(*shares))
        yield [title, *cells]


def waveform_rows() -> Iterator[list[str]]:
    """Planning a large block's transforms takes seconds, so these rows take minutes."""
    draws = [np.random.default_rng(seed) for seed in range(WAVEFORMS)]
    losses = [mishaps.still_frame_loss(rng, mishaps.random_waveform(rng))[0] for rng in draws]
    yield ["frames lost or over 1 dB behind", f"{np.mean(np.greater(losses, 1)):.1%}"]
    lost = [mishaps.slow_fading_loss(rng, mishaps.random_waveform(rng, True)) for rng in draws]
    yield ["QPSK packets lost in slow fading", f"{np.mean(lost):.1%}"]
    losses = [mishaps.clock_loss(rng, mishaps.random_waveform(rng)) for rng in draws]
    yield ["frames to which a clock costs over 1 dB", f"{np.mean(np.greater(losses, 1)):.1%}"]


def null_rows() -> Iterator[list[Any]]:
    for snr_db, shift in (10, 3e-5), (20, 2e-5), (25, 1e-4):
        yield [snr_db, shift, *mishaps.flat_fading(np.random.default_rng(9), FRAMES, snr_db, shift)]


def run() -> None:
    table("The tracker's cost", ["case", "transforms for 608 samples", "MS/s"], cost_rows())
    title = f"{FRAMES} frames: costly / with a wrong trusted block / sound blocks distrusted"
    table(title, ["glitch", "QPSK, 25 dB", "64-QAM, 33 dB"], glitch_rows())
    header = ["SNR, dB", "Doppler", "given up", "slipped", "and trusted", "right but distrusted"]
    table(f"{FRAMES} QPSK frames of 100 blocks on one fading path", header, null_rows())
    table(f"{WAVEFORMS} random waveforms", ["case", "share"], waveform_rows())
