# SPDX-License-Identifier: GPL-3.0-or-later
"""How far the estimator and the tracker get: packets on changing channels, and frames' errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import radio
from gnuradio import gfdm_lmmse as gl
from timing import table

PACKETS, FRAMES = 100, 3000
LONG_FRAMES, LONG_BLOCKS = 40, 1000
# Modulation, code and bytes.
Link = tuple[str, str, int]


def loss_table(
    title: str,
    quantity: str,
    spoil: Callable[..., Any],
    amounts: Sequence[float],
    snr_db: float,
    links: Sequence[Link],
) -> None:
    """A row for each amount, and a column for each link."""
    rng = np.random.default_rng(9)
    counts = [PACKETS if length <= 1500 else PACKETS // 4 for *_, length in links]

    def lost(amount: float, link: Link, count: int) -> str:
        options = {"modulation": link[0], "code": link[1]}
        return f"{radio.spoiled_loss(rng, spoil, amount, snr_db, count, link[2], **options):.0%}"

    names = [f"{m} {code}, {n} of {size:,} bytes" for (m, code, size), n in zip(links, counts)]
    rows = ([f"{x:g}", *(lost(x, *each) for each in zip(links, counts))] for x in amounts)
    table(f"Packets lost {title}, at {snr_db} dB", [quantity, *names], rows)


def doppler_table() -> None:
    links = [(name, "1/2", length) for length in (1500, 4096) for name in ("qpsk", "16qam")]
    shifts = (1e-5, 5e-5, 1e-4, 2e-4, 3e-4)
    loss_table("on 8 Rayleigh taps", "Doppler, cycles a sample", radio.doppler, shifts, 25, links)


def gain_step_table() -> None:
    links, steps = [("64qam", "3/4", 500)], (-10, -6, -2, 2, 6, 10)
    loss_table("to a step of the gain", "step, dB", radio.gain_step, steps, 30, links)


def frequency_step_table() -> None:
    links, steps = [("qpsk", "1/2", 1500), ("64qam", "3/4", 1500)], (5e-5, -2e-4, 5e-4, -1e-3)
    title = "to a step of the carrier"
    loss_table(title, "step, cycles a sample", radio.frequency_step, steps, 30, links)


def phase_noise_table() -> None:
    links, widths = [("16qam", "1/2", 1500), ("64qam", "1/2", 1500)], (1e-5, 3e-5, 1e-4)
    loss_table("to phase noise", "linewidth over sample rate", radio.phase_noise, widths, 30, links)


def frame_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    formats = ((gl.FrameFormat.gr_gfdm(), 0.45), (gl.FrameFormat(radio.WAVEFORM), 3))
    for name, snr_db, taps in (("qpsk", 10, 0), ("qpsk", 20, 8), ("16qam", 25, 8)):
        points, cells = gl.constellation_points(name), []
        for frame, offset in formats:
            ours, known = radio.frame_errors(rng, frame, points, snr_db, taps, FRAMES, offset)
            cells.append(f"{ours / known:.2f} ({ours:,} / {known:,})")
        yield [f"{name}, {snr_db} dB, {f'{taps} Rayleigh taps' if taps else 'AWGN'}", *cells]


def frame_table() -> None:
    title = f"Symbol errors in {FRAMES:,} frames, over those with channel, timing and offset known"
    header = ["case", "gr-gfdm's preamble, ±0.45 subcarriers", "ours, ±3 subcarriers"]
    table(title, header, frame_rows(np.random.default_rng(9)))


def long_frame_row(name: str, snr_db: float, shift: float) -> list[str]:
    frame, ratios = gl.FrameFormat(radio.WAVEFORM, LONG_BLOCKS), []
    slipped = given_up = 0
    for seed in range(LONG_FRAMES):
        ours, known = radio.long_frame_errors(
            seed, frame, name, snr_db, lambda rng, samples: radio.doppler(rng, samples, shift)
        )
        given_up += bool(ours.min() == 1)
        # The last blocks have clearly more errors than their channel explains.
        slipped += bool(ours.min() < 1 and ours[-100:].mean() > 1.5 * known[-100:].mean() + 0.02)
        ratios.append(ours.sum() / known.sum())
    return [
        f"{name}, {snr_db} dB",
        f"{shift:g}",
        f"{np.median(ratios):.2f}",
        f"{slipped}",
        f"{given_up}",
    ]


def long_frame_table() -> None:
    cases = [
        ("qpsk", 25, 2e-5),
        ("qpsk", 25, 1e-4),
        ("qpsk", 15, 2e-5),
        ("qpsk", 10, 5e-6),
        ("16qam", 22, 5e-6),
        ("64qam", 40, 2e-5),
    ]
    header = [
        "case",
        "Doppler",
        "symbol errors over those with the true taps",
        "slipped",
        "given up",
    ]
    title = f"{LONG_FRAMES} frames of {LONG_BLOCKS:,} blocks on 8 Rayleigh taps"
    table(title, header, (long_frame_row(*case) for case in cases))


def run() -> None:
    doppler_table()
    gain_step_table()
    frequency_step_table()
    phase_noise_table()
    frame_table()
    long_frame_table()
