# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's complexity figure, beside the measured time of each way to compute the filter."""

from __future__ import annotations

import itertools
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gfdm_lmmse as gl
from kernels import equalizer_job
from matplotlib.figure import Figure
from numpy.typing import NDArray
from oracle import channel_matrix
from scipy import linalg
from timing import Times, interleaved, noise, summary, table

FIGURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "complexity.png"
SUBCARRIERS = (8, 16, 32, 64, 128)
SUBSYMBOLS = (5, 15, 21)


def direct_operations(subcarriers: int, subsymbols: int) -> float:
    return (1 / 3 + 2) * (subcarriers * subsymbols) ** 3


def sparse_operations(subcarriers: int, subsymbols: int) -> float:
    k, m = subcarriers, subsymbols
    return k**2 * (5 * m + m * math.log2(m)) + k * (12 * m**2 + 4 * m)


def cholesky(gram: NDArray[Any], adjoint: NDArray[Any]) -> None:
    """The solution step alone, which is all that the paper counts."""
    linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), adjoint, check_finite=False)


def measure(subcarriers: int, subsymbols: int) -> dict[str, Times]:
    """Seconds for a new filter. Ours also equalize one block with it."""
    wf = gl.Waveform(subcarriers, subsymbols)
    matrix = channel_matrix(wf, noise(8) / 3).astype(np.complex64)
    adjoint = np.asfortranarray(matrix.conj().T)
    gram = np.asfortranarray(adjoint @ matrix + np.eye(len(matrix), dtype=np.float32) / 100)
    jobs = {
        "dense": (partial(cholesky, gram, adjoint), 1),
        "explicit": equalizer_job(wf, True, 2, solver="explicit"),
        "factored": equalizer_job(wf, True),
    }
    return interleaved(jobs, rounds=5)


def draw(times: dict[tuple[int, int], dict[str, Times]]) -> None:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    formulas, measured = figure.subplots(1, 2)
    for subsymbols, color in zip(SUBSYMBOLS, ("C0", "C1", "C2")):
        for name, count, style in (
            ("dense", direct_operations, "--"),
            ("explicit", sparse_operations, "-"),
        ):
            counts = [count(k, subsymbols) for k in SUBCARRIERS]
            formulas.loglog(SUBCARRIERS, counts, style, c=color, label=f"{name}, M = {subsymbols}")
        for name, style in (("dense", "--o"), ("explicit", "-s"), ("factored", ":^")):
            seconds = [np.median(times[k, subsymbols][name]) for k in SUBCARRIERS]
            measured.loglog(SUBCARRIERS, seconds, style, c=color, label=f"{name}, M = {subsymbols}")
    formulas.set(title="The paper's formulas", ylabel="complex multiplications")
    measured.set(title="Measured", ylabel="seconds for a new filter", ylim=(1e-7, 1e3))
    for axes in (formulas, measured):
        axes.minorticks_off()
        axes.set(xlabel="subcarriers K", xticks=SUBCARRIERS, xticklabels=SUBCARRIERS)
        axes.grid(alpha=0.3)
        axes.legend(ncol=3, fontsize=7, loc="upper left")
    figure.savefig(FIGURE, dpi=100)


def run() -> None:
    times = {size: measure(*size) for size in itertools.product(SUBCARRIERS, SUBSYMBOLS)}
    draw(times)
    rows = [
        [
            "{}×{}".format(*size),
            f"{direct_operations(*size) / sparse_operations(*size):,.0f}",
            *(summary(seconds * 1e6) for seconds in times[size].values()),
        ]
        for size in times
        if size[0] == SUBCARRIERS[-1]
    ]
    header = ["K×M", "the formulas' ratio", "dense Cholesky, µs", "explicit, µs", "factored, µs"]
    table("Computing a new filter", header, rows)
