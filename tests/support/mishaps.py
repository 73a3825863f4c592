# SPDX-License-Identifier: GPL-3.0-or-later
"""Random waveforms, and what real radios do to frames, for the tracker's tests and benchmarks."""

from typing import NamedTuple

import numpy as np
import radio
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, nearest, rayleigh

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
ECHO = [0.9, 0, 0.4j]


def random_waveform(rng, plain=False, most=40_000):
    """K from 16 to 4096 and M from 1 to 31, with up to `most` samples in a block."""
    size, depth = most + 1, 1
    while size * depth > most:
        size, depth = 2 ** int(rng.integers(4, 13)), int(rng.choice([1, 3, 5, 7, 9, 12, 15, 31]))
    half = max(4, int(size * rng.uniform(0.25, 0.45)))
    options = {"active_subcarriers": range(-half, half), "rolloff": float(rng.uniform(0.1, 0.5))}
    options["cp_len"] = int(np.clip(size // rng.choice([4, 8, 16]), 8, 256))
    kind = 0 if plain or depth < 3 else rng.integers(5)
    if kind == 2:
        options["oqam"] = "coqam"
    elif kind == 3 and depth % 4 == 0:
        options.update(interpolation=size * 5 // 4, rolloff=0.25)
    elif kind == 4:
        options["active_subsymbols"] = range(1, depth)
    elif depth % 2 == 0:
        depth += 1
    return gl.Waveform(size, depth, **options)


def still_frame_loss(rng, wf, blocks=8):
    """By how many dB the error in a frame's last two blocks exceeds that with the true channel.
    It is infinite for a frame that is lost. Also returns what was drawn."""
    name, antennas = str(rng.choice(list(BITS))), int(rng.integers(1, 3))
    snr_db, points = rng.uniform(6 + 3.5 * BITS[name], 45), gl.constellation_points(name)
    frame, size = gl.FrameFormat(wf, blocks), wf.samples_per_block
    symbols = rng.choice(points, (blocks, wf.symbols_per_block))
    sent = np.pad(frame.build(symbols) / frame.scale, 300)
    taps = rayleigh(rng, int(rng.integers(1, 9)), antennas)
    heard = np.array([np.convolve(sent, each) for each in taps])
    heard += 10 ** (-snr_db / 20) * gaussian(rng, *heard.shape)
    turns = rng.uniform(-2.5, 2.5) / wf.subcarriers * np.arange(heard.shape[1])
    found, _ = radio.synchronize(frame, heard * np.exp(2j * np.pi * turns), name, antennas=antennas)
    drawn = f"{name}, {snr_db:.0f} dB, {antennas} antennas, {taps.shape[1]} taps"
    if len(found) != 1:
        return np.inf, drawn
    equalizer = gl.Equalizer(wf, antennas=antennas)
    ours = radio.equalized(equalizer, found[0])[-2:]
    equalizer.set_channel(taps, 10 ** (-snr_db / 10))
    last = heard[:, len(sent) - 300 - 2 * size : len(sent) - 300].reshape(antennas, 2, size)
    known = equalizer.equalize(last.swapaxes(0, 1) if antennas > 1 else last[0])
    errors = [np.mean(abs(each - symbols[-2:]) ** 2) for each in (ours, known)]
    return 10 * np.log10(errors[0] / errors[1]), drawn


def clock_loss(rng, wf, blocks=8):
    """By how many dB a frame's error with a drifting clock exceeds that with a delay of half a
    sample. The clock is off by between a third and the whole of what the manual allows."""
    name, frame = str(rng.choice(list(BITS))), gl.FrameFormat(wf, blocks)
    snr_db, seed = rng.uniform(6 + 3.5 * BITS[name], 38), rng.integers(1 << 32)
    symbols, rows = radio.send(rng, frame, 1, points=gl.constellation_points(name))
    echoes = np.convolve(np.pad(rows[0], 100), rayleigh(rng, int(rng.integers(1, 9))))
    most = min(150, 1.5e6 / max(wf.samples_per_block, len(frame.preamble)))
    errors = []
    for ppm, delay in (rng.choice([-most, most]) * rng.uniform(1 / 3, 1), 0), (0, 0.5):
        heard = radio.resample(echoes, ppm, delay, fineness=16)
        heard = radio.receive(np.random.default_rng(seed), heard, snr_db, 0.7, wf.subcarriers)
        found, _ = radio.synchronize(frame, heard, name)
        if len(found) != 1:
            return np.inf
        errors.append(radio.square_error(wf, found[0], symbols[0]))
    return 10 * np.log10(errors[0] / errors[1])


def slow_fading_loss(rng, wf, count=2):
    """The share of QPSK packets of eight blocks that is lost at 30 dB, when the fastest path turns
    by a three-hundredth of a cycle in a block."""
    sent = radio.payloads(rng, count, int(np.clip(wf.symbols_per_block, 10, 4096)))
    shift = 0.003 / wf.samples_per_block
    samples = radio.spoiled_train(rng, sent, lambda x: radio.doppler(rng, x, shift), wf)
    return radio.loss(sent, radio.decode(radio.receive(rng, samples, 30, 0.3, wf.subcarriers), wf))


def echo(rows, taps=ECHO):
    """Rows of samples as one stream, through a still channel."""
    return np.convolve(np.pad(rows.ravel(), (0, 200)), taps)


def drop(count):
    """Samples are dropped, or doubled for a negative count."""
    return lambda rng, x, at: np.concatenate([x[:at], x[at + count :]])


def overwrite(count, level):
    """A dropout for the level 0, and a click for a high one."""

    def spoil(rng, x, at):
        return np.concatenate([x[:at], level * gaussian(rng, count), x[at + count :]])

    return spoil


def step(gain):
    return lambda rng, x, at: np.concatenate([x[:at], gain * x[at:]])


class Glitched(NamedTuple):
    """Counts of frames, and then of blocks."""

    frames: int
    costly: int
    """Lost, or wrong beyond the blocks that were hit and the next."""
    deceptive: int
    """With a wrong block that is trusted."""
    sound: int
    distrusted: int
    """Of the sound blocks, which are right and were not hit."""


def glitched(rng, spoil, count, name="qpsk", snr_db=25, wf=radio.WAVEFORM, length=1, late=False):
    """Frames of 16 blocks in which spoil(rng, samples, place) hits `length` samples: before the
    receiver's mixer, or after it if `late`. A block is wrong with over 1% of wrong symbols."""
    frame, points, size = (
        gl.FrameFormat(wf, 16),
        gl.constellation_points(name),
        wf.samples_per_block,
    )
    synchronizer, equalizer = gl.FrameSynchronizer(frame, name), gl.Equalizer(wf)
    costly = deceptive = sound = distrusted = 0
    for _ in range(count):
        symbols = rng.choice(points, (frame.blocks, wf.symbols_per_block))
        x = np.convolve(np.pad(frame.build(symbols) / frame.scale, 300), ECHO)
        offset, at = rng.uniform(-2, 2), int(rng.integers(size, 9 * size))
        place = 300 + len(frame.preamble) + at
        x = radio.receive(rng, x if late else spoil(rng, x, place), snr_db, offset, wf.subcarriers)
        found = synchronizer.push(spoil(rng, x, place) if late else x) + synchronizer.flush()
        if len(found) != 1:
            costly += 1
            continue
        decided = nearest(radio.equalized(equalizer, found[0]), points)
        wrong = np.mean(decided != nearest(symbols, points), axis=1) > 0.01
        spared = np.ones(frame.blocks, bool)
        spared[at // size : (at + length - 1) // size + 2] = False
        trusted = getattr(found[0], "trusted", spared | True)
        costly += (wrong & spared).any()
        deceptive += (wrong & trusted).any()
        sound += np.sum(spared & ~wrong)
        distrusted += np.sum(spared & ~wrong & ~trusted)
    return Glitched(count, int(costly), int(deceptive), int(sound), int(distrusted))


def flat_fading(rng, count, snr_db=15, shift=1e-4, blocks=100):
    """QPSK frames on a single fading path. Returns how many are given up, how many slip by a
    quarter turn, how many of those have a trusted block after the slip, and how many others end
    distrusted."""
    frame, slipped, deceptive, doubted = gl.FrameFormat(radio.WAVEFORM, blocks), 0, 0, 0
    lost = count
    for _ in range(count):
        symbols, rows = radio.send(rng, frame, 1)
        samples = radio.receive(rng, radio.doppler(rng, rows[0], shift, 1), snr_db)
        for found in radio.synchronize(frame, samples, "qpsk")[0]:
            turned = radio.block_errors(frame, found, symbols[0], radio.QPSK) > 0.85
            lost -= 1
            slipped += turned.any()
            deceptive += (turned & getattr(found, "trusted", True)).any()
            doubted += not turned.any() and not getattr(found, "trusted", [True])[-1]
    return lost, int(slipped), int(deceptive), int(doubted)
