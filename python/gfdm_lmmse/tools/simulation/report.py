# SPDX-License-Identifier: GPL-3.0-or-later
"""The tables that `simulate` prints and writes."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Mapping, Sequence

import numpy as np

from .. import output
from ..link_options import Link
from .error_rates import Points, Result
from .signals import GUARD, STRETCH, Signal
from .trials import Curve

_UNCODED_COLUMNS = ("symbol_errors", "ser", "ser_low", "ser_high")
_CODED_COLUMNS = ("block_errors", "bler", "bler_low", "bler_high")
_BIT_COLUMNS = ("bit_errors", "ber", "ber_low", "ber_high")


class RateTable:
    """A column for each curve. `named` says whether the waveforms' labels are to be shown."""

    def __init__(self, curves: Sequence[Curve], link: Link, named: bool, coded: bool) -> None:
        self._curves, self._link, self._named, self._coded = curves, link, named, coded
        self._widths = [
            max(11, len(curve.receiver) + 2, named * len(curve.waveform) + 2) for curve in curves
        ]

    @property
    def quantity(self) -> str:
        if self._coded:
            return "coded frame error rate" if self._link.frame_blocks else "coded block error rate"
        return "symbol error rate"

    def head(self) -> str:
        lines = [f"{self.quantity.capitalize()}s"]
        if self._link.estimated:
            lost = "a lost frame counts" if self._coded else "all symbols of a lost frame count"
            lines[0] += f", in which {lost} as wrong"
        if self._named:
            lines.append(self._line("", [output.shown(c.waveform) for c in self._curves]))
        if self._link.estimated:
            lines.append(self._line("", [curve.estimate for curve in self._curves]))
        lines.append(self._line("SNR, dB", [curve.receiver for curve in self._curves]))
        return "\n".join(lines)

    def row(self, snr_db: float, results: Mapping[Curve, Result]) -> str:
        rates = [f"{result.units.value:.3e}" for result in results.values()]
        lost = [
            "-" if curve.estimate == "known" else f"{result.lost_frames}/{result.units.groups}"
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
        units = _CODED_COLUMNS if self._coded else _UNCODED_COLUMNS
        writer.writerow(["snr_db", "receiver", "blocks", *units, *_BIT_COLUMNS, *more])
        for snr_db, results in points.items():
            for curve, result in results.items():
                cells: list[object] = [f"{snr_db:g}", curve.receiver, result.blocks]
                for rate in (result.units, result.bits):
                    cells += [rate.errors, *(f"{x:.6g}" for x in (rate.value, *rate.interval()))]
                cells += [output.shown(curve.waveform)] * named
                cells += [curve.estimate, result.units.groups, result.lost_frames] * framed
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
        name = output.shown(label)
        rows.append((name, size, str(waveform.samples_per_block), rate, overhead, peak, leak))
    first, *widths = (max(map(len, column)) + 2 for column in zip(*rows))
    lines = [_held_equal(list(signals.values()))] * (len(signals) > 1)
    lines += [row[0].ljust(first) + "".join(map(str.rjust, row[1:], widths)) for row in rows]
    lines += [
        "  overhead: the energy of prefix and suffix, which Es leaves out",
        f"  PAPR: the peak over the mean power that 1% of stretches of {STRETCH} samples exceed",
        f"  out of band: the share of the power over {GUARD} subcarriers away from any active one",
    ]
    return "\n".join(lines) + "\n"
