# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated channel for loopbacks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _checks, _fading
from .._checks import ComplexArray
from .._waveform import Waveform, checked
from ..bindings import _kernels
from ..bindings._kernels import MAX_ANTENNAS, MAX_STREAMS
from . import values
from .base import Ports, SyncBlock, vector

_TAPS_KEY, _NOISE_KEY = pmt.intern(values.TAPS_KEY), pmt.intern(values.NOISE_KEY)


def _vectors(rows: ComplexArray) -> Iterator[Any]:
    """Each row as a PMT vector. Reading them from PMT's serial form, a header and then big-endian
    parts, takes a sixth of the time of init_c32vector."""
    width = rows.shape[1]
    sample = pmt.serialize_str(pmt.make_c32vector(width, 0j))
    size = len(pmt.serialize_str(pmt.make_c32vector(width + 1, 0j))) - len(sample)
    header, step = sample[: -size * width], size * width
    data = rows.astype(f">c{size}").tobytes()
    return (pmt.deserialize_str(header + data[at : at + step]) for at in range(0, len(data), step))


class _SymbolPower:
    """The symbols' mean power: 1 until the blocks show otherwise, and then their running mean.

    It moves only by more than chance explains, as every step costs the equalizer a new filter.
    """

    def __init__(self, symbols_per_block: int) -> None:
        self.value = 1.0
        self._per_block = symbols_per_block
        self._energy, self._symbols = 0.0, 0

    def follow(self, energies: NDArray[Any]) -> NDArray[Any]:
        """The power in force at each of some more blocks."""
        usable = (energies > 0) & (energies < np.inf)
        totals = np.cumsum([self._energy, *np.where(usable, energies, 0).tolist()])[1:]
        symbols = self._symbols + self._per_block * np.cumsum(usable)
        self._energy, self._symbols = totals[-1], symbols[-1]
        symbols = np.maximum(symbols, 1)
        means, chance = totals / symbols, np.maximum(6 / np.sqrt(symbols), 0.01)
        powers, first = np.full(len(energies), self.value), 0
        while (moves := (usable & (np.abs(means / self.value - 1) > chance))[first:]).any():
            first += int(moves.argmax())
            powers[first:] = self.value = float(means[first])
        return powers


def _add_late_echoes(
    waveform: Waveform, before: ComplexArray, inputs: Ports, taps: ComplexArray, bodies: Ports
) -> None:
    """Turns a circular convolution into the linear one, where the taps outlast the prefix.

    The late taps meet the samples that were really sent before the prefix, where the circular
    convolution took the block's own end. Their difference goes through those taps.

    Args:
        before: each stream's block before the first of `inputs`.
        taps: (blocks, antennas, streams, taps).
    """
    prefix, covered = waveform.cp_len, waveform.cp_len - waveform.ramp
    late = taps[..., covered + 1 :]
    count, excess = len(inputs[0]), late.shape[-1]
    shape = (count, 1 << (2 * excess - 1).bit_length())
    # Counted from the block's first sample, so that negative places lie in the block before.
    start, stop = waveform.ramp - excess, waveform.ramp
    earlier = max(0, -start)
    differences = np.zeros((len(inputs), *shape), np.complex64)
    for difference, blocks, last in zip(differences, inputs, before):
        difference[0, :earlier] = last[len(last) - earlier :]
        difference[1:, :earlier] = blocks[:-1, len(last) - earlier :]
        difference[:, earlier:excess] = blocks[:, start + earlier : stop]
        end = prefix + waveform._bins - covered
        difference[:, :excess] -= blocks[:, end - excess : end]
    echoes = np.zeros((len(bodies), *shape), np.complex64)
    _fading.add_convolved(differences, late, echoes, taps=True)
    for body, echo in zip(bodies, echoes):
        body[:, :excess] += echo[:, excess - 1 : 2 * excess - 1]


class block_fading_channel_vcvc(SyncBlock):
    """Rayleigh block fading and noise. Tags its true taps and noise variance for the equalizer.

    There is an input for each stream and an output for each antenna. Every pair of them fades on
    its own, with a mean gain of 1. An antenna's tag holds the taps of one stream after another.

    The taps last for 7 delay spreads, and at most N samples. The output's prefix and suffix are
    copies from within its block.

    Args:
        snr_db: Es/N0 of each stream at each antenna, from -100 to 200.
        delay_spread: the samples in which the taps' mean power falls by 1/e. At 0 there is no
            fading, only noise, and the streams are mixed by a DFT matrix.
        hold: the number of blocks for which each draw of taps stays.
        antennas, streams: from 1 to 8, and from 1 to 4.
        symbol_power: Es. By default it is measured at the input.
        long_echoes: lets taps that outlast the prefix, less the ramp, carry each block into the
            next. By default they are cut off there, or with no prefix wrap around within the
            block, and the block says so once.
    """

    _spread: float | None = None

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
        long_echoes: bool = False,
    ) -> None:
        self._waveform = checked(waveform)
        self._bins = waveform.interpolation * waveform.subsymbols
        antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        streams = _checks.integer("streams", streams, 1, MAX_STREAMS)
        self._links = antennas, streams
        self._long_echoes, self._covered = bool(long_echoes), waveform.cp_len - waveform.ramp
        self._use_snr(snr_db)
        self._use_spread(delay_spread)
        self._use_hold(hold)
        self._use_power(symbol_power)
        self._measured_power = _SymbolPower(streams * waveform.symbols_per_block)
        seeds = np.random.SeedSequence(_checks.integer("seed", seed, 0)).spawn(2)
        self._tap_rng, noise_rng = (np.random.default_rng(each) for each in seeds)
        self._noise_key, self._blocks_done = _fading.random_key(noise_rng), 0
        self._taps: ComplexArray = np.ones((1, *self._links, 1), np.complex64)
        self._blocks_held = 0
        self._drawn_from: _fading.Channel | None = None
        self._tagged_noise, self._taps_tagged = math.nan, False
        self._last_inputs = np.zeros((streams, waveform.samples_per_block), np.complex64)
        port = [vector(waveform.samples_per_block)]
        super().__init__("gfdm_block_fading_channel", port * streams, port * antennas)
        self._prepare(["bad_settings"], waveform.samples_per_block * antennas * streams)

    def start(self) -> bool:
        # The equalizer may be a new one, which has seen no tag.
        self._tagged_noise, self._taps_tagged = math.nan, False
        return super().start()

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
        spread = _checks.real("delay_spread", delay_spread, 0, self._bins)
        if spread != self._spread:
            cut = self._waveform.cp_len and not self._long_echoes
            self._uncut = _fading.exponential(spread, self._bins)
            self._model = (
                _fading.exponential(spread, min(self._covered + 1, self._bins))
                if cut
                else self._uncut
            )
            self._spread = spread

    def _use_hold(self, hold: int) -> None:
        self._hold = _checks.integer("hold", hold, 1)

    def _use_power(self, power: float | None) -> None:
        self._power = None if power is None else _checks.real("symbol_power", power, 1e-20, 1e20)

    def _next_taps(self, count: int) -> ComplexArray:
        """Draws and tags the taps of so many blocks: (count, antennas, streams, taps)."""
        model, hold = self._model, self._hold
        kept = min(max(0, hold - self._blocks_held), count) if model is self._drawn_from else 0
        starts = list(range(kept, count, hold))
        draws = np.asarray(model.draw(self._tap_rng, len(starts), *self._links), np.complex64)
        self._blocks_held = count - starts[-1] if starts else self._blocks_held + count
        if kept:
            starts, draws = [0, *starts], np.concatenate([self._taps, draws])
        known = int(bool(kept) and self._taps_tagged)
        self._taps, self._drawn_from, self._taps_tagged = draws[-1:], model, True

        first, add_tag = self.nitems_written(0), self.add_item_tag
        for port in range(self._links[0]):
            rows = draws[known:, port].reshape(-1, draws[0, 0].size)
            for start, value in zip(starts[known:], _vectors(rows)):
                add_tag(port, first + start, _TAPS_KEY, value)
        return np.repeat(draws, np.diff([*starts, count]), axis=0)

    def _next_noise_variances(self, bodies: Ports) -> NDArray[Any]:
        """Finds and tags the noise variance of each block."""
        parts = [body.view(np.float32) for body in bodies]
        with np.errstate(all="ignore"):
            energies = np.sum([part[:, None] @ part[..., None] for part in parts], axis=0).ravel()
        powers = self._measured_power.follow(energies)
        if given := self._power:
            powers[:] = given
        elif powers[-1] != 1:
            self._say_once(
                "power",
                f"the symbols have a power of about {powers[-1]:.2g}, not 1, so the noise scales "
                "with it to keep Es/N0. Set symbol_power to fix the noise instead.",
            )
        variances = powers * self._noise_to_signal
        for block in np.flatnonzero(np.diff(variances, prepend=self._tagged_noise)).tolist():
            for port in range(self._links[0]):
                value = pmt.from_double(variances[block])
                self.add_item_tag(port, self.nitems_written(0) + block, _NOISE_KEY, value)
        self._tagged_noise = variances[-1]
        return variances

    def _check_prefix(self) -> None:
        if late := self._uncut.late_share(self._covered, self._noise_to_signal):
            fate = "are cut off" if self._waveform.cp_len else "wrap around within the block"
            self._say_once(
                "prefix",
                f"{100 * late:.2g} % of the channel's power comes later than the prefix covers. "
                f"Those echoes {fate}, where on the air they would disturb the next block. Set "
                "long_echoes=True (Long Echoes in GRC) to simulate that, or use a cp_len of "
                f"{self._uncut.delays.max() + self._waveform.ramp}.",
            )

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        waveform, bins, count = self._waveform, self._bins, len(outputs[0])
        prefix = waveform.cp_len
        sent, heard = ([port[:, prefix : prefix + bins] for port in s] for s in (inputs, outputs))
        deviations = np.sqrt(self._next_noise_variances(sent))
        taps = self._next_taps(count)
        _kernels.fill_noise(self._noise_key, self._blocks_done, deviations, heard)
        _fading.add_convolved(sent, taps, heard, taps=True)
        if not self._long_echoes:
            self._check_prefix()
        elif taps.shape[-1] - 1 > self._covered:
            _add_late_echoes(waveform, self._last_inputs, inputs, taps, heard)
        for port, body in zip(outputs, heard):
            port[:, :prefix] = body[:, bins - prefix :].copy()
            port[:, prefix + bins :] = body[:, : waveform.cs_len].copy()
        self._last_inputs[:] = [port[-1] for port in inputs]
        self._blocks_done += count
