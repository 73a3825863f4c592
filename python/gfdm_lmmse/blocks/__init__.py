# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks: the only importers of gr and pmt."""

from .channel import block_fading_channel_vcvc
from .equalizer import equalizer_vcvc
from .error_meter import error_meter_vc
from .modulator import modulator_vcvc
from .symbol_source import symbol_source_vc

__all__ = [
    "block_fading_channel_vcvc",
    "equalizer_vcvc",
    "error_meter_vc",
    "modulator_vcvc",
    "symbol_source_vc",
]
