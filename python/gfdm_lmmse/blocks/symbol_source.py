# SPDX-License-Identifier: GPL-3.0-or-later
"""Random symbols for loopbacks."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks, _fading
from .._constellations import constellation_points
from .._waveform import Waveform, checked
from ..bindings import _kernels
from .base import Ports, SyncBlock, vector


class symbol_source_vc(SyncBlock):
    """An endless, seeded stream of blocks of random points of a constellation."""

    def __init__(self, waveform: Waveform, constellation: Any = "qpsk", seed: int = 0) -> None:
        self._points = constellation_points(constellation)
        self._key = _fading.random_key(np.random.default_rng(_checks.integer("seed", seed, 0)))
        self._blocks_made = 0
        super().__init__("gfdm_symbol_source", [], [vector(checked(waveform).symbols_per_block)])
        self._prepare([], waveform.symbols_per_block)

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        _kernels.fill_symbols(self._key, self._blocks_made, self._points, outputs[0])
        self._blocks_made += len(outputs[0])
