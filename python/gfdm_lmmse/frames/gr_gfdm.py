# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveform and the preamble of gr-gfdm's transmitter."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import ComplexArray
from .._modulator import Modulator
from .._waveform import Waveform

_MAX_SUBCARRIERS, _MAX_SUBSYMBOLS = 8192, 512


def _pulse(name: str, rolloff: float, times: NDArray[Any]) -> NDArray[Any]:
    """The (root) raised cosine at times in subsymbols, written without a pole."""
    if name == "rc":
        shaping = np.sinc(rolloff * times + 0.5) + np.sinc(rolloff * times - 0.5)
        return np.asarray(np.sinc(times) * shaping)
    edges = sum(
        np.sinc(rolloff * times + sign / 4) * np.cos(np.pi * (times + sign / 4)) for sign in (1, -1)
    )
    return np.asarray((1 - rolloff) * np.sinc((1 - rolloff) * times) + rolloff * edges)


def _frequency_taps(name: str, rolloff: float, subcarriers: int, subsymbols: int) -> NDArray[Any]:
    """gr-gfdm samples its pulse in time, and keeps 2M bins of the spectrum."""
    length = subcarriers * subsymbols
    spectrum = np.fft.fft(_pulse(name, rolloff, np.fft.fftfreq(length, subcarriers / length)))
    return np.concatenate([spectrum[:subsymbols], spectrum[-subsymbols:]]).real


def design(
    subcarriers: int,
    subsymbols: int,
    active_subcarriers: int,
    cp_len: int,
    cs_len: int,
    rolloff: float,
    pulse: str,
) -> tuple[Waveform, ComplexArray]:
    """Both at our scale. The preamble is a block of two equal subsymbols that carry a chirp."""
    subcarriers = _checks.integer("subcarriers", subcarriers, 8, _MAX_SUBCARRIERS)
    subsymbols = _checks.integer("subsymbols", subsymbols, 1, _MAX_SUBSYMBOLS)
    count = _checks.integer("active_subcarriers", active_subcarriers, 2, subcarriers - 1)
    if count % 2:
        raise ValueError(f"gr-gfdm's active_subcarriers must be even, got {count}")
    name = _checks.choice("pulse", pulse, ("rrc", "rc"))
    rolloff = _checks.real("rolloff", rolloff, 0, 1)
    active = [*range(1, count // 2 + 1), *range(subcarriers - count // 2, subcarriers)]

    def waveform(rows: int) -> Waveform:
        return Waveform(
            subcarriers,
            rows,
            active_subcarriers=active,
            cp_len=cp_len,
            frequency_taps=_frequency_taps(name, rolloff, subcarriers, rows),
            cs_len=cs_len,
            ramp=cs_len,
        )

    main = waveform(subsymbols)
    chirp = np.exp(-1j * np.pi * np.arange(count) ** 2 / count)
    with warnings.catch_warnings():
        # Nothing has to separate the preamble's symbols.
        warnings.filterwarnings("ignore", ".*singular")
        return main, Modulator(waveform(2)).modulate(np.tile(chirp, 2))
