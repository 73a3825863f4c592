# SPDX-License-Identifier: GPL-3.0-or-later
"""What stands between a radio's stream and a synchronizer."""

from __future__ import annotations

import cmath
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import ComplexArray, FloatArray
from .._waveform import Waveform
from ..bindings._kernels import MAX_ANTENNAS
from .clock import SampleClock
from .resampler import Resampler, checked_oversampling

_PAGE = 4096
_SLICE = 1 << 19


def slices(streams: Sequence[ComplexArray]) -> Iterator[Sequence[ComplexArray]]:
    """A long chunk in parts, between which Ctrl-C can act."""
    for first in range(0, len(streams[0]), _SLICE):
        yield [stream[first : first + _SLICE] for stream in streams]


def _pages(samples: ComplexArray, first_index: int) -> Iterator[tuple[int, slice, ComplexArray]]:
    """Cuts at fixed places in the stream, so that the chunks do not matter. Yields a page's number,
    which part of it is here, and that part."""
    end = first_index + samples.shape[1]
    for number in range(first_index // _PAGE, -(-end // _PAGE)):
        start = number * _PAGE
        low, high = max(start, first_index), min(start + _PAGE, end)
        part = samples[:, low - first_index : high - first_index]
        yield number, slice(low - start, high - start), part


class _Mixer:
    """Turns the stream, in place, by a phase that depends on a sample's index alone."""

    def __init__(self, cycles_per_sample: float) -> None:
        # Whole numbers keep the phase exact however long the stream runs.
        self._cycles, self._in_pages = (cycles_per_sample * _PAGE).as_integer_ratio()
        self._page = np.exp(2j * np.pi * cycles_per_sample * np.arange(_PAGE)).astype(np.complex64)

    def turn(self, samples: ComplexArray, first_index: int) -> None:
        with np.errstate(all="ignore"):
            for number, span, part in _pages(samples, first_index):
                cycles = number * self._cycles % self._in_pages / self._in_pages
                part *= self._page[span] * np.complex64(cmath.exp(2j * np.pi * cycles))


class _ClipCounter:
    """Counts flat tops, at whatever level, before mixing and filtering round them off."""

    _LEAST_AT_PEAK = 12
    _LEAST_LEVELS = 64

    def __init__(self, antennas: int) -> None:
        self.count = 0
        self._page = np.zeros((antennas, _PAGE), np.complex64)

    def add(self, samples: ComplexArray, first_index: int) -> None:
        for _, span, part in _pages(samples, first_index):
            self._page[:, span] = part
            if span.stop == _PAGE:
                # A converter's two limits differ.
                for values in self._page.view(np.float32):
                    self.count += self._at_limit(values) + self._at_limit(-values)

    def _at_limit(self, values: FloatArray) -> int:
        peak = values.max()
        at_peak = int(np.count_nonzero(values == peak))
        # A smooth crest has as many values just below it, and weak noise has few levels.
        flat = (
            at_peak >= self._LEAST_AT_PEAK
            and peak > 0
            and 2 * at_peak > np.count_nonzero(values > 0.95 * peak)
            and len(np.unique(values)) >= self._LEAST_LEVELS
        )
        return at_peak if flat else 0


class FrontEnd:
    """Moves the signal to the centre and to the waveform's rate, and keeps the stream's clock.

    Args:
        sample_rate: the stream's, in samples per second, if it is known.
        oversampling: the stream's rate over the waveform's.
        frequency_offset: where the signal lies in the stream, in hertz.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int = 1,
        sample_rate: float | None = None,
        oversampling: float = 1,
        frequency_offset: float = 0,
    ) -> None:
        self.antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self.clock = SampleClock(sample_rate)
        self.next_index = 0
        self._sample_rate = sample_rate
        self._ratio = checked_oversampling(oversampling)
        self._resampler = None
        if self._ratio != 1:
            self._resampler = Resampler(waveform, self._ratio, self.antennas)
        self._clipping = _ClipCounter(self.antennas)
        self.set_frequency_offset(frequency_offset)

    def set_frequency_offset(self, frequency_offset: float) -> None:
        """Holds from the next chunk on, and may be called from any thread."""
        mixer = None
        if _checks.real("frequency_offset", frequency_offset):
            if self._sample_rate is None:
                raise ValueError("frequency_offset is in hertz, so it needs the sample_rate")
            rate = float(self._sample_rate)
            hertz = _checks.real("frequency_offset", frequency_offset, -rate / 2, rate / 2)
            mixer = _Mixer(-hertz / rate)
        self._mixer = mixer

    def streams(self, samples: ArrayLike) -> list[ComplexArray]:
        """A user's chunk, checked, as one array for each antenna."""
        rows = _checks.array("samples", samples)
        if rows.ndim == 1 and self.antennas == 1:
            rows = rows[None]
        if rows.shape[:-1] != (self.antennas,):
            wanted = f"{self.antennas} rows" if self.antennas > 1 else "one dimension"
            raise ValueError(f"samples must have {wanted}, got the shape {rows.shape}")
        return list(rows)

    def push(self, streams: Sequence[ComplexArray]) -> Sequence[ComplexArray]:
        """The next samples for the synchronizer. With nothing to do, they are not even copied."""
        first, mixer = self.next_index, self._mixer
        self.next_index += len(streams[0])
        if mixer is None and self._resampler is None:
            return streams
        samples = np.array(streams)
        self._clipping.add(samples, first)
        if mixer:
            mixer.turn(samples, first)
        return list(self._resampler.push(samples) if self._resampler else samples)

    def flush(self) -> Sequence[ComplexArray]:
        """What the filter still holds at the stream's end. More samples may follow."""
        nothing = np.zeros((self.antennas, 0), np.complex64)
        return list(self._resampler.push(nothing, last=True) if self._resampler else nothing)

    def stream_index(self, index: int) -> int:
        """Where one of the synchronizer's samples lies in the stream, which `clock` counts."""
        return index if self._resampler is None else round(index * self._ratio)

    def counters(self) -> dict[str, int]:
        """Has "clipped_samples" where the synchronizer cannot see them."""
        active = self._mixer or self._resampler or self._clipping.count
        return {"clipped_samples": self._clipping.count} if active else {}
