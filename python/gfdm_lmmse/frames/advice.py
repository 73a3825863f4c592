# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when frames keep failing, or are not those that the receiver was told of."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._checks import ComplexArray
from .._waveform import Waveform
from .format import FrameFormat

if TYPE_CHECKING:
    from .synchronizer import Run

_IN_A_ROW = 5
# After so many frames in a row that look as they should, so many samples pass unseen, which makes
# looking cheap. One alone may be a short excerpt's chance.
_CLEAN_LOOKS, _SAMPLES_BETWEEN_LOOKS = 3, 1 << 22
_COUNTERS = {"misfit": "lost_tracks", "truncated": "truncated", "non_finite": "non_finite"}
_CURES = {
    "misfit": "did not fit their channel, at an SNR of {snr_db:.0f} dB: check that both ends have "
    "the same waveform, blocks, gap and streams, and that the constellation has the points and the "
    "power that are sent. Then try more gain, fewer points or shorter frames",
    "unguided": "lasted longer than their preamble's estimate can be trusted, or ended in silence: "
    "give the constellation or send shorter frames, and check that both ends have the same blocks",
    "truncated": "were cut short by the next one: check that both ends have the same waveform, "
    "blocks and gap, and that the radios report no overflows or underflows",
    "non_finite": "held samples that are not finite: check the blocks before this one",
    "overlong": "went on after the {blocks} block(s) that this receiver takes, so symbols are "
    "lost: check that both ends have the same waveform, blocks and gap",
    "band": "filled other subcarriers than this receiver's active ones, so their symbols are out "
    "of place: check that both ends have the same active subcarriers",
}
# A spectrum is measured on up to so many segments of so many subsymbols.
_SEGMENTS, _SEGMENT_SUBSYMBOLS = 8, 8
# Near a notch the power grows with the square of the distance, which gives a ratio of 9 at most.
_EDGE = 30


class _Excerpt:
    """Some of the stream, as far as it has arrived."""

    def __init__(self, first: int, length: int, antennas: int) -> None:
        self.first, self.length = first, length
        self.samples = np.zeros((antennas, 0), np.complex64)

    def take(self, streams: Sequence[ComplexArray], first_index: int) -> None:
        have = self.samples.shape[1]
        start, missing = self.first + have - first_index, self.length - have
        if missing and start >= 0:
            more = np.array([stream[start : start + missing] for stream in streams])
            self.samples = np.concatenate([self.samples, more], axis=1)

    @property
    def whole(self) -> bool:
        return bool(self.samples.shape[1] == self.length and np.isfinite(self.samples).all())


def _as_loud(sequel: ComplexArray, last: Run, waveform: Waveform) -> bool:
    """Whether N samples are as loud as a run's last block, tones and neighbours aside."""
    spacing = waveform._bins // waveform.subcarriers
    bins = np.add.outer(waveform._frequencies * spacing, np.arange(spacing) - spacing // 2).ravel()
    body = last.samples[-1, :, waveform.cp_len : waveform.cp_len + waveform._bins]
    spectra = np.fft.fft(np.array([body, sequel], complex), norm="ortho")[..., bins]
    before, after = np.median(np.sum(np.abs(spectra) ** 2, axis=1), axis=1)
    return bool(before > 3 * last.noise_variances[-1].sum() and before / 2 < after < 2 * before)


def _other_band(samples: ComplexArray, run: Run, waveform: Waveform) -> bool:
    """Whether the signal has an edge among the active subcarriers, or goes on past two of theirs.
    One alone may be a neighbour's doing."""
    count = waveform.subcarriers
    times = np.arange(_SEGMENT_SUBSYMBOLS * count)
    window = np.sin(np.pi * times / len(times)) ** 2 * np.exp(
        -2j * np.pi * run.last_offset / count * times
    )
    spectra = np.fft.fft(samples.reshape(-1, len(times)) * window / np.linalg.norm(window))
    spectrum = np.mean(np.abs(spectra) ** 2, axis=0)
    powers = np.roll(spectrum, 1).reshape(count, -1)[:, :3].mean(axis=1)
    active = np.zeros(count, bool)
    active[waveform._frequencies] = True
    used = np.minimum(powers, np.median(powers[active])) * active
    unused, clear = np.where(active, powers, np.inf), powers > 10 * run.noise_variances.mean()
    spills = np.zeros(count, bool)
    for side in (1, -1):
        # Two empty subcarriers beside a used one or, past a wide roll-off, three that are one off.
        for distance in (1, 2):
            empty = np.max([np.roll(unused, -side * step) for step in range(distance + 1)], axis=0)
            if np.any(_EDGE * empty < np.roll(used, side * distance)):
                return True
        beside = np.roll(powers * active, side)
        spills |= ~active & clear & (beside / 3 < powers) & (powers < 3 * beside)
    return bool(np.count_nonzero(spills[1:]) >= 2)


class FrameAdviser:
    """Tells once of each way in which five frames in a row have failed. Symbols of no
    `constellation` may leave any subcarriers empty."""

    def __init__(self, frame: FrameFormat, constellation: bool) -> None:
        self._frame = frame
        # Without decisions, every frame's last blocks are in doubt long before they are wrong.
        self._distrust, self._most_distrusted = (
            ("misfit", 0.25) if constellation else ("unguided", 0.75)
        )
        self._failures: Counter[str] = Counter()
        self._counted: Mapping[str, int] = Counter()
        self._clean: Counter[str] = Counter()
        self._told: set[str] = set()
        self._snr_db = 0.0
        self._distrusted = 0  # blocks of the frame under way
        self._sound = False  # a frame since the last news() was
        # What is being looked at, with the run that it follows, and from where to look again.
        self._looks: dict[str, tuple[_Excerpt, Run]] = {}
        self._vouched: int | None = None  # the position of the last sound frame
        self._next_look = {"overlong": 0, "band": 0 if constellation else math.inf}

    def watch(self, streams: Sequence[ComplexArray], first_index: int, runs: list[Run]) -> None:
        """Takes the samples that the synchronizer was given, and the runs that they completed."""
        for excerpt, _ in self._looks.values():
            excerpt.take(streams, first_index)
        frame, waveform = self._frame, self._frame.waveform

        def look(cause: str, run: Run, first: int, length: int) -> None:
            if first >= self._next_look[cause] and length > 0 and cause not in self._told:
                self._looks[cause] = _Excerpt(first, length, len(streams)), run
                self._looks[cause][0].take(streams, first_index)

        for run in runs:
            end = run.position + frame.samples_per_frame
            if not run.first_block:
                self._snr_db, self._distrusted = run.fields["snr_db"], 0
                if self._looks:
                    self._judge(run.position)
                first = max(end - frame.blocks * waveform.samples_per_block, first_index)
                segment = _SEGMENT_SUBSYMBOLS * waveform.subcarriers
                look("band", run, first, segment * min((end - first) // segment, _SEGMENTS))
            self._distrusted += len(run.trusted) - int(np.count_nonzero(run.trusted))
            if run.first_block + len(run.trusted) < frame.blocks:
                continue
            if self._distrusted > self._most_distrusted * frame.blocks:
                self._failures[self._distrust] += 1
            else:
                self._sound = True
                for cause in self._failures.keys() - self._next_look.keys():
                    if self._failures[cause] < _IN_A_ROW:
                        del self._failures[cause]
                self._vouched = run.position
                look("overlong", run, end + waveform.cp_len, waveform._bins)

    def news(self, counters: Mapping[str, int]) -> list[str]:
        """What is worth saying now."""
        for cause, name in _COUNTERS.items():
            if not self._sound:
                self._failures[cause] += counters[name] - self._counted[name]
        self._counted, self._sound = counters, False
        found = [cause for cause, count in self._failures.items() if count >= _IN_A_ROW]
        news = [
            f"{self._failures[cause]} frames in a row "
            + _CURES[cause].format(snr_db=self._snr_db, blocks=self._frame.blocks)
            for cause in found
            if cause not in self._told
        ]
        self._told.update(found)
        return news

    def _judge(self, next_position: int) -> None:
        """Ends the looks at the last frame, now that it is known where the next one starts."""
        waveform = self._frame.waveform
        for cause, (excerpt, run) in self._looks.items():
            if not excerpt.whole or run.position != self._vouched:
                continue
            if cause == "band":
                either_way = excerpt.samples, excerpt.samples.conj()
                failed = all(_other_band(samples, run, waveform) for samples in either_way)
            else:
                room = next_position - excerpt.first > 0.75 * excerpt.length
                failed = room and _as_loud(excerpt.samples, run, waveform)
            self._failures[cause] += failed
            self._clean[cause] = 0 if failed else self._clean[cause] + 1
            if self._clean[cause] == _CLEAN_LOOKS:
                self._failures[cause] = self._clean[cause] = 0
                self._next_look[cause] = next_position + _SAMPLES_BETWEEN_LOOKS
        self._looks.clear()
