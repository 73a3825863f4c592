# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording, whatever its format, read a chunk at a time."""

from __future__ import annotations

import bisect
import contextlib
import datetime
import functools
import itertools
import re
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._checks import ComplexArray
from ...link.clock import SampleClock, Time, checked_time
from .. import optional, output
from .errors import Refusal, warn

_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)([.,]\d+)?)?)? ?(?:Z|([-+]\d\d):?(\d\d)?)?"
)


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
        # An index that falls back takes no time back.
        steps = self.index_of(position) - mark.number, round(position) - mark.position
        return clock.time_of(max(steps))

    @functools.cached_property
    def _timed_marks(self) -> list[Mark]:
        return [mark for mark in self.marks if mark.time]

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """Each position before which samples were lost, and how many."""
        steps = itertools.pairwise(self.marks)
        lost = ((b.position, b.number - a.number - b.position + a.position) for a, b in steps)
        return [gap for gap in lost if gap[1] > 0]

    def stating(self, rate: float, tuning: float | None, marks: Sequence[Mark] = ()) -> Recording:
        """With what its file says of it, where 0 stands for nothing."""
        checked = _checks.real("its sample rate", rate, 1e-3) if rate else None
        return replace(self, sample_rate=checked, frequency=tuning, marks=marks or self.marks)

    def described(self, name: str) -> Recording:
        """Adds the file's name and the common facts to the description of its format."""
        samples = "samples" if self.length is None else output.counted(self.length, "sample")
        facts = [f"{samples} of {output.counted(self.antennas, 'antenna')}"]
        if self.sample_rate:
            facts.append(f"at {self.sample_rate / 1e6:.10g} MS/s")
        if self.frequency:
            facts.append(f"around {self.frequency / 1e6:.10g} MHz")
        if self.gaps:
            facts.append(f"with {sum(lost for _, lost in self.gaps)} lost in gaps")
        return replace(self, description=f"{name} as {' '.join(facts)} ({self.description})")


def _last_mark(marks: Sequence[Mark], position: float) -> Mark | None:
    # A burst that the file's start cut into begins before the first mark.
    place = bisect.bisect_right(marks, max(round(position), 0), key=lambda mark: mark.position)
    return marks[place - 1] if place else None


def seconds_between(first: Time, second: Time) -> float:
    return second[0] - first[0] + (second[1] - first[1])


def parse_time(name: str, text: object) -> Time:
    """From ISO 8601. datetime alone would round to microseconds, and knows no leap second."""
    if match := _ISO_TIME.fullmatch(str(text).strip().upper()):
        day, minute, second, fraction, zone, zone_minutes = match.groups()
        start = f"{day}T{minute or '00:00'}{zone or '+00'}:{zone_minutes or '00'}"
        with contextlib.suppress(ValueError):
            whole = int(datetime.datetime.fromisoformat(start).timestamp()) + int(second or 0)
            return checked_time(name, (whole, float((fraction or "0").replace(",", "."))))
    raise Refusal(f"{name} must be like 2024-01-31T12:00:00.5Z, from 1970 on, got {text!s:.40}")


def joined(files: Sequence[Recording]) -> Recording:
    """Several as one: as its parts if each begins after another has ended, and else as antennas."""
    starts = sorted({file.index_of(0) for file in files})
    groups = [[file for file in files if file.index_of(0) == start] for start in starts]
    for (one, *_), (other, *_) in itertools.pairwise(groups):
        middle, start = one.time_of((one.length or 0) // 2, one.sample_rate), other.marks[0].time
        at_once = middle and start and seconds_between(middle, start) < 0
        if at_once or not (
            one.length and other.length and other.index_of(0) >= one.length + one.index_of(0)
        ):
            return _side_by_side(files)
    parts = [_side_by_side(group) for group in groups]
    ends = [0, *itertools.accumulate(part.length or 0 for part in parts)]

    def read(start: int, count: int) -> NDArray[Any]:
        place = min(bisect.bisect_right(ends, start), len(parts)) - 1
        return parts[place].read(start - ends[place], count)

    marks = [m._replace(position=end + m.position) for end, p in zip(ends, parts) for m in p.marks]
    whole = replace(_merged(parts, ", then ", "antennas"), read=read, length=ends[-1], marks=marks)
    return whole.described(f"{len(parts)} parts") if parts[1:] else parts[0]


def _merged(files: Sequence[Recording], between: str, agreeing: str) -> Recording:
    """The first, with what all of them say."""
    facts: dict[str, Any] = {}
    for name in ("sample_rate", "waveform", "oversampling", agreeing):
        for value in filter(None, (getattr(file, name) for file in files)):
            if facts.setdefault(name, value) != value:
                raise Refusal(f"the recordings differ in their {name.replace('_', ' ')}")
    return replace(files[0], description=between.join(f.description for f in files), **facts)


def _side_by_side(files: Sequence[Recording]) -> Recording:
    first, *others = files

    def read(start: int, count: int) -> NDArray[Any]:
        rows = [first.read(start, count)]
        rows += [other.read_fully(start, max(rows[0].shape[1], 1)) for other in others]
        shortest = min(row.shape[1] for row in rows)
        if not shortest and any(row.size for row in rows):
            warn(f"the recordings differ in length: using {start} samples")
        return np.concatenate([row[:, :shortest] for row in rows])

    whole = _merged(files, "; ", "waveform")
    if any(other.gaps != first.gaps for other in others):
        raise Refusal("the recordings lost different samples, so they are out of step")
    times = [file.marks[0].time for file in files if file.marks[0].time]
    for what, values, tolerance in (
        (
            "start by {} s",
            [seconds_between(times[0], t) for t in times],
            0.5 / (whole.sample_rate or 1e9),
        ),
        ("first index by {}", [file.index_of(0) for file in files], 0),
        ("frequency by {} Hz", [file.frequency for file in files if file.frequency], 1),
    ):
        if (spread := max(values, default=0) - min(values, default=0)) > tolerance:
            cure = "but are taken as antennas that heard the same: if they did not, name only one"
            warn(f"the recordings differ in {what.format(f'{spread:.9g}')}, {cure}")
    length = min(file.length or 0 for file in files) or None
    antennas = sum(file.antennas for file in files)
    return replace(whole, read=read, length=length, antennas=antennas) if others else first
