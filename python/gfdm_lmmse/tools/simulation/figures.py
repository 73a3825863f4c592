# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures that `simulate` draws."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..plots import literal
from .error_rates import Points
from .receivers import OFDM
from .signals import STRETCH, Signal

# The label, the colour where receivers alone are compared, and the line.
_RECEIVERS = {
    "soft": ("LMMSE + {} soft passes", "C3", "-o"),
    "turbo": ("LMMSE + {} turbo rounds", "C3", "-*"),
    "lmmse": ("LMMSE", "C0", "-.s"),
    "zf": ("zero forcing", "C2", "-v"),
    "mf": ("matched filter", "C1", "-^"),
    "ofdm": ("OFDM", "C4", ":d"),
    "ofdm-turbo": ("OFDM + {} turbo rounds", "C2", ":x"),
    "bound": ("interference-free bound", "k", "--"),
}
_ESTIMATES = {"known": "known channel", "preamble": "from the preamble", "tracked": "tracked"}


def draw_error_rates(
    drawing: Any, title: str, quantity: str, family: str, points: Points, iterations: int
) -> None:
    """`family` names the waveform in the legend, where there is only one beside OFDM."""
    axes, curves = drawing.subplots(), list(next(iter(points.values())))
    groups = list(dict.fromkeys(curve[:2] for curve in curves))
    several_waveforms = len({curve.waveform for curve in curves}) > 1
    estimated = any(curve.estimate != "known" for curve in curves)
    losses = []
    for curve in curves:
        name, colour, line = _RECEIVERS[curve.receiver]
        if several_waveforms or len({each.estimate for each in curves if each[2] != "bound"}) > 1:
            colour = f"C{groups.index(curve[:2])}"
        parts = [curve.waveform] * (
            several_waveforms and not curve.receiver.startswith(curve.waveform)
        )
        if not several_waveforms and curve.receiver not in (*OFDM, "bound"):
            parts = [family]
        parts.append(name.format(iterations))
        label = literal(", ".join(parts + [_ESTIMATES[curve.estimate]] * estimated))
        results = {snr: points[snr][curve] for snr in sorted(points)}
        rates = {snr: each.units for snr, each in results.items() if each.units.errors}
        values = [rate.value for rate in rates.values()]
        axes.plot(list(rates), values, line, color=colour, markersize=4, label=label)
        low, high = np.reshape([rate.interval() for rate in rates.values()], (-1, 2)).T
        axes.fill_between(list(rates), low, high, color=colour, alpha=0.15, linewidth=0)
        losses += [(snr, each.units.value) for snr, each in results.items() if each.lost_frames]
    if losses:
        label = "with lost frames, counted as all wrong"
        axes.plot(*zip(*losses), "ko", markersize=10, fillstyle="none", label=label)
    if any(len(line.get_xdata()) for line in axes.lines):
        axes.set_yscale("log")
    axes.set(xlabel="Es/N0, dB", ylabel=f"{quantity}, with 95 % interval")
    axes.set_title(literal(title))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left", fontsize="small" if len(groups) > 1 else None)


def draw_signals(drawing: Any, signals: Mapping[str, Signal]) -> None:
    spectrum, peaks = drawing.subplots(1, 2)
    for label, signal in signals.items():
        # The median within the band, so that every waveform's top lies at 0 dB.
        top = np.median(signal.density[signal.density >= signal.density.max() / 2])
        frequencies = signal.frequencies / signal.waveform.subcarriers
        spectrum.plot(frequencies, 10 * np.log10(signal.density / top + 1e-10), linewidth=1)
        above = np.arange(len(signal.peaks), 0, -1) / len(signal.peaks)
        peaks.semilogy(10 * np.log10(np.sort(signal.peaks) + 1e-10), above, label=literal(label))
    spectrum.set(
        title="Spectrum",
        xlabel="frequency over the sample rate",
        ylabel="power density, dB",
        xlim=(-0.5, 0.5),
    )
    peaks.set(
        title="Peak-to-average power ratio",
        xlabel="peak over mean power, dB",
        ylabel=f"chance of a higher peak in {STRETCH} samples",
        ylim=(2e-3, 1.1),
    )
    peaks.legend(loc="lower left")
    for axes in (spectrum, peaks):
        axes.grid(alpha=0.3)
