# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulate the error rates of receivers and waveforms, beside OFDM and a bound."""

from __future__ import annotations

import argparse
import contextlib
import re
import sys
from pathlib import Path

from .. import _checks, _fading
from .._constellations import constellation_points
from . import arguments, link_options, optional, output, plots
from .link_options import Link
from .simulation import channel_models, error_rates, figures, receivers, report, signals, waveforms
from .simulation.trials import BlockTrial, FrameTrial, Setup, Trial
from .simulation.waveforms import Candidate

_MAX_POINTS = 1000
# The share of a channel's power beyond the prefix that is worth a warning.
_LATE_POWER = 1e-3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr", default="0:30:5", metavar="DB", help="Es/N0: a list, or first:last:step (0:30:5)")
    add("--constellation", default="qpsk", help="bpsk, qpsk (default), 16qam, 64qam or 256qam")
    add(
        "--receivers",
        metavar="LIST",
        help=f"of {','.join(receivers.NAMES)} (default: all that apply, or lmmse,soft where "
        "waveforms or estimates are compared)",
    )
    add(
        "--waveforms",
        metavar="LIST",
        help=f"compare some of {','.join(waveforms.FAMILIES)}; each may change waveform options "
        "for itself, as in gfdm:pulse=xia:rolloff=0.2",
    )
    add("--iterations", type=int, default=3, help="of the receiver 'soft' (default 3)")
    add("--blocks", type=int, default=2000, help="the most for one point (default 2000)")
    add(
        "--bad-blocks",
        type=int,
        default=500,
        help="end a point at so many with errors, or at so many such frames (default 500)",
    )
    add("--seed", type=int, default=0)
    add("--csv", metavar="FILE", help="write symbol and bit error rates with 95%% intervals")
    add("--plot", metavar="FILE", help="draw the symbol error rates: .png, .pdf or .svg")
    add("--plot-signals", metavar="FILE", help="draw spectra and peak-to-average power ratios")
    arguments.add_force(parser)
    channel_models.add_arguments(parser)
    link_options.add_arguments(parser, "a list compares them")
    arguments.add_waveform(parser, arguments.typical_defaults(waveforms.ROLLOFF))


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


def _receivers(args: argparse.Namespace, link: Link, candidate: Candidate) -> list[str]:
    if args.receivers is not None:
        names = link_options.choices("--receivers", args.receivers, receivers.NAMES)
    elif args.waveforms is not None or len(link.estimates) > 1:
        names = ["lmmse", "soft"]
    else:
        plain = candidate.waveform._plain and link.streams == 1
        names = [name for name in receivers.NAMES if plain or name not in ("zf", "mf")]
    return ["ofdm"] if candidate.is_ofdm else names


def _trials(args: argparse.Namespace, link: Link, candidates: list[Candidate]) -> list[Trial]:
    bins = min(each.waveform._bins for each in candidates)
    channel = channel_models.chosen(args, bins, link.streams)
    if link.doppler and not isinstance(channel, _fading.Rayleigh):
        raise ValueError(
            "--doppler needs paths that fade: give --channel exponential or one of 3GPP's"
        )
    points = constellation_points(args.constellation)
    setup = Setup(channel, link, points, args.iterations, paired=args.waveforms is not None)
    kind = FrameTrial if link.frame_blocks else BlockTrial
    trials: list[Trial] = [
        kind(setup, each.label, each.waveform, _receivers(args, link, each)) for each in candidates
    ]
    covered = [
        each.waveform.cp_len - each.waveform.ramp for each in candidates if each.waveform.cp_len
    ]
    if covered and not link.frame_blocks:
        late = channel.powers[channel.delays > min(covered)].sum()
        if late > _LATE_POWER * channel.powers.sum():
            output.say(
                "warning",
                f"echoes last {channel.delays.max():.3g} samples and the prefix covers "
                f"{min(covered)}, but it is taken to be long enough: --frame-blocks 10 lets the "
                "blocks interfere",
            )
    return trials


def _title(args: argparse.Namespace, link: Link, candidates: list[Candidate]) -> str:
    parts = [args.constellation.upper(), Path(args.channel).name]
    if len(candidates) == 1:
        parts.insert(0, candidates[0].label)
    if link.antennas * link.streams > 1:
        streams = output.counted(link.streams, "stream")
        parts.append(f"{streams} on {output.counted(link.antennas, 'antenna')}")
    if link.doppler:
        parts.append(f"Doppler {link.doppler:g}")
    return ", ".join(parts)


def run(args: argparse.Namespace) -> int:
    candidates = waveforms.candidates(args)
    snrs, link = _snr_list(args.snr), link_options.link(args)
    limits = (
        _checks.integer("--seed", args.seed, 0),
        _checks.integer("--blocks", args.blocks, 1),
        _checks.integer("--bad-blocks", args.bad_blocks, 1),
    )
    names = [Path(name).resolve() for name in (args.csv, args.plot, args.plot_signals) if name]
    if len(set(names)) < len(names):
        raise ValueError("--csv, --plot and --plot-signals must name different files")
    trials = _trials(args, link, candidates)
    curves = [curve for trial in trials for curve in trial.curves]
    table = report.RateTable(curves, link, named=args.waveforms is not None)

    points: error_rates.Points = {}
    with contextlib.ExitStack() as stack:
        csv = args.csv and stack.enter_context(output.created(args.csv, args.force))
        figure = args.plot and stack.enter_context(plots.figure(args.plot, args.force, (6.4, 4.6)))
        if args.plot_signals or args.waveforms is not None:
            _show_signals(args, candidates)
        total = len(snrs) * len(trials) * args.blocks
        bar = stack.enter_context(optional.progress_bar(total, " blocks"))
        optional.print_line(table.head())
        try:
            for snr_db in snrs:
                points[snr_db] = results = error_rates.measure(trials, snr_db, *limits, bar.update)
                optional.print_line(table.row(snr_db, results))
                sys.stdout.flush()
        except KeyboardInterrupt:
            if not points:
                raise
            optional.print_line(f"interrupted: keeping {len(points)} of {len(snrs)} points")
        if csv:
            csv.write(table.csv(points).encode())
        if figure:
            figures.draw_error_rates(
                figure, _title(args, link, candidates), points, args.iterations
            )
    return 0 if len(points) == len(snrs) else 130


def _show_signals(args: argparse.Namespace, candidates: list[Candidate]) -> None:
    """Saves its figure at once, since the error rates may take long."""
    name, points = args.plot_signals, constellation_points(args.constellation)
    with plots.figure(name, args.force, (10, 4.2)) if name else contextlib.nullcontext() as figure:
        found = {each.label: signals.measure(each.sent, points, args.seed) for each in candidates}
        print(report.signal_table(found), flush=True)
        if figure:
            figures.draw_signals(figure, found)
