# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo error rates of several receivers on the same symbols, channels and noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _fading
from .._checks import ComplexArray
from .._constellations import constellation_points, nearest
from .._equalizer import Equalizer
from .._modulator import Modulator
from .._waveform import Waveform
from .channel_models import Channel

RECEIVERS = ("lmmse", "soft", "zf", "mf", "ofdm", "bound")
_BATCH_SAMPLES = 1 << 17
_Z = 1.959964  # for 95 %


@dataclass
class Rate:
    """Errors in blocks of `size` trials each."""

    size: int
    blocks: int = 0
    errors: int = 0
    squares: float = 0
    bad_blocks: int = 0

    def add(self, errors: NDArray[Any]) -> None:
        self.blocks += len(errors)
        self.errors += int(errors.sum())
        self.squares += float(np.sum(errors.astype(float) ** 2))
        self.bad_blocks += int(np.count_nonzero(errors))

    @property
    def value(self) -> float:
        return self.errors / (self.blocks * self.size)

    def interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval. Fading bunches errors, so the trials are discounted by how much
        more the blocks' counts scatter than those of independent trials would."""
        rate, trials = self.value, float(self.blocks * self.size)
        if 0 < rate < 1:
            scatter = self.squares / self.blocks - (self.errors / self.blocks) ** 2
            trials /= max(1, scatter / (self.size * rate * (1 - rate)))
        else:
            # Nothing shows how errors would bunch, so each block counts once.
            trials = self.blocks
        middle = rate + _Z**2 / (2 * trials)
        half = _Z * math.sqrt(rate * (1 - rate) / trials + (_Z / (2 * trials)) ** 2)
        scale = 1 + _Z**2 / trials
        return min(rate, max(0, (middle - half) / scale)), max(
            rate, min(1, (middle + half) / scale)
        )


class Simulation:
    """The SNR is Es/N0 on each antenna, the channel is known, and the prefix is long enough."""

    def __init__(
        self,
        waveform: Waveform,
        channel: Channel,
        constellation: str,
        receivers: Sequence[str],
        iterations: int,
        antennas: int,
    ) -> None:
        count, active = waveform.subcarriers, waveform.active_subcarriers
        self._waveform, self._channel, self._receivers = waveform, channel, receivers
        self._points = constellation_points(constellation)
        self._ones = np.array([bin(index).count("1") for index in range(len(self._points))])
        self._modulator = Modulator(waveform)
        ofdm = Waveform(count, 1, "rect", active_subcarriers=active)
        self._ofdm_modulator = Modulator(ofdm)
        options: dict[str, dict[str, Any]] = {
            "soft": {"constellation": self._points, "iterations": iterations},
            "zf": {"receiver": "zf"},
            "mf": {"receiver": "mf"},
            "bound": {"receiver": "mf", "antennas": 1},
        }
        self._equalizers = {
            name: Equalizer(
                ofdm if name == "ofdm" else waveform,
                **{"antennas": antennas, **options.get(name, {})},
            )
            for name in receivers
        }
        self._antennas = antennas

    def point(
        self, snr_db: float, seed: int, blocks: int, bad_blocks: int, advance: Callable[[int], None]
    ) -> dict[str, tuple[Rate, Rate]]:
        """Each receiver's symbol and bit error rate. Ends early once each has `bad_blocks` blocks
        with errors. A point depends on the seed and its own SNR alone."""
        size, bits = self._waveform.symbols_per_block, int(self._ones[-1])
        rates = {name: (Rate(size), Rate(size * bits)) for name in self._receivers}
        rng = np.random.default_rng([seed, round(snr_db * 1000) % 2**32])
        batch = max(1, _BATCH_SAMPLES // self._waveform._bins)
        for done in range(0, blocks, batch):
            if all(rate.bad_blocks >= bad_blocks for rate, _ in rates.values()):
                advance(blocks - done)
                break
            indices = rng.integers(len(self._points), size=(min(batch, blocks - done), size))
            for name, symbols in self._estimates(self._points[indices], snr_db, rng).items():
                wrong_bits = self._ones[nearest(symbols, self._points) ^ indices]
                rates[name][0].add(np.count_nonzero(wrong_bits, axis=1))
                rates[name][1].add(wrong_bits.sum(axis=1))
            advance(len(indices))
        return rates

    def _estimates(
        self, sent: ComplexArray, snr_db: float, rng: np.random.Generator
    ) -> dict[str, ComplexArray]:
        waveform, variance = self._waveform, 10 ** (-snr_db / 10)
        shape = (len(sent), self._antennas, waveform._bins)
        responses = self._channel(rng, len(sent) * self._antennas).reshape(shape)
        noise = _fading.gaussian(rng, *shape) * np.float32(variance**0.5)
        bodies = self._modulator.modulate(sent)[:, None, waveform.cp_len :]
        received = _fading.convolve(bodies, responses) + noise
        estimates = {}
        for name in self._receivers:
            if name == "bound":
                estimates[name] = sent + self._matched_noise(noise, responses)
            elif name == "ofdm":
                estimates[name] = self._ofdm(sent, responses, noise, variance)
            else:
                estimates[name] = self._equalize(name, received, responses, variance)
        return estimates

    def _equalize(
        self, name: str, bodies: NDArray[Any], responses: NDArray[Any], variance: float
    ) -> ComplexArray:
        equalizer = self._equalizers[name]
        equalizer.set_channel(np.ones((bodies.shape[1], 1)), variance)
        samples = np.pad(bodies, ((0, 0), (0, 0), (equalizer._waveform.cp_len, 0)))
        return equalizer.equalize(samples, responses).reshape(len(samples), -1)

    def _ofdm(
        self, sent: ComplexArray, responses: NDArray[Any], noise: ComplexArray, variance: float
    ) -> ComplexArray:
        """M OFDM symbols in place of each block."""
        count, subsymbols = self._waveform.subcarriers, self._waveform.subsymbols
        bodies = self._ofdm_modulator.modulate(sent.reshape(len(sent) * subsymbols, 1, -1))
        responses = np.repeat(responses[..., ::subsymbols], subsymbols, axis=0)
        received = _fading.convolve(bodies, responses) + noise.reshape(-1, self._antennas, count)
        return self._equalize("ofdm", received, responses, variance).reshape(sent.shape)

    def _matched_noise(self, noise: ComplexArray, responses: NDArray[Any]) -> ComplexArray:
        """What a symbol's matched filter sees once all other symbols are removed."""
        waveform = self._waveform
        combined = _fading.convolve(noise, responses.conj()).sum(axis=1, keepdims=True)
        matched = self._equalize("bound", combined, np.ones(combined.shape), 1)
        power = np.sum(np.abs(responses) ** 2, axis=1)
        pulse = np.abs(waveform._spectrum) ** 2 / waveform._bins
        energy = np.fft.ifft(np.fft.fft(power) * np.fft.fft(pulse).conj()).real
        energy = energy[:, np.array(waveform.active_subcarriers) * waveform.subsymbols]
        waveform._by_subcarrier(matched)[...] /= np.maximum(energy, 1e-20)[..., None]
        return matched
