# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that `loopback` and `simulate` share: antennas, streams, frames and motion."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from .. import _checks
from ..bindings._kernels import MAX_ANTENNAS, MAX_STREAMS
from ..frames.format import MAX_BLOCKS

ESTIMATES = ("known", "preamble", "tracked")
_FRAME_BLOCKS = 10
_MAX_DOPPLER = 0.01
_MAX_CARRIER_OFFSET = 3


@dataclass(frozen=True)
class Link:
    """`frame_blocks` is None where blocks go one by one through a circular channel."""

    antennas: int
    streams: int
    estimates: list[str]
    frame_blocks: int | None
    doppler: float
    carrier_offset: float

    @property
    def estimated(self) -> bool:
        return self.estimates != ["known"]


def add_arguments(parser: argparse.ArgumentParser, estimate_help: str) -> None:
    add = parser.add_argument_group("antennas and frames").add_argument
    add("--antennas", type=int, help=f"from 1 to {MAX_ANTENNAS} (default: one for each stream)")
    add("--streams", type=int, default=1, help=f"sent at once, from 1 (default) to {MAX_STREAMS}")
    add(
        "--estimate",
        nargs="?",
        const="tracked",
        default="known",
        metavar="HOW",
        help="the receiver's channel is known (default), estimated from each frame's preamble, or "
        f"also tracked from block to block (the bare option); {estimate_help}",
    )
    add("--frame-blocks", type=int, metavar="BLOCKS", help=f"in a frame (default {_FRAME_BLOCKS})")
    add(
        "--doppler",
        type=float,
        default=0,
        metavar="SHARE",
        help="the largest shift of a Jakes spectrum over the sample rate: 1e-5 is a walk at "
        "2.4 GHz and 1 MS/s",
    )
    add(
        "--carrier-offset",
        type=float,
        default=0,
        metavar="SUBCARRIERS",
        help=f"for the estimate to find, up to {_MAX_CARRIER_OFFSET} either way",
    )


def choices(
    option: str, text: str, names: Collection[str], aliases: Mapping[str, str] | None = None
) -> list[str]:
    """The distinct names in a list."""
    words = re.split(r"[,;\s]+", text.strip())
    return list(dict.fromkeys(_checks.choice(option, word, names, aliases or {}) for word in words))


def link(args: argparse.Namespace) -> Link:
    streams = _checks.integer("--streams", args.streams, 1, MAX_STREAMS)
    antennas = streams if args.antennas is None else args.antennas
    estimates = choices("--estimate", args.estimate, ESTIMATES, {"none": "known"})
    doppler = _checks.real("--doppler, a share of the sample rate,", args.doppler, 0, _MAX_DOPPLER)
    blocks = args.frame_blocks
    if blocks is None and (doppler or estimates != ["known"]):
        blocks = _FRAME_BLOCKS
    limit = _MAX_CARRIER_OFFSET
    result = Link(
        _checks.integer("--antennas", antennas, 1, MAX_ANTENNAS),
        streams,
        estimates,
        None if blocks is None else _checks.integer("--frame-blocks", blocks, 1, MAX_BLOCKS),
        doppler,
        _checks.real("--carrier-offset", args.carrier_offset, -limit, limit),
    )
    if result.carrier_offset and not result.estimated:
        raise ValueError("--carrier-offset needs --estimate: a known offset would just be undone")
    return result
