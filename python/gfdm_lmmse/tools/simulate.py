# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulate error-rate curves, beside OFDM and the interference-free bound."""

from __future__ import annotations

import argparse
import contextlib
import re
import sys
from pathlib import Path

from .. import _checks
from . import arguments, channel_models, optional, output, plots
from .error_rates import RECEIVERS, Rate, Simulation

_ROLLOFF = 0.5
_MAX_POINTS = 1000
_COLUMNS = (
    "snr_db,receiver,blocks,symbol_errors,ser,ser_low,ser_high,bit_errors,ber,ber_low,ber_high"
)

Points = dict[float, dict[str, tuple[Rate, Rate]]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr", default="0:30:5", metavar="DB", help="Es/N0: a list, or first:last:step (0:30:5)")
    add("--constellation", default="qpsk", help="bpsk, qpsk (default), 16qam, 64qam or 256qam")
    add("--receivers", default=",".join(RECEIVERS), metavar="LIST", help="default %(default)s")
    add("--iterations", type=int, default=3, help="of the receiver 'soft' (default 3)")
    add("--antennas", type=int, default=1, help="from 1 (default) to 8")
    add("--blocks", type=int, default=2000, help="the most for one point (default 2000)")
    add("--bad-blocks", type=int, default=500, help="end a point at so many with errors (500)")
    add("--seed", type=int, default=0)
    add("--csv", metavar="FILE", help="write symbol and bit error rates with 95%% intervals")
    add("--plot", metavar="FILE", help="draw the symbol error rates: .png, .pdf or .svg")
    arguments.add_force(parser)
    add = parser.add_argument_group("channel").add_argument
    add("--channel", default="awgn", help=f"{', '.join(channel_models.NAMES)}, or a file of taps")
    add("--taps", type=int, default=16, help="of the exponential channel (default 16)")
    add("--decay", type=float, default=20, metavar="DB", help="over those taps (default 20)")
    add("--rate", type=float, default=10e6, metavar="HZ", help="for 3GPP channels (default 10e6)")
    add("--delay-spread", type=float, default=100, metavar="NS", help="for TDL (default 100)")
    arguments.add_waveform(parser, arguments.typical_defaults(_ROLLOFF))


def _snr_list(text: str) -> list[float]:
    try:
        values = [float(part) for part in re.split(r"[,;:\s]+", text.strip())]
    except ValueError:
        raise ValueError(
            f"--snr takes a list like 0,10 or a range like 0:30:5, got {text!r}"
        ) from None
    if ":" in text:
        first, last, step = (*values, 1.0)[:3]
        # This also catches most ranges in MATLAB's order, first:step:last.
        if len(values) > 3 or not 0 < step <= last - first < _MAX_POINTS * step:
            raise ValueError(
                f"--snr takes first:last:step, for 2 to {_MAX_POINTS} points, got {text!r}"
            )
        values = [round(first + n * step, 9) for n in range(int((last - first) / step + 1e-9) + 1)]
    return [_checks.real("--snr", value, -50, 80) for value in dict.fromkeys(values)]


def _channel(args: argparse.Namespace, bins: int) -> channel_models.Channel:
    if "." in args.channel or "/" in args.channel:
        return channel_models.measured(bins, args.channel)
    name = _checks.choice(
        "--channel", args.channel, channel_models.NAMES, {"rayleigh": "exponential"}
    )
    if name == "awgn":
        return channel_models.awgn(bins)
    if name == "exponential":
        return channel_models.exponential(bins, args.taps, args.decay)
    return channel_models.standard(bins, name, args.rate, args.delay_spread)


def _csv(points: Points) -> str:
    lines = [_COLUMNS]
    for snr_db, receivers in points.items():
        for name, rates in receivers.items():
            cells = [f"{snr_db:g}", name, str(rates[0].blocks)]
            for rate in rates:
                cells += [str(rate.errors), *(f"{x:.6g}" for x in (rate.value, *rate.interval()))]
            lines.append(",".join(cells))
    return "\n".join(lines) + "\n"


def run(args: argparse.Namespace) -> int:
    waveform = arguments.make_waveform(arguments.waveform_fields(args, rolloff=_ROLLOFF))
    snrs = _snr_list(args.snr)
    names = re.split(r"[,;\s]+", args.receivers.strip())
    names = list(dict.fromkeys(_checks.choice("--receivers", name, RECEIVERS) for name in names))
    limits = (
        _checks.integer("--seed", args.seed, 0),
        _checks.integer("--blocks", args.blocks, 1),
        _checks.integer("--bad-blocks", args.bad_blocks, 1),
    )
    channel = _channel(args, waveform._bins)
    simulation = Simulation(
        waveform, channel, args.constellation, names, args.iterations, args.antennas
    )

    points: Points = {}
    with contextlib.ExitStack() as stack:
        csv = args.csv and stack.enter_context(output.created(args.csv, args.force))
        figure = args.plot and stack.enter_context(plots.figure(args.plot, args.force, (6.4, 4.6)))
        bar = stack.enter_context(optional.progress_bar(len(snrs) * args.blocks, " blocks"))
        bar.write("Symbol error rates\nSNR, dB" + "".join(f"{name:>11}" for name in names))
        try:
            for snr_db in snrs:
                points[snr_db] = rates = simulation.point(snr_db, *limits, bar.update)
                bar.write(f"{snr_db:7g}" + "".join(f"{r.value:11.3e}" for r, _ in rates.values()))
                sys.stdout.flush()
        except KeyboardInterrupt:
            if not points:
                raise
            bar.write(f"interrupted: keeping {len(points)} of {len(snrs)} points")
        if csv:
            csv.write(_csv(points).encode())
        if figure:
            size = f"{waveform.subcarriers}×{waveform.subsymbols}"
            title = f"{size}, {args.constellation.upper()}, {Path(args.channel).name}"
            curves = {
                name: {snr: rates[name][0] for snr, rates in points.items()} for name in names
            }
            plots.draw_error_rates(figure, title, curves, args.iterations)
    return 0 if len(points) == len(snrs) else 130
