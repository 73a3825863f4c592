# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames through a channel that moves, sample by sample, for simulations."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _fading
from ._checks import ComplexArray
from ._filter import NOISE_VARIANCE, Filter
from ._waveform import Waveform

_MAX_SLOT = 1 << 21
_MAX_RAYS = 32
_SILENCE = 50
# A line of sight's share of the largest Doppler shift, as in 3GPP's TDL models.
_DIRECT_SHIFT = 0.7


class Air:
    """Gives each frame a channel of its own, and a slot of `length` samples with silence around it.

    Nothing is circular here: echoes that outlast the prefix reach into the next block.

    The channel is a sum of rays. Each is one draw of all paths, and has the Doppler shift of one
    direction. With evenly spread directions the correlation over time is a quadrature of Jakes'
    J0(2 pi doppler t), which is exact while that argument stays below twice the number of rays.
    A line of sight is one more ray.

    Args:
        preamble: the samples before a frame's first block.
        doppler: the largest shift, as a share of the sample rate.
    """

    def __init__(
        self,
        channel: _fading.Channel,
        waveform: Waveform,
        preamble: int,
        blocks: int,
        antennas: int,
        doppler: float,
    ) -> None:
        self._channel, self._antennas, bins = channel, antennas, waveform._bins
        echo = math.ceil(channel.delays.max())
        frame = preamble + blocks * waveform.samples_per_block
        # An odd length puts the frames at all places of the detector's grid.
        self.length = (frame + echo + 2 * _SILENCE) | 1
        if self.length > _MAX_SLOT:
            raise ValueError(
                f"a simulated frame with its echoes may last {_MAX_SLOT} samples, but {blocks} "
                f"block(s) make it {self.length}"
            )
        step = 1 << self.length.bit_length() - 4
        self._size = step * next(n for n in (9, 10, 12, 14, 16) if n * step >= self.length)

        rays = min(5 + math.ceil(4 * doppler * frame), _MAX_RAYS) if doppler else 1
        self._shifts = doppler * np.cos(np.pi * (np.arange(rays) + 0.5) / rays)
        self._rays, shares = rays, np.full(rays, (1 - channel.direct) / rays)
        if channel.direct:
            self._shifts = np.append(self._shifts, _DIRECT_SHIFT * doppler)
            shares = np.append(shares, channel.direct)
        first_body = _SILENCE + preamble + waveform.cp_len
        bodies = first_body + waveform.samples_per_block * np.arange(blocks)[:, None]
        kept = np.sinc(self._shifts * bins)
        self._block_means = kept * np.exp(2j * np.pi * self._shifts * (bodies + (bins - 1) / 2))
        self.blur = float(max(0, 1 - shares @ kept**2))
        """The share of the power that the motion within a block turns into interference."""

        # Paths between samples ring on both sides, so the window takes the middle of the slack.
        early = max(waveform.cp_len - waveform.ramp - echo, 0) // 2
        cyclic = np.arange(waveform.samples_per_block) - waveform.cp_len
        self._windows = bodies + (cyclic + early) % bins - early
        self._bins = bins

    def carry(
        self, rng: np.random.Generator, frames: ComplexArray, noise_variance: float
    ) -> tuple[ComplexArray, NDArray[Any]]:
        """Maps (frames, streams, samples) to the slots, (frames, antennas, length), and the mean
        response during each block, (frames, blocks, antennas, streams, N)."""
        count, streams, length = frames.shape
        gains = self._channel.draw_rays(rng, count, self._rays, self._antennas, streams)
        delayed = np.zeros((streams, count, self._size), np.complex64)
        delayed[..., _SILENCE : _SILENCE + length] = frames.swapaxes(0, 1)
        slots = _fading.noise(rng, noise_variance, count, self._antennas, self.length)
        for ray, shift in enumerate(self._shifts):
            turning = np.exp(2j * np.pi * shift * np.arange(self.length)).astype(np.complex64)
            for antenna in range(self._antennas):
                responses = self._channel.responses(gains[:, ray, antenna, None], self._size)
                heard = np.zeros((count, self._size), np.complex64)
                _fading.add_convolved(delayed, responses, [heard])
                slots[:, antenna] += turning * heard[:, : self.length]
        means = np.einsum("br,fr...->fb...", self._block_means, gains)
        return slots, self._channel.responses(means, self._bins)

    def blocks(self, slots: ComplexArray) -> ComplexArray:
        """What a receiver takes that knows the timing: (frames, blocks, antennas, samples)."""
        return np.asarray(slots[:, :, self._windows].swapaxes(1, 2))

    def frame_at(self, sample_index: int) -> int:
        """The slot of a frame that was found at this place in a stream of slots."""
        return round((sample_index - _SILENCE) / self.length)


def detuned(samples: ComplexArray, first_index: int, cycles_per_sample: float) -> ComplexArray:
    """A piece of a stream with a carrier offset."""
    if not cycles_per_sample:
        return samples
    turns = cycles_per_sample * (first_index + np.arange(samples.shape[-1]))
    return np.asarray(samples * np.exp(2j * np.pi * turns), np.complex64)


def equalize(
    core: Filter,
    samples: ComplexArray,
    responses: NDArray[Any],
    noise_variance: Any,
    **more: Any,
) -> ComplexArray:
    """Maps (blocks, antennas, samples) with (blocks, antennas, streams, N) to the symbols. `more`
    goes to Filter.run()."""
    count = len(samples)
    symbols = np.empty((count, core.streams, core.waveform.symbols_per_block), np.complex64)
    rows = np.ascontiguousarray(responses, np.complex64).reshape(count, core.antennas, -1)
    core.apply(core.changes(NOISE_VARIANCE, noise_variance))
    core.run(
        list(np.ascontiguousarray(samples).swapaxes(0, 1)),
        symbols,
        responses=list(rows.swapaxes(0, 1)),
        strict=True,
        **more,
    )
    return symbols
