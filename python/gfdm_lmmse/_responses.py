# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequency responses in the forms that channel estimators give them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks
from ._checks import ComplexArray
from ._waveform import Waveform

FORMATS = (
    "bins",
    "bins_centered",
    "subcarriers",
    "subcarriers_centered",
    "active",
    "active_dc_first",
    "active_centered",
)
_ALIASES = {name.replace("centered", "centred"): name for name in FORMATS}
_ALIASES.update(bins_dc_first="bins", subcarriers_dc_first="subcarriers")

# Timing errors and fractional delays put some energy before the first tap.
_PRECURSORS = 2
_MAX_FITTED_TAPS = 2048
# Keeps the fit from growing in the empty band, where nothing constrains it.
_RIDGE = 1e-7


class ResponseFormat:
    """Converts responses of one format to N bins, DC first.

    A response on the subcarriers becomes an impulse response first. If all K values are known that
    is their inverse DFT. Otherwise `max_taps` taps are fitted to the known ones by least squares,
    so that the empty band causes no ringing.

    Args:
        sparse: a zero means "not measured" even on an active subcarrier, as in GNU Radio's OFDM
            tags. Otherwise it means that only on an empty one.
    """

    def __init__(
        self, waveform: Waveform, name: str, max_taps: int | None, sparse: bool = False
    ) -> None:
        self.name = _checks.choice("response_format", name, FORMATS, _ALIASES)
        self._subcarriers = count = waveform.subcarriers
        self._bins = waveform._bins
        if max_taps is None:
            max_taps = min(waveform.cp_len + 1 if waveform.cp_len else count // 4 + 1, count)
        self._max_taps = _checks.integer("max_taps", max_taps, 1, count)

        active = np.array(waveform.active_subcarriers) % count
        self._always_known = np.zeros(count, bool)
        self._always_known[active] = not sparse
        # The subcarrier of each value.
        self._places: NDArray[Any]
        if self.name.startswith("subcarriers"):
            self._places = np.arange(count)
        else:
            self._places = active
        if self.name.endswith("centered"):
            self._places = self._places[np.argsort((self._places + count // 2) % count)]
        elif self.name.endswith("dc_first"):
            self._places = np.sort(self._places)
        self.length = self._bins if self.name.startswith("bins") else len(self._places)
        self._fit: tuple[bytes, NDArray[Any], NDArray[Any]] | None = None

    def to_bins(self, responses: ComplexArray) -> ComplexArray:
        """Maps (..., length) to (..., N). Non-finite responses stay non-finite."""
        if responses.shape[-1] != self.length:
            raise ValueError(
                f"a frequency response in the format {self.name!r} must have {self.length} values, "
                f"got {responses.shape[-1]}"
            )
        if self.name == "bins":
            return responses
        if self.name == "bins_centered":
            return np.ascontiguousarray(np.fft.ifftshift(responses, axes=-1))
        rows = responses.reshape(-1, self.length)
        result = np.empty((len(rows), self._bins), np.complex64)
        with np.errstate(all="ignore"):
            for row, target in zip(rows, result):
                target[:] = self._interpolate(row)
        return result.reshape(*responses.shape[:-1], self._bins)

    def _interpolate(self, values: ComplexArray) -> NDArray[Any]:
        response = np.zeros(self._subcarriers, np.complex128)
        response[self._places] = values
        known = self._always_known | (response != 0)
        aliased = np.fft.ifft(response)
        taps = np.zeros(self._bins, np.complex128)
        if known.all():
            delays = np.arange(self._subcarriers) - (self._subcarriers - self._max_taps) // 4
            taps[delays] = aliased[delays]
        elif known.any():
            delays, inverse = self._least_squares(known)
            taps[delays] = inverse @ aliased[delays]
        return np.fft.fft(taps)

    def _least_squares(self, known: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The delays to fit and the inverse of their normal equations, kept for the next call."""
        fit = self._fit
        if fit is None or fit[0] != known.tobytes():
            _checks.integer("max_taps", self._max_taps, 1, _MAX_FITTED_TAPS)
            early = min(_PRECURSORS, max(0, int(known.sum()) - self._max_taps))
            delays = np.arange(-early, self._max_taps)
            gram = np.fft.ifft(known)[np.subtract.outer(delays, delays)]
            inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(delays)))
            fit = self._fit = (known.tobytes(), delays, inverse)
        return fit[1:]
