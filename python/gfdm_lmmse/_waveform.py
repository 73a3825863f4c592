# SPDX-License-Identifier: GPL-3.0-or-later
"""The description of a GFDM block that all other objects share."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _pulses
from .bindings import _kernels

_ORDERS = ("by_subsymbol", "by_subcarrier")


class Waveform:
    """An immutable GFDM waveform of K subcarriers and M subsymbols, N = KM:

        x[n] = sum of d[k, m] g[(n - mK) mod N] exp(j 2 pi k n / K)

    Args:
        subcarriers, subsymbols: K and M, from 1 up, with N at most 4,194,304.
        pulse: "rrc", "rc", "xia", "xia4", "dirichlet", "rect", or N time samples at any scale.
        rolloff: from 0 to 1, for the first four.
        active_subcarriers: distinct indices from -K to K-1, or None for all. Symbols follow the
            order of this list.
        cp_len: the samples of cyclic prefix, from 0 to N.
        symbol_order: "by_subsymbol" puts symbol m of entry i at m*Kon + i, "by_subcarrier" at
            i*M + m.
        half_bin_shift: samples a named pulse's spectrum half a bin off, which keeps a waveform
            with even M from being singular.
        frequency_taps: the pulse as gr-gfdm's 2M taps, in place of `pulse`.
        band_limit: cuts the pulse to 2M bins, so that the factored solver applies.
            `dropped_energy` reports the share that was cut.
    """

    subcarriers: int
    subsymbols: int
    active_subcarriers: tuple[int, ...]
    cp_len: int
    symbol_order: str
    pulse_taps: NDArray[np.complex128]
    """g: N samples of unit energy, centred on sample 0."""
    band_limited: bool
    """Whether the pulse lies within the bins -M to M-1."""
    dropped_energy: float
    samples_per_block: int
    """cp_len + N"""
    symbols_per_block: int
    """Kon * M"""
    _spectrum: _pulses.Spectrum
    _singular: bool
    _kernel: _kernels.Waveform

    def __init__(
        self,
        subcarriers: int,
        subsymbols: int,
        pulse: str | ArrayLike = "rrc",
        rolloff: float = 0.5,
        active_subcarriers: Iterable[int] | None = None,
        cp_len: int = 0,
        symbol_order: str = "by_subsymbol",
        *,
        half_bin_shift: bool = False,
        frequency_taps: ArrayLike | None = None,
        band_limit: bool = False,
    ) -> None:
        limit = _kernels.MAX_BLOCK_LENGTH
        subcarriers = _checks.integer("subcarriers", subcarriers, 1, limit)
        subsymbols = _checks.integer("subsymbols", subsymbols, 1, limit)
        bins = _checks.integer("subcarriers * subsymbols", subcarriers * subsymbols, 1, limit)
        cp_len = _checks.integer("cp_len", cp_len, 0, bins)
        symbol_order = _checks.choice("symbol_order", symbol_order, _ORDERS)
        active = _active_list(active_subcarriers, subcarriers)
        rolloff = _checks.real("rolloff", rolloff, 0, 1)

        spectrum = _design(subcarriers, subsymbols, pulse, rolloff, half_bin_shift, frequency_taps)
        limited, outside = _pulses.band_limit(spectrum, subsymbols)
        if band_limit:
            spectrum = limited
        if not spectrum.any():
            raise ValueError(
                f"the pulse has no energy in the bins {-subsymbols} to {subsymbols - 1}"
            )
        spectrum = spectrum * (np.sqrt(bins) / np.linalg.norm(spectrum))

        self.__setstate__(
            {
                "subcarriers": subcarriers,
                "subsymbols": subsymbols,
                "active_subcarriers": active,
                "cp_len": cp_len,
                "symbol_order": symbol_order,
                "pulse_taps": np.fft.ifft(spectrum),
                "band_limited": bool(band_limit) or outside == 0,
                "dropped_energy": outside if band_limit else 0.0,
                "samples_per_block": cp_len + bins,
                "symbols_per_block": len(active) * subsymbols,
                "_spectrum": spectrum,
                "_singular": _pulses.is_singular(spectrum, subsymbols, subcarriers - len(active)),
            }
        )
        if self._singular:
            warnings.warn(
                f"the {subcarriers}x{subsymbols} waveform is singular, so no linear receiver can "
                "separate all its symbols: use half_bin_shift=True with an even number of "
                "subsymbols and not with an odd one, or leave a subcarrier empty",
                stacklevel=2,
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.pulse_taps.flags.writeable = False
        vars(self)["_kernel"] = _kernels.Waveform(
            self.subcarriers,
            self.subsymbols,
            self._spectrum,
            [index % self.subcarriers for index in self.active_subcarriers],
            self.cp_len,
            self.symbol_order == "by_subcarrier",
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Waveform is immutable: make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __str__(self) -> str:
        # Short enough for a block in GNU Radio Companion.
        return f"{self.subcarriers}x{self.subsymbols}, {len(self.active_subcarriers)} active"

    def __repr__(self) -> str:
        return f"<Waveform {self}, prefix {self.cp_len}, {self.symbol_order}>"

    @property
    def _bins(self) -> int:
        return self.subcarriers * self.subsymbols

    @property
    def _frequencies(self) -> NDArray[Any]:
        """The active subcarriers from the lowest frequency to the highest, with their signs."""
        half = self.subcarriers // 2
        return np.sort((np.array(self.active_subcarriers) + half) % self.subcarriers - half)

    def _by_subcarrier(self, symbols: NDArray[Any]) -> NDArray[Any]:
        """A view of (..., Kon*M) symbols as (..., Kon, M)."""
        leading, active = symbols.shape[:-1], len(self.active_subcarriers)
        if self.symbol_order == "by_subcarrier":
            return symbols.reshape(*leading, active, self.subsymbols)
        return symbols.reshape(*leading, self.subsymbols, active).swapaxes(-1, -2)


def checked(waveform: Waveform) -> Waveform:
    """The argument, if it is a Waveform."""
    if not isinstance(waveform, Waveform):
        raise TypeError(
            f"the waveform must be a gfdm_lmmse.Waveform, got {type(waveform).__name__}"
        )
    return waveform


def _active_list(indices: Iterable[int] | None, subcarriers: int) -> tuple[int, ...]:
    if indices is None:
        return tuple(range(subcarriers))
    if isinstance(indices, str) or not isinstance(indices, Iterable):
        raise TypeError(f"active_subcarriers must be a list of indices, got {indices!r}")
    listed: list[Any] = []
    for index in indices:
        listed.append(index)
        if len(listed) > subcarriers:
            break
    # GNU Radio's OFDM blocks wrap the list in another.
    if len(listed) == 1 and np.ndim(listed[0]) == 1:
        listed = list(listed[0])
    active: dict[int, int] = {}
    for entry in listed:
        index = _checks.integer("each of active_subcarriers", entry, -subcarriers, subcarriers - 1)
        if index % subcarriers in active:
            raise ValueError(f"active_subcarriers lists the subcarrier {index} twice")
        active[index % subcarriers] = index
    if not active:
        raise ValueError(f"active_subcarriers must list from 1 to {subcarriers} indices, got none")
    return tuple(active.values())


def _design(
    subcarriers: int,
    subsymbols: int,
    pulse: str | ArrayLike,
    rolloff: float,
    shifted: bool,
    frequency_taps: ArrayLike | None,
) -> _pulses.Spectrum:
    name = None
    if isinstance(pulse, str):
        name = _checks.choice("pulse", pulse, _pulses.NAMES, _pulses.ALIASES)
    if shifted and (name in (None, "rect") or frequency_taps is not None):
        raise ValueError("half_bin_shift needs the pulse 'rrc', 'rc', 'xia', 'xia4' or 'dirichlet'")
    if frequency_taps is not None:
        if name != "rrc":
            raise ValueError("give either pulse or frequency_taps, not both")
        taps = _pulse_values("frequency_taps", frequency_taps, 2 * subsymbols)
        return _pulses.from_frequency_taps(taps, subcarriers)
    if name is None:
        samples = _pulse_values("pulse", pulse, subcarriers * subsymbols)
        return _pulses.from_samples(samples, subsymbols)
    return _pulses.named(name, subcarriers, subsymbols, rolloff, bool(shifted))


def _pulse_values(name: str, given: Any, count: int) -> NDArray[Any]:
    values = _checks.array(name, given, np.complex128)
    if values.size != count or max(values.shape) != count:
        raise ValueError(f"{name} must have {count} values, got the shape {values.shape}")
    if not np.isfinite(values).all() or not values.any():
        raise ValueError(f"{name} must be finite and not all zero")
    return np.asarray(values.ravel() / np.abs(values).max())
