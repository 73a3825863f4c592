# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated channel for loopbacks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _checks, _fading
from .._waveform import Waveform, checked
from ..bindings._kernels import MAX_ANTENNAS, MAX_STREAMS
from . import values
from .base import Ports, SyncBlock, vector


class _SymbolPower:
    """The symbols' mean power: 1 until the blocks show otherwise, and then their running mean.

    It moves only by more than chance explains, as every step costs the equalizer a new filter.
    """

    def __init__(self, symbols_per_block: int) -> None:
        self.value = 1.0
        self._per_block = symbols_per_block
        self._energy, self._symbols = 0.0, 0

    def add(self, block_energy: float) -> None:
        if 0 < block_energy < math.inf:
            self._energy += block_energy
            self._symbols += self._per_block
            mean = self._energy / self._symbols
            if abs(mean / self.value - 1) > max(6 / math.sqrt(self._symbols), 0.01):
                self.value = mean


class block_fading_channel_vcvc(SyncBlock):
    """Rayleigh block fading and noise. Tags its true taps and noise variance for the equalizer.

    There is an input for each stream and an output for each antenna. Every pair of them fades on
    its own, with a mean gain of 1. An antenna's tag holds the taps of one stream after another.

    The convolution is circular, as it is behind a long enough prefix. With a prefix set, the taps
    end where the part of it that the ramp leaves does.

    Args:
        snr_db: Es/N0 of each stream at each antenna, from -100 to 200.
        delay_spread: the samples in which the taps' mean power falls by 1/e. At 0 there is no
            fading, only noise, and the streams are mixed by a DFT matrix.
        hold: the number of blocks for which each draw of taps stays.
        antennas, streams: from 1 to 8, and from 1 to 4.
        symbol_power: Es. By default it is measured at the input.
    """

    def __init__(
        self,
        waveform: Waveform,
        snr_db: float = 25,
        delay_spread: float = 2,
        hold: int = 1,
        seed: int = 0,
        *,
        antennas: int = 1,
        streams: int = 1,
        symbol_power: float | None = None,
    ) -> None:
        self._waveform = checked(waveform)
        self._bins = waveform.interpolation * waveform.subsymbols
        antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        streams = _checks.integer("streams", streams, 1, MAX_STREAMS)
        self._links = antennas, streams
        self._use_snr(snr_db)
        self._use_spread(delay_spread)
        self._use_hold(hold)
        self._use_power(symbol_power)
        self._measured_power = _SymbolPower(streams * waveform.symbols_per_block)
        seeds = np.random.SeedSequence(_checks.integer("seed", seed, 0)).spawn(2)
        self._tap_rng, self._noise_rng = (np.random.default_rng(each) for each in seeds)
        self._blocks_held = 0
        self._tagged_noise: float | None = None
        self._drawn_spread: float | None = None
        self._response: NDArray[Any] = np.ones((*self._links, self._bins), np.complex128)
        port = [vector(waveform.samples_per_block)]
        super().__init__("gfdm_block_fading_channel", port * streams, port * antennas)
        self._prepare(["bad_settings"], waveform.samples_per_block * antennas * streams)

    def set_snr_db(self, snr_db: float) -> bool:
        return self._attempt("bad_settings", self._use_snr, snr_db)

    def set_delay_spread(self, delay_spread: float) -> bool:
        return self._attempt("bad_settings", self._use_spread, delay_spread)

    def set_hold(self, hold: int) -> bool:
        return self._attempt("bad_settings", self._use_hold, hold)

    def set_symbol_power(self, symbol_power: float | None) -> bool:
        return self._attempt("bad_settings", self._use_power, symbol_power)

    def _use_snr(self, snr_db: float) -> None:
        self._noise_to_signal = 10 ** (-_checks.real("snr_db", snr_db, -100, 200) / 10)

    def _use_spread(self, delay_spread: float) -> None:
        self._spread = _checks.real("delay_spread", delay_spread, 0, self._bins)

    def _use_hold(self, hold: int) -> None:
        self._hold = _checks.integer("hold", hold, 1)

    def _use_power(self, power: float | None) -> None:
        self._power = None if power is None else _checks.real("symbol_power", power, 1e-20, 1e20)

    def _draw(self, spread: float) -> _checks.ComplexArray:
        """(antennas, streams, taps)"""
        prefix = self._waveform.cp_len
        longest = min(prefix - self._waveform.ramp + 1, self._bins) if prefix else self._bins
        profile = _fading.exponential_profile(spread, longest)
        model = _fading.Rayleigh(profile) if spread else _fading.Channel()
        return np.asarray(model.draw(self._tap_rng, *self._links), np.complex64)

    def _next_response(self, offset: int) -> NDArray[Any]:
        spread = self._spread
        if self._blocks_held >= self._hold or spread != self._drawn_spread:
            taps = self._draw(spread)
            for port, rows in enumerate(taps):
                tag = values.complex_vector(rows.ravel())
                self.add_item_tag(port, offset, pmt.intern(values.TAPS_KEY), tag)
            self._response = np.fft.fft(taps.astype(np.complex128), self._bins)
            self._drawn_spread, self._blocks_held = spread, 0
        self._blocks_held += 1
        return self._response

    def _next_noise_variance(self, offset: int, energy: float) -> float:
        self._measured_power.add(energy)
        power = self._power or self._measured_power.value
        variance = power * self._noise_to_signal
        if variance != self._tagged_noise:
            for port in range(self._links[0]):
                self.add_item_tag(
                    port, offset, pmt.intern(values.NOISE_KEY), pmt.from_double(variance)
                )
            self._tagged_noise = variance
            if power not in (1, self._power):
                self._say_once(
                    "power",
                    f"the symbols have a power of about {power:.2g}, not 1, so the noise scales "
                    "with it to keep Es/N0. Set symbol_power to fix the noise instead.",
                )
        return variance

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        first, prefix = self.nitems_written(0), self._waveform.cp_len
        bodies = np.stack([port[:, prefix : prefix + self._bins] for port in inputs], axis=1)
        parts = bodies.reshape(len(bodies), -1).view(np.float32)
        energies = enumerate(np.einsum("ij,ij->i", parts, parts).tolist(), first)
        variances = [self._next_noise_variance(offset, energy) for offset, energy in energies]
        responses = np.array([self._next_response(first + block) for block in range(len(bodies))])
        received = _fading.convolve(bodies[:, None], responses).sum(axis=2)
        deviations = np.sqrt(variances).astype(np.float32)[:, None, None]
        received += _fading.gaussian(self._noise_rng, *received.shape) * deviations
        cyclic = np.arange(self._waveform.samples_per_block) - prefix
        for antenna, port in enumerate(outputs):
            np.take(received[:, antenna], cyclic, axis=1, out=port, mode="wrap")
