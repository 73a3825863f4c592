# SPDX-License-Identifier: GPL-3.0-or-later
"""The description of a block that all other objects share."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _pulses
from .bindings import _kernels

_ORDERS = ("by_subsymbol", "by_subcarrier")
# In the order of the kernel's enumeration.
_OFFSET_QAM = ("none", "coqam", "alternating", "plain")
# GNU Radio Companion cuts longer texts on the canvas.
_CANVAS_WIDTH = 19


class Waveform:
    """An immutable waveform of K subcarriers and M subsymbols. For plain GFDM N = KM, and

        x[n] = sum of d[k, m] g[(n - mK) mod N] exp(j 2 pi k n / K)

    Args:
        subcarriers, subsymbols: K and M, from 1 up, with N at most 4,194,304.
        pulse: "rrc", "rc", "xia", "xia4", "dirichlet", "rect", or N time samples at any scale.
        rolloff: from 0 to 1, for the first four.
        active_subcarriers: distinct indices from -K to K-1, or None for all. Symbols follow the
            order of this list.
        cp_len: the samples of cyclic prefix, from 0 to N.
        symbol_order: "by_subsymbol" puts symbol m of entry i at m*Kon + i, "by_subcarrier" at
            i*Mon + m. Kon and Mon count the active subcarriers and subsymbols.
        half_bin_shift: samples a named pulse's spectrum half a bin off, which keeps a waveform
            with even M from being singular.
        frequency_taps: the pulse as gr-gfdm's 2M taps, in place of `pulse`.
        band_limit: cuts the pulse to two subcarrier spacings, so that the fast solvers apply.
            `dropped_energy` reports the share that was cut.
        cs_len: the samples of cyclic suffix, from 0 to N.
        ramp: the length of a raised cosine that fades each block in and out, or the rising
            samples themselves, from 0 to 1. It must fit into the prefix and into the suffix.
        active_subsymbols: distinct indices from -M to M-1, or None for all. Symbols follow the
            order of this list.
        oqam: None, or offset QAM in the convention "coqam", "alternating" or "plain". K is even.
        interpolation: the samples from one subsymbol to the next, by default K. More gives
            CB-FMT, with N = M * interpolation, which K must divide.
    """

    subcarriers: int
    subsymbols: int
    active_subcarriers: tuple[int, ...]
    active_subsymbols: tuple[int, ...]
    interpolation: int
    oqam: str | None
    cp_len: int
    cs_len: int
    ramp: int
    """The ramp's length."""
    ramp_samples: NDArray[np.float64]
    symbol_order: str
    pulse_taps: NDArray[np.complex128]
    """g: N samples of unit energy, centred on sample 0."""
    band_limited: bool
    """Whether the pulse lies within the bins -N/K to N/K - 1."""
    dropped_energy: float
    samples_per_block: int
    """cp_len + N + cs_len"""
    symbols_per_block: int
    """Kon * Mon"""
    sinr_per_block: int
    """Kon, or with empty subsymbols one for each symbol."""
    _pulse_name: str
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
        cs_len: int = 0,
        ramp: int | ArrayLike = 0,
        active_subsymbols: Iterable[int] | None = None,
        oqam: str | None = None,
        interpolation: int | None = None,
    ) -> None:
        limit = _kernels.MAX_BLOCK_LENGTH
        subcarriers = _checks.integer("subcarriers", subcarriers, 1, limit)
        subsymbols = _checks.integer("subsymbols", subsymbols, 1, limit)
        _checks.integer("subcarriers * subsymbols", subcarriers * subsymbols, 1, limit)
        if interpolation is None:
            interpolation = subcarriers
        interpolation = _checks.integer(
            "interpolation", interpolation, subcarriers, limit // subsymbols
        )
        bins = interpolation * subsymbols
        spacing = bins // subcarriers
        if oqam is not None:
            oqam = _checks.choice("oqam", oqam, _OFFSET_QAM, {"wcp-coqam": "coqam"})
        state: dict[str, Any] = {
            "subcarriers": subcarriers,
            "subsymbols": subsymbols,
            "interpolation": interpolation,
            "oqam": None if oqam == "none" else oqam,
            "cp_len": _checks.integer("cp_len", cp_len, 0, bins),
            "cs_len": _checks.integer("cs_len", cs_len, 0, bins),
            "ramp_samples": _ramp_samples(ramp, bins),
            "symbol_order": _checks.choice("symbol_order", symbol_order, _ORDERS),
            "active_subcarriers": _active_list("subcarrier", active_subcarriers, subcarriers),
            "active_subsymbols": _active_list("subsymbol", active_subsymbols, subsymbols),
        }
        rolloff = _checks.real("rolloff", rolloff, 0, 1)

        name, spectrum = _design(
            interpolation, subsymbols, spacing, pulse, rolloff, half_bin_shift, frequency_taps
        )
        limited, outside = _pulses.band_limit(spectrum, spacing)
        if band_limit:
            spectrum = limited
        if not spectrum.any():
            raise ValueError(f"the pulse has no energy in the bins {-spacing} to {spacing - 1}")
        spectrum = spectrum * (np.sqrt(bins) / np.linalg.norm(spectrum))
        state.update(
            pulse_taps=np.fft.ifft(spectrum),
            band_limited=bool(band_limit) or outside == 0,
            dropped_energy=outside if band_limit else 0.0,
            _pulse_name=name,
            _spectrum=spectrum,
        )
        self.__setstate__(state)
        empty = subcarriers - len(self.active_subcarriers)
        vars(self)["_singular"] = self._plain and _pulses.is_singular(spectrum, subsymbols, empty)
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
        # A pickle may stem from a version without these.
        defaults = {
            "active_subsymbols": tuple(range(state["subsymbols"])),
            "interpolation": state["subcarriers"],
            "oqam": None,
            "cs_len": 0,
            "ramp_samples": np.zeros(0),
            "_pulse_name": "custom",
        }
        vars(self).update({**defaults, **state})
        self.pulse_taps.flags.writeable = self.ramp_samples.flags.writeable = False
        kernel = _kernels.Waveform(
            subcarriers=self.subcarriers,
            subsymbols=self.subsymbols,
            spectrum=self._spectrum,
            active=[index % self.subcarriers for index in self.active_subcarriers],
            cp_len=self.cp_len,
            by_subcarrier=self.symbol_order == "by_subcarrier",
            cs_len=self.cs_len,
            ramp=list(self.ramp_samples),
            active_subsymbols=[index % self.subsymbols for index in self.active_subsymbols],
            oqam=_OFFSET_QAM.index(self.oqam or "none"),
            interpolation=self.interpolation,
        )
        vars(self).update(
            _kernel=kernel,
            ramp=len(self.ramp_samples),
            samples_per_block=self.cp_len + self._bins + self.cs_len,
            symbols_per_block=len(self.active_subcarriers) * len(self.active_subsymbols),
            sinr_per_block=kernel.sinr_per_block(),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Waveform is immutable: make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __str__(self) -> str:
        family = " OQAM" if self.oqam else " FMT" if self.interpolation > self.subcarriers else ""
        brief = f"{self._pulse_name} CP{self.cp_len}{family}"
        whole = f"{self.subcarriers}x{self.subsymbols} {brief}"
        return whole if len(whole) <= _CANVAS_WIDTH else brief

    def __repr__(self) -> str:
        parts = [
            f"{self.subcarriers}x{self.subsymbols}",
            f"{len(self.active_subcarriers)}x{len(self.active_subsymbols)} active",
            self._pulse_name,
            self.oqam and f"offset QAM {self.oqam}",
            self.interpolation > self.subcarriers and f"interpolation {self.interpolation}",
            f"prefix {self.cp_len}",
            self.cs_len and f"suffix {self.cs_len}",
            self.ramp and f"ramp {self.ramp}",
            self.symbol_order,
        ]
        return f"<Waveform {', '.join(str(part) for part in parts if part)}>"

    @property
    def _bins(self) -> int:
        return self.interpolation * self.subsymbols

    @property
    def _plain(self) -> bool:
        """Whether this is plain GFDM on all subsymbols, with any prefix, suffix and ramp."""
        return self._kernel.plain()

    @property
    def _frequencies(self) -> NDArray[Any]:
        """The active subcarriers from the lowest frequency to the highest, with their signs."""
        half = self.subcarriers // 2
        return np.sort((np.array(self.active_subcarriers) + half) % self.subcarriers - half)

    def _by_subcarrier(self, symbols: NDArray[Any]) -> NDArray[Any]:
        """A view of (..., Kon*Mon) symbols as (..., Kon, Mon)."""
        leading = symbols.shape[:-1]
        active, subsymbols = len(self.active_subcarriers), len(self.active_subsymbols)
        if self.symbol_order == "by_subcarrier":
            return symbols.reshape(*leading, active, subsymbols)
        return symbols.reshape(*leading, subsymbols, active).swapaxes(-1, -2)

    def _per_symbol(self, sinr: NDArray[Any]) -> NDArray[Any]:
        """Spreads (..., sinr_per_block) values over (..., symbols_per_block)."""
        repeats = self.symbols_per_block // self.sinr_per_block
        if self.symbol_order == "by_subcarrier":
            return np.repeat(sinr, repeats, axis=-1)
        return np.tile(sinr, repeats)


def checked(waveform: Waveform) -> Waveform:
    """The argument, if it is a Waveform."""
    if not isinstance(waveform, Waveform):
        raise TypeError(
            f"the waveform must be a gfdm_lmmse.Waveform, got {type(waveform).__name__}"
        )
    return waveform


def _active_list(kind: str, indices: Iterable[int] | None, count: int) -> tuple[int, ...]:
    name = f"active_{kind}s"
    if indices is None:
        return tuple(range(count))
    if isinstance(indices, str) or not isinstance(indices, Iterable):
        raise TypeError(f"{name} must be a list of indices, got {indices!r}")
    listed: list[Any] = []
    for index in indices:
        listed.append(index)
        if len(listed) > count:
            break
    # GNU Radio's OFDM blocks wrap the list in another.
    if len(listed) == 1 and np.ndim(listed[0]) == 1:
        listed = list(listed[0])
    active: dict[int, int] = {}
    for entry in listed:
        index = _checks.integer(f"each of {name}", entry, -count, count - 1)
        if index % count in active:
            raise ValueError(f"{name} lists the {kind} {index} twice")
        active[index % count] = index
    if not active:
        raise ValueError(f"{name} must list from 1 to {count} indices, got none")
    return tuple(active.values())


def _ramp_samples(ramp: Any, bins: int) -> NDArray[np.float64]:
    if np.ndim(ramp) == 0:
        length = _checks.integer("ramp", ramp, 0, bins)
        return np.asarray(0.5 - 0.5 * np.cos(np.linspace(0, np.pi, length, endpoint=False)))
    samples = _checks.array("ramp", ramp, np.float64)
    if samples.ndim != 1:
        raise ValueError(f"ramp must be a length or a list of samples, got {samples.shape}")
    return samples.copy()


def _design(
    interpolation: int,
    subsymbols: int,
    spacing: int,
    pulse: str | ArrayLike,
    rolloff: float,
    shifted: bool,
    frequency_taps: ArrayLike | None,
) -> tuple[str, _pulses.Spectrum]:
    """The pulse's short description and its spectrum."""
    name = None
    if isinstance(pulse, str):
        name = _checks.choice("pulse", pulse, _pulses.NAMES, _pulses.ALIASES)
    if shifted and (name in (None, "rect") or frequency_taps is not None):
        raise ValueError("half_bin_shift needs the pulse 'rrc', 'rc', 'xia', 'xia4' or 'dirichlet'")
    if frequency_taps is not None:
        if name != "rrc":
            raise ValueError("give either pulse or frequency_taps, not both")
        taps = _pulse_values("frequency_taps", frequency_taps, 2 * subsymbols)
        return "custom", _pulses.from_frequency_taps(taps, interpolation)
    if name is None:
        samples = _pulse_values("pulse", pulse, interpolation * subsymbols)
        return "custom", _pulses.from_samples(samples, spacing)
    description = name if name in ("dirichlet", "rect") else f"{name} {rolloff:.3g}"
    return description, _pulses.named(name, interpolation, subsymbols, rolloff, bool(shifted))


def _pulse_values(name: str, given: Any, count: int) -> NDArray[Any]:
    values = _checks.array(name, given, np.complex128)
    if values.size != count or max(values.shape) != count:
        raise ValueError(f"{name} must have {count} values, got the shape {values.shape}")
    if not np.isfinite(values).all() or not values.any():
        raise ValueError(f"{name} must be finite and not all zero")
    return np.asarray(values.ravel() / np.abs(values).max())
