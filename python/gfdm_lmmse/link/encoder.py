# SPDX-License-Identifier: GPL-3.0-or-later
"""Payloads to bursts."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from .._checks import ComplexArray
from .._waveform import Waveform
from ..bindings import _kernels
from .format import code_index, link_waveform, modulation_index

_MAX_PADDING = 1 << 22


class BurstEncoder:
    """Makes one burst of each payload.

    Args:
        modulation: "bpsk", "qpsk", "16qam" or "64qam".
        code: "none", "1/2" or "3/4".
        amplitude: up to 1; no I or Q value exceeds it. The RMS level is 13 dB below.
        pad_before, pad_after: zeros around the burst, in which a radio's amplifier settles and its
            filters empty.
    """

    def __init__(
        self,
        waveform: Waveform,
        modulation: str = "qpsk",
        code: str = "1/2",
        *,
        amplitude: float = 0.9,
        pad_before: int = 0,
        pad_after: int = 0,
    ) -> None:
        self._modulation = modulation_index(modulation)
        self._code = code_index(code)
        self._amplitude = _checks.real("amplitude", amplitude, 1e-6, 1)
        self._before = np.zeros(_checks.integer("pad_before", pad_before, 0, _MAX_PADDING), "c8")
        self._after = np.zeros(_checks.integer("pad_after", pad_after, 0, _MAX_PADDING), "c8")
        self._kernel = _kernels.BurstEncoder(link_waveform(waveform))

    def encode(self, payload: Any) -> ComplexArray:
        """Maps 1 to 4,096 bytes, or a list or array of byte values, to complex64 samples."""
        burst = self._kernel.encode(
            payload_bytes(payload), self._modulation, self._code, self._amplitude
        )
        return np.concatenate([self._before, burst, self._after])


def payload_bytes(payload: Any) -> bytes:
    """The payload as bytes, if it is one."""
    if isinstance(payload, str) or not hasattr(payload, "__len__"):
        raise TypeError(f"a payload must be bytes, got {type(payload).__name__}")
    _checks.integer("the number of bytes in a payload", len(payload), 1, _kernels.MAX_PAYLOAD)
    if isinstance(payload, (bytes, bytearray, memoryview)):
        return bytes(payload)
    values = _checks.array("a payload", payload, np.float64)
    if values.ndim != 1 or not np.isin(values, np.arange(256)).all():
        raise ValueError("a payload must be a flat list of whole numbers from 0 to 255")
    return values.astype(np.uint8).tobytes()
