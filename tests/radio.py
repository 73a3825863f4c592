# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio and the air do to bursts, for the link's tests and benchmark."""

import numpy as np
from gnuradio import gfdm_lmmse as gl
from oracle import ACTIVE_52, gaussian, rayleigh
from scipy import signal

WAVEFORM = gl.Waveform(64, 9, rolloff=0.2, active_subcarriers=ACTIVE_52, cp_len=16)


def payloads(rng, count, length=200):
    """Random, and all different."""
    return [(index.to_bytes(2, "little") + rng.bytes(length))[:length] for index in range(count)]


def train(rng, sent, wf=WAVEFORM, gap=100, channel=None, **options):
    """Bursts of unit power with up to `gap` zeros before each. channel(index) gives its taps."""
    encoder = gl.BurstEncoder(wf, **options)
    parts = []
    for index, payload in enumerate(sent):
        burst = encoder.encode(payload).astype(complex)
        burst /= np.sqrt(np.mean(abs(burst) ** 2))
        if channel:
            burst = np.convolve(burst, channel(index))
        parts += [np.zeros(rng.integers(gap + 1)), burst]
    return np.concatenate(parts)


def receive(rng, samples, snr_db, offset=0.2, subcarriers=64):
    """Adds a carrier offset, in subcarriers, and noise relative to unit power."""
    turned = samples * np.exp(2j * np.pi * offset / subcarriers * np.arange(samples.shape[-1]))
    return (turned + 10 ** (-snr_db / 20) * gaussian(rng, *samples.shape)).astype(np.complex64)


def resample(samples, ppm, delay=0.0):
    """Band-limited sampling at the times n (1 + ppm / 1e6) - delay."""
    padded = np.pad(samples, (64, 256))
    fine = signal.resample(padded, 32 * len(padded))
    times = np.arange(int(len(samples) / (1 + ppm * 1e-6)) + 8) * (1 + ppm * 1e-6) - delay
    return np.interp(32 * (times + 64), np.arange(len(fine)), fine)


def decode(samples, wf=WAVEFORM, **options):
    decoder = gl.BurstDecoder(wf, **options)
    return decoder.decode(samples) + decoder.flush()


def loss(sent, packets):
    """The share lost. Nothing may arrive wrong, twice or out of order."""
    places = [sent.index(packet.payload) for packet in packets]
    assert places == sorted(set(places))
    return 1 - len(packets) / len(sent)


def capture(path):
    """A recording of interleaved 16-bit samples, at unit power."""
    samples = np.fromfile(path, "<i2").astype(np.float32).view(np.complex64)
    return samples / np.sqrt(np.mean(abs(samples) ** 2))


def doppler(rng, samples, shift, taps=8):
    """Rayleigh taps that fall by 20 dB, each a sum of 16 rays which turn at up to `shift` cycles a
    sample: a Jakes spectrum."""
    n = np.arange(len(samples))
    coarse, result = np.arange(0, len(samples) + 32, 32), np.zeros(len(samples), complex)
    for delay, rays in enumerate(rayleigh(rng, taps, 16).T / 4):
        turns = np.outer(coarse, shift * np.cos(rng.uniform(0, np.pi, 16)))
        result += np.interp(n, coarse, np.exp(2j * np.pi * turns) @ rays) * np.roll(samples, delay)
    return result


def phase_noise(rng, samples, linewidth):
    """A random walk of the phase. The linewidth is a share of the sample rate."""
    steps = rng.normal(0, np.sqrt(2 * np.pi * linewidth), len(samples))
    return samples * np.exp(1j * np.cumsum(steps))


def spoiled_train(rng, sent, spoil, wf=WAVEFORM, **options):
    """Bursts of unit power, each with its margins through spoil(samples)."""
    return np.concatenate(
        [spoil(np.pad(train(rng, [payload], wf, gap=0, **options), 50)) for payload in sent]
    )
