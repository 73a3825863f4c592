# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveforms that `--waveforms` names, all derived from the one that the options describe."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from ... import _checks
from ..._waveform import Waveform
from ...bindings._kernels import MAX_BLOCK_LENGTH
from .. import arguments
from .receivers import ofdm_like

FAMILIES = ("gfdm", "oqam", "cb-fmt", "guard", "ofdm")
ROLLOFF = 0.5
_ALIASES = {"coqam": "oqam", "wcp-coqam": "oqam", "fmt": "cb-fmt", "cbfmt": "cb-fmt"}
# The option that makes a family, and that the others therefore go without.
_MARKS = {"oqam": "oqam", "cb-fmt": "interpolation", "guard": "active_subsymbols"}
_MAX_WAVEFORMS = 10


class Candidate(NamedTuple):
    """OFDM is the receiver "ofdm" of a GFDM waveform, so that it gets the same channels."""

    label: str
    waveform: Waveform
    is_ofdm: bool = False

    @property
    def family(self) -> str:
        confined = self.waveform.interpolation > self.waveform.subcarriers
        return "offset QAM" if self.waveform.oqam else "CB-FMT" if confined else "GFDM"

    @property
    def sent(self) -> Waveform:
        return ofdm_like(self.waveform) if self.is_ofdm else self.waveform


class _Settings(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def candidates(args: argparse.Namespace) -> list[Candidate]:
    if args.waveforms is None:
        waveform = arguments.make_waveform(arguments.waveform_fields(args, rolloff=ROLLOFF))
        return [Candidate(str(waveform), waveform)]
    labels = list(dict.fromkeys(re.split(r"[,;\s]+(?=[A-Za-z])", args.waveforms.strip(",; "))))
    _checks.integer("the number of --waveforms", len(labels), 1, _MAX_WAVEFORMS)
    found, families = [], set()
    for label in labels:
        name, *settings = re.split(r":(?=[A-Za-z])", label)
        family = _checks.choice("each of --waveforms", name, FAMILIES, _ALIASES)
        families.add(family)
        try:
            waveform = arguments.make_waveform(_fields(args, family, settings))
        except ValueError as error:
            raise ValueError(f"--waveforms {label}: {error}") from None
        found.append(Candidate(label, waveform, family == "ofdm"))
    for family, mark in _MARKS.items():
        if getattr(args, mark) is not None and family not in families:
            raise ValueError(
                f"--{mark.replace('_', '-')} applies only to {family}, which --waveforms lacks"
            )
    return found


def _fields(args: argparse.Namespace, family: str, settings: Sequence[str]) -> dict[str, Any]:
    unused = {mark: None for name, mark in _MARKS.items() if name != family}
    options = argparse.Namespace(**{**vars(args), **unused})
    parser = _Settings(add_help=False, allow_abbrev=False)
    arguments.add_waveform(parser, "")
    for setting in settings:
        key, *value = setting.partition("=")
        option = f"-{key.upper()}" if len(key) == 1 else f"--{key.lower().replace('_', '-')}"
        parser.parse_args(["".join([option, *value])], options)

    fields = arguments.waveform_fields(options, rolloff=ROLLOFF)
    subsymbols = _checks.integer("subsymbols", fields["subsymbols"], 1)
    if family == "oqam":
        fields.setdefault("oqam", "coqam")
    elif family == "ofdm":
        # The pulse does not matter, and this one is never singular.
        fields.update(pulse="dirichlet", half_bin_shift=False)
    elif family != "gfdm" and _MARKS[family] not in fields:
        _checks.integer("subsymbols", subsymbols, 2)
        if family == "guard":
            fields["active_subsymbols"] = range(1, subsymbols)
        else:
            fields.update(_confined(fields["subcarriers"], subsymbols, fields["rolloff"]))
    return fields


def _confined(subcarriers: int, subsymbols: int, rolloff: float) -> dict[str, int]:
    """CB-FMT of the same length, with the most subsymbols at which subcarriers do not overlap."""
    bins = _checks.integer(
        "subcarriers * subsymbols", subcarriers * subsymbols, 1, MAX_BLOCK_LENGTH
    )
    most = min(int(subsymbols / (1 + _checks.real("rolloff", rolloff, 0, 1))), subsymbols - 1)
    count = next(count for count in range(most, 0, -1) if bins % count == 0)
    return {"subsymbols": count, "interpolation": bins // count}
