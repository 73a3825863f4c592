# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys that the blocks share, and values to and from GNU Radio's polymorphic types."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

TAPS_KEY = "chan_taps"
RESPONSE_KEY = "chan_freq"
NOISE_KEY = "noise_var"
OFDM_KEY = "ofdm_sync_chan_taps"

_COMPLEX = np.dtype(np.complex64)
# pmt's own conversions go through Python numbers, which is quicker only for short vectors.
_SHORT = 48
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_WRITABLE = 0x200  # PyBUF_WRITE


def view(capsule: Any, item: np.dtype[Any], count: int) -> NDArray[Any]:
    """GNU Radio's memory as an array. It is valid only as long as its owner."""
    return np.frombuffer(_memory(_pointer(capsule, None), count * item.itemsize, _WRITABLE), item)


def complex_vector(values: NDArray[Any]) -> Any:
    if len(values) <= _SHORT:
        return pmt.init_c32vector(len(values), values.tolist())
    made = pmt.make_c32vector(len(values), 0j)
    view(pmt.blob_data(made), _COMPLEX, len(values))[:] = values
    return made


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
    if pmt.is_c32vector(value) and (length := pmt.length(value)):
        return view(pmt.blob_data(value), _COMPLEX, length).copy()
    try:
        return pmt.to_python(value)
    except Exception:
        raise ValueError("expected a number or a vector of numbers") from None
