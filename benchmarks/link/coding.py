# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code: its speed, its block errors, and what it gains and costs on the link."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import mimo
import numpy as np
import radio
from gnuradio import gfdm_lmmse as gl
from numpy.typing import NDArray
from timing import fftw_unit, interleaved, noise, summary, table

BYTES = 1500
PACKETS = 400
WORDS = 1000


class Link(NamedTuple):
    name: str
    modulation: str
    rate: str
    streams: int
    fades: bool
    snrs_db: tuple[float, ...]
    """Es/N0 for each stream and antenna. The cost is measured 6 dB above the last."""


LINKS = [
    Link("AWGN, QPSK 1/2", "qpsk", "1/2", 1, False, (1.0, 1.4)),
    Link("AWGN, 64-QAM 3/4", "64qam", "3/4", 1, False, (14.9, 15.3)),
    Link("fading, 16-QAM 3/4", "16qam", "3/4", 1, True, (16.2, 17.2)),
    Link("2×2 fading, 16-QAM 1/2", "16qam", "1/2", 2, True, (6.8, 7.8)),
]


def speed_rows() -> Iterator[list[str]]:
    for k, n in ((8448, 16896), (8448, 10144), (3840, 19200), (500, 1000)):
        code = gl.Ldpc(k, n)
        # Noise is no code word, so all the iterations are run.
        llr, bits = np.ascontiguousarray(noise(8, n).real), np.zeros((8, k), np.uint8)
        jobs = {
            "decode": (partial(code.decode, llr, 10), 8),
            "encode": (partial(code.encode, bits), 8),
        }
        times = interleaved({**jobs, "unit": fftw_unit(576)}, rounds=41)
        costs = [summary(times[name] / times["unit"]) for name in jobs]
        yield [f"({n:,}, {k:,})", *costs, summary(1e-6 * k / times["decode"])]


def error_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    code = gl.Ldpc(6144, 12288)
    bits = rng.integers(0, 2, (WORDS, code.k), np.uint8)
    sent = 2 * code.encode(bits).astype(np.float32) - 1
    for ebn0_db in (0.7, 0.9, 1.2, 1.3):
        variance = 10 ** (-ebn0_db / 10)
        llr = 2 / variance * (sent + variance**0.5 * rng.standard_normal(sent.shape, np.float32))
        rates = [(code.decode(llr, count)[0] != bits).any(axis=1).mean() for count in (10, 20, 50)]
        yield [f"{ebn0_db} dB", *(f"{rate:.1%}" for rate in rates)]


def phase(rng: np.random.Generator, antennas: int, streams: int) -> NDArray[Any]:
    return np.exp(2j * np.pi * rng.random((antennas, streams, 1)))


def air(link: Link, code: str) -> dict[str, Any]:
    channel = mimo.fading if link.fades else phase
    return {
        "channel": channel,
        "modulation": link.modulation,
        "code": code,
        "streams": link.streams,
    }


def loss_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    for link in LINKS:
        for snr_db in link.snrs_db:
            options = air(link, f"ldpc {link.rate}")
            loss = mimo.packet_loss(rng, PACKETS, BYTES, link.streams, snr_db, **options)
            yield [link.name, f"{snr_db} dB", f"{loss:.1%}"]


def cost_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    sent = radio.payloads(rng, 40, BYTES)
    for link in LINKS:
        snr_db, jobs = link.snrs_db[-1] + 6, {}
        for code in (link.rate, f"ldpc {link.rate}"):
            # Both codes meet the same channels.
            seeded = np.random.default_rng(1)
            samples = mimo.bursts(seeded, sent, link.streams, snr_db, **air(link, code)).squeeze()
            decoder = gl.BurstDecoder(radio.WAVEFORM, link.streams)
            jobs[code] = (partial(decoder.decode, samples), samples.shape[-1])
        times = interleaved({**jobs, "unit": fftw_unit(576)})
        old, new = (608 * times[code] / times["unit"] for code in jobs)
        yield [link.name, f"{snr_db:.1f} dB", summary(old), summary(new), summary(new / old)]


def run() -> None:
    rng = np.random.default_rng(2015)
    table(
        "Ldpc, in FFTW transforms of 576 points for a word",
        ["(n, k)", "10 iterations", "encoding", "decoded Mbit/s"],
        speed_rows(),
    )
    table(
        f"Block errors of (12,288, 6,144), BPSK in white noise, {WORDS:,} words",
        ["Eb/N0", "10 iterations", "20", "50"],
        error_rows(rng),
    )
    table(
        f"Lost of {PACKETS} packets of {BYTES:,} bytes with the LDPC codes",
        ["link", "Es/N0", "lost"],
        loss_rows(rng),
    )
    table(
        "BurstDecoder, in FFTW transforms of 576 points for each 608 samples",
        ["link", "Es/N0", "convolutional", "LDPC", "ratio"],
        cost_rows(rng),
    )
