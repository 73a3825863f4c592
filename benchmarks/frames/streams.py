# SPDX-License-Identifier: GPL-3.0-or-later
"""Several streams: errors beside those with the true channels, lost packets, and time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mimo
import numpy as np
import radio
from gnuradio import gfdm_lmmse as gl
from oracle import ACTIVE_52, gaussian
from radio import WAVEFORM
from timing import interleaved, summary, table

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
SYMBOLS = 600_000
PACKETS = 300
BLOCKS = 10


def waveform(subsymbols: int = 9, cp_len: int = 16, **options: Any) -> gl.Waveform:
    return gl.Waveform(64, subsymbols, "rrc", 0.2, ACTIVE_52, cp_len=cp_len, **options)


def errors(
    title: str,
    streams: int,
    antennas: int,
    name: str,
    snr_db: float,
    wf: Any = WAVEFORM,
    **options: Any,
) -> list[str]:
    """A stream that is not heard does not count."""
    heard = options.pop("heard", slice(None))
    frame = gl.FrameFormat(wf, BLOCKS, streams=streams)
    size = BLOCKS * wf.symbols_per_block
    count = int(np.clip(SYMBOLS // (size * streams), 6, 100))
    rng = np.random.default_rng(0)
    result = mimo.frame_errors(rng, frame, antennas, name, snr_db, count, **options)
    ours, known = (each[:, heard].mean() / size for each in result[:2])
    setting = [title, f"{streams}×{antennas}", name, f"{snr_db:g}"]
    return [*setting, f"{known:.1e}", f"{ours / known:.2f}", f"{result.lost} of {count}"]


def error_rows() -> Iterator[list[str]]:
    yield errors("64×9", 2, 2, "qpsk", 12)
    yield errors("64×9", 2, 2, "16qam", 20)
    yield errors("64×9", 2, 3, "16qam", 15)
    yield errors("64×9", 4, 4, "qpsk", 8)
    yield errors("64×9", 4, 4, "16qam", 18)
    yield errors("64×9", 4, 8, "64qam", 16)
    wide = gl.Waveform(1024, 9, "rrc", 0.2, [*range(-400, 0), *range(1, 401)], cp_len=72)
    for title, wf in {
        "16×5": gl.Waveform(16, 5, cp_len=8),
        "1024×9": wide,
        "64×1, OFDM": gl.Waveform(64, 1, "dirichlet", 0, ACTIVE_52, cp_len=16),
        "offset QAM": waveform(oqam="coqam"),
        "CB-FMT": waveform(5, interpolation=128),
        "a guard subsymbol": waveform(active_subsymbols=range(1, 9)),
    }.items():
        yield errors(title, 2, 2, "qpsk", 10, wf)
    unheard = mimo.with_gains((-np.inf, 0))
    yield errors("first stream not heard", 2, 2, "16qam", 15, channel=unheard, heard=slice(1, None))
    yield errors("second stream 15 dB down", 2, 2, "qpsk", 25, channel=mimo.with_gains((0, -15)))
    weak_antenna = mimo.with_gains(antennas_db=(0, 0, -20))
    yield errors("third antenna 20 dB down", 2, 3, "16qam", 20, channel=weak_antenna)
    if DATA.is_dir():
        yield errors("measured Wi-Fi", 2, 3, "16qam", 18, channel=mimo.measured_wifi(DATA))
        uwb = mimo.measured_uwb(DATA)
        yield errors("measured UWB, prefix 48", 2, 2, "qpsk", 20, waveform(cp_len=48), channel=uwb)
    for doppler in (1e-5, 5e-5, 1e-4):
        yield errors(f"Doppler {doppler:g}", 2, 2, "qpsk", 15, doppler=doppler)
    yield errors("Doppler 5e-05", 4, 4, "qpsk", 12, doppler=5e-5)


def packet_rows() -> Iterator[list[str]]:
    for streams, antennas, snr_db, doppler in ((2, 2, 14, 0), (2, 2, 14, 5e-5), (4, 4, 14, 0)):
        options = {"modulation": "16qam", "streams": streams, "doppler": doppler}
        rng = np.random.default_rng(0)
        lost = mimo.packet_loss(rng, PACKETS, 1500, antennas, snr_db, **options)
        yield [f"{streams}×{antennas}", f"{snr_db}", f"{doppler:g}", f"{lost:.1%}"]


def frame_job(streams: int) -> tuple[Callable[[], object], int]:
    """The synchronizer and the equalizer, and the samples that they take from each antenna."""
    rng, frame = np.random.default_rng(0), gl.FrameFormat(WAVEFORM, BLOCKS, streams=streams)
    parts = []
    for _ in range(8):
        rows = frame.build(rng.choice(radio.QPSK, (streams, BLOCKS * WAVEFORM.symbols_per_block)))
        parts.append(mimo.carry(rng, rows, mimo.fading, streams)[0])
    stream = np.hstack(parts)
    samples = (stream + 10 ** (-25 / 20) * gaussian(rng, *stream.shape)).astype(np.complex64)
    synchronizer = gl.FrameSynchronizer(frame, "qpsk", streams)
    equalizer = gl.Equalizer(WAVEFORM, antennas=streams, streams=streams)

    def receive() -> None:
        frames = synchronizer.push(samples) + synchronizer.flush()
        assert len([radio.equalized(equalizer, found) for found in frames]) == len(parts)

    return receive, samples.shape[1]


def packet_job(streams: int) -> tuple[Callable[[], object], int]:
    rng, decoder = np.random.default_rng(0), gl.BurstDecoder(WAVEFORM, streams)
    samples = mimo.bursts(rng, radio.payloads(rng, 8, 1500), streams, 25, streams=streams)
    assert len(decoder.decode(samples) + decoder.flush()) == 8
    return partial(decoder.decode, samples), samples.shape[1]


def time_rows() -> Iterator[list[str]]:
    for title, job in (("frames, with the equalizer", frame_job), ("packets", packet_job)):
        times = interleaved({str(streams): job(streams) for streams in (1, 2, 4)}, 9)
        ratios = (summary(times[streams] / times["1"]) for streams in "24")
        yield [title, summary(1e-6 / times["1"]), *ratios]


def run() -> None:
    header = ["case", "streams × antennas", "symbols", "Es/N0 (dB)", "wrong with the true channels"]
    table("Frames of 10 blocks", [*header, "ours over that", "frames lost"], error_rows())
    header = ["streams × antennas", "Es/N0 (dB)", "Doppler", "lost"]
    table(f"{PACKETS} packets of 1,500 bytes, 16-QAM 1/2", header, packet_rows())
    header = ["QPSK in a still channel at 25 dB", "1×1 (MS/s)", "2×2 over that time", "4×4"]
    table("Time for each sample of one antenna", header, time_rows())
