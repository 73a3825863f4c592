# SPDX-License-Identifier: GPL-3.0-or-later
"""Guesses how many packets without numbers were lost."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from ..link.advice import failures
from ..link.decoder import Packet

# A computer keeps its interval only roughly, but a few spacings fit that roughly by chance.
_ROUGH, _EXACT, _FEW = 0.1, 0.002, 5


class Holes:
    """A burst that fails is counted by the receiver. One that was not even detected shows only as
    a gap in the rhythm of the others: where bursts of one kind begin a period apart, a spacing of
    n periods has lost n - 1. Nothing shows of those before the first packet or after the last."""

    def __init__(self) -> None:
        self._spacings: Counter[float] = Counter()
        self._kind: object = None
        self._last: float | None = None

    def add(self, packet: Packet) -> None:
        # An overflow drops samples, which only the radio's time shows.
        place = sum(packet.rx_time) if packet.rx_time else packet.sample_index
        if self._last is not None and place > self._last:
            self._spacings[float(f"{place - self._last:.4g}")] += 1  # rounded, to bound the memory
        kind = len(packet.payload), packet.modulation, packet.code, packet.rx_time is None
        self._kind = self._kind or kind
        self._last = place if kind == self._kind else None

    def count(self, counters: Mapping[str, int]) -> int:
        return max(sum(failures(counters).values()), self._skipped_beats())

    def _skipped_beats(self) -> int:
        total = self._spacings.total()
        if not total:
            return 0
        # The period is the mean of the shortest spacings, unless those are a few strays.
        ordered, seen = sorted(self._spacings.items()), 0
        short = next(spacing for spacing, n in ordered if (seen := seen + n) > total / 10)
        near = [(spacing, n) for spacing, n in ordered if 0.75 * short < spacing < 1.5 * short]
        period = sum(spacing * n for spacing, n in near) / sum(n for _, n in near)
        tolerance = _EXACT if total < _FEW else _ROUGH
        beats = [
            (round(spacing / period), n)
            for spacing, n in ordered
            if abs(spacing / period - max(1, round(spacing / period))) <= tolerance
            or (total >= _FEW and spacing > 100 * period)  # beyond the rounding's reach
        ]
        steady = sum(n for _, n in beats) >= 0.9 * total
        return sum((periods - 1) * n for periods, n in beats) if steady else 0
