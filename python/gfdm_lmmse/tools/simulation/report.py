# SPDX-License-Identifier: GPL-3.0-or-later
"""The tables that `simulate` prints and writes."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..link_options import Link
from .error_rates import Points, Result
from .signals import GUARD, STRETCH, Signal
from .trials import Curve

_COLUMNS = (
    "snr_db,receiver,blocks,symbol_errors,ser,ser_low,ser_high,bit_errors,ber,ber_low,ber_high"
)


class RateTable:
    """A column for each curve. `named` says whether the waveforms' labels are to be shown."""

    def __init__(self, curves: Sequence[Curve], link: Link, named: bool) -> None:
        self._curves, self._link, self._named = curves, link, named
        self._widths = [max(11, named * len(curve.waveform) + 2) for curve in curves]

    def head(self) -> str:
        lines = ["Symbol error rates"]
        if self._link.estimated:
            lines[0] += ", in which all symbols of a lost frame count as wrong"
        if self._named:
            lines.append(self._line("", [curve.waveform for curve in self._curves]))
        if self._link.estimated:
            lines.append(self._line("", [curve.estimate for curve in self._curves]))
        lines.append(self._line("SNR, dB", [curve.receiver for curve in self._curves]))
        return "\n".join(lines)

    def row(self, snr_db: float, results: Mapping[Curve, Result]) -> str:
        rates = [f"{result.symbols.value:.3e}" for result in results.values()]
        lost = [
            "-" if curve.estimate == "known" else f"{result.lost_frames}/{result.symbols.groups}"
            for curve, result in results.items()
        ]
        line = self._line(f"{snr_db:g}", rates)
        return f"{line}\n{self._line('lost', lost)}" if self._link.estimated else line

    def csv(self, points: Points) -> str:
        """Further columns come last, and only where they say something."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        named, framed = self._named, bool(self._link.frame_blocks)
        more = ["waveform"] * named + ["estimate", "frames", "lost_frames"] * framed
        writer.writerow(_COLUMNS.split(",") + more)
        for snr_db, results in points.items():
            for curve, result in results.items():
                cells: list[object] = [f"{snr_db:g}", curve.receiver, result.blocks]
                for rate in (result.symbols, result.bits):
                    cells += [rate.errors, *(f"{x:.6g}" for x in (rate.value, *rate.interval()))]
                cells += [curve.waveform] * named
                cells += [curve.estimate, result.symbols.groups, result.lost_frames] * framed
                writer.writerow(cells)
        return text.getvalue()

    def _line(self, first: str, cells: Sequence[str]) -> str:
        return f"{first:>7}" + "".join(map(str.rjust, cells, self._widths))


def _held_equal(signals: Sequence[Signal]) -> str:
    waveforms = [signal.waveform for signal in signals]
    values: dict[str, set[object]] = {
        "subcarriers": {(each.subcarriers, *each._frequencies) for each in waveforms},
        "prefix": {each.cp_len for each in waveforms},
        "suffix and ramp": {(each.cs_len, each.ramp) for each in waveforms},
    }
    equal = ["Es/N0", "constellation", "channel", "sample rate"]
    equal += [name for name, found in values.items() if len(found) == 1]
    return f"Held equal: {', '.join(equal)}"


def signal_table(signals: Mapping[str, Signal]) -> str:
    rows = [("waveform", "K x M", "samples", "symbols/sample", "overhead", "PAPR", "out of band")]
    for label, signal in signals.items():
        waveform = signal.waveform
        ratios = (signal.energy, float(np.quantile(signal.peaks, 0.99)), signal.out_of_band)
        overhead, peak, leak = (
            "-" if ratio is None else f"{round(10 * math.log10(max(ratio, 1e-20)), 1) + 0.0} dB"
            for ratio in ratios
        )
        size = f"{waveform.subcarriers}x{waveform.subsymbols}"
        rate = f"{waveform.symbols_per_block / waveform.samples_per_block:.3f}"
        rows.append((label, size, str(waveform.samples_per_block), rate, overhead, peak, leak))
    first, *widths = (max(map(len, column)) + 2 for column in zip(*rows))
    lines = [_held_equal(list(signals.values()))] * (len(signals) > 1)
    lines += [row[0].ljust(first) + "".join(map(str.rjust, row[1:], widths)) for row in rows]
    lines += [
        "  overhead: the energy of prefix and suffix, which Es leaves out",
        f"  PAPR: the peak over the mean power that 1% of stretches of {STRETCH} samples exceed",
        f"  out of band: the share of the power over {GUARD} subcarriers away from any active one",
    ]
    return "\n".join(lines) + "\n"
