# SPDX-License-Identifier: GPL-3.0-or-later
"""Interleaved timing, the FFTW unit, and tables."""

from __future__ import annotations

import ctypes
import functools
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]
# A function to time, and how many blocks one call handles.
Job = tuple[Callable[[], object], int]


def interleaved(
    jobs: Mapping[str, Job], rounds: int = 21, seconds: float = 0.004
) -> dict[str, Times]:
    """Seconds per block of each job in each round. Jobs take turns, so drift hits all alike."""

    def timed(function: Callable[[], object], calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            function()
        return (time.perf_counter() - start) / calls

    calls = {}
    for name, (function, _) in jobs.items():
        function()
        calls[name] = max(1, round(seconds / timed(function, 1)))
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, (function, blocks) in jobs.items():
            times[name].append(timed(function, calls[name]) / blocks)
    return {name: np.array(values) for name, values in times.items()}


@functools.cache
def fftw_unit(length: int) -> Job:
    """One cache-hot FFTW_MEASURE transform, repeated in C."""
    library = ctypes.CDLL(os.environ["FFTW_UNIT_LIBRARY"])
    library.unit_create.restype = ctypes.c_void_p
    unit = ctypes.c_void_p(library.unit_create(length))
    repeats = max(2, 500_000 // length)
    return functools.partial(library.unit_run, unit, repeats), repeats


def noise(*shape: int) -> NDArray[np.complex64]:
    """Seeded complex Gaussian samples of unit power."""
    parts = np.random.default_rng(shape).standard_normal((*shape, 2), np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)[..., 0]


def summary(values: Times | None) -> str:
    """The median, and half the distance between the quartiles."""
    if values is None:
        return "-"
    low, median, high = np.percentile(values, [25, 50, 75])
    digits = 2 if median < 10 else 1 if median < 100 else 0
    return f"{median:,.{digits}f} ± {(high - low) / 2:,.{digits}f}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Prints Markdown, a row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(str(cell) for cell in row)} |", flush=True)
