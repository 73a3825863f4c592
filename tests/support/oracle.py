# SPDX-License-Identifier: GPL-3.0-or-later
"""Dense float64 matrices straight from the definition, and random input."""

import warnings

import numpy as np
from gnuradio import gfdm_lmmse as gl


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def rayleigh(rng, count, *leading):
    """Taps that fall by 20 dB, with unit mean energy."""
    profile = 10 ** (-2 * np.arange(count) / max(count - 1, 1))
    return gaussian(rng, *leading, count) * np.sqrt(profile / profile.sum())


def quiet_waveform(*args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return gl.Waveform(*args, **kwargs)


def body_of(wf):
    return slice(wf.cp_len, wf.samples_per_block - wf.cs_len)


def places_of(wf):
    """The subcarrier and subsymbol of each symbol in a block."""
    if wf.symbol_order == "by_subcarrier":
        return [(k, m) for k in wf.active_subcarriers for m in wf.active_subsymbols]
    return [(k, m) for m in wf.active_subsymbols for k in wf.active_subcarriers]


def shifted_pulse(wf, k, m, delay=0):
    carrier = np.exp(2j * np.pi * k * np.arange(len(wf.pulse_taps)) / wf.subcarriers)
    return np.roll(wf.pulse_taps, m * wf.interpolation + delay) * carrier


def modulation_matrix(wf):
    return np.stack([shifted_pulse(wf, k, m) for k, m in places_of(wf)], axis=1)


def part_matrices(wf):
    """What the real parts of the symbols send, and what the imaginary parts send."""
    on_time = modulation_matrix(wf)
    if wf.oqam is None:
        return on_time, 1j * on_time
    late = np.stack([shifted_pulse(wf, k, m, wf.subcarriers // 2) for k, m in places_of(wf)], 1)
    k, m = np.transpose(places_of(wf)) % [[wf.subcarriers], [wf.subsymbols]]
    if wf.oqam == "coqam":
        return 1j ** (k + 2 * m) * on_time, 1j ** (k + 2 * m + 1) * late
    swapped = (k % 2 == 1) & (wf.oqam == "alternating")
    return np.where(swapped, late, on_time), 1j * np.where(swapped, on_time, late)


def subcarrier_of(wf):
    """The entry in the active list of each symbol in a block."""
    entries = np.arange(len(wf.active_subcarriers))
    if wf.symbol_order == "by_subcarrier":
        return np.repeat(entries, wf.subsymbols)
    return np.tile(entries, wf.subsymbols)


def channel_matrix(wf, taps):
    """G = HA, with the antennas stacked."""
    matrix = modulation_matrix(wf)
    return np.vstack(
        [
            sum(tap * np.roll(matrix, delay, axis=0) for delay, tap in enumerate(row))
            for row in np.atleast_2d(taps)
        ]
    )


class Dense:
    """The LMMSE filter W^H, and each symbol's error and gain."""

    def __init__(self, wf, taps, noise_variance, symbol_power=1.0):
        self.wf = wf
        self.matrix = channel_matrix(wf, taps)
        antennas = len(np.atleast_2d(taps))
        self.noise = np.repeat(np.broadcast_to(noise_variance, antennas), len(wf.pulse_taps))
        matched = self.matrix.conj().T * (symbol_power / self.noise)
        inverse = np.linalg.inv(matched @ self.matrix + np.eye(wf.symbols_per_block))
        self.filter = inverse @ matched
        self.error = np.diag(inverse).real
        self.gain = np.einsum("ij,ji->i", self.filter, self.matrix).real

    def stacked(self, samples):
        return np.asarray(samples, complex)[..., body_of(self.wf)].reshape(len(samples), -1)

    def equalize(self, samples, unbiased=True):
        return self.stacked(samples) @ self.filter.T / (self.gain if unbiased else 1)

    def sinr(self):
        per_symbol = self.gain / self.error
        return np.bincount(subcarrier_of(self.wf), per_symbol) / self.wf.subsymbols


class DenseJoint:
    """The widely linear LMMSE receiver of any waveform, for responses (antennas, streams, N).

    Its real unknowns are [part][stream][symbol].
    """

    def __init__(self, wf, responses, noise_variance):
        self.wf, self.streams = wf, responses.shape[1]
        spectra = [np.fft.fft(part, axis=0, norm="ortho") for part in part_matrices(wf)]
        self.weights = np.broadcast_to(noise_variance, len(responses))[:, None] ** -0.5
        self.matrix = np.block(
            [
                [path[:, None] * part for part in spectra for path in antenna]
                for antenna in responses * self.weights[:, None]
            ]
        )
        self.gram = (self.matrix.conj().T @ self.matrix).real

    def matched(self, samples):
        bodies = np.asarray(samples, complex)[..., body_of(self.wf)]
        bodies = bodies.reshape(len(samples), len(self.weights), -1)
        spectra = np.fft.fft(bodies, norm="ortho") * self.weights
        return (spectra.reshape(len(samples), -1) @ self.matrix.conj()).real

    def equalize(self, samples, unbiased=True):
        """The symbols (blocks, streams, symbols), and the SINR of each (streams, symbols)."""
        inverse = np.linalg.inv(self.gram + np.eye(len(self.gram)))
        gain = np.einsum("ij,ji->i", inverse, self.gram)
        parts = self.matched(samples) @ inverse / (gain if unbiased else 1)
        parts = parts.reshape(len(samples), 2, self.streams, -1)
        noise = (np.diag(inverse) / gain).reshape(2, self.streams, -1).mean(axis=0)
        return parts[:, 0] + 1j * parts[:, 1], 1 / noise


def receive_streams(rng, wf, symbols, responses, noise_variance):
    """Maps (blocks, streams, symbols) to (blocks, antennas, samples), the axes that exist."""
    sent = np.fft.fft(gl.Modulator(wf).modulate(symbols)[..., body_of(wf)].astype(complex))
    body = np.fft.ifft((responses * sent[:, None]).sum(axis=-2))
    body = body + gaussian(rng, *body.shape) * np.sqrt(noise_variance)[..., None]
    blocks = body.take(np.arange(wf.samples_per_block) - wf.cp_len, axis=-1, mode="wrap")
    return (blocks[:, 0] if blocks.shape[1] == 1 else blocks).astype(np.complex64)


def receive(rng, wf, symbols, taps, noise_variance):
    """Blocks with their prefix after a circular channel. Taps are ([blocks, [antennas,]] taps)."""
    taps = np.asarray(taps)
    spectrum = np.fft.fft(gl.Modulator(wf).modulate(symbols)[:, body_of(wf)].astype(complex))
    if taps.ndim == 3:
        spectrum = spectrum[:, None]
    body = np.fft.ifft(spectrum * np.fft.fft(taps, spectrum.shape[-1]))
    body = body + gaussian(rng, *body.shape) * np.sqrt(noise_variance)[..., None]
    places = np.arange(wf.samples_per_block) - wf.cp_len
    return body.take(places, axis=-1, mode="wrap").astype(np.complex64)


def random_symbols(rng, wf, blocks, constellation="qpsk"):
    return rng.choice(gl.constellation_points(constellation), (blocks, wf.symbols_per_block))


def relative_error(actual, expected):
    return np.linalg.norm(np.asarray(actual) - expected) / np.linalg.norm(expected)


def nearest(symbols, points):
    """The index of the point closest to each symbol."""
    return np.stack([np.abs(row[:, None] - points).argmin(axis=1) for row in symbols])


ACTIVE_52 = [*range(-26, 0), *range(1, 27)]
PRBS = [1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0]
while len(PRBS) < 15 + 32767:
    PRBS.append(PRBS[-15] ^ PRBS[-14])
PRBS = np.array(PRBS[15:])


def time_sampled(name, subcarriers, subsymbols, rolloff):
    """The "rc" or "rrc" pulse sampled in time and cut off at the block, as TU Dresden's is.

    "stray rc" is zero wherever the formula of "rc" divides by zero.
    """
    count = subcarriers * subsymbols
    # Just off the grid, where both formulas would divide zero by zero.
    t = abs(np.fft.fftfreq(count, 1 / subsymbols)) + 1e-7
    if name in ("rc", "stray rc"):
        below = 1 - (2 * rolloff * t) ** 2
        pulse = np.sinc(t) * np.cos(np.pi * rolloff * t) / below
        return pulse if name == "rc" else pulse * (abs(below) > 1e-6)
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))
