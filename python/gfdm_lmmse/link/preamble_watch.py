# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a transmitter that a receiver cannot detect from an empty band.

Every waveform's preamble is one segment, sent nine times with the same signs. Only the segment
differs. Squaring the samples removes the signs, so the squares' autocorrelation suggests the
segment's length, and the signs then confirm it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import ComplexArray
from .._waveform import Waveform
from .front_end import FrontEnd

_SIGNS = np.array([1, 1, -1, -1, -1, 1, -1, 1, 1])
_PAGE = 1 << 16
# A short preamble is lost in a long window, and a long one does not fit a short one.
_WINDOWS = (1 << 12, _PAGE)
_SHORTEST_SEGMENT = 60
_STRETCH, _SIGMAS = 512, 5
_CANDIDATES = 4
_LEAST_CORRELATION = 0.5
_MOST_PAGES_SKIPPED = 63
# A receiver has counted a detection by then, even with the longest header.
_SEGMENTS_TO_DETECT = 50


def segment_length(waveform: Waveform) -> int:
    """The P of docs/link.md and docs/frames.md."""
    count, active = waveform.subcarriers, len(waveform.active_subcarriers)
    least = max(64, 4 * min(waveform.cp_len, 512) / 3, 32 * count / active)
    step = math.lcm(count, 4)
    return step * math.ceil(least / step)


def _is_white_noise(samples: ComplexArray) -> bool:
    """Steady in power, and without correlation. Seeing that takes a fortieth of a search."""
    parts = samples.view(np.float32).reshape(-1, 2 * _STRETCH)
    with np.errstate(all="ignore"):
        powers = np.einsum("ij,ij->i", parts, parts)
        steady = powers.max() <= powers.mean() * (1 + _SIGMAS / math.sqrt(_STRETCH))
        likeness = abs(np.vdot(samples[1:], samples[:-1]))
        return bool(steady and likeness <= powers.sum() * _SIGMAS / math.sqrt(len(samples)))


def find_preamble(samples: ComplexArray) -> tuple[int, int] | None:
    """The start of a preamble in a page of samples, and its segment's length."""
    if _is_white_noise(samples):
        return None
    peak = np.abs(samples.view(np.float32)).max()
    if not 0 < peak < math.inf:
        return None
    values = samples.astype(complex) / peak
    values -= values.mean()
    for size in _WINDOWS:
        squares = (values * values).reshape(-1, size)
        products = np.abs(np.fft.ifft(np.abs(np.fft.fft(squares)) ** 2))
        scores = products[:, _SHORTEST_SEGMENT : size // len(_SIGNS)] / (products[:, :1] + 1e-300)
        best = np.argpartition(scores, -_CANDIDATES, axis=None)[-_CANDIDATES:]
        matches = []
        for window, lag in zip(*np.unravel_index(best, scores.shape)):
            # Noise scores about 1 / sqrt(size).
            if scores[window, lag] > 4 / math.sqrt(size):
                first, length = max(0, (int(window) - 1) * size), int(lag) + _SHORTEST_SEGMENT
                if match := _confirm(values[first : (window + 2) * size], length):
                    matches.append((match[0], first + match[1], length))
        if matches:
            return max(matches)[1:]
    return None


def _moving_sum(values: NDArray[Any], length: int) -> NDArray[Any]:
    sums: NDArray[Any] = np.cumsum(np.append(0, values))
    return sums[length:] - sums[:-length]


def _confirm(values: NDArray[Any], length: int) -> tuple[float, int] | None:
    """How well and where each of nine segments resembles the next, with the right sign."""
    products = _moving_sum(values[length:] * values[:-length].conj(), length)
    energies = _moving_sum(np.abs(values) ** 2, length)
    likeness = 2 * products / (energies[length:] + energies[:-length] + 1e-9 * energies.max())
    count = len(likeness) - 7 * length
    pairs = [
        sign * likeness[index * length :][:count]
        for index, sign in enumerate(_SIGNS[1:] * _SIGNS[:-1])
    ]
    start = int(np.argmax(np.abs(sum(pairs))))
    found = np.array([pair[start] for pair in pairs])
    # The carrier offset turns them all alike.
    if (found * np.exp(-1j * np.angle(found.sum()))).real.min() < _LEAST_CORRELATION:
        return None
    # A narrow signal such as slow BPSK can have those signs, but is not spread over the band.
    spectra = np.abs(np.fft.fft(values[start:][: len(_SIGNS) * length].reshape(-1, length))) ** 2
    power = spectra.sum(axis=0)
    return (float(abs(found.mean())), start) if power.sum() ** 2 > 16 * np.sum(power**2) else None


class PreambleWatch:
    """Looks at some pages of the first antenna's stream, ever fewer, until the receiver detects
    anything. It adds a line to `findings` only while that is empty."""

    def __init__(self, waveform: Waveform, front_end: FrontEnd, findings: list[str]) -> None:
        self._waveform, self._findings = waveform, findings
        self._expected = front_end.stream_index(segment_length(waveform))
        self._page: ComplexArray = np.zeros(_PAGE, np.complex64)
        self._index = self._page_start = 0
        self._sighting: tuple[int, int] | None = None
        self.active = True

    def add(self, streams: Sequence[ComplexArray], detections: int) -> None:
        """Takes a chunk after the receiver has searched it."""
        if detections or self._findings:
            self.active = False
        first, self._index = self._index, self._index + len(streams[0])
        while self.active and not self._sighting and self._page_start < self._index:
            start = self._page_start
            low, high = max(first, start), min(self._index, start + _PAGE)
            self._page[low - start : high - start] = streams[0][low - first : high - first]
            if high < start + _PAGE:
                break
            self._look()
            self._page_start += _PAGE * (1 + min(start // _PAGE // 4, _MOST_PAGES_SKIPPED))
        self._conclude()

    def end(self, detections: int) -> None:
        """Looks at what there is of the last page."""
        self.add([self._page[:0]], detections)
        if self.active and not self._sighting and self._page_start < self._index:
            self._page[self._index - self._page_start :] = 0
            self._look()
            self._conclude()

    def _look(self) -> None:
        if found := find_preamble(self._page):
            self._sighting = self._page_start + found[0], found[1]

    def _conclude(self) -> None:
        if not self.active or not self._sighting:
            return
        start, length = self._sighting
        if abs(length - self._expected) > max(1, self._expected / 100):
            cause = (
                f"their preamble repeats after {length} samples, and that of this end's "
                f"{self._waveform} after {self._expected}. Give both ends the same subcarriers and "
                "prefix, set the oversampling to the sample rate over the waveform's, and give "
                "any frequency offset"
            )
        elif self._index > start + _SEGMENTS_TO_DETECT * length:
            cause = (
                f"their preamble has the length of that of this end's {self._waveform}, but not "
                "its content. Give the frequency offset if they are off centre, and check that the "
                "two ends have the same active subcarriers, and that both use packets or frames"
            )
        else:
            return
        self.active = False
        self._findings.append(f"no burst was detected, although some arrive: {cause}")
