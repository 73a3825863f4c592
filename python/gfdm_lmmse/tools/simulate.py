# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulate the error rates of receivers and waveforms, uncoded or coded, beside OFDM."""

from __future__ import annotations

import argparse
import contextlib
import functools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from .. import _checks, _fading
from .._constellations import constellation_points
from ..bindings import _kernels
from . import arguments, link_options, optional, output, plots
from .link_options import Link
from .simulation import channel_models, error_rates, figures, receivers, report, signals, waveforms
from .simulation.coded import Coded, code_rate
from .simulation.error_rates import Bench, Plan
from .simulation.payloads import Uncoded
from .simulation.trials import BlockTrial, FrameTrial, Setup
from .simulation.waveforms import Candidate
from .simulation.workers import Workers, available_cores

_MAX_POINTS = 1000
_MAX_THREADS = 256
# Unless told otherwise, no more threads start than hold so many values of responses together.
_VALUES_IN_ALL_THREADS = 1 << 23


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr", default="0:30:5", metavar="DB", help="Es/N0: a list, or first:last:step (0:30:5)")
    add("--constellation", default="qpsk", help="bpsk, qpsk (default), 16qam, 64qam or 256qam")
    add(
        "--receivers",
        metavar="LIST",
        help=f"of {','.join(receivers.UNCODED)} (default: all that apply, or lmmse,soft where "
        f"waveforms or estimates are compared); with --code of {','.join(receivers.CODED)} "
        "(default: LMMSE and OFDM, without and with turbo rounds)",
    )
    add(
        "--code",
        metavar="RATE",
        help="count wrong blocks behind the LDPC code of 5G NR, as in 'ldpc 1/2', 2/3 or 0.75",
    )
    add(
        "--waveforms",
        metavar="LIST",
        help=f"compare some of {','.join(waveforms.FAMILIES)}; each may change waveform options "
        "for itself, as in gfdm:pulse=xia:rolloff=0.2",
    )
    add("--iterations", type=int, default=3, help="soft passes or turbo rounds (default 3)")
    add("--blocks", type=int, default=2000, help="the most for one point (default 2000)")
    add(
        "--bad-blocks",
        type=int,
        default=500,
        help="end a point at so many with errors, or at so many such frames (default 500)",
    )
    add("--seed", type=int, default=0)
    add("--threads", type=int, help="default: one for each core; the results are the same")
    add("--csv", metavar="FILE", help="write the error rates, also of bits, with 95%% intervals")
    add("--plot", metavar="FILE", help="draw the error rates: .png, .pdf or .svg")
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
    coded = args.code is not None
    if args.receivers is not None:
        option = "--receivers, with --code," if coded else "--receivers, without --code,"
        offered = receivers.CODED if coded else receivers.UNCODED
        names = link_options.choices(option, args.receivers, offered)
    elif args.waveforms is not None or len(link.estimates) > 1:
        names = ["lmmse", "turbo" if coded else "soft"]
    elif coded:
        names = ["lmmse", "turbo", *receivers.OFDM]
    else:
        plain = candidate.waveform._plain and link.streams == 1
        names = [name for name in receivers.UNCODED if plain or name not in ("zf", "mf")]
    if candidate.is_ofdm:
        return list(receivers.OFDM) if set(names) & set(receivers.TURBO) else ["ofdm"]
    return names


def _setup(args: argparse.Namespace, link: Link, candidates: list[Candidate]) -> Setup:
    bins = min(each.waveform._bins for each in candidates)
    channel = channel_models.chosen(args, bins, link.streams)
    if link.doppler and not isinstance(channel, _fading.Rayleigh):
        raise ValueError(
            "--doppler needs paths that fade: give --channel exponential or one of 3GPP's"
        )
    iterations = _checks.integer("--iterations", args.iterations, 0, _kernels.MAX_ITERATIONS)
    return Setup(channel, link, constellation_points(args.constellation), iterations)


def _bench(args: argparse.Namespace, setup: Setup, candidates: list[Candidate]) -> Bench:
    kind = FrameTrial if setup.link.frame_blocks else BlockTrial
    trials = [
        kind(setup, each.label, each.waveform, _receivers(args, setup.link, each))
        for each in candidates
    ]
    if args.code is None:
        return [(trial, Uncoded(setup.points, trial.symbols)) for trial in trials]
    rate = code_rate(args.code)
    return [(each, Coded(setup.points, each.symbols, rate, setup.iterations)) for each in trials]


def _check_prefix(setup: Setup, bench: Bench, snr_db: float) -> None:
    """Frames simulate echoes beyond the prefix, and single blocks do not."""
    channel, covered = setup.channel, min(trial.covered for trial, _ in bench)
    late = channel.late_share(covered, 10 ** (-snr_db / 10))
    if late and not setup.link.frame_blocks:
        output.say(
            "warning",
            f"the prefix covers {output.counted(covered, 'sample')}, and {100 * late:.2g} % of the "
            "channel's power comes later, but the prefix is taken to be long enough: "
            "--frame-blocks 10 lets the blocks interfere",
        )


def _threads(args: argparse.Namespace, link: Link, candidates: list[Candidate]) -> int:
    if args.threads is not None:
        return _checks.integer("--threads", args.threads, 1, _MAX_THREADS)
    bins = sum(each.waveform._bins for each in candidates)
    values = bins * (link.frame_blocks or 1) * link.antennas * link.streams
    return max(1, min(available_cores(), _VALUES_IN_ALL_THREADS // values))


@contextlib.contextmanager
def _repeatable_plans() -> Iterator[None]:
    """FFTW's timed plans round differently from run to run, which turns a decision now and then."""
    before = _kernels.set_repeatable_plans(True)
    try:
        yield
    finally:
        _kernels.set_repeatable_plans(before)


def _title(args: argparse.Namespace, link: Link, candidates: list[Candidate]) -> str:
    parts = [args.constellation.upper(), Path(args.channel).name]
    if args.code is not None:
        parts.insert(1, f"LDPC {code_rate(args.code)}")
    if len(candidates) == 1:
        parts.insert(0, candidates[0].label)
    if link.antennas * link.streams > 1:
        streams = output.counted(link.streams, "stream")
        parts.append(f"{streams} on {output.counted(link.antennas, 'antenna')}")
    if link.doppler:
        parts.append(f"Doppler {link.doppler:g}")
    return ", ".join(parts)


@_repeatable_plans()
def run(args: argparse.Namespace) -> int:
    candidates = waveforms.candidates(args)
    snrs, link = _snr_list(args.snr), link_options.link(args)
    plan = Plan(
        _checks.integer("--seed", args.seed, 0),
        _checks.integer("--blocks", args.blocks, 1),
        _checks.integer("--bad-blocks", args.bad_blocks, 1),
    )
    threads, setup = _threads(args, link, candidates), _setup(args, link, candidates)
    make_bench = functools.partial(_bench, args, setup, candidates)
    bench = make_bench()
    _check_prefix(setup, bench, max(snrs))
    curves = [curve for trial, _ in bench for curve in trial.curves]
    table = report.RateTable(curves, link, args.waveforms is not None, args.code is not None)

    points: error_rates.Points = {}
    with contextlib.ExitStack() as stack:
        # First, so that the files are dealt with by the time that it waits for its threads.
        workers = stack.enter_context(Workers(threads, bench, make_bench))
        csv = args.csv and stack.enter_context(output.created(args.csv, args.force))
        figure = args.plot and stack.enter_context(plots.figure(args.plot, args.force, (6.4, 4.6)))
        if args.plot_signals or args.waveforms is not None:
            _show_signals(args, candidates)
        bar = stack.enter_context(optional.progress_bar(len(snrs) * plan.blocks, " blocks"))
        if args.code is not None:
            words = "; ".join(dict.fromkeys(str(payload) for _, payload in bench))
            optional.print_line(
                f"LDPC in each {'frame' if link.frame_blocks else 'block'}: {words}"
            )
        optional.print_line(table.head())
        try:
            for snr_db in snrs:
                points[snr_db] = error_rates.measure(bench, workers, snr_db, plan, bar.update)
                optional.print_line(table.row(snr_db, points[snr_db]))
                sys.stdout.flush()
        except KeyboardInterrupt:
            if not points:
                raise
            workers.interrupted = True
            optional.print_line(f"interrupted: keeping {len(points)} of {len(snrs)} points")
        if csv:
            csv.write(table.csv(points).encode())
        if figure:
            title, family = _title(args, link, candidates), candidates[0].family
            figures.draw_error_rates(figure, title, table.quantity, family, points, args.iterations)
    return 0 if len(points) == len(snrs) else 130


def _show_signals(args: argparse.Namespace, candidates: list[Candidate]) -> None:
    """Saves its figure at once, since the error rates may take long."""
    name, points = args.plot_signals, constellation_points(args.constellation)
    with plots.figure(name, args.force, (10, 4.2)) if name else contextlib.nullcontext() as figure:
        found = {each.label: signals.measure(each.sent, points, args.seed) for each in candidates}
        print(report.signal_table(found), flush=True)
        if figure:
            figures.draw_signals(figure, found)
