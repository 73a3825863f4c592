# SPDX-License-Identifier: GPL-3.0-or-later
"""The SigMF extension that holds a waveform. docs/gfdm_lmmse.sigmf-ext.md describes it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _checks
from ..._waveform import Waveform
from .errors import Refusal, decoding

NAME = "gfdm_lmmse"
_KEY = f"{NAME}:waveform"
_OVERSAMPLING_KEY = f"{NAME}:oversampling"
_FIRST_FIELDS = (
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
# Those of version 1.1.0, each with the value that leaves a waveform as version 1.0.0 knows it.
_ADDED_FIELDS = {
    "cs_len": 0,
    "ramp": 0,
    "active_subsymbols": None,
    "oqam": None,
    "interpolation": None,
}
FIELDS = (*_FIRST_FIELDS, *_ADDED_FIELDS)


def encode(waveform: Mapping[str, Any], oversampling: float) -> dict[str, Any]:
    """The global fields for Waveform's arguments, in the oldest version that can hold them."""
    fields: dict[str, Any] = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in waveform.items()
    }
    unused = [*_ADDED_FIELDS.items(), ("oqam", "none")]
    fields = {name: value for name, value in fields.items() if (name, value) not in unused}
    if isinstance(fields.get("pulse"), list):
        fields["pulse"] = [[tap.real, tap.imag] for tap in fields["pulse"]]
    rate = {} if oversampling == 1 else {_OVERSAMPLING_KEY: oversampling}
    version = "1.1.0" if rate or fields.keys() & _ADDED_FIELDS.keys() else "1.0.0"
    extension = {"name": NAME, "version": version, "optional": True}
    return {"core:extensions": [extension], _KEY: fields, **rate}


def decode_oversampling(global_fields: Mapping[str, Any]) -> float:
    return _checks.real(_OVERSAMPLING_KEY, global_fields.get(_OVERSAMPLING_KEY, 1), 1)


def decode_waveform(global_fields: Mapping[str, Any], version: object) -> dict[str, Any]:
    """Waveform's arguments, or none."""
    fields = global_fields.get(_KEY) or {}
    if not isinstance(fields, dict):
        raise Refusal(f"{_KEY} must be a JSON object")
    if fields and str(version or 1).lstrip("v").partition(".")[0] != "1":
        raise Refusal(f"its waveform is of version {version} of the extension: update gfdm-lmmse")
    if unknown := [name for name in fields if name not in FIELDS]:
        raise Refusal(f"{_KEY} has the unknown field {unknown[0]!r}: update gfdm-lmmse")
    if isinstance(fields.get("pulse"), list):
        with decoding("pulse, which must be a name or pairs of numbers,"):
            fields["pulse"] = [complex(real, imaginary) for real, imaginary in fields["pulse"]]
    if {"subcarriers", "subsymbols"} <= fields.keys():
        # Later, nothing would say that a bad value came from this file.
        with warnings.catch_warnings(record=True):
            Waveform(**fields)
    return fields
