# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys that the blocks share, and values to and from GNU Radio's polymorphic types."""

from __future__ import annotations

from typing import Any

import pmt
from numpy.typing import NDArray

TAPS_KEY = "chan_taps"
RESPONSE_KEY = "chan_freq"
NOISE_KEY = "noise_var"
OFDM_KEY = "ofdm_sync_chan_taps"


def complex_vector(values: NDArray[Any]) -> Any:
    return pmt.init_c32vector(len(values), values.tolist())


def entries(message: Any) -> dict[str, Any]:
    """A dictionary, or one pair of a key and a value, with the values left as they are."""
    if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
        return {pmt.symbol_to_string(pmt.car(message)): pmt.cdr(message)}
    found: dict[str, Any] = {}
    # pmt.is_dict() accepts any pair in some releases.
    while pmt.is_pair(message) and pmt.is_pair(pmt.car(message)):
        found.setdefault(pmt.write_string(pmt.caar(message)), pmt.cdar(message))
        message = pmt.cdr(message)
    if not pmt.is_null(message):
        raise ValueError("expected a dictionary")
    return found


def plain(value: Any) -> Any:
    """The Python value of a number, a vector or a tuple."""
    try:
        return pmt.to_python(value)
    except Exception:
        raise ValueError("expected a number or a vector of numbers") from None
