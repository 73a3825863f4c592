# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ways in which symbols reach the receivers: block by block, or as frames in a stream."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _fading
from ..._air import Air, detuned, equalize
from ..._checks import ComplexArray
from ..._filter import Filter
from ..._modulator import Modulator
from ..._waveform import Waveform
from ...frames.format import FrameFormat
from ...frames.synchronizer import Frame, FrameSynchronizer
from ..link_options import Link
from .receivers import Bound, ofdm_like, padded

_BATCH_SAMPLES = 1 << 17


class Curve(NamedTuple):
    waveform: str
    estimate: str
    receiver: str


@dataclass(frozen=True)
class Setup:
    """What all waveforms of one run share."""

    channel: _fading.Channel
    link: Link
    points: ComplexArray
    iterations: int
    paired: bool
    """Channels and noise have random numbers of their own, and so are the same for waveforms of
    one length however many symbols these carry."""


class Trial:
    """One waveform and its receivers. The SNR is Es/N0 of each stream at each antenna.

    Attributes:
        shape: (blocks, streams, symbols) of a group, which has a channel of its own.
        batch: the groups for one call of run().
    """

    batch: int

    def __init__(
        self, setup: Setup, label: str, waveform: Waveform, receivers: Sequence[str]
    ) -> None:
        link = setup.link
        self.setup, self._waveform = setup, waveform
        self.shape = (link.frame_blocks or 1, link.streams, waveform.symbols_per_block)
        self.curves = [
            Curve(label, estimate, name)
            for name in receivers
            for estimate in (["known"] if name == "bound" else link.estimates)
        ]
        options: dict[str, dict[str, Any]] = {
            "soft": {"constellation": setup.points, "iterations": setup.iterations},
            "zf": {"receiver": "zf"},
            "mf": {"receiver": "mf"},
        }
        self._filters = {
            name: Filter(
                ofdm_like(waveform) if name == "ofdm" else waveform,
                antennas=link.antennas,
                streams=link.streams,
                **options.get(name, {}),
            )
            for name in receivers
            if name != "bound"
        }
        if "bound" in receivers:
            self._bound = Bound(waveform)

    def run(
        self, sent: ComplexArray, variance: float, rng: np.random.Generator
    ) -> Iterator[tuple[Curve, ComplexArray]]:
        """What each receiver makes of (groups, *shape) symbols. A lost frame gives NaN."""
        raise NotImplementedError

    def _to_ofdm(self, sent: ComplexArray) -> ComplexArray:
        """An OFDM symbol in place of each active subsymbol: (OFDM symbols, streams, Kon)."""
        streams, width = self.shape[1], len(self._waveform.active_subcarriers)
        by_stream = sent.reshape(-1, streams, self.shape[2] // width, width)
        return by_stream.swapaxes(1, 2).reshape(-1, streams, width)

    def _from_ofdm(self, symbols: ComplexArray) -> ComplexArray:
        streams, width = self.shape[1], len(self._waveform.active_subcarriers)
        return symbols.reshape(-1, self.shape[2] // width, streams, width).swapaxes(1, 2)


class BlockTrial(Trial):
    """Each block has a new channel, which is known, and the prefix is taken to be long enough."""

    def __init__(
        self, setup: Setup, label: str, waveform: Waveform, receivers: Sequence[str]
    ) -> None:
        super().__init__(setup, label, waveform, receivers)
        self.batch = max(1, _BATCH_SAMPLES // waveform._bins)
        self._modulators = {
            core.waveform: Modulator(core.waveform) for core in self._filters.values()
        }

    def run(
        self, sent: ComplexArray, variance: float, rng: np.random.Generator
    ) -> Iterator[tuple[Curve, ComplexArray]]:
        waveform, channel, link = self._waveform, self.setup.channel, self.setup.link
        sent, count, bins = sent[:, 0], len(sent), waveform._bins
        responses = channel.responses(channel.draw(rng, count, link.antennas, link.streams), bins)
        noise = _fading.gaussian(rng, count, link.antennas, bins) * np.float32(variance**0.5)
        if waveform in self._modulators:
            received = self._received(waveform, sent, responses, noise)
        for curve in self.curves:
            if curve.receiver == "bound":
                yield curve, sent + self._bound.errors(noise, responses)
            elif curve.receiver == "ofdm":
                yield curve, self._ofdm(sent, responses, noise, variance)
            else:
                yield curve, equalize(self._filters[curve.receiver], received, responses, variance)

    def _received(
        self, waveform: Waveform, sent: ComplexArray, responses: NDArray[Any], noise: ComplexArray
    ) -> ComplexArray:
        body = slice(waveform.cp_len, waveform.cp_len + waveform._bins)
        bodies = self._modulators[waveform].modulate(sent)[:, None, :, body]
        return padded(waveform, _fading.convolve(bodies, responses).sum(axis=2) + noise)

    def _ofdm(
        self, sent: ComplexArray, responses: NDArray[Any], noise: ComplexArray, variance: float
    ) -> ComplexArray:
        core, count = self._filters["ofdm"], self._waveform.subcarriers
        repeats = len(self._waveform.active_subsymbols)
        responses = np.repeat(responses[..., :: self._waveform._bins // count], repeats, axis=0)
        noise = noise[..., : repeats * count].reshape(-1, core.antennas, count)
        received = self._received(core.waveform, self._to_ofdm(sent), responses, noise)
        return self._from_ofdm(equalize(core, received, responses, variance))


class _Passage:
    """Frames of one waveform on their way through the air, and what a receiver learns of them."""

    def __init__(self, setup: Setup, waveform: Waveform, blocks: int) -> None:
        self._setup, self._waveform, self._blocks = setup, waveform, blocks
        link = setup.link
        self._frame = FrameFormat(waveform, blocks) if link.estimated else None
        self._modulator = Modulator(waveform)
        preamble = len(self._frame.preamble) if self._frame else 0
        self.air = Air(setup.channel, waveform, preamble, blocks, link.antennas, link.doppler)

    def send(self, sent: ComplexArray, variance: float, rng: np.random.Generator) -> None:
        """Takes (blocks, streams, symbols) for whole frames."""
        streams = sent.shape[1]
        symbols = sent.reshape(-1, self._blocks, *sent.shape[1:]).swapaxes(1, 2)
        frames = self._frame.build(symbols) if self._frame else self._modulator.modulate(symbols)
        self._slots, responses = self.air.carry(
            rng, frames.reshape(len(symbols), streams, -1), variance
        )
        self.responses = responses.reshape(-1, *responses.shape[2:])
        self._variance = variance + streams * self.air.blur
        self._found: dict[str, dict[int, Frame]] = {}

    def receive(self, core: Filter, estimate: str) -> ComplexArray:
        if estimate == "known":
            blocks = self.air.blocks(self._slots)
            blocks = blocks.reshape(-1, *blocks.shape[2:])
            return equalize(core, blocks, self.responses, self._variance)
        if estimate not in self._found:
            self._found[estimate] = self._search(estimate)
        shape = (len(self._slots), self._blocks, 1, self._waveform.symbols_per_block)
        symbols = np.full(shape, np.nan, np.complex64)
        for slot, frame in self._found[estimate].items():
            samples = frame.samples.reshape(self._blocks, core.antennas, -1)
            symbols[slot] = equalize(core, samples, frame.responses, frame.noise_variance)
        return symbols

    def _search(self, estimate: str) -> dict[int, Frame]:
        assert self._frame
        link, points = self._setup.link, self._setup.points if estimate == "tracked" else None
        # A new one, so that nothing carries over from another SNR.
        synchronizer = FrameSynchronizer(self._frame, points, link.antennas)
        on_tune = self._slots.swapaxes(0, 1).reshape(link.antennas, -1)
        stream = detuned(on_tune, 0, link.carrier_offset / self._waveform.subcarriers)
        frames = synchronizer.push(stream if link.antennas > 1 else stream[0])
        slots = {
            self.air.frame_at(each.sample_index): each for each in frames + synchronizer.flush()
        }
        return {slot: frame for slot, frame in slots.items() if 0 <= slot < len(self._slots)}


class FrameTrial(Trial):
    """Each frame has a new channel, which may move. OFDM has frames of its own."""

    def __init__(
        self, setup: Setup, label: str, waveform: Waveform, receivers: Sequence[str]
    ) -> None:
        super().__init__(setup, label, waveform, receivers)
        self._own = _Passage(setup, waveform, self.shape[0])
        self.batch = max(1, _BATCH_SAMPLES // self._own.air.length)
        if "ofdm" in receivers:
            blocks = self.shape[0] * len(waveform.active_subsymbols)
            self._ofdm = _Passage(setup, self._filters["ofdm"].waveform, blocks)

    def run(
        self, sent: ComplexArray, variance: float, rng: np.random.Generator
    ) -> Iterator[tuple[Curve, ComplexArray]]:
        sent = sent.reshape(-1, *self.shape[1:])
        # No curve depends on which others there are, and OFDM's channels are drawn alike.
        air_seed, bound_seed = rng.integers(2**63, size=2)
        names = {curve.receiver for curve in self.curves}
        if names - {"ofdm"}:
            self._own.send(sent, variance, np.random.default_rng(air_seed))
        if "ofdm" in names:
            self._ofdm.send(self._to_ofdm(sent), variance, np.random.default_rng(air_seed))
        for curve in self.curves:
            _, estimate, name = curve
            if name == "bound":
                responses = self._own.responses
                shape = (*responses.shape[:2], responses.shape[3])
                noise = _fading.gaussian(np.random.default_rng(bound_seed), *shape)
                yield curve, sent + self._bound.errors(noise * np.float32(variance**0.5), responses)
            elif name == "ofdm":
                yield curve, self._from_ofdm(self._ofdm.receive(self._filters[name], estimate))
            else:
                yield curve, self._own.receive(self._filters[name], estimate)
