# SPDX-License-Identifier: GPL-3.0-or-later
"""Payloads to bursts."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from .. import _checks
from .._checks import ComplexArray
from .._waveform import Waveform
from ..bindings import _kernels
from .format import code_index, link_waveform, modulation_index
from .resampler import BurstShaper


class BurstEncoder:
    """Makes one burst of each payload.

    Args:
        modulation: "bpsk", "qpsk", "16qam" or "64qam".
        code: "none", the convolutional "1/2" or "3/4", or "ldpc 1/2", "ldpc 2/3", "ldpc 3/4" or
            "ldpc 5/6".
        amplitude: up to 1; no I or Q value exceeds it. The RMS level is 13 dB below.
        pad_before, pad_after: zeros around the burst, in which a radio's amplifier settles and its
            filters empty. They count in the waveform's samples.
        oversampling: the output's sample rate over the waveform's, from 1 to 1,024. It need not be
            a whole number. Above 1, the padding is at least the 8 to 64 samples that the
            interpolating filter needs.
        streams: from 1 to 4, each sent from an antenna of its own. They share the payload, and the
            receiver needs at least as many antennas.

    The setters hold from the next burst on.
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
        oversampling: float = 1,
        streams: int = 1,
    ) -> None:
        self.set_modulation(modulation)
        self.set_code(code)
        self.set_amplitude(amplitude)
        self._waveform = waveform
        self._streams = _checks.integer("streams", streams, 1, _kernels.MAX_STREAMS)
        self._kernel = _kernels.BurstEncoder(link_waveform(waveform))
        self._shaper = BurstShaper(waveform, oversampling, pad_before, pad_after, self._streams)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kernel": None, "_shaper": copy.copy(self._shaper)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _kernel=_kernels.BurstEncoder(link_waveform(state["_waveform"])))

    @property
    def streams(self) -> int:
        return self._streams

    def set_modulation(self, modulation: str) -> None:
        self._modulation = modulation_index(modulation)

    def set_code(self, code: str) -> None:
        self._code = code_index(code)

    def set_amplitude(self, amplitude: float) -> None:
        self._amplitude = _checks.real("amplitude", amplitude, 1e-6, 1)

    def set_padding(self, pad_before: int, pad_after: int) -> None:
        self._shaper.set_padding(pad_before, pad_after)

    def encode(self, payload: Any) -> ComplexArray:
        """Maps 1 to 4,096 bytes, or a list or array of byte values, to complex64 samples,
        with a row for each stream if there are several."""
        amplitude, streams = self._amplitude, self._streams
        burst = self._kernel.encode(
            payload_bytes(payload), self._modulation, self._code, streams, amplitude
        )
        return self._shaper.shape(burst.reshape(streams, -1) if streams > 1 else burst, amplitude)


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
