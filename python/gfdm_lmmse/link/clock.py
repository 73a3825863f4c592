# SPDX-License-Identifier: GPL-3.0-or-later
"""The time at which a sample was received."""

from __future__ import annotations

import bisect
import math

from .. import _checks

# Whole seconds and a fraction, as in UHD: one float cannot hold a date to the sample.
Time = tuple[int, float]

# A burst needs the last mark before its start. Even an overflow in every packet of the longest
# burst adds fewer than this.
_MARKS_KEPT = 4096


def checked_time(name: str, time: object) -> Time:
    """A pair of seconds and a fraction, or a number of seconds."""
    whole, fraction = time if isinstance(time, (tuple, list)) and len(time) == 2 else (0, time)
    carry, rest = divmod(_checks.real(name, fraction, 0, 2**62), 1)
    return _checks.integer(name, whole, 0, 2**62) + int(carry), rest


class SampleClock:
    """Counts on from the last sample whose time is known."""

    def __init__(self, sample_rate: float | None) -> None:
        self._rate: float | None = None
        if sample_rate is not None:
            self.set_rate(sample_rate)
        self._marks: list[tuple[int, int, float]] = []

    def set_rate(self, sample_rate: float) -> None:
        self._rate = _checks.real("sample_rate", sample_rate, 1e-3)

    def mark(self, index: int, time: object) -> None:
        bisect.insort(self._marks, (index, *checked_time("rx_time", time)))
        del self._marks[:-_MARKS_KEPT]

    def time_of(self, index: int) -> Time | None:
        """None while no time or no sample rate is known."""
        # A burst that the stream's start cut into begins before the first mark.
        place = bisect.bisect_left(self._marks, (max(index, 0) + 1,))
        if not place or self._rate is None:
            return None
        marked, whole, fraction = self._marks[place - 1]
        seconds = fraction + (index - marked) / self._rate
        return max((whole + math.floor(seconds), seconds % 1), (0, 0.0))
