# SPDX-License-Identifier: GPL-3.0-or-later
"""The exact LMMSE receiver for GFDM: a NumPy interface, a packet link and GNU Radio blocks.

The names in `__all__` and the blocks are public. All submodules are private.
"""

from __future__ import annotations

from ._constellations import constellation_points
from ._equalizer import Equalizer
from ._modulator import Modulator
from ._waveform import Waveform
from .bindings._kernels import VERSION as __version__
from .bindings._kernels import simd_target

__all__ = [
    "Equalizer",
    "Modulator",
    "Waveform",
    "__version__",
    "constellation_points",
    "simd_target",
]
