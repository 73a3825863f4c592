# SPDX-License-Identifier: GPL-3.0-or-later
"""Several streams through the air, for tests and benchmarks.

A channel is a function of (rng, antennas, streams) that gives taps of the shape (antennas,
streams, taps), at unit mean energy for each pair. SNRs are Es/N0 for each stream and antenna.
"""

from typing import NamedTuple

import numpy as np
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, nearest, rayleigh
from radio import WAVEFORM, payloads, synchronize
from scipy import signal

RAYS = 16


def fading(rng, antennas, streams, taps=8):
    return rayleigh(rng, taps, antennas, streams)


def with_gains(streams_db=(0,), antennas_db=(0,)):
    """Fading in which the streams and the antennas have levels of their own."""
    levels = np.add.outer(antennas_db, streams_db)[..., None]
    return lambda *arguments: fading(*arguments) * 10 ** (levels / 20)


def measured_wifi(folder):
    """Three antennas and two streams. The 16 taps are those that fit the 56 subcarriers best."""
    responses = np.load(folder / "channels" / "wifi_mimo_responses.npy")
    carriers = np.array([*range(-28, 0), *range(1, 29)])

    def channel(rng, antennas, streams):
        wanted = responses[rng.integers(len(responses)), :antennas, :streams].reshape(-1, 56).T
        fits = []
        for first in range(-32, 32):
            basis = np.exp(-2j * np.pi * np.outer(carriers, first + np.arange(16)) / 64)
            taps = np.linalg.lstsq(basis, wanted, rcond=0.05)[0]
            fits.append((np.linalg.norm(basis @ taps - wanted), first, taps))
        taps = min(fits)[2].T.reshape(antennas, streams, 16)
        return taps / np.sqrt(np.mean(abs(wanted) ** 2))

    return channel


def measured_uwb(folder):
    """Each pair of antennas has another measured response of 48 taps."""
    taps = np.load(folder / "channels" / "uwb_apartment_taps.npy")
    return lambda rng, antennas, streams: taps[rng.integers(len(taps), size=(antennas, streams))]


def carry(rng, rows, channel, antennas, doppler=0, times=(0,)):
    """What the antennas hear, and the taps at some times. With `doppler`, in cycles a sample, the
    channel is a sum of rays from all directions."""
    rays = RAYS if doppler else 1
    taps = np.array([channel(rng, antennas, len(rows)) for _ in range(rays)]) / np.sqrt(rays)
    shifts = 2j * np.pi * doppler * np.cos(rng.uniform(0, np.pi, rays))
    heard = 0
    for ray, shift in zip(taps, shifts):
        echoes = signal.fftconvolve(ray, rows[None], axes=-1).sum(axis=1)
        heard = heard + echoes * np.exp(shift * np.arange(echoes.shape[1]))
    return heard, np.tensordot(np.exp(np.outer(times, shifts)), taps, 1)


def detuned(rng, samples, subcarriers, most=2.5):
    turns = rng.uniform(-most, most) / subcarriers * np.arange(samples.shape[-1])
    return samples * np.exp(2j * np.pi * turns)


class Errors(NamedTuple):
    """Wrong symbols, a row for each frame and a column for each stream."""

    estimated: np.ndarray
    known: np.ndarray
    lost: int
    distrusted: int


def frame_errors(rng, frame, antennas, name, snr_db, count, channel=fading, doppler=0, track=True):
    """The errors of FrameSynchronizer in a raw stream, and those with timing, offset, noise and the
    taps at each block's middle known. Each frame has its own gap, channel and offset. All symbols
    of a frame that is lost are wrong."""
    wf, points, noise = frame.waveform, gl.constellation_points(name), 10 ** (-snr_db / 10)
    streams, size = frame.streams, wf.samples_per_block
    sent = rng.integers(len(points), size=(count, frame.blocks, streams, wf.symbols_per_block))
    options = {"antennas": antennas, "streams": streams, "constellation": points, "iterations": 2}
    equalizer = gl.Equalizer(wf, **options)

    def errors(samples, responses, noise_variance, indices):
        equalizer.set_frequency_response(responses[0], noise_variance)
        symbols = equalizer.equalize(samples, responses).reshape(-1, wf.symbols_per_block)
        return np.sum(nearest(symbols, points).reshape(indices.shape) != indices, axis=(0, 2))

    parts, known, reach = [], [], 2.5 if frame._users_preamble is None else 0.4
    for indices in sent:
        rows = np.pad(frame.build(points[indices]) / frame.scale, ((0, 0), (rng.integers(300), 0)))
        starts = rows.shape[1] - size * np.arange(frame.blocks, 0, -1)
        heard, taps = carry(rng, rows, channel, antennas, doppler, starts + (size + wf.cp_len) / 2)
        heard += np.sqrt(noise) * gaussian(rng, *heard.shape)
        blocks = heard[:, starts[:, None] + np.arange(size)].swapaxes(0, 1)
        known.append(errors(blocks, np.fft.fft(taps, len(wf.pulse_taps)), noise, indices))
        parts.append(detuned(rng, heard, wf.subcarriers, reach))

    ends = np.cumsum([part.shape[1] for part in parts])
    estimated = np.full((count, streams), frame.blocks * wf.symbols_per_block)
    stream = frame.scale * np.hstack(parts)
    frames, _ = synchronize(frame, stream, points if track else None, antennas=antennas)
    for found in frames:
        index = np.searchsorted(ends, found.sample_index + frame.samples_per_frame // 2)
        estimated[index] = errors(found.samples, found.responses, found.noise_variance, sent[index])
    distrusted = sum(np.count_nonzero(~found.trusted) for found in frames)
    return Errors(estimated, np.array(known), count - len(frames), distrusted)


def bursts(rng, sent, antennas, snr_db, wf=WAVEFORM, channel=fading, doppler=0, **options):
    """A stream with a burst for each payload, each with its own gap, channel and offset."""
    encoder, parts = gl.BurstEncoder(wf, amplitude=1, **options), []
    for payload in sent:
        rows = np.atleast_2d(encoder.encode(payload)).astype(complex)
        rows *= np.sqrt(len(wf.active_subcarriers) / wf.subcarriers / np.mean(abs(rows) ** 2))
        padded = np.pad(rows, ((0, 0), (rng.integers(300), 50)))
        heard, _ = carry(rng, padded, channel, antennas, doppler)
        parts.append(detuned(rng, heard, wf.subcarriers))
    stream = np.hstack(parts)
    return (stream + 10 ** (-snr_db / 20) * gaussian(rng, *stream.shape)).astype(np.complex64)


def packet_loss(rng, count, length, antennas, snr_db, wf=WAVEFORM, **options):
    """The share of the packets that is lost. Those that arrive must have been sent."""
    sent, decoder = payloads(rng, count, length), gl.BurstDecoder(wf, antennas)
    packets = decoder.decode(bursts(rng, sent, antennas, snr_db, wf, **options)) + decoder.flush()
    assert {packet.payload for packet in packets} <= set(sent)
    return 1 - len(packets) / count
