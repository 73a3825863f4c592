# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo error rates of several receivers on the same symbols, channels and noise."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .payloads import Errors, Payload
from .trials import Curve, Trial
from .workers import Workers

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
    """One point of one curve. Its units are symbols or, with a code, whole groups."""

    units: Rate
    bits: Rate
    blocks: int = 0
    lost_frames: int = 0

    def add(self, errors: Errors, blocks_in_group: int) -> None:
        self.units.add(errors.units)
        self.bits.add(errors.bits)
        self.blocks += len(errors.lost) * blocks_in_group
        self.lost_frames += int(errors.lost.sum())


# By the SNR.
Points = dict[float, dict[Curve, Result]]
# What one thread works with.
Bench = Sequence[tuple[Trial, Payload]]


@dataclass(frozen=True)
class Plan:
    """A point ends after `blocks`, or once each curve has `bad_groups` groups with errors."""

    seed: int
    blocks: int
    bad_groups: int


def measure(
    bench: Bench, workers: Workers[Bench], snr_db: float, plan: Plan, advance: Callable[[int], None]
) -> dict[Curve, Result]:
    """Each batch has random numbers of its own, and the batches are counted in their order. So a
    point depends on the seed and its own SNR alone."""
    results = {
        curve: Result(Rate(payload.units), Rate(payload.bits))
        for trial, payload in bench
        for curve in trial.curves
    }
    each = bench[0][0].blocks
    groups, left = -(-plan.blocks // each), plan.blocks
    batches = range(-(-groups // min(trial.batch for trial, _ in bench)))
    jobs = (functools.partial(_run_batch, snr_db, plan.seed, groups, n) for n in batches)
    with contextlib.closing(workers.results(jobs)) as outcomes:
        for outcome in outcomes:
            for curve, errors in outcome.items():
                results[curve].add(errors, each)
            before, left = left, max(0, plan.blocks - min(r.blocks for r in results.values()))
            advance(before - left)
            if all(result.units.bad_groups >= plan.bad_groups for result in results.values()):
                break
    advance(left)
    return results


def _run_batch(
    snr_db: float, seed: int, groups: int, number: int, bench: Bench
) -> dict[Curve, Errors]:
    key, outcome = (round(snr_db * 1000) % 2**32, number), {}
    for trial, payload in bench:
        if (count := min(trial.batch, groups - number * trial.batch)) > 0:
            # With their own numbers, channels and noise are the same for waveforms of one length,
            # however many symbols these carry.
            seeds = np.random.SeedSequence(seed, spawn_key=key).spawn(2)
            data_rng, air_rng = map(np.random.default_rng, seeds)
            sent = payload.draw(data_rng, count)
            for curve, reception in trial.run(sent, 10 ** (-snr_db / 10), air_rng):
                outcome[curve] = payload.errors(curve.receiver, reception)
    return outcome
