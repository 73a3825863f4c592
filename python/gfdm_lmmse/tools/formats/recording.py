# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording, whatever its format, read a chunk at a time."""

from __future__ import annotations

import bisect
import functools
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._checks import ComplexArray
from ...link.clock import SampleClock, Time
from .. import optional, output


class Mark(NamedTuple):
    """The sample at `position` in the file had the index `number` in the radio's stream."""

    position: int
    number: int
    time: Time | None = None


@dataclass(frozen=True)
class Recording:
    """`read(start, count)` gives (antennas, 1 to count) samples, and none only at the end.

    A pipe has no length, and must be read in order. `description` says how the file was understood.
    `oversampling` is the sample rate over the waveform's, as far as the file states it.
    """

    read: Callable[[int, int], NDArray[Any]]
    length: int | None
    description: str
    antennas: int = 1
    sample_rate: float | None = None
    frequency: float | None = None
    waveform: Mapping[str, Any] = field(default_factory=dict)
    oversampling: float = 1.0
    marks: Sequence[Mark] = (Mark(0, 0),)

    def chunks(self, size: int, multiple: int = 1) -> Generator[ComplexArray, None, None]:
        """Chunks of up to `size` samples, each but the last a whole `multiple` long.

        Says how the file was understood, and shows a progress bar.
        """
        output.say("read", self.description)
        start = 0
        with optional.progress_bar(self.length, "S") as bar:
            while (chunk := self.read(start, size)).size:
                if missing := -chunk.shape[1] % multiple:
                    chunk = np.hstack([chunk, self.read_fully(start + chunk.shape[1], missing)])
                yield _checks.array("samples", chunk)
                start += chunk.shape[1]
                bar.update(chunk.shape[1])

    def read_fully(self, start: int, count: int) -> NDArray[Any]:
        """Gives fewer samples only at the end."""
        parts = [self.read(start, count)]
        done = parts[0].shape[1]
        while parts[-1].size and done < count:
            parts.append(self.read(start + done, count - done))
            done += parts[-1].shape[1]
        return np.hstack(parts)

    def index_of(self, position: float) -> int:
        """The index of the file's sample in the radio's stream, in which lost samples count."""
        mark = _last_mark(self.marks, position) or self.marks[0]
        return mark.number + round(position) - mark.position

    def time_of(self, position: float, sample_rate: float | None) -> Time | None:
        """When the file's sample was received, if that is known."""
        mark = _last_mark(self._timed_marks, position)
        if mark is None:
            return None
        clock = SampleClock(sample_rate)
        clock.mark(0, mark.time)
        return clock.time_of(self.index_of(position) - mark.number)

    @functools.cached_property
    def _timed_marks(self) -> list[Mark]:
        return [mark for mark in self.marks if mark.time]

    @property
    def lost(self) -> int:
        """The samples that are missing between the first and the last."""
        first, last = self.marks[0], self.marks[-1]
        return last.number - first.number - (last.position - first.position)

    def described(self, name: str) -> Recording:
        """Adds the file's name and the common facts to the description of its format."""
        samples = "samples" if self.length is None else output.counted(self.length, "sample")
        facts = [f"{samples} of {output.counted(self.antennas, 'antenna')}"]
        if self.sample_rate:
            facts.append(f"at {self.sample_rate / 1e6:.10g} MS/s")
        if self.frequency:
            facts.append(f"around {self.frequency / 1e6:.10g} MHz")
        if self.lost:
            facts.append(f"with {self.lost} lost in gaps")
        return replace(self, description=f"{name} as {' '.join(facts)} ({self.description})")


def _last_mark(marks: Sequence[Mark], position: float) -> Mark | None:
    # A burst that the file's start cut into begins before the first mark.
    place = bisect.bisect_right(marks, max(round(position), 0), key=lambda mark: mark.position)
    return marks[place - 1] if place else None


def side_by_side(parts: Sequence[Recording]) -> Recording:
    """The antennas of all as one recording."""
    if len(parts) == 1:
        return parts[0]

    def agreed(what: str, values: list[Any]) -> Any:
        stated = [value for value in values if value]
        if any(value != stated[0] for value in stated):
            raise ValueError(f"the recordings differ in {what}, so they are not one receiver's")
        return stated[0] if stated else None

    def read(start: int, count: int) -> NDArray[Any]:
        rows = [parts[0].read(start, count)]
        rows += [part.read_fully(start, max(rows[0].shape[1], 1)) for part in parts[1:]]
        shortest = min(row.shape[1] for row in rows)
        if not shortest and any(row.size for row in rows):
            warnings.warn(f"the recordings differ in length: using {start} samples", stacklevel=1)
        return np.concatenate([row[:, :shortest] for row in rows])

    if len({part.lost for part in parts}) > 1:
        raise ValueError("the recordings lost different samples, so they are out of step")
    lengths = [part.length for part in parts if part.length is not None]
    return Recording(
        read,
        min(lengths) if len(lengths) == len(parts) else None,
        "; ".join(part.description for part in parts),
        sum(part.antennas for part in parts),
        agreed("their sample rate", [part.sample_rate for part in parts]),
        parts[0].frequency,
        agreed("their waveform", [part.waveform for part in parts]) or {},
        agreed("their oversampling", [part.oversampling for part in parts]),
        parts[0].marks,
    )
