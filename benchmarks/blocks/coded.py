# SPDX-License-Identifier: GPL-3.0-or-later
"""The Es/N0 at which a tenth of the coded blocks are wrong, for GFDM and for OFDM."""

from __future__ import annotations

import contextlib
import csv
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio.gfdm_lmmse.tools import cli
from timing import table

BLOCKS = 3000
WAVEFORMS = "gfdm,gfdm:rolloff=0.2,ofdm"
# The options, and points that lie on both sides of every receiver's result.
CASES = {
    "noise only, QPSK 1/2": "--code 1/2 --snr 1:2:0.25",
    "noise only, 64-QAM 3/4": "--code 3/4 --constellation 64qam --snr 15:17:0.25",
    "TDL-C, 16-QAM 1/2": "--code 1/2 --constellation 16qam --channel tdl-c --snr 12:15:1.5",
    "TDL-C, QPSK 9/10": "--code 9/10 --channel tdl-c --snr 16:20.5:1.5",
    "TDL-D, 16-QAM 3/4": "--code 3/4 --constellation 16qam --channel tdl-d --snr 12:14:0.5",
    "2×2 TDL-C, 16-QAM 1/2": "--code 1/2 --constellation 16qam --channel tdl-c --streams 2 "
    "--snr 8:12.5:1.5",
}


def thresholds(options: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        path = Path(folder) / "rates.csv"
        words = f"simulate --waveforms {WAVEFORMS} --blocks {BLOCKS} {options}".split()
        assert cli.main([*words, "--csv", str(path)]) == 0
        rows = list(csv.DictReader(path.read_text().splitlines()))
    curves: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for row in rows:
        point = (-np.log10(max(float(row["bler"]), 0.5 / BLOCKS)), float(row["snr_db"]))
        curves.setdefault((row["waveform"], row["receiver"]), []).append(point)
    for points in curves.values():
        yield f"{np.interp(1, *zip(*points), left=np.nan, right=np.nan):.1f}"


def run() -> None:
    header = ["case", "GFDM 0.5", "turbo", "GFDM 0.2", "turbo", "OFDM", "turbo"]
    rows = ([name, *thresholds(options)] for name, options in CASES.items())
    table("Es/N0 in dB for 10% of coded blocks wrong", header, rows)
