# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequency responses in the forms that channel estimators give them."""

from __future__ import annotations

from functools import cached_property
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
# Of the mean power: what single precision leaves of exact values.
_ROUNDING = 1e-12
# Values on the empty subcarriers hold a channel if they are this far above the fit's residual.
_LEAST_SNR = 10


class ResponseFormat:
    """Converts responses of one format to N bins, DC first.

    A response on the subcarriers becomes an impulse response first, which is fitted to the values
    of the active ones. An estimator may leave anything on the empty ones, so their values count
    only if they hold a channel too, and the fit to all promises the smaller error.

    Args:
        sparse: a zero means "not measured" even on an active subcarrier, as in GNU Radio's OFDM
            tags. Otherwise it means that only on an empty one.
    """

    def __init__(
        self, waveform: Waveform, name: str, max_taps: int | None, sparse: bool = False
    ) -> None:
        self.name = _checks.choice("response_format", name, FORMATS, _ALIASES)
        self._subcarriers = count = waveform.subcarriers
        self._waveform, self._bins = waveform, waveform._bins
        if max_taps is None:
            max_taps = min(waveform.cp_len + 1 if waveform.cp_len else count // 4 + 1, count)
        self.max_taps = _checks.integer("max_taps", max_taps, 1, count)

        active = np.array(waveform.active_subcarriers) % count
        self._active = np.zeros(count, bool)
        self._active[active] = True
        self._sparse = sparse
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
        self._fits: dict[bytes, _Fit] = {}

    def to_bins(self, responses: ComplexArray) -> ComplexArray:
        """Maps (..., length) to (..., N). What is not finite on an active subcarrier stays so."""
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
        measured = np.isfinite(response) & (response != 0)
        known = self._active & (response != 0) if self._sparse else self._active
        spectrum = np.zeros(self._bins, np.complex128)
        if known.any():
            fit, taps = self._best_fit(response, known, measured & ~self._active)
            spectrum[fit.delays] = taps
        return np.fft.fft(spectrum)

    def _best_fit(
        self, response: NDArray[Any], active: NDArray[Any], empty: NDArray[Any]
    ) -> tuple[_Fit, NDArray[Any]]:
        """Chooses between the fit to the `active` values, and that to the `empty` ones too."""
        if not empty.any():
            return self._fit(active), self._fit(active).taps(response)
        wide = self._fit(active | empty)
        wide_taps = wide.taps(response)
        wide_noise = wide.noise(response, wide_taps, 0)
        powers = np.abs(response) ** 2
        power, others = powers[active].mean(), powers[empty]
        hold_channel = 2 * np.count_nonzero(others > _LEAST_SNR * wide_noise) > len(others)
        if hold_channel and (wide_noise < _ROUNDING * power or self.max_taps > _MAX_FITTED_TAPS):
            return wide, wide_taps
        narrow = self._fit(active)
        taps = narrow.taps(response)
        if hold_channel:
            noise = narrow.noise(response, taps, wide_noise)
            if wide.error(wide_noise, power) < narrow.error(noise, power):
                return wide, wide_taps
        return narrow, taps

    def _fit(self, known: NDArray[Any]) -> _Fit:
        key, fits = known.tobytes(), self._fits
        if key not in fits:
            kind = _InverseDft if known.all() else _LeastSquares
            # A new dictionary, as another thread may be reading the old one.
            fits = {
                **dict(list(fits.items())[-2:]),
                key: kind(self._waveform, known, self.max_taps),
            }
            self._fits = fits
        return fits[key]


class _InverseDft:
    """The K taps that explain all K values."""

    def __init__(self, waveform: Waveform, known: NDArray[Any], max_taps: int) -> None:
        early = (len(known) - max_taps) // 4
        self.delays = np.arange(len(known)) - early
        self._farthest = np.arange(early) - early // 2

    def taps(self, response: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.fft.ifft(response)[self.delays])

    def noise(self, response: NDArray[Any], taps: NDArray[Any], guess: float) -> float:
        """The variance of a value's error, from the taps farthest from the channel's."""
        far = taps[self._farthest]
        return float(np.vdot(far, far).real * len(taps) / len(far)) if len(far) else guess

    def error(self, noise: float, power: float) -> float:
        return noise


class _LeastSquares:
    """The `max_taps` taps, and a few before them, that best explain the known values."""

    def __init__(self, waveform: Waveform, known: NDArray[Any], max_taps: int) -> None:
        _checks.integer("max_taps", max_taps, 1, _MAX_FITTED_TAPS)
        early = min(_PRECURSORS, max(0, int(known.sum()) - max_taps))
        self.delays = np.arange(-early, max_taps)
        self._waveform, self._known = waveform, known
        gram = self._toeplitz(np.fft.ifft(known))
        self._inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(self.delays)))

    def taps(self, response: NDArray[Any]) -> NDArray[Any]:
        aliased = np.fft.ifft(np.where(self._known, response, 0))
        return np.asarray(self._inverse @ aliased[self.delays])

    def noise(self, response: NDArray[Any], taps: NDArray[Any], guess: float) -> float:
        """The variance of a value's error: from the residual, or `guess` if none can be left."""
        padded = np.zeros(len(response), np.complex128)
        padded[self.delays] = taps
        residual = (response - np.fft.fft(padded))[self._known]
        weight = 0.01
        return float((np.vdot(residual, residual).real + weight * guess) / (self._spare + weight))

    def error(self, noise: float, power: float) -> float:
        """The mean squared error to expect in the bins that the waveform uses."""
        # The ridge acts as this much noise, and so stands for what the values leave open.
        return self._leverage * (noise + _RIDGE * power * len(self._known) / len(self.delays))

    @cached_property
    def _spare(self) -> float:
        """The residual's degrees of freedom."""
        unfitted = np.linalg.norm(_RIDGE * self._inverse) ** 2
        return max(float(self._known.sum() - len(self.delays) + unfitted), 0)

    @cached_property
    def _leverage(self) -> float:
        """The variance of the fitted response over that of a value, averaged over the signal."""
        waveform, count = self._waveform, len(self._known)
        carriers = np.zeros(count)
        carriers[list(waveform.active_subcarriers)] = count / len(waveform.active_subcarriers)
        of_pulse = np.fft.ifft(np.abs(waveform._spectrum) ** 2)
        correlation = self._toeplitz(of_pulse) * self._toeplitz(np.fft.ifft(carriers))
        return float(np.vdot(correlation, self._inverse).real / count)

    def _toeplitz(self, by_lag: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(by_lag[np.subtract.outer(self.delays, self.delays)])


_Fit = _InverseDft | _LeastSquares
