# SPDX-License-Identifier: GPL-3.0-or-later
"""Run a loopback flowgraph without a display, and check its result."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from .. import _checks, _fading, _require_gnuradio, simd_target
from .._air import Air
from .._waveform import Waveform
from ..frames.format import FrameFormat
from . import arguments, link_options, output
from .link_options import Link

if TYPE_CHECKING:
    from ..blocks.frame_loopback import Outcome
    from ..blocks.loopback import Sums

# A shorter run with a known channel would mostly time the flowgraph's start.
_SAMPLES, _SAMPLES_IN_FRAMES = 12_000_000, 3_000_000
_ROLLOFF = 0.5
_DELAY_SPREAD = 2
_FAILURES = ("bad_estimates", "bad_blocks", "errors")
# What an estimate may cost: strong frames, and SINR in dB, of which no receiver needs over 40.
_MOST_LOST, _MOST_DB, _HARMLESS = 0.05, 3, 1e-4
_LOSSES = {"lost_tracks": "lost the track", "truncated": "cut short", "non_finite": "not finite"}

# The lines to print by their titles, and the faults.
Report = tuple[dict[str, str], list[str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr", type=float, default=25, metavar="DB", help="Es/N0, from -20 to 60 (default 25)")
    add(
        "--delay-spread",
        type=float,
        metavar="SAMPLES",
        help=f"0 for AWGN (default {_DELAY_SPREAD}, or less to fit a short prefix)",
    )
    add("--long-echoes", action="store_true", help="let echoes outlast the prefix")
    add("--constellation", default="qpsk", help="bpsk, qpsk (default), 16qam, 64qam or 256qam")
    add("--iterations", type=int, default=0, help="passes of soft cancellation (default 0)")
    add("--blocks", type=int, help="default: 12 million samples, or 3 with --estimate")
    add(
        "--hold", type=int, default=1, metavar="BLOCKS", help="how long a channel lasts (default 1)"
    )
    add("--seed", type=int, default=0)
    link_options.add_arguments(parser, "each frame has a new channel")
    arguments.add_waveform(parser, arguments.typical_defaults(_ROLLOFF))


def _db(error_power: float) -> str:
    return f"{-10 * math.log10(max(error_power, 1e-20)):.2f} dB"


def _rate(errors: int, symbols: int) -> str:
    return f"{errors / symbols:.3e} ({errors} of {symbols})"


def _throughput(samples: int, equalized: int, seconds: float, equalizer_seconds: float) -> str:
    rates = (equalized / max(equalizer_seconds, 1e-9) / 1e6, samples / seconds / 1e6)
    alone, whole = (f"{rate:.{int(rate < 10)}f} MS/s" for rate in rates)
    return f"{alone} in the equalizer block, {whole} end to end"


def _failures(counters: Mapping[str, int]) -> list[str]:
    return [name for name in _FAILURES if counters[name]]


def _faults(sums: Sums, iterations: int) -> list[str]:
    # Five standard deviations. In fading, a few weak subcarriers make up most of the error.
    scatter = 5 * math.sqrt(sums.predicted_error_squared) / sums.predicted_error
    # Where most decisions are wrong, iterating predicts too well of itself.
    allowed = scatter + (0.5 if iterations else 0.05)
    faults = []
    if not abs(sums.measured_error / sums.predicted_error - 1) < allowed:
        faults.append("the measured SINR is not the predicted one")
    allowed = 5 * math.sqrt(sums.predicted_error) / sums.terms + (0.1 if iterations else 0.01)
    if not abs(sums.correlation / sums.sent_power - 1) < allowed:
        faults.append("the symbols do not have the size and phase of those sent")
    return faults


def _delay_spread(args: argparse.Namespace, waveform: Waveform) -> float:
    if args.delay_spread is None:
        return min(_DELAY_SPREAD, (waveform.cp_len - waveform.ramp + 0.5) / _fading.PROFILE_SPAN)
    return _checks.real("--delay-spread", args.delay_spread, 0, waveform._bins)


def _check_prefix(args: argparse.Namespace, waveform: Waveform) -> None:
    channel = _fading.exponential(_delay_spread(args, waveform), waveform._bins)
    if late := channel.late_share(waveform.cp_len - waveform.ramp, 10 ** (-args.snr / 10)):
        spared = "it is kept out of the next block, unless you give --long-echoes"
        output.say(
            "warning",
            f"{100 * late:.2g} % of the channel's power comes later than the prefix covers, which "
            f"would take --cp-len {channel.delays.max() + waveform.ramp}: "
            + ("it disturbs the next block" if args.long_echoes else spared),
        )


def _known(args: argparse.Namespace, link: Link, waveform: Waveform, count: int) -> Report:
    from ..blocks.loopback import QuietChannel, run_loopback

    if link.frame_blocks:
        raise ValueError(
            "--doppler and --frame-blocks need --estimate here, as a known channel comes from a "
            "block that holds it still: `simulate` can move a known one"
        )
    channel = QuietChannel(
        waveform,
        args.snr,
        _delay_spread(args, waveform),
        args.hold,
        args.seed,
        antennas=link.antennas,
        streams=link.streams,
        long_echoes=args.long_echoes,
    )
    streams, counters, *seconds = run_loopback(
        waveform, args.constellation, args.iterations, channel, count, args.seed
    )
    arrived = counters["symbols"] // (link.streams * waveform.symbols_per_block)
    if arrived != count or not all(sums.terms for sums in streams):
        raise RuntimeError(f"only {arrived} of {count} blocks arrived")

    samples = count * waveform.samples_per_block
    lines = {
        "blocks": f"{count}, with {counters['filter_updates']} filter updates",
        "symbol error rate": _rate(counters["symbol_errors"], counters["symbols"]),
    }
    for stream, sums in enumerate(streams):
        lines["SINR" + f" of stream {stream}" * (link.streams > 1)] = (
            f"{_db(sums.measured_error / sums.terms)} measured, "
            f"{_db(sums.predicted_error / sums.terms)} predicted"
        )
    lines["throughput"] = _throughput(samples, samples, *seconds)
    faults = [fault for sums in streams for fault in _faults(sums, args.iterations)]
    return lines, [*dict.fromkeys(faults), *_failures(counters)]


def _frame_faults(outcome: Outcome) -> list[str]:
    if not outcome.arrived:
        return ["no frame arrived"]
    faults = []
    if (lost := outcome.strong - outcome.strong_arrived) > _MOST_LOST * outcome.strong:
        faults.append(f"{lost} of the {outcome.strong} frames with an SINR over 7 dB were lost")
    allowed = 10 ** (_MOST_DB / 10) * outcome.informed.power + _HARMLESS * outcome.arrived
    if not outcome.estimated.power < allowed:
        faults.append(f"estimating the channel costs more than {_MOST_DB} dB")
    return faults


def _estimated(args: argparse.Namespace, link: Link, waveform: Waveform, count: int) -> Report:
    from ..blocks.frame_loopback import Scene, run_frame_loopback

    if len(link.estimates) > 1:
        raise ValueError("--estimate takes one way here: `simulate` compares several")
    if args.hold != 1:
        raise ValueError(
            "with --estimate a channel lasts for a frame: give --frame-blocks, not --hold"
        )
    spread = _delay_spread(args, waveform)
    if link.doppler and not spread:
        raise ValueError("--doppler needs paths that fade: give a --delay-spread above 0")
    taps = waveform._bins if args.long_echoes else waveform.cp_len - waveform.ramp + 1
    channel = _fading.exponential(spread, taps)
    frame = FrameFormat(waveform, link.frame_blocks or 1, streams=link.streams)
    head = frame.samples_per_frame - frame.blocks * waveform.samples_per_block
    air = Air(channel, waveform, head, frame.blocks, link.antennas, link.doppler)
    scene = Scene(frame, air, link.antennas, 10 ** (-args.snr / 10), link.carrier_offset)
    frames, tracked = -(-count // frame.blocks), link.estimates == ["tracked"]
    outcome = run_frame_loopback(
        scene, args.constellation, args.iterations, tracked, frames, args.seed
    )

    counters, lost = outcome.counters, frames - outcome.arrived
    causes = {cause: counters[name] for name, cause in _LOSSES.items()}
    causes["not found"] = max(0, lost - sum(causes.values()))
    why = ", ".join(f"{number} {cause}" for cause, number in causes.items() if number)
    size = frame.blocks * link.streams * waveform.symbols_per_block
    lines = {
        "blocks": f"{frames * frame.blocks}, with {counters['filter_updates']} filter updates",
        "frames": f"{frames}, of which {lost} lost" + f" ({why})" * bool(lost),
        "symbol error rate": _rate(outcome.estimated.symbols + lost * size, frames * size)
        + ", with all symbols of lost frames" * bool(lost),
        "  channel known": _rate(outcome.informed_symbol_errors, frames * size),
    }
    if outcome.arrived:
        lines["SINR"] = (
            f"{_db(outcome.estimated.power / outcome.arrived)} in the frames that arrived, "
            f"{_db(outcome.informed.power / outcome.arrived)} with the channel known"
        )
    lines["throughput"] = _throughput(
        frames * air.length,
        outcome.arrived * frame.blocks * waveform.samples_per_block,
        outcome.seconds,
        outcome.equalizer_seconds,
    )
    return lines, _frame_faults(outcome) + _failures(counters)


def run(args: argparse.Namespace) -> int:
    _require_gnuradio("the loopback")
    waveform = arguments.make_waveform(arguments.waveform_fields(args, rolloff=_ROLLOFF))
    link = link_options.link(args)
    samples = _SAMPLES_IN_FRAMES if link.estimated else _SAMPLES
    count = max(1, samples // waveform.samples_per_block) if waveform.band_limited else 200
    count = _checks.integer("--blocks", count if args.blocks is None else args.blocks, 1, 2**40)
    _checks.real("--snr", args.snr, -20, 60)
    _checks.integer("--seed", args.seed, 0)
    _check_prefix(args, waveform)
    lines, faults = (_estimated if link.estimated else _known)(args, link, waveform, count)

    heading = {"waveform": repr(waveform).removeprefix("<Waveform ").removesuffix(">")}
    if link.antennas * link.streams > 1:
        heading["antennas"] = f"{link.antennas}, for {output.counted(link.streams, 'stream')}"
    result = "WRONG: " + "; ".join(faults) if faults else "correct"
    for title, text in {**heading, **lines, "SIMD target": simd_target(), "result": result}.items():
        print(f"{title:19}{text}")
    return int(bool(faults))
