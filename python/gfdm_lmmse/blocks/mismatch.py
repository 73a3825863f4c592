# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when an equalizer's output is far worse than its SINR promises."""

from __future__ import annotations

import math
import time

import numpy as np

from .._checks import ComplexArray, FloatArray
from .._constellations import nearest

_SECONDS_BETWEEN_CHECKS = 0.25
_SYMBOLS_OF_A_BLOCK = 512
# A verdict needs this many bad blocks and symbols in a row, so a change of channel causes none.
_BLOCKS, _SYMBOLS = 8, 1024


class MismatchCheck:
    """Compares a few blocks' distances from the constellation with their predicted variances.

    If the prediction holds, two thirds of the symbols have a variance of at most v, and 95% of
    those lie within 3 v of their point. So a median squared distance above 3 v is no accident.
    """

    def __init__(self, points: ComplexArray) -> None:
        self._points = points
        self._power = float(np.mean(np.abs(points) ** 2))
        gaps = np.abs(np.subtract.outer(points, points))
        # Errors that are small beside the points' spacing hurt nobody, whatever was predicted.
        self._harmless = float(gaps[gaps > 0].min(initial=np.inf)) ** 2 / 50
        self._bad_blocks = self._bad_symbols = 0
        self._next_check = -math.inf

    def due(self) -> bool:
        return time.monotonic() >= self._next_check

    def complaint(self, symbols: ComplexArray, sinr: FloatArray) -> str | None:
        """Takes a batch, with a row of each for every block. Complains once at most."""
        wanted = max(_BLOCKS, math.ceil(_SYMBOLS / symbols.shape[1]))
        step = max(1, len(symbols) // wanted)
        for block, predicted in zip(symbols[::step], sinr[::step]):
            if not block.any():
                continue
            # The step is odd, so that it does not always meet the same few subcarriers.
            some = block[:: len(block) // _SYMBOLS_OF_A_BLOCK | 1]
            error = np.median(np.abs(some - self._points[nearest(some, self._points)]) ** 2)
            variance = self._power / max(float(np.quantile(predicted, 1 / 3)), 1e-12)
            if error <= max(3 * variance, self._harmless):
                self._bad_blocks = self._bad_symbols = 0
                self._next_check = time.monotonic() + _SECONDS_BETWEEN_CHECKS
                return None
            self._bad_blocks += 1
            self._bad_symbols += len(some)
            if self._bad_blocks >= _BLOCKS and self._bad_symbols >= _SYMBOLS:
                self._next_check = math.inf
                return _explanation(self._power * math.log(2) / error, self._power / variance)
        return None


def _explanation(measured: float, predicted: float) -> str:
    return (
        "the output is far worse than predicted: an SINR of at most "
        f"{10 * math.log10(measured):.0f} dB in place of {10 * math.log10(predicted):.0f} dB. "
        "Likely causes: the blocks are not aligned (GNU Radio's Channel Model advances the stream "
        "by 3 samples: put a Delay of 3 behind it); a carrier offset; wrong or outdated taps; too "
        "low a noise variance; a waveform, constellation or symbol power other than the "
        "transmitter's. A GFDM Frame Synchronizer finds timing, offset, channel and noise."
    )
