# SPDX-License-Identifier: GPL-3.0-or-later
"""Symbols to samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import ComplexArray
from ._waveform import Waveform, checked
from .bindings import _kernels


class Modulator:
    """Computes x = A d and adds prefix, suffix and ramp, exactly for any pulse."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = checked(waveform)
        self._kernel = _kernels.Modulator(waveform._kernel)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._kernel = _kernels.Modulator(self._waveform._kernel)

    def modulate(self, symbols: ArrayLike, out: ComplexArray | None = None) -> ComplexArray:
        """Maps (..., symbols_per_block) symbols to (..., samples_per_block) samples, or `out`."""
        values = _checks.array("symbols", symbols)
        leading = _checks.leading_shape("symbols", values, (self._waveform.symbols_per_block,))
        shape = (*leading, self._waveform.samples_per_block)
        samples = _checks.output("out", out, shape, np.complex64)
        if out is not None and np.may_share_memory(values, samples):
            values = values.copy()
        if bad := self._kernel.modulate(values, samples):
            raise ValueError(f"symbols must be finite and below 1e15, but {bad} block(s) are not")
        return samples
