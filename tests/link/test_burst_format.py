# SPDX-License-Identifier: GPL-3.0-or-later
"""The bursts on the air: docs/link.md written out in NumPy, and a recording of each version."""

import math
import os
import subprocess
import sys
import zlib
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl
from oracle import PRBS, modulation_matrix, relative_error
from scipy import signal

MODULATIONS, CODES = ["bpsk", "qpsk", "16qam", "64qam"], ["none", "1/2", "3/4"]
LDPC_CODES = ["ldpc 1/2", "ldpc 2/3", "ldpc 3/4", "ldpc 5/6"]


def golden_step(count):
    return next(step for step in range(count * 382 // 1000, count) if math.gcd(step, count) == 1)


def ldpc_indices(bits, rate, width, per_block):
    total = math.ceil(len(bits) / rate / (width * per_block)) * per_block
    parts = math.ceil(len(bits) / 8448)
    cuts = [(len(bits) // 8 * c // parts * 8, total * c // parts) for c in range(parts + 1)]
    scrambler, tables = np.resize(PRBS, total * width), []
    for (first_bit, first), (end_bit, end) in pairwise(cuts):
        word = gl.Ldpc(end_bit - first_bit, (end - first) * width).encode(bits[first_bit:end_bit])
        tables.append((word ^ scrambler[first * width : end * width]).reshape(width, -1))
    rows = np.hstack(tables)
    indices = np.empty(total, int)
    indices[np.arange(total) * golden_step(total) % total] = 2 ** np.arange(width)[
        ::-1
    ] @ np.vstack([rows[1::2], rows[::2]])
    return indices


def section_symbols(data, code, modulation, count, subsymbols, streams=1):
    """A row for each block and stream."""
    points, width = gl.constellation_points(modulation), [1, 2, 4, 6][MODULATIONS.index(modulation)]
    bits = np.unpackbits(np.frombuffer(data + zlib.crc32(data).to_bytes(4, "little"), np.uint8))
    if code in LDPC_CODES:
        indices = ldpc_indices(bits, Fraction(code[5:]), width, streams * count * subsymbols)
        return points[indices].reshape(-1, count * subsymbols)
    if code != "none":
        generators = [[int(bit) for bit in f"{octal:07b}"] for octal in (0o133, 0o171)]
        bits = np.ravel([np.convolve(bits, taps) % 2 for taps in generators], "F")
    if code == "3/4":
        bits = bits[np.resize([True, True, True, False, False, True], len(bits))]
    capacity = streams * count * subsymbols * width
    total = math.ceil(len(bits) / capacity) * capacity
    bits = (np.resize(bits, total) ^ np.resize(PRBS, total)).reshape(-1, capacity)
    j = np.arange(capacity)
    slot, stream = divmod((j // count + j % count) % (streams * subsymbols * width), streams)
    placed = np.empty((len(bits), streams, subsymbols, count, width), int)
    placed[:, stream, slot // width, j * golden_step(count) % count, slot % width] = bits
    return points[placed @ 2 ** np.arange(width)[::-1]].reshape(-1, count * subsymbols)


def documented_burst(wf, payload, modulation, code):
    size, prefix, count = wf.subcarriers, wf.cp_len, len(wf.active_subcarriers)
    active = sorted((k + size // 2) % size - size // 2 for k in wf.active_subcarriers)
    period = next(
        p
        for p in range(size, 9999, size)
        if p >= 64 and p % 4 == 0 and 3 * p >= 4 * prefix and p // size * count >= 32
    )

    def occupied(bins):
        nearest = (2 * np.arange(bins) * size + bins) // (2 * bins) % size
        return np.isin(nearest, np.mod(active, size))

    carriers = gl.constellation_points("qpsk")[PRBS[: 2 * period].reshape(-1, 2) @ [2, 1]]
    preamble = np.kron([1, 1, -1, -1, -1, 1, -1, 1, 1], np.fft.ifft(carriers * occupied(period)))
    preamble = np.fft.ifft(np.fft.fft(preamble) * occupied(9 * period))
    bodies = [preamble * np.sqrt(count / size / np.mean(abs(preamble) ** 2))]
    word = (
        1 << 20
        | MODULATIONS.index(modulation) << 16
        | (CODES + LDPC_CODES).index(code) << 12
        | len(payload) - 1
    )
    for section, shape in (
        ((word.to_bytes(3, "big"), "1/2", "qpsk"), (math.ceil(192 / count), "dirichlet")),
        ((payload, code, modulation), (wf.subsymbols, wf.pulse_taps)),
    ):
        matrix = modulation_matrix(gl.Waveform(size, *shape, active_subcarriers=active))
        bodies += list(section_symbols(*section, count, shape[0]) @ matrix.T)

    ramp = size // 4
    rise = 0.5 - 0.5 * np.cos(np.pi * (np.arange(ramp) + 0.5) / ramp)
    burst = np.zeros(ramp, complex)
    for body in bodies:
        extended = body[np.arange(-ramp - prefix, len(body) + ramp) % len(body)]
        extended[:ramp] = extended[:ramp] * rise + burst[-ramp:]
        extended[-ramp:] *= 1 - rise
        burst = np.concatenate([burst[:-ramp], extended])
    return burst * 0.9 / max(4.5 * np.sqrt(count / size), abs(burst.view(float)).max())


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("code", CODES + LDPC_CODES)
@pytest.mark.parametrize(
    ("wf", "length"),
    [
        (radio.WAVEFORM, 2100),
        (gl.Waveform(18, 3, "xia", 1, [4, -3, 2, 3, -1, 0, -2], 5, "by_subcarrier"), 5),
    ],
)
def test_bursts_are_as_documented(rng, wf, length, modulation, code):
    payload = rng.bytes(length)
    burst = gl.BurstEncoder(wf, modulation, code).encode(payload)
    assert relative_error(burst, documented_burst(wf, payload, modulation, code)) < 1e-5


@pytest.mark.parametrize("streams", [2, 3, 4])
@pytest.mark.parametrize(("modulation", "code"), [("16qam", "3/4"), ("64qam", "ldpc 2/3")])
def test_several_streams_share_the_payload_as_documented(rng, streams, modulation, code):
    wf, payload = radio.WAVEFORM, rng.bytes(2100)
    rows = gl.BurstEncoder(wf, modulation, code, streams=streams).encode(payload)
    symbols = section_symbols(payload, code, modulation, 52, 9, streams)
    by_frequency = gl.Waveform(
        64, 9, wf.pulse_taps, active_subcarriers=[*range(-26, 0), *range(1, 27)]
    )
    expected = (symbols @ modulation_matrix(by_frequency).T).reshape(-1, streams, 576)
    bodies = (
        rows[:, -16 - 608 * len(expected) : -16].reshape(streams, -1, 608)[..., 32:].swapaxes(0, 1)
    )
    assert relative_error(bodies / bodies.std(), expected / expected.std()) < 1e-5


def test_a_recording_of_format_version_1_decodes():
    samples = np.fromfile(Path(__file__).parents[1] / "data" / "bursts_v1.ci8", "i1")
    packets = radio.decode(samples.astype(np.float32).view(np.complex64))
    assert [(p.payload.decode(), p.modulation, p.code) for p in packets] == [
        (f"{modulation} {code}", modulation, code) for modulation in MODULATIONS for code in CODES
    ]


def test_a_recording_of_the_ldpc_codes_decodes():
    samples = np.fromfile(Path(__file__).parents[1] / "data" / "bursts_v1_ldpc.ci8", "i1")
    packets = radio.decode(samples.astype(np.float32).view(np.complex64))
    assert [(p.payload.decode(), p.modulation, p.code) for p in packets] == [
        (f"{modulation} {code} " * repeats, modulation, code)
        for modulation, code, repeats in zip(MODULATIONS, LDPC_CODES, (1, 6, 12, 75), strict=True)
    ]


def test_the_usual_burst_is_short_and_keeps_to_its_band(rng):
    assert len(gl.BurstEncoder(radio.WAVEFORM).encode(bytes(200))) <= 3500
    samples = radio.train(rng, radio.payloads(rng, 20), gap=0)
    frequency, density = signal.welch(samples, 64, "blackmanharris", 2048, return_onesided=False)
    assert density[abs(frequency) > 30].sum() < 1e-4 * density.sum()


def test_no_payload_exceeds_the_amplitude_not_even_one_made_to_peak(rng):
    encoder = gl.BurstEncoder(radio.WAVEFORM, "qpsk", "none", amplitude=1)
    # Undoing the scrambler makes all symbols equal, which is one pulse a subsymbol.
    peaking = np.packbits(PRBS[:8000]).tobytes()
    assert abs(encoder.encode(peaking).view(np.float32)).max() > 0.999
    for payload in (peaking, bytes(4096), b"\xff" * 4096, rng.bytes(4096)):
        burst = encoder.encode(payload)
        assert abs(burst.view(np.float32)).max() <= 1
        assert [packet.payload for packet in radio.decode(burst)] == [payload]


def test_noisy_packets_decode_with_volk_forced_to_its_generic_kernels():
    """From VOLK 3.1.1 on, its generic Viterbi kernel overflows on soft bits of full size."""
    script = """
import numpy, radio
rng = numpy.random.default_rng(1)
sent = radio.payloads(rng, 30)
print(radio.loss(sent, radio.decode(radio.receive(rng, radio.train(rng, sent), 8))))
"""
    environment = {**os.environ, "VOLK_GENERIC": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    assert float(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 0
