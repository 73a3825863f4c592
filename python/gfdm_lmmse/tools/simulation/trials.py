# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ways in which symbols reach the receivers: block by block, or as frames in a stream."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _fading
from ..._air import Air, detuned
from ..._checks import ComplexArray
from ..._filter import Filter
from ..._modulator import Modulator
from ..._waveform import Waveform
from ...frames.format import FrameFormat
from ...frames.synchronizer import FrameSynchronizer
from ..link_options import Link
from .receivers import OFDM, Bound, Heard, Reception, ofdm_like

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


class Trial:
    """One waveform and its receivers, for one thread. The SNR is Es/N0 of each stream at each
    antenna. OFDM sends the same symbols, in an OFDM symbol for each active subsymbol.

    Attributes:
        blocks, symbols: in a group, which has a channel of its own. The symbols are of all streams.
        covered: the longest echo that every prefix covers.
        batch: the groups for one call of run().
    """

    batch: int

    def __init__(
        self, setup: Setup, label: str, waveform: Waveform, receivers: Sequence[str]
    ) -> None:
        link = setup.link
        self.setup, self._waveform, self._ofdm_waveform = setup, waveform, ofdm_like(waveform)
        self.blocks = link.frame_blocks or 1
        self.symbols = self.blocks * link.streams * waveform.symbols_per_block
        self.curves = [
            Curve(label, estimate, name)
            for name in receivers
            for estimate in (["known"] if name == "bound" else link.estimates)
        ]
        options: dict[str, dict[str, Any]] = {
            "soft": {"iterations": setup.iterations},
            "zf": {"receiver": "zf"},
            "mf": {"receiver": "mf"},
        }
        self._filters = {
            name: Filter(
                self._ofdm_waveform if name in OFDM else waveform,
                antennas=link.antennas,
                streams=link.streams,
                constellation=setup.points,
                **options.get(name, {}),
            )
            for name in receivers
            if name != "bound"
        }
        if "bound" in receivers:
            self._bound = Bound(waveform)
        sent = [self._ofdm_waveform if name in OFDM else waveform for name in receivers]
        self.covered = min(each.cp_len - each.ramp for each in sent)

    def run(
        self, sent: ComplexArray, variance: float, rng: np.random.Generator
    ) -> Iterator[tuple[Curve, Reception | ComplexArray]]:
        """What reaches each receiver of (groups, symbols). The bound gives its symbols."""
        raise NotImplementedError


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
    ) -> Iterator[tuple[Curve, Reception | ComplexArray]]:
        channel, link = self.setup.channel, self.setup.link
        count, bins = len(sent), self._waveform._bins
        responses = channel.responses(channel.draw(rng, count, link.antennas, link.streams), bins)
        noise = _fading.noise(rng, variance, count, link.antennas, bins)
        heard = {
            each: self._hear(each, sent, responses, noise, variance) for each in self._modulators
        }
        for curve in self.curves:
            if core := self._filters.get(curve.receiver):
                yield curve, Reception(core, sent.shape, [heard[core.waveform]])
            else:
                yield curve, self._bound.symbols(sent, noise, responses)

    def _hear(
        self,
        waveform: Waveform,
        sent: ComplexArray,
        responses: ComplexArray,
        noise: ComplexArray,
        variance: float,
    ) -> Heard:
        """Several blocks of OFDM share the channel and the noise of one of GFDM."""
        groups, antennas, streams, all_bins = responses.shape
        symbols = sent.reshape(-1, streams, waveform.symbols_per_block)
        repeats, bins = len(symbols) // groups, waveform._bins
        responses = responses[..., :: all_bins // bins]
        if repeats > 1:
            responses = np.repeat(responses, repeats, axis=0)
        body = np.s_[..., waveform.cp_len : waveform.cp_len + bins]
        bodies = self._modulators[waveform].modulate(symbols)[body]
        samples = np.zeros((len(symbols), antennas, waveform.samples_per_block), np.complex64)
        samples[body] = noise[..., : repeats * bins].reshape(-1, antennas, bins)
        _fading.add_convolved(bodies.swapaxes(0, 1), responses, samples[body].swapaxes(0, 1))
        return Heard(np.arange(groups), samples, responses, variance)


class _Passage:
    """Frames of one waveform on their way through the air, and what a receiver learns of them."""

    def __init__(self, setup: Setup, waveform: Waveform, blocks: int) -> None:
        self._setup, self._waveform, self._blocks = setup, waveform, blocks
        link = setup.link
        self._frame = (
            FrameFormat(waveform, blocks, streams=link.streams) if link.estimated else None
        )
        if self._frame:
            # What it refuses shows now, before any work.
            FrameSynchronizer(self._frame, None, link.antennas)
        self._modulator = Modulator(waveform)
        preamble = (
            self._frame.samples_per_frame - blocks * waveform.samples_per_block
            if self._frame
            else 0
        )
        self.air = Air(setup.channel, waveform, preamble, blocks, link.antennas, link.doppler)

    def send(self, sent: ComplexArray, variance: float, rng: np.random.Generator) -> None:
        """Takes a row of symbols for each frame."""
        count, streams = len(sent), self._setup.link.streams
        symbols = sent.reshape(count, self._blocks, streams, -1)
        if self._frame:
            frames = self._frame.build(symbols if streams > 1 else symbols[:, :, 0])
        else:
            frames = self._modulator.modulate(symbols.swapaxes(1, 2))
        self._slots, responses = self.air.carry(rng, frames.reshape(count, streams, -1), variance)
        self.responses = responses.reshape(-1, *responses.shape[2:])
        self._variance = variance + streams * self.air.blur
        self._heard: dict[str, list[Heard]] = {}

    def heard(self, estimate: str) -> list[Heard]:
        if estimate not in self._heard:
            self._heard[estimate] = self._told() if estimate == "known" else self._search(estimate)
        return self._heard[estimate]

    def _told(self) -> list[Heard]:
        blocks = self.air.blocks(self._slots)
        samples = blocks.reshape(-1, *blocks.shape[2:])
        return [Heard(np.arange(len(blocks)), samples, self.responses, self._variance)]

    def _search(self, estimate: str) -> list[Heard]:
        assert self._frame
        link, points = self._setup.link, self._setup.points if estimate == "tracked" else None
        # A new one, so that nothing carries over from another batch.
        synchronizer = FrameSynchronizer(self._frame, points, link.antennas)
        on_tune = self._slots.swapaxes(0, 1).reshape(link.antennas, -1)
        stream = detuned(on_tune, 0, link.carrier_offset / self._waveform.subcarriers)
        frames = synchronizer.push(stream if link.antennas > 1 else stream[0])
        slots = {
            self.air.frame_at(each.sample_index): each for each in frames + synchronizer.flush()
        }
        return [
            Heard(
                np.array([slot]),
                frame.samples.reshape(self._blocks, link.antennas, -1),
                frame.responses,
                frame.noise_variance,
            )
            for slot, frame in slots.items()
            if 0 <= slot < len(self._slots)
        ]


class FrameTrial(Trial):
    """Each frame has a new channel, which may move. OFDM has frames of its own."""

    def __init__(
        self, setup: Setup, label: str, waveform: Waveform, receivers: Sequence[str]
    ) -> None:
        super().__init__(setup, label, waveform, receivers)
        self._own = _Passage(setup, waveform, self.blocks)
        self.batch = max(1, _BATCH_SAMPLES // self._own.air.length)
        if set(receivers) & set(OFDM):
            blocks = self.blocks * len(waveform.active_subsymbols)
            self._ofdm = _Passage(setup, self._ofdm_waveform, blocks)

    def run(
        self, sent: ComplexArray, variance: float, rng: np.random.Generator
    ) -> Iterator[tuple[Curve, Reception | ComplexArray]]:
        # No curve depends on which others there are, and OFDM's channels are drawn alike.
        air_seed, bound_seed = rng.integers(2**63, size=2)
        names = {curve.receiver for curve in self.curves}
        if names - set(OFDM):
            self._own.send(sent, variance, np.random.default_rng(air_seed))
        if names & set(OFDM):
            self._ofdm.send(sent, variance, np.random.default_rng(air_seed))
        for curve in self.curves:
            _, estimate, name = curve
            if name == "bound":
                responses = self._own.responses
                shape = (*responses.shape[:2], responses.shape[3])
                noise = _fading.noise(np.random.default_rng(bound_seed), variance, *shape)
                yield curve, self._bound.symbols(sent, noise, responses)
            else:
                passage = self._ofdm if name in OFDM else self._own
                yield curve, Reception(self._filters[name], sent.shape, passage.heard(estimate))
