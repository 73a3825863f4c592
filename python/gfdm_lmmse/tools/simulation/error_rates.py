# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo error rates of several receivers on the same symbols, channels and noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._constellations import nearest
from .trials import Curve, Trial

_Z = 1.959964  # for 95 %


@dataclass
class Rate:
    """Errors in independent groups of `size` trials each: blocks, or frames."""

    size: int
    groups: int = 0
    errors: int = 0
    squares: float = 0
    bad_groups: int = 0

    def add(self, errors: NDArray[Any]) -> None:
        self.groups += len(errors)
        self.errors += int(errors.sum())
        self.squares += float(np.sum(errors.astype(float) ** 2))
        self.bad_groups += int(np.count_nonzero(errors))

    @property
    def value(self) -> float:
        return self.errors / (self.groups * self.size)

    def interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval. Fading bunches errors, so the trials are discounted by how much
        more the groups' counts scatter than those of independent trials would."""
        rate, trials = self.value, float(self.groups * self.size)
        if 0 < rate < 1:
            scatter = self.squares / self.groups - (self.errors / self.groups) ** 2
            trials /= max(1, scatter / (self.size * rate * (1 - rate)))
        else:
            # Nothing shows how errors would bunch, so each group counts once.
            trials = self.groups
        middle = rate + _Z**2 / (2 * trials)
        half = _Z * math.sqrt(rate * (1 - rate) / trials + (_Z / (2 * trials)) ** 2)
        scale = 1 + _Z**2 / trials
        return min(rate, max(0, (middle - half) / scale)), max(
            rate, min(1, (middle + half) / scale)
        )


@dataclass
class Result:
    """One point of one curve. A lost frame counts with all its symbols and half its bits wrong."""

    symbols: Rate
    bits: Rate
    blocks: int = 0
    lost_frames: int = 0


# By the SNR.
Points = dict[float, dict[Curve, Result]]


def measure(
    trials: Sequence[Trial],
    snr_db: float,
    seed: int,
    blocks: int,
    bad_groups: int,
    advance: Callable[[int], None],
) -> dict[Curve, Result]:
    """Ends early once each curve has `bad_groups` blocks with errors, or frames if there are any.
    A point depends on the seed and its own SNR alone."""
    results: dict[Curve, Result] = {}
    runs = [_batches(trial, snr_db, seed, blocks, results) for trial in trials]
    left = blocks * len(trials)
    for counts in itertools.zip_longest(*runs, fillvalue=0):
        advance(sum(counts))
        left -= sum(counts)
        if all(result.symbols.bad_groups >= bad_groups for result in results.values()):
            break
    advance(left)
    return results


def _batches(
    trial: Trial, snr_db: float, seed: int, blocks: int, results: dict[Curve, Result]
) -> Iterator[int]:
    """Adds one batch after another to the results, and yields how many blocks it had."""
    points, each = trial.setup.points, trial.shape[0]
    ones = np.array([bin(index).count("1") for index in range(len(points))])
    size = math.prod(trial.shape)
    bits = size * int(ones[-1])
    results.update({curve: Result(Rate(size), Rate(bits)) for curve in trial.curves})
    key = [seed, round(snr_db * 1000) % 2**32]
    rng = np.random.default_rng(key)
    air_rng = np.random.default_rng([*key, 1]) if trial.setup.paired else rng
    for done in range(0, blocks, trial.batch * each):
        count = min(trial.batch, -((done - blocks) // each))
        indices = rng.integers(len(points), size=(count, size))
        sent = points[indices].reshape(count, *trial.shape)
        for curve, symbols in trial.run(sent, 10 ** (-snr_db / 10), air_rng):
            symbols, result = symbols.reshape(count, size), results[curve]
            wrong_bits = ones[nearest(symbols, points) ^ indices]
            lost = np.isnan(symbols[:, 0])
            result.symbols.add(np.where(lost, size, np.count_nonzero(wrong_bits, axis=1)))
            result.bits.add(np.where(lost, (bits + 1) // 2, wrong_bits.sum(axis=1)))
            result.blocks += count * each
            result.lost_frames += int(lost.sum())
        yield min(count * each, blocks - done)
