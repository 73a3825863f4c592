# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link: speed beside GNU Radio's OFDM receiver, packet loss, spectrum and memory."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import sleep
from typing import Any

import numpy as np
import radio
from flowgraph import in_turns, seconds_per_item
from gnuradio import blocks, digital, gr
from gnuradio import gfdm_lmmse as gl
from numpy.typing import NDArray
from oracle import ACTIVE_52, gaussian, rayleigh
from scaling import resident_megabytes
from scipy import signal
from timing import summary, table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PACKETS = 2000
Samples = NDArray[Any]


def ofdm_bursts(sent: list[bytes]) -> Samples:
    """digital.ofdm_tx at its defaults but for QPSK, one burst a row, at unit power."""
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(
        blocks.vector_source_b(list(b"".join(sent))),
        blocks.stream_to_tagged_stream(1, 1, len(sent[0]), "packet_length"),
        digital.ofdm_tx(bps_payload=2),
        sink,
    )
    flowgraph.run()
    samples = np.reshape(sink.data(), (len(sent), -1))
    return np.asarray(samples / np.sqrt(np.mean(np.abs(samples) ** 2)))


def time_per_sample(samples: Samples, ofdm: bool, expect_packets: bool) -> float:
    flowgraph, source = gr.top_block(), blocks.vector_source_c(samples.tolist(), True)
    if ofdm:
        sink = blocks.null_sink(1)
        flowgraph.connect(source, digital.ofdm_rx(bps_payload=2), sink)
    else:
        receiver = gl.burst_receiver(radio.WAVEFORM)
        flowgraph.connect(source, receiver)
    seconds = seconds_per_item(flowgraph, partial(source.nitems_written, 0), 1.5)
    delivered = sink.nitems_read(0) if ofdm else receiver.counters()["packets"]
    assert bool(delivered) == expect_packets
    return seconds


def speed_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    sent = radio.payloads(rng, 100)
    tone = np.exp(0.7j * np.arange(300_000))
    # ofdm_rx loses packets and time unless its bursts are apart.
    spaced = np.pad(ofdm_bursts(sent), ((0, 0), (0, 200))).ravel()
    inputs = {
        "digital.ofdm_rx, its own bursts": radio.receive(rng, spaced, 30),
        "rate-1/2 bursts": radio.receive(rng, radio.train(rng, sent, gap=0), 20),
        "noise": gaussian(rng, 300_000),
        "DC": radio.receive(rng, np.ones(300_000), 40, 0),
        "a tone": radio.receive(rng, tone, 40),
    }
    for path in sorted(DATA.glob("captures/*.*dat*")):
        inputs[path.stem] = radio.capture(path)
    times = in_turns(
        {
            name: partial(time_per_sample, samples, "ofdm_rx" in name, "bursts" in name)
            for name, samples in inputs.items()
        },
        rounds=5,
    )
    for name, time in times.items():
        yield [name, summary(1e-6 / time), summary(next(iter(times.values())) / time)]


def loss_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    def phase_noise(linewidth: float, x: Samples) -> Samples:
        steps = rng.normal(0, np.sqrt(2 * np.pi * linewidth), len(x))
        return np.asarray(x * np.exp(1j * np.cumsum(steps)))

    def doppler(shift: float, x: Samples) -> Samples:
        """Eight Rayleigh taps, each a sum of 16 rays that turn at up to `shift` cycles a sample."""
        coarse, result = np.arange(0, len(x) + 64, 64), np.zeros(len(x), complex)
        for delay, rays in enumerate(rayleigh(rng, 8, 16).T / 4):
            turns = np.outer(coarse, shift * np.cos(rng.uniform(0, np.pi, 16)))
            tap = np.interp(np.arange(len(x)), coarse, np.exp(2j * np.pi * turns) @ rays)
            result += tap * np.roll(x, delay)
        return result

    def imbalance(x: Samples) -> Samples:
        return np.asarray(x.real + 1j * 10 ** (1 / 20) * (x * np.exp(1j * np.radians(5))).imag)

    def clip(x: Samples) -> Samples:
        return np.asarray(x.real.clip(-1, 1) + 1j * x.imag.clip(-1, 1))

    def quantize(x: Samples) -> Samples:
        return np.asarray(np.round(x * 0.01 * 2048))

    fading = {"channel": lambda _: rayleigh(rng, 8)}
    cases: list[tuple[str, float, dict[str, Any]]] = [
        *(("AWGN", snr, {}) for snr in (3, 5, 13, 20)),
        *(("8 Rayleigh taps", snr, fading) for snr in (10, 20)),
        ("phase noise, linewidth 1e-6 of the sample rate", 20, {"air": partial(phase_noise, 1e-6)}),
        ("phase noise, linewidth 1e-5 of the sample rate", 20, {"air": partial(phase_noise, 1e-5)}),
        ("IQ imbalance, 1 dB and 5°", 20, {"front_end": imbalance}),
        ("I and Q clipped 3 dB above their RMS", 20, {"front_end": clip}),
        ("12-bit samples, 40 dB below full scale", 20, {"front_end": quantize}),
        ("8 Rayleigh taps, Doppler 1e-6 of the sample rate", 20, {"air": partial(doppler, 1e-6)}),
        ("8 Rayleigh taps, Doppler 1e-5 of the sample rate", 20, {"air": partial(doppler, 1e-5)}),
        ("8 Rayleigh taps, Doppler 5e-5 of the sample rate", 20, {"air": partial(doppler, 5e-5)}),
    ]
    if DATA.is_dir():
        taps = np.load(DATA / "channels" / "uwb_apartment_taps.npy")
        wf = gl.Waveform(64, 9, rolloff=0.2, active_subcarriers=ACTIVE_52, cp_len=48)
        measured = {"channel": lambda index: taps[index % len(taps)], "wf": wf}
        cases.append(("measured UWB channels, prefix 48", 20, measured))

    sent = radio.payloads(rng, PACKETS)
    for name, snr_db, case in cases:
        wf, losses = case.get("wf", radio.WAVEFORM), []
        for modulation, code in (("qpsk", "none"), ("qpsk", "1/2"), ("64qam", "1/2")):
            samples = radio.train(
                rng, sent, wf, channel=case.get("channel"), modulation=modulation, code=code
            )
            samples = radio.receive(rng, case.get("air", np.asarray)(samples), snr_db)
            packets = radio.decode(case.get("front_end", np.asarray)(samples), wf)
            losses.append(f"{radio.loss(sent, packets):.2%}")
        yield [name, str(snr_db), *losses]


def spectrum_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    sent = radio.payloads(rng, 200)
    for name, samples in (
        ("this link", radio.train(rng, sent, gap=0)),
        ("digital.ofdm_tx", ofdm_bursts(sent).ravel()),
    ):
        frequency, density = signal.welch(
            samples, 64, "blackmanharris", 4096, detrend=False, return_onesided=False
        )
        shares = [density[np.abs(frequency) > edge].sum() / density.sum() for edge in (28, 30)]
        yield [name, *(f"{10 * np.log10(share):.1f}" for share in shares)]


def memory_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    samples = radio.receive(rng, radio.train(rng, radio.payloads(rng, 100), gap=0), 20)
    flowgraph, source = gr.top_block(), blocks.vector_source_c(samples.tolist(), True)
    receiver = gl.burst_receiver(radio.WAVEFORM)
    flowgraph.connect(source, receiver)
    flowgraph.start()
    for mark in (1e8, 5e8, 1.1e9):
        while source.nitems_written(0) < mark:
            sleep(0.1)
        yield [f"{mark:.1e}", f"{receiver.counters()['packets']:,}", f"{resident_megabytes():.1f}"]
    flowgraph.stop()
    flowgraph.wait()


def run() -> None:
    rng = np.random.default_rng(5)
    table("The receiver block's speed", ["input", "MS/s", "over ofdm_rx"], speed_rows(rng))
    header = ["case", "SNR, dB", "QPSK uncoded", "QPSK 1/2", "64-QAM 1/2"]
    table(f"Packets lost of {PACKETS}", header, loss_rows(rng))
    header = ["transmitter", "beyond ±28 subcarriers, dB", "beyond ±30, dB"]
    table("Out-of-band power", header, spectrum_rows(rng))
    table("The receiver block's memory", ["samples", "packets", "resident MB"], memory_rows(rng))
