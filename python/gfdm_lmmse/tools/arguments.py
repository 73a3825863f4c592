# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that several commands share."""

from __future__ import annotations

import argparse
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import _checks, _pulses
from .._waveform import Waveform
from ..bindings._kernels import MAX_BLOCK_LENGTH
from . import tables

LINK_ROLLOFF = 0.2
_WAVEFORM_FIELDS = (
    "subcarriers",
    "subsymbols",
    "pulse",
    "rolloff",
    "active_subcarriers",
    "cp_len",
    "symbol_order",
    "half_bin_shift",
    "band_limit",
)


def add_waveform(parser: argparse.ArgumentParser, defaults: str) -> None:
    group = parser.add_argument_group("waveform", defaults)
    group.add_argument("-K", "--subcarriers", type=int, metavar="K")
    group.add_argument("-M", "--subsymbols", type=int, metavar="M")
    group.add_argument("--pulse", help=f"{', '.join(_pulses.NAMES)}, or a file of N samples")
    group.add_argument("--rolloff", type=float, help="from 0 to 1")
    group.add_argument(
        "--active-subcarriers", metavar="LIST", help="all, or indices and ranges: -26..-1,1..26"
    )
    group.add_argument("--cp-len", type=int, metavar="SAMPLES", help="the cyclic prefix")
    group.add_argument("--symbol-order", help="by_subsymbol or by_subcarrier")
    flag: dict[str, Any] = {"action": "store_true", "default": None}
    group.add_argument("--half-bin-shift", help="keeps an even M from being singular", **flag)
    group.add_argument("--band-limit", help="cut the pulse to 2M bins", **flag)


def typical_defaults(rolloff: float) -> str:
    return (
        f"The defaults are 64x9 and rrc {rolloff}, with 13/16 of the subcarriers active around an "
        "empty DC and a prefix of K/4."
    )


def waveform_fields(
    args: argparse.Namespace, stored: Mapping[str, Any] | None = None, rolloff: float | None = None
) -> dict[str, Any]:
    """Waveform's arguments, from the options, else from `stored`, else typical ones if `rolloff`
    is given."""
    given = {name: getattr(args, name) for name in _WAVEFORM_FIELDS}
    given = {name: value for name, value in given.items() if value is not None}
    if "active_subcarriers" in given:
        given["active_subcarriers"] = _index_list(given["active_subcarriers"])
    pulse = given.get("pulse", "")
    if "." in pulse or "/" in pulse or Path(pulse).is_file():
        given["pulse"] = tables.read_vector(pulse)
    fields = {name: value for name, value in (stored or {}).items() if name in _WAVEFORM_FIELDS}
    fields.update(given)
    if rolloff is None:
        if "subcarriers" not in fields or "subsymbols" not in fields:
            raise ValueError("the recording does not state its waveform: give -K and -M")
        return fields
    count = _checks.integer("subcarriers", fields.get("subcarriers", 64), 1, MAX_BLOCK_LENGTH)
    half = count * 13 // 32
    typical = {
        "subcarriers": count,
        "subsymbols": 9,
        "pulse": "rrc",
        "rolloff": rolloff,
        "active_subcarriers": [*range(-half, 0), *range(1, half + 1)] or None,
        "cp_len": min(count // 4, 512),
    }
    return {**typical, **fields}


def make_waveform(fields: Mapping[str, Any]) -> Waveform:
    waveform = Waveform(**fields)
    if waveform.dropped_energy:
        print(f"band-limiting dropped {waveform.dropped_energy:.2e} of the pulse's energy")
    return waveform


def _index_list(text: str) -> list[int] | None:
    if text.strip().lower() == "all":
        return None
    indices: list[int] = []
    for part in re.split(r"[,;\s]+", text.strip("[]() ")):
        match = re.fullmatch(r"([-+]?\d+)(?:(?:\.\.|:)([-+]?\d+))?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError(f"--active-subcarriers takes a list like -26..-1,1..26, got {part!r}")
        span = range(int(match[1]), int(match[2] or match[1]) + 1)
        _checks.integer(
            "the number of active subcarriers", len(indices) + len(span), 1, MAX_BLOCK_LENGTH
        )
        indices += span
    return indices


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace existing output files")


def add_recording(parser: argparse.ArgumentParser, count: str) -> None:
    parser.add_argument(
        "recordings",
        nargs=count,
        metavar="RECORDING",
        help="SigMF, raw, .npy or .mat (as file.mat:variable if it has several); one an antenna",
    )
    parser.add_argument("--format", help="cf32, ci16 or ci8, for a raw file with another ending")
