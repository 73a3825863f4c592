# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that describe a radio."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from .. import _checks, _require_gnuradio

if TYPE_CHECKING:
    from ..blocks.usrp_setup import Radio


def add_radio(parser: argparse.ArgumentParser, gain: float) -> None:
    group = parser.add_argument_group("radio")
    group.add_argument("--usrp", metavar="ADDRESS", help="UHD's device address, such as type=b200")
    group.add_argument("--frequency", type=float, metavar="HZ", help="needed with --usrp")
    group.add_argument(
        "--rate", type=float, metavar="HZ", help="the radio's or file's sample rate (default 1e6)"
    )
    group.add_argument(
        "--oversampling",
        type=float,
        metavar="RATIO",
        help="that rate over the waveform's, such as 4 or 2.4 (default 1)",
    )
    group.add_argument("--gain", type=float, default=gain, metavar="DB", help=f"default {gain}")
    group.add_argument("--lo-offset", type=float, default=0.0, metavar="HZ", help="default 0")
    group.add_argument("--antenna", help="the connector, such as TX/RX or RX2")
    sources = "internal, external, gpsdo or mimo"
    group.add_argument("--clock-source", metavar="NAME", help=f"the 10 MHz reference: {sources}")
    group.add_argument("--time-source", metavar="NAME", help=f"the pulse per second: {sources}")


def sample_rate(args: argparse.Namespace) -> float:
    return _checks.real("--rate", 1e6 if args.rate is None else args.rate, 1, 1e12)


def oversampling(args: argparse.Namespace, default: float = 1) -> float:
    return default if args.oversampling is None else float(args.oversampling)


def make_radio(args: argparse.Namespace) -> Radio:
    if args.frequency is None:
        raise ValueError("--usrp needs --frequency, in hertz")
    _require_gnuradio("--usrp")
    from ..blocks.usrp_setup import Radio

    return Radio(
        args.usrp,
        sample_rate(args),
        _checks.real("--frequency", args.frequency, 0),
        _checks.real("--lo-offset", args.lo_offset),
        _checks.real("--gain", args.gain),
        args.antenna,
        args.clock_source,
        args.time_source,
    )
