# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that several commands share."""

from __future__ import annotations

import argparse
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _pulses
from .._waveform import Waveform
from ..bindings._kernels import MAX_BLOCK_LENGTH
from . import formats
from .formats import raw, sigmf_extension

LINK_ROLLOFF = 0.2


def add_waveform(parser: argparse.ArgumentParser, defaults: str) -> None:
    group = parser.add_argument_group("waveform", defaults)
    group.add_argument("-K", "--subcarriers", type=int, metavar="K")
    group.add_argument("-M", "--subsymbols", type=int, metavar="M")
    group.add_argument("--pulse", help=f"{', '.join(_pulses.NAMES)}, or a file of N samples")
    group.add_argument("--rolloff", type=float, help="from 0 to 1")
    group.add_argument(
        "--active-subcarriers", metavar="LIST", help="all, or indices and ranges: -26..-1,1..26"
    )
    group.add_argument("--active-subsymbols", metavar="LIST", help="likewise; the others are empty")
    length: dict[str, Any] = {"type": int, "metavar": "SAMPLES"}
    group.add_argument("--cp-len", help="the cyclic prefix", **length)
    group.add_argument("--cs-len", help="the cyclic suffix", **length)
    group.add_argument("--ramp", help="fades each block in and out, within both of them", **length)
    group.add_argument("--oqam", help="offset QAM: none, coqam, alternating or plain")
    group.add_argument("--interpolation", help="between subsymbols; over K gives CB-FMT", **length)
    group.add_argument("--symbol-order", help="by_subsymbol or by_subcarrier")
    flag: dict[str, Any] = {"action": "store_true", "default": None}
    group.add_argument("--half-bin-shift", help="keeps an even M from being singular", **flag)
    group.add_argument("--band-limit", help="cut the pulse to two subcarriers' width", **flag)


def typical_defaults(rolloff: float) -> str:
    return (
        f"The defaults are 64x9 and rrc {rolloff}, with 13/16 of the subcarriers active around an "
        "empty DC and a prefix of K/4."
    )


def _given_fields(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in sigmf_extension.FIELDS}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() & {"active_subcarriers", "active_subsymbols"}:
        given[name] = _index_list(name.replace("_", "-"), given[name])
    pulse = given.get("pulse", "")
    if "." in pulse or "/" in pulse or Path(pulse).is_file():
        given["pulse"] = formats.read_vector(pulse)
    return given


def contradiction(fields: Mapping[str, Any], stored: Mapping[str, Any] | None) -> str | None:
    """A warning if options have replaced what a recording states of its signal."""

    def plain(name: str, value: Any) -> Any:
        if name in ("active_subcarriers", "active_subsymbols"):
            count = int(fields.get(name.removeprefix("active_"), 1)) or 1
            return np.sort(np.arange(count) if value is None else np.mod(value, count))
        return re.sub(r"[\s_-]", "", value.lower()) if isinstance(value, str) else value

    options = [
        f"--{name.replace('_', '-')}" + f" {value}" * isinstance(value, (int, float, str))
        for name, value in (stored or {}).items()
        if name != "symbol_order"
        and fields[name] is not value
        and not np.array_equal(plain(name, fields[name]), plain(name, value))
    ]
    if not options:
        return None
    return (
        f"the options differ from the waveform that the recording states ({', '.join(options)}): "
        "leave them out, unless the recording is wrong"
    )


def waveform_fields(
    args: argparse.Namespace, stored: Mapping[str, Any] | None = None, rolloff: float | None = None
) -> dict[str, Any]:
    """Waveform's arguments, from the options, else from `stored`, else typical ones if `rolloff`
    is given."""
    fields = {**(stored or {}), **_given_fields(args)}
    if text := contradiction(fields, stored):
        warnings.warn(text, stacklevel=1)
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


def _index_list(option: str, text: str) -> list[int] | None:
    if text.strip().lower() == "all":
        return None
    indices: list[int] = []
    for part in re.split(r"[,;\s]+", text.strip("[]() ")):
        match = re.fullmatch(r"([-+]?\d+)(?:(?:\.\.|:)([-+]?\d+))?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError(f"--{option} takes a list like -26..-1,1..26, got {part!r}")
        span = range(int(match[1]), int(match[2] or match[1]) + 1)
        count = len(indices) + span.stop - span.start
        _checks.integer(f"the number of indices in --{option}", count, 1, MAX_BLOCK_LENGTH)
        indices += span
    return indices


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace existing output files")


def add_recording(parser: argparse.ArgumentParser, count: str) -> None:
    add = parser.add_argument_group("recordings").add_argument
    add(
        "recordings",
        nargs=count,
        metavar="RECORDING",
        help="SigMF, raw, WAV, File Meta Sink, .npy, .npz or .mat, or - for standard input; one "
        "for each antenna; FILE:NAME picks a variable, or a recording in an archive",
    )
    add("--format", help=f"for raw samples whose ending does not tell it: {raw.FORMATS}")
    add(
        "--sample-layout",
        metavar="AXES",
        help="the axes of an array, in order, out of antennas, blocks and samples: samples,blocks",
    )
    add("--skip-checksum", action="store_true", help="do not verify SigMF's SHA-512")
