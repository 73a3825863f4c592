# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that describe a radio."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from .. import _checks, _require_gnuradio

if TYPE_CHECKING:
    from ..blocks.usrp import Radio


def add_radio(parser: argparse.ArgumentParser, gain: float) -> None:
    group = parser.add_argument_group("radio")
    group.add_argument("--usrp", metavar="ADDRESS", help="UHD's device address, such as type=b200")
    group.add_argument("--frequency", type=float, metavar="HZ", help="needed with --usrp")
    group.add_argument("--rate", type=float, metavar="HZ", help="the sample rate (default 1e6)")
    group.add_argument("--gain", type=float, default=gain, metavar="DB", help=f"default {gain}")
    group.add_argument("--lo-offset", type=float, default=0.0, metavar="HZ", help="default 0")
    group.add_argument("--antenna", help="the connector, such as TX/RX or RX2")


def sample_rate(args: argparse.Namespace) -> float:
    return _checks.real("--rate", 1e6 if args.rate is None else args.rate, 1, 1e12)


def make_radio(args: argparse.Namespace) -> Radio:
    if args.frequency is None:
        raise ValueError("--usrp needs --frequency, in hertz")
    _require_gnuradio("--usrp")
    from ..blocks.usrp import Radio

    return Radio(
        args.usrp,
        sample_rate(args),
        _checks.real("--frequency", args.frequency, 0),
        _checks.real("--lo-offset", args.lo_offset),
        _checks.real("--gain", args.gain),
        args.antenna,
    )
