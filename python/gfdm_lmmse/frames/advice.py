# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when frames keep failing, or are not those that the receiver was told of."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import ComplexArray
from .format import FrameFormat

if TYPE_CHECKING:
    from .synchronizer import Run

_IN_A_ROW = 5
# A frame that ends where it should lets so many others pass unseen, which makes looking cheap.
_FRAMES_BETWEEN_LOOKS = 16
_CURES = {
    "misfit": "did not fit their channel, at an SNR of {snr_db:.0f} dB: check that both ends have "
    "the same waveform, blocks, gap and streams, and that the constellation has the points and the "
    "power that are sent. Then try more gain, fewer points or shorter frames",
    "truncated": "were cut short by the next one: check that both ends have the same waveform, "
    "blocks and gap, and that the radios report no overflows or underflows",
    "non_finite": "held samples that are not finite: check the blocks before this one",
    "overlong": "went on after the {blocks} block(s) that this receiver takes, so symbols are "
    "lost: check that both ends have the same waveform, blocks and gap",
}


@dataclass
class _Sequel:
    """The block's worth of samples that follows a frame, as far as it has arrived."""

    first: int
    last_body: ComplexArray
    noise_variance: float
    samples: ComplexArray

    def take(self, streams: Sequence[ComplexArray], first_index: int) -> None:
        have = self.samples.shape[1]
        start, missing = self.first + have - first_index, self.last_body.shape[1] - have
        if missing and start >= 0:
            more = np.array([stream[start : start + missing] for stream in streams])
            self.samples = np.concatenate([self.samples, more], axis=1)

    def is_a_block(self, bins: Any) -> bool:
        """Whether it is as loud as the last block. Medians let tones and neighbours pass."""
        if self.samples.shape != self.last_body.shape:
            return False
        with np.errstate(all="ignore"):
            spectra = np.fft.fft([self.last_body, self.samples], norm="ortho")[..., bins]
            last, this = np.median(np.sum(np.abs(spectra) ** 2, axis=1), axis=1)
        return bool(last > 3 * self.noise_variance and last / 2 < this < 2 * last)


class FrameAdviser:
    """Tells once of each way in which five frames in a row have failed."""

    def __init__(self, frame: FrameFormat) -> None:
        self._frame, waveform = frame, frame.waveform
        spacing = waveform._bins // waveform.subcarriers
        self._bins = np.add.outer(waveform._frequencies * spacing, np.arange(spacing)).ravel()
        self._bins -= spacing // 2
        self._failures: Counter[str] = Counter()
        self._counted: Mapping[str, int] = Counter()
        self._told: set[str] = set()
        self._snr_db = 0.0
        self._distrusted = 0  # blocks of the frame under way
        self._sound = False  # a frame since the last news() was
        self._sequel: _Sequel | None = None
        self._unseen = 0

    def watch(self, streams: Sequence[ComplexArray], first_index: int, runs: list[Run]) -> None:
        """Takes the samples that the synchronizer was given, and the runs that they completed."""
        if self._sequel:
            self._sequel.take(streams, first_index)
        for run in runs:
            if not run.first_block:
                self._begin(run)
            self._distrusted += len(run.trusted) - int(np.count_nonzero(run.trusted))
            if run.first_block + len(run.trusted) == self._frame.blocks:
                self._end(run)
                if self._sequel:
                    self._sequel.take(streams, first_index)

    def news(self, counters: Mapping[str, int]) -> list[str]:
        """What is worth saying now."""
        causes = {"misfit": "lost_tracks", "truncated": "truncated", "non_finite": "non_finite"}
        for cause, name in causes.items():
            self._failures[cause] += counters[name] - self._counted[name]
            if self._sound:
                del self._failures[cause]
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

    def _begin(self, run: Run) -> None:
        self._snr_db, self._distrusted = run.fields["snr_db"], 0
        if (sequel := self._sequel) is None:
            return
        self._sequel = None
        # What follows a frame may also be the next one's preamble.
        room = run.position - sequel.first > 0.75 * sequel.last_body.shape[1]
        if room and sequel.is_a_block(self._bins):
            self._failures["overlong"] += 1
        else:
            self._failures["overlong"], self._unseen = 0, _FRAMES_BETWEEN_LOOKS

    def _end(self, run: Run) -> None:
        frame, waveform = self._frame, self._frame.waveform
        if 2 * self._distrusted > frame.blocks:
            self._failures["misfit"] += 1
            return
        self._sound = True
        self._unseen -= 1
        if self._unseen < 0 and "overlong" not in self._told:
            body = run.samples[-1, :, waveform.cp_len : waveform.cp_len + waveform._bins]
            first = run.position + frame.samples_per_frame + waveform.cp_len
            noise = float(run.noise_variances[-1].sum())
            self._sequel = _Sequel(first, body.copy(), noise, body[:, :0])
