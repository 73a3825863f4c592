# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link: cost, rate, delay, packet loss, spectrum and memory."""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from time import perf_counter, sleep
from typing import Any

import numpy as np
import pmt
import radio
from flowgraph import in_turns, seconds_per_item
from gnuradio import blocks, digital, gr
from gnuradio import gfdm_lmmse as gl
from numpy.typing import NDArray
from oracle import ACTIVE_52, gaussian, rayleigh
from scaling import resident_megabytes
from scipy import signal
from timing import Times, fftw_unit, interleaved, summary, table

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
PACKETS = 2000
TAIL = 200  # samples of a burst that come last
# Modulation, code, bytes, SNR in dB, and the Doppler shift in cycles a sample.
TRAFFIC = {
    "QPSK 1/2, 200 bytes, 15 dB": ("qpsk", "1/2", 200, 15, 0),
    "QPSK 1/2, 1,500 bytes, 15 dB": ("qpsk", "1/2", 1500, 15, 0),
    "64-QAM 3/4, 1,500 bytes, 30 dB": ("64qam", "3/4", 1500, 30, 0),
    "QPSK 1/2, 1,500 bytes, 25 dB, Doppler 5e-5": ("qpsk", "1/2", 1500, 25, 5e-5),
}
RATES = ["1 thread, MS/s", "2 threads, MS/s", "ratio"]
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


def time_per_sample(samples: Samples, ofdm: bool, expect_packets: bool, threads: int = 1) -> float:
    flowgraph, source = gr.top_block(), blocks.vector_source_c(samples.tolist(), True)
    if ofdm:
        sink = blocks.null_sink(1)
        flowgraph.connect(source, digital.ofdm_rx(bps_payload=2), sink)
    else:
        receiver = gl.burst_receiver(radio.WAVEFORM, threads=threads)
        flowgraph.connect(source, receiver)
    seconds = seconds_per_item(flowgraph, partial(source.nitems_written, 0), 0.4)
    delivered = sink.nitems_read(0) if ofdm else receiver.counters()["packets"]
    assert bool(delivered) == expect_packets
    return seconds


def traffic(rng: np.random.Generator, name: str) -> Samples:
    """Half a million samples of a stream without gaps, a burst in each row. Nearly all decode."""
    modulation, code, length, snr_db, shift = TRAFFIC[name]
    burst = gl.BurstEncoder(radio.WAVEFORM, modulation, code).encode(bytes(length))
    sent = radio.payloads(rng, 500_000 // len(burst), length)
    samples = radio.train(rng, sent, gap=0, modulation=modulation, code=code)
    samples = radio.receive(rng, radio.doppler(rng, samples, shift) if shift else samples, snr_db)
    assert radio.loss(sent, radio.decode(samples)) < 0.1
    return np.reshape(samples, (len(sent), -1))


def rate_cells(one: Times, two: Times) -> list[str]:
    """From the seconds per sample with one thread and with two."""
    return [summary(1e-6 / one), summary(1e-6 / two), summary(one / two)]


def side_by_side(pool: ThreadPoolExecutor, decoders: list[Any], samples: Samples) -> None:
    """Two decoders that share nothing. No threads of one decoder can gain more than they do."""
    other = pool.submit(decoders[1].decode, samples)
    decoders[0].decode(samples)
    other.result()


def decoder_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    for name in TRAFFIC:
        samples = traffic(rng, name).ravel()
        one, two, *pair = (gl.BurstDecoder(radio.WAVEFORM, threads=n) for n in (1, 2, 1, 1))
        with ThreadPoolExecutor(1) as pool:
            jobs = {
                "1": (partial(one.decode, samples), len(samples)),
                "2": (partial(two.decode, samples), len(samples)),
                "pair": (partial(side_by_side, pool, pair, samples), 2 * len(samples)),
            }
            times = interleaved({**jobs, "unit": fftw_unit(576)}, rounds=41, seconds=0.04)
        cost, limit = 608 * times["1"] / times["unit"], times["1"] / times["pair"]
        yield [name, summary(cost), *rate_cells(times["1"], times["2"]), summary(limit)]


def block_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    for name in TRAFFIC:
        measure = partial(time_per_sample, traffic(rng, name).ravel(), False, True)
        times = in_turns({str(n): partial(measure, n) for n in (1, 2)}, rounds=3)
        yield [name, *rate_cells(times["1"], times["2"])]


class Stopwatch(gr.basic_block):
    """Notes when PDUs arrive."""

    def __init__(self) -> None:
        super().__init__("stopwatch", [], [])
        self.arrivals: SimpleQueue[float] = SimpleQueue()
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.note)

    def note(self, _: Any) -> None:
        self.arrivals.put(perf_counter())


def block_delays(bursts: Samples) -> list[float]:
    """The samples come through a pipe, so the source sleeps as a radio's does."""
    reading, writing = os.pipe()
    flowgraph, receiver, stopwatch = gr.top_block(), gl.burst_receiver(radio.WAVEFORM), Stopwatch()
    source = blocks.file_descriptor_source(gr.sizeof_gr_complex, reading)
    flowgraph.connect(source, receiver)
    flowgraph.msg_connect(receiver, "pdus", stopwatch, "pdus")
    flowgraph.start()
    delays = []
    with open(writing, "wb", buffering=0) as pipe:
        for burst in bursts:
            pipe.write(burst[:-TAIL].tobytes())
            sleep(0.02)
            start = perf_counter()
            pipe.write(burst[-TAIL:].tobytes())
            with suppress(Empty):
                delays.append(stopwatch.arrivals.get(timeout=1) - start)
    flowgraph.stop()
    flowgraph.wait()
    return delays


def delay_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    """All but the end of a burst has been taken in, as it is when a radio sets the pace."""
    for name in TRAFFIC:
        bursts = traffic(rng, name)[:30]
        decoder, delays = gl.BurstDecoder(radio.WAVEFORM), []
        for burst in bursts:
            decoder.decode(burst[:-TAIL])
            start = perf_counter()
            if decoder.decode(burst[-TAIL:]):
                delays.append(perf_counter() - start)
        yield [name, *(summary(1e3 * np.array(each)) for each in (delays, block_delays(bursts)))]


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
    def phase_noise(linewidth: float) -> dict[str, Any]:
        return {"air": partial(radio.phase_noise, rng, linewidth=linewidth)}

    def doppler(shift: float) -> dict[str, Any]:
        return {"air": partial(radio.doppler, rng, shift=shift)}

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
        ("phase noise, linewidth 1e-6 of the sample rate", 20, phase_noise(1e-6)),
        ("phase noise, linewidth 1e-5 of the sample rate", 20, phase_noise(1e-5)),
        ("IQ imbalance, 1 dB and 5°", 20, {"front_end": imbalance}),
        ("I and Q clipped 3 dB above their RMS", 20, {"front_end": clip}),
        ("12-bit samples, 40 dB below full scale", 20, {"front_end": quantize}),
        ("8 Rayleigh taps, Doppler 1e-6 of the sample rate", 20, doppler(1e-6)),
        ("8 Rayleigh taps, Doppler 1e-5 of the sample rate", 20, doppler(1e-5)),
        ("8 Rayleigh taps, Doppler 5e-5 of the sample rate", 20, doppler(5e-5)),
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


def decoder_table() -> None:
    header = ["traffic", "transforms for 608 samples", *RATES, "two decoders over one"]
    table("BurstDecoder on bursts without gaps", header, decoder_rows(np.random.default_rng(5)))


def block_table() -> None:
    title = "The receiver block on bursts without gaps"
    table(title, ["traffic", *RATES], block_rows(np.random.default_rng(5)))


def delay_table() -> None:
    header = ["traffic", "BurstDecoder, ms", "the block, ms"]
    table("From a burst's last sample to its packet", header, delay_rows(np.random.default_rng(5)))


def speed_table() -> None:
    header = ["input", "MS/s", "over ofdm_rx"]
    table("The receiver block's speed", header, speed_rows(np.random.default_rng(5)))


def loss_table() -> None:
    header = ["case", "SNR, dB", "QPSK uncoded", "QPSK 1/2", "64-QAM 1/2"]
    table(f"Packets lost of {PACKETS}", header, loss_rows(np.random.default_rng(5)))


def spectrum_table() -> None:
    header = ["transmitter", "beyond ±28 subcarriers, dB", "beyond ±30, dB"]
    table("Out-of-band power", header, spectrum_rows(np.random.default_rng(5)))


def memory_table() -> None:
    header = ["samples", "packets", "resident MB"]
    table("The receiver block's memory", header, memory_rows(np.random.default_rng(5)))


def run() -> None:
    decoder_table()
    block_table()
    delay_table()
    speed_table()
    loss_table()
    spectrum_table()
    memory_table()
