# SPDX-License-Identifier: GPL-3.0-or-later
"""Between the waveform's sample rate and a radio's, which is `oversampling` times as high."""

from __future__ import annotations

import copy
import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _checks
from .._checks import ComplexArray, FloatArray
from .._waveform import Waveform, checked

_MAX_OVERSAMPLING = 1024
# Kaiser's rules for 70 dB: the window's shape, and half its length times the transition's width.
_KAISER_BETA = 6.76
_REACH_TIMES_WIDTH = 2.16
_MAX_REACH = 64
# Times are rounded to this part of the waveform's sample period, an error of -74 dB.
_PHASES = 4096
# From so many outputs of each phase on, filtering it in place beats copying out every window.
_OUTPUTS_PER_PHASE = 8
_PRODUCTS_AT_ONCE = 1 << 16


def checked_oversampling(oversampling: float) -> Fraction:
    number = _checks.real("oversampling", oversampling, 1, _MAX_OVERSAMPLING)
    return Fraction(number).limit_denominator(1 << 24)


def _reach(waveform: Waveform) -> int:
    """Half the filter's length, in the waveform's samples: it falls within the empty band."""
    count = checked(waveform).subcarriers
    edge = max(min(k % count, -k % count) for k in waveform.active_subcarriers) + 1
    width = max(1 - 2 * edge / count, _REACH_TIMES_WIDTH / _MAX_REACH)
    return max(8, math.ceil(_REACH_TIMES_WIDTH / width))


class Resampler:
    """A low-pass filter without delay, whose output n lies at the input's time n * `step`.

    It passes the waveform's band, which has the lower of the two rates. The output does not depend
    on how the input is cut.
    """

    def __init__(self, waveform: Waveform, step: Fraction, rows: int = 1) -> None:
        self._stride, self._period = step.numerator, step.denominator
        stretch = max(1.0, float(step))
        self._half = math.ceil(_reach(waveform) * stretch)
        self._phases = min(self._period, math.ceil(_PHASES / stretch))
        fractions = np.arange(self._phases + 1)[:, None] / self._phases
        times = np.arange(1 - self._half, 1 + self._half) - fractions
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / self._half) ** 2)) / np.i0(_KAISER_BETA)
        self._taps = (np.sinc(times / stretch) * window / stretch).astype(np.float32)
        self._rows = rows
        # The real parts of all rows, then the imaginary parts: NumPy has vector loops for those.
        self._kept: FloatArray = np.zeros((2 * self._rows, self._half - 1), np.float32)
        self._time = 0  # of the next output after the first window's, in 1/period of an input

    def push(self, samples: ComplexArray, last: bool = False) -> ComplexArray:
        """Maps (rows, count) to (rows, what can be told by now). With `last`, silence is taken to
        follow, which lets the rest out."""
        parts = np.concatenate([self._kept, np.concatenate([samples.real, samples.imag])], axis=1)
        padded = np.pad(parts, ((0, 0), (0, self._half))) if last else parts
        starts = padded.shape[1] - 2 * self._half + 1
        count = max(0, -((self._time - starts * self._period) // self._stride))
        output = np.empty((self._rows, count), np.complex64)
        if count:
            windows = sliding_window_view(padded, 2 * self._half, axis=1)
            in_place = self._phases == self._period <= count // _OUTPUTS_PER_PHASE
            with np.errstate(all="ignore"):
                values = (self._by_phase if in_place else self._by_output)(windows, count)
            output.real, output.imag = values[: self._rows], values[self._rows :]
        self._time += count * self._stride
        passed = min(self._time // self._period, parts.shape[1])
        self._kept = parts[:, passed:].copy()
        self._time -= passed * self._period
        return output

    def _by_phase(self, windows: FloatArray, count: int) -> FloatArray:
        values = np.empty((len(windows), count), np.float32)
        for first in range(self._period):
            start, phase = divmod(self._time + first * self._stride, self._period)
            target = values[:, first :: self._period]
            chosen = windows[:, start :: self._stride][:, : target.shape[1]]
            target[:] = np.einsum("rij,j->ri", chosen, self._taps[phase])
        return values

    def _by_output(self, windows: FloatArray, count: int) -> FloatArray:
        values = np.empty((len(windows), count), np.float32)
        starts, rests = np.divmod(self._time + np.arange(count) * self._stride, self._period)
        phases = (rests * self._phases + self._period // 2) // self._period
        size = max(1, _PRODUCTS_AT_ONCE // (2 * self._half))
        for piece in (slice(first, first + size) for first in range(0, count, size)):
            taps = self._taps[phases[piece]]
            for row, target in zip(windows, values):
                target[piece] = np.einsum("ij,ij->i", row[starts[piece]], taps)
        return values


class BurstShaper:
    """Pads a burst or frame with zeros, and brings it to the radio's rate, all of it.

    The padding counts in the waveform's samples. The filter's transients fall into it, so with
    oversampling it is at least as long as they are. Several `streams` have a row each.
    """

    def __init__(
        self,
        waveform: Waveform,
        oversampling: float = 1,
        pad_before: int = 0,
        pad_after: int = 0,
        streams: int = 1,
    ) -> None:
        self._ratio = ratio = checked_oversampling(oversampling)
        self._resampler = None if ratio == 1 else Resampler(waveform, 1 / ratio, streams)
        self._least = 0 if ratio == 1 else _reach(waveform)
        self._most = min(1 << 22, (1 << 25) // ratio)
        self.set_padding(pad_before, pad_after)

    def set_padding(self, pad_before: int, pad_after: int) -> None:
        self._padding = (
            max(self._least, _checks.integer("pad_before", pad_before, 0, self._most)),
            max(self._least, _checks.integer("pad_after", pad_after, 0, self._most)),
        )

    def for_one_burst(self) -> BurstShaper:
        """A copy for shape_piece(), with a state of its own and the padding as it is now."""
        shaper = copy.copy(self)
        shaper._resampler = copy.copy(self._resampler)
        return shaper

    def length(self, count: int) -> int:
        """What a burst of `count` samples comes to."""
        return math.ceil((count + sum(self._padding)) * self._ratio)

    def shape_piece(self, samples: ComplexArray, first: bool, last: bool) -> ComplexArray:
        rows = samples.shape[:-1]
        before, after = (np.zeros((*rows, length), np.complex64) for length in self._padding)
        piece: ComplexArray = np.concatenate([*[before] * first, samples, *[after] * last], axis=-1)
        if self._resampler is None:
            return piece
        return self._resampler.push(np.atleast_2d(piece), last).reshape(*rows, -1)

    def shape(self, samples: ComplexArray, limit: float = math.inf) -> ComplexArray:
        """Scales down a burst whose I or Q would rise above `limit` between the given samples."""
        if self._resampler is None:
            return self.shape_piece(samples, True, True)
        # A copy has its own state, so that threads may share the shaper.
        burst = self.for_one_burst().shape_piece(samples, True, True)
        peak = np.abs(burst.view(np.float32)).max()
        if peak > limit:
            burst *= np.float32(0.999999 * limit / peak)
        return burst
