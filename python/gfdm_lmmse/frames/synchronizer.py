# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to frames."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import ComplexArray
from .._constellations import constellation_points
from ..bindings import _kernels
from ..link.clock import Time
from ..link.front_end import FrontEnd, slices
from .advice import FrameAdviser
from .format import FrameFormat, checked_frame


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame's blocks, aligned and free of DC and carrier offset, each with its channel. With
    several antennas the arrays have an axis for them after the one for the blocks."""

    samples: ComplexArray = field(repr=False)
    """(blocks, samples_per_block), for Equalizer.equalize()."""
    responses: ComplexArray = field(repr=False)
    """(blocks, N), DC first, with an axis for several streams before the last. Bands with
    interference are turned down here and in the samples."""
    noise_variance: Any
    """Per complex sample, as the mean over the trusted blocks, or over all if there is none: a
    number, or one for each antenna."""
    sample_index: int
    """The preamble's first sample on the strongest path, counted in the stream as it was given."""
    carrier_offset: float
    """In subcarriers, at the frame's end."""
    snr_db: float
    """The preamble's power over the noise's, summed over the antennas."""
    rx_time: Time | None = None
    """The time of `sample_index` as whole seconds and a fraction, if the stream's time is known."""
    trusted: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool), repr=False)
    """(blocks,): False where a block did not fit its channel, or the channel is in doubt."""


class Run(NamedTuple):
    """Blocks of one frame that follow each other. A frame that is lost ends early."""

    first_block: int
    samples: ComplexArray
    """(blocks, antennas, samples_per_block)"""
    new_responses: ComplexArray
    """(changes, antennas, streams * N)"""
    noise_variances: NDArray[np.float64]
    """(blocks, antennas)"""
    trusted: NDArray[np.bool_]
    fields: dict[str, Any]
    """The fields of Frame that are not arrays, as they are at the first of these blocks."""
    last_offset: float
    """The carrier offset at the last of them."""
    position: int
    """The frame's sample_index behind the front end."""
    changes: list[int]
    """The first of these blocks, and those whose responses or noise may be new."""

    def responses(self, first: int = 0, end: int | None = None) -> ComplexArray:
        """(blocks, antennas, streams * N)"""
        if len(self.changes) == len(self.samples):
            return self.new_responses[first:end]
        blocks = np.arange(len(self.samples))[first:end]
        return self.new_responses.take(np.searchsorted(self.changes, blocks, "right") - 1, axis=0)


class FrameReceiver:
    """Streams to runs of blocks, for FrameSynchronizer and the block."""

    def __init__(
        self,
        frame: FrameFormat,
        front_end: FrontEnd,
        constellation: Any,
        max_offset: float | None,
        adviser: FrameAdviser | None = None,
    ) -> None:
        if front_end.antennas < frame.streams:
            raise ValueError(
                f"antennas must be from {frame.streams} to {_kernels.MAX_ANTENNAS} to separate the "
                f"frame's {frame.streams} streams, got {front_end.antennas}"
            )
        self._front_end, self._adviser = front_end, adviser
        self._taken = 0
        self._kernel = _kernels.FrameSynchronizer(
            frame._kernel,
            front_end.antennas,
            [] if constellation is None else list(constellation_points(constellation)),
            frame._kernel.default_offset()
            if max_offset is None
            else _checks.real("max_offset", max_offset),
        )

    def push(self, streams: Sequence[ComplexArray]) -> list[Run]:
        return [run for part in slices(streams) for run in self._take(self._front_end.push(part))]

    def flush(self) -> list[Run]:
        return self._take(self._front_end.flush(), last=True)

    def _take(self, streams: Sequence[ComplexArray], last: bool = False) -> list[Run]:
        found = self._kernel.push(streams) + (self._kernel.flush() if last else [])
        runs = [self._run(*fields) for fields in found]
        if self._adviser:
            self._adviser.watch(streams, self._taken, runs)
        self._taken += len(streams[0])
        return runs

    def counters(self) -> dict[str, int]:
        return {**self._kernel.counters(), **self._front_end.counters()}

    def _run(
        self,
        position: int,
        snr: float,
        offset: float,
        last_offset: float,
        first: int,
        blocks: int,
        changes: list[int],
        *arrays: NDArray[Any],
    ) -> Run:
        samples, responses, noise, trusted = arrays
        shape = blocks, self._front_end.antennas, -1
        index = self._front_end.stream_index(position)
        fields = {
            "sample_index": index,
            "carrier_offset": offset,
            "snr_db": 10 * math.log10(snr),
            "rx_time": self._front_end.clock.time_of(index),
        }
        return Run(
            first,
            samples.reshape(shape),
            responses.reshape(len(changes), *shape[1:]),
            noise.reshape(shape[:2]),
            trusted.view(bool),
            fields,
            last_offset,
            position,
            changes,
        )


class FrameSynchronizer:
    """Finds the frames in a stream and estimates their channels, however it is cut into chunks.

    Args:
        constellation: a name, points or a GNU Radio constellation, at the power that is sent. With
            one, the estimate is refined from the symbols and follows the channel from block to
            block. Without one it comes from the preamble alone.
        antennas: from 1 to 8, and at least the frame's streams. With more than one, samples are
            (antennas, count).
        max_offset: the largest carrier offset to search for, in subcarriers. The default is 3 with
            our preamble and 0.5 with any other, whose search takes time in proportion.

    The other arguments are those of BurstDecoder. As there, a copy starts a stream of its own.
    """

    def __init__(
        self,
        frame: FrameFormat,
        constellation: Any = None,
        antennas: int = 1,
        *,
        max_offset: float | None = None,
        sample_rate: float | None = None,
        oversampling: float = 1,
        frequency_offset: float = 0,
    ) -> None:
        self._frame = checked_frame(frame)
        self._front_end = FrontEnd(
            frame.waveform, antennas, sample_rate, oversampling, frequency_offset
        )
        # A GNU Radio constellation cannot be pickled, but its points can.
        points = None if constellation is None else np.array(constellation_points(constellation))
        self._receiver = FrameReceiver(frame, self._front_end, points, max_offset)
        self._runs: list[Run] = []
        self._remake = functools.partial(
            type(self),
            frame,
            points,
            antennas,
            max_offset=max_offset,
            sample_rate=sample_rate,
            oversampling=oversampling,
            frequency_offset=frequency_offset,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._remake, ()

    def push(self, samples: ArrayLike, rx_time: Time | float | None = None) -> list[Frame]:
        """Returns the frames that this chunk completes. `rx_time` is that of its first sample."""
        streams = self._front_end.streams(samples)
        if rx_time is not None:
            self._front_end.clock.mark(self._front_end.next_index, rx_time)
        return self._collect(self._receiver.push(streams))

    def flush(self) -> list[Frame]:
        """Ends the stream: returns any last frame, and gives up one that is not complete."""
        frames = self._collect(self._receiver.flush())
        self._runs = []
        return frames

    def counters(self) -> dict[str, int]:
        """The "detections" so far, and what became of them: "frames", "lost_tracks", "non_finite",
        or "truncated" by the next frame or the end of the stream. "silent_frames" are those frames
        that ended in silence without a constellation to tell whether zeros were sent.
        "distrusted_blocks" are the blocks that were not trusted. The others are those of
        BurstDecoder."""
        return self._receiver.counters()

    def _collect(self, runs: list[Run]) -> list[Frame]:
        frames = []
        for run in runs:
            if not run.first_block:
                self._runs = []
            self._runs.append(run)
            if run.first_block + len(run.samples) == self._frame.blocks:
                frames.append(self._join(self._runs))
                self._runs = []
        return frames

    def _join(self, runs: list[Run]) -> Frame:
        samples, responses, noise, trusted = (
            parts[0] if len(parts) == 1 else np.concatenate(parts)
            for parts in zip(
                *((r.samples, r.responses(), r.noise_variances, r.trusted) for r in runs)
            )
        )
        if 0 < np.count_nonzero(trusted) < len(trusted):
            noise = noise[trusted]
        variances = noise.sum(axis=0) / len(noise)
        fields = {**runs[0].fields, "carrier_offset": runs[-1].last_offset, "trusted": trusted}
        if self._frame.streams > 1:
            responses = responses.reshape(*responses.shape[:2], self._frame.streams, -1)
        if self._front_end.antennas == 1:
            return Frame(samples[:, 0], responses[:, 0], float(variances[0]), **fields)
        return Frame(samples, responses, variances, **fields)
