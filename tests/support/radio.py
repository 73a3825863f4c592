# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio and the air do to bursts and frames, for tests and benchmarks."""

import numpy as np
from gnuradio import gfdm_lmmse as gl
from oracle import ACTIVE_52, gaussian, nearest, rayleigh
from scipy import fft, signal

WAVEFORM = gl.Waveform(64, 9, rolloff=0.2, active_subcarriers=ACTIVE_52, cp_len=16)
QPSK = gl.constellation_points("qpsk")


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


def resample(samples, ppm, delay=0.0, fineness=32):
    """Band-limited sampling at the times n (1 + ppm / 1e6) - delay."""
    padded = np.pad(samples, (64, fft.next_fast_len(len(samples) + 320) - len(samples) - 64))
    fine = signal.resample(padded, fineness * len(padded))
    times = np.arange(int(len(samples) / (1 + ppm * 1e-6)) + 8) * (1 + ppm * 1e-6) - delay
    return np.interp(fineness * (times + 64), np.arange(len(fine)), fine)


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


def gain_step(rng, samples, step_db):
    """The gain changes at a random place. The lower of the two gains is 1."""
    later = np.arange(len(samples)) > rng.integers(len(samples))
    return samples * 10 ** ((step_db * later - min(step_db, 0)) / 20)


def frequency_step(rng, samples, step):
    """The carrier jumps at a random place, by so many cycles a sample."""
    since = np.maximum(np.arange(len(samples)) - rng.integers(len(samples)), 0)
    return samples * np.exp(2j * np.pi * step * since)


def neighbour(rng, count, subcarrier, level_db):
    """Noise that is as wide as one of 64 subcarriers."""
    inside = abs(64 * np.fft.fftfreq(count) - subcarrier) < 0.5
    return 8 * 10 ** (level_db / 20) * np.fft.ifft(gaussian(rng, count) * inside, norm="ortho")


def spoiled_loss(rng, spoil, amount, snr_db, count, length, **options):
    """The share of the packets lost when each burst goes through spoil(rng, samples, amount)."""
    sent = payloads(rng, count, length)
    samples = spoiled_train(rng, sent, lambda burst: spoil(rng, burst, amount), **options)
    return loss(sent, decode(receive(rng, samples, snr_db)))


def synchronize(frame, samples, constellation=None, **options):
    """The frames of a whole stream, and the counters that are not zero."""
    synchronizer = gl.FrameSynchronizer(frame, constellation, **options)
    frames = synchronizer.push(samples) + synchronizer.flush()
    return frames, {name: n for name, n in synchronizer.counters().items() if n}


def equalized(equalizer, found):
    equalizer.set_frequency_response(found.responses[0], found.noise_variance)
    return equalizer.equalize(found.samples, found.responses)


def square_error(wf, found, symbols):
    """The mean over a frame's equalized symbols."""
    return np.mean(abs(equalized(gl.Equalizer(wf), found) - symbols) ** 2)


def frame_errors(rng, frame, points, snr_db, taps, count, max_offset):
    """The symbol errors of FrameSynchronizer in a raw stream, and those with channel, timing and
    offset known. Each frame has its own gap, offset, and `taps` Rayleigh taps or, for 0, a mere
    phase. All symbols of a frame that is missed are wrong."""
    wf, noise = frame.waveform, np.mean(abs(points) ** 2) * 10 ** (-snr_db / 10)
    sent = rng.integers(len(points), size=(count, frame.blocks, wf.symbols_per_block))
    equalizer = gl.Equalizer(wf, constellation=points, iterations=2)
    parts, known = [], 0
    for indices, samples in zip(sent, frame.build(points[sent]) / frame.scale):
        channel = rayleigh(rng, taps) if taps else np.exp(2j * np.pi * rng.random(1))
        gap = rng.integers(300)
        part = np.pad(np.convolve(samples, channel), (gap, 0))
        part += np.sqrt(noise) * gaussian(rng, len(part))
        blocks = part[gap + len(frame.preamble) + frame.gap : gap + len(samples)]
        equalizer.set_channel(channel, noise)
        symbols = equalizer.equalize(blocks.reshape(frame.blocks, -1))
        known += np.sum(nearest(symbols, points) != indices)
        turns = rng.uniform(-max_offset, max_offset) / wf.subcarriers * np.arange(len(part))
        parts.append(part * np.exp(2j * np.pi * turns))

    ends, errors = np.cumsum([len(part) for part in parts]), np.full(count, sent[0].size)
    for found in synchronize(frame, np.concatenate(parts), points)[0]:
        index = np.searchsorted(ends, found.sample_index + len(frame.preamble))
        errors[index] = np.sum(nearest(equalized(equalizer, found), points) != sent[index])
    return errors.sum(), known


def block_errors(frame, found, symbols, points, antennas=1):
    """The share of the symbols that is wrong in each block of a frame that was found."""
    equalizer = gl.Equalizer(frame.waveform, antennas=antennas, constellation=points, iterations=2)
    return np.mean(nearest(equalized(equalizer, found), points) != nearest(symbols, points), axis=1)


def long_frame_errors(seed, frame, name, snr_db, channel):
    """Each block's share of wrong symbols after channel(rng, samples): from FrameSynchronizer, and
    with the timing and the taps at each block's middle known. A frame that is lost is all wrong."""
    rng, wf, points = np.random.default_rng(seed), frame.waveform, gl.constellation_points(name)
    symbols = rng.choice(points, (frame.blocks, wf.symbols_per_block))
    sent = np.pad(frame.build(symbols) / frame.scale, 200).astype(complex)
    starts = 200 + len(frame.preamble) + frame.gap + wf.samples_per_block * np.arange(frame.blocks)
    middles, impulses = starts + (wf.samples_per_block + wf.cp_len) // 2, np.zeros_like(sent)
    impulses[middles] = 1
    heard, echoes = (channel(np.random.default_rng([seed, 1]), each) for each in (sent, impulses))
    heard = receive(rng, heard, snr_db, offset=0)

    taps = echoes[middles[:, None] + np.arange(wf.cp_len + 1)]
    blocks = heard[starts[:, None] + np.arange(wf.samples_per_block)]
    told = gl.Frame(blocks, fft.fft(taps, len(wf.pulse_taps)), 10 ** (-snr_db / 10), 200, 0, snr_db)
    turned = heard * np.exp(0.4j * np.pi / wf.subcarriers * np.arange(len(heard)))
    found = synchronize(frame, turned, name)[0]
    ours = block_errors(frame, found[0], symbols, points) if found else np.ones(frame.blocks)
    return ours, block_errors(frame, told, symbols, points)


def send(rng, frame, count, gap=200, points=QPSK):
    """The symbols, and a row of samples at our scale for each frame, with `gap` zeros before it."""
    symbols = rng.choice(points, (count, frame.blocks, frame.waveform.symbols_per_block))
    return symbols, np.pad(frame.build(symbols) / frame.scale, ((0, 0), (gap, 0))).astype(complex)


def error_rates(frame, frames, symbols, points=QPSK, antennas=1):
    """Of each frame. All must be there."""
    return np.array(
        [
            block_errors(frame, found, sent, points, antennas).mean()
            for found, sent in zip(frames, symbols, strict=True)
        ]
    )
