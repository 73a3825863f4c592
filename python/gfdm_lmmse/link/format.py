# SPDX-License-Identifier: GPL-3.0-or-later
"""What transmitter and receiver must agree on."""

from __future__ import annotations

from .. import _checks, _constellations
from .._waveform import Waveform, checked
from ..bindings import _kernels

# In the order of their values in the header.
MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam")
CODES = ("none", "1/2", "3/4", "ldpc 1/2", "ldpc 2/3", "ldpc 3/4", "ldpc 5/6")


def modulation_index(name: str) -> int:
    aliases = {alias: to for alias, to in _constellations.ALIASES.items() if to in MODULATIONS}
    return MODULATIONS.index(_checks.choice("modulation", name, MODULATIONS, aliases))


def code_index(name: str | None) -> int:
    name = "none" if name is None else name
    return CODES.index(_checks.choice("code", name, CODES, {"uncoded": "none"}))


def link_waveform(waveform: Waveform) -> _kernels.Waveform:
    """The kernel's waveform. The kernels know the other reasons to refuse one."""
    if checked(waveform)._singular:
        raise ValueError(
            "the link cannot use a singular waveform: use an odd number of subsymbols, "
            "half_bin_shift=True with an even one, or leave a subcarrier empty"
        )
    if waveform.cs_len or not waveform._plain:
        raise ValueError(
            "the link takes plain GFDM, and ramps its bursts itself: leave out cs_len, ramp, "
            "active_subsymbols, oqam and interpolation"
        )
    return waveform._kernel
