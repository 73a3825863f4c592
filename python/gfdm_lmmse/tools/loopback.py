# SPDX-License-Identifier: GPL-3.0-or-later
"""Run a loopback flowgraph without a display, and check its result."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING

from .. import _checks, _require_gnuradio, simd_target
from . import arguments

if TYPE_CHECKING:
    from ..blocks.loopback import Sums

_SAMPLES = 3_000_000
_ROLLOFF = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr", type=float, default=25, metavar="DB", help="Es/N0, from -20 to 60 (default 25)")
    add("--delay-spread", type=float, default=2, metavar="SAMPLES", help="0 for AWGN (default 2)")
    add("--constellation", default="qpsk", help="bpsk, qpsk (default), 16qam, 64qam or 256qam")
    add("--iterations", type=int, default=0, help="passes of soft cancellation (default 0)")
    add("--blocks", type=int, help="default: three million samples' worth")
    add(
        "--hold", type=int, default=1, metavar="BLOCKS", help="how long a channel lasts (default 1)"
    )
    add("--seed", type=int, default=0)
    arguments.add_waveform(parser, arguments.typical_defaults(_ROLLOFF))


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


def run(args: argparse.Namespace) -> int:
    _require_gnuradio("the loopback")
    from ..blocks import block_fading_channel_vcvc
    from ..blocks.loopback import run_loopback

    waveform = arguments.make_waveform(arguments.waveform_fields(args, rolloff=_ROLLOFF))
    count = max(1, _SAMPLES // waveform.samples_per_block) if waveform.band_limited else 200
    count = _checks.integer("--blocks", count if args.blocks is None else args.blocks, 1, 2**40)
    snr_db = _checks.real("--snr", args.snr, -20, 60)
    channel = block_fading_channel_vcvc(waveform, snr_db, args.delay_spread, args.hold, args.seed)
    sums, counters, *seconds = run_loopback(
        waveform, args.constellation, args.iterations, channel, count, args.seed
    )

    symbols, errors = counters["symbols"], counters["symbol_errors"]
    if symbols != count * waveform.symbols_per_block or not sums.terms:
        raise RuntimeError(
            f"only {symbols // waveform.symbols_per_block} of {count} blocks arrived"
        )
    measured, predicted = (
        -10 * math.log10(error / sums.terms)
        for error in (sums.measured_error, sums.predicted_error)
    )
    whole, alone = (count * waveform.samples_per_block / time / 1e6 for time in seconds)
    faults = _faults(sums, args.iterations)
    faults += [name for name in ("bad_estimates", "bad_blocks", "errors") if counters[name]]
    print(f"waveform           {waveform}, prefix {waveform.cp_len}")
    print(f"blocks             {count}, with {counters['filter_updates']} filter updates")
    print(f"symbol error rate  {errors / symbols:.3e} ({errors} of {symbols})")
    print(f"SINR               {measured:.2f} dB measured, {predicted:.2f} dB predicted")
    print(
        f"throughput         {alone:.0f} MS/s in the equalizer block, {whole:.0f} MS/s end to end"
    )
    print(f"SIMD target        {simd_target()}")
    print(f"result             {'WRONG: ' + '; '.join(faults) if faults else 'correct'}")
    return int(bool(faults))
