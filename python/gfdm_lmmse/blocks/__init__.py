# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks: the only importers of gr and pmt."""

from .burst_deframer import burst_deframer
from .burst_receiver import burst_receiver
from .burst_synchronizer import burst_synchronizer
from .burst_transmitter import burst_transmitter
from .channel import block_fading_channel_vcvc
from .equalizer import equalizer_vcvc
from .error_meter import error_meter_vc
from .modulator import modulator_vcvc
from .packet_meter import packet_meter
from .symbol_source import symbol_source_vc

__all__ = [
    "block_fading_channel_vcvc",
    "burst_deframer",
    "burst_receiver",
    "burst_synchronizer",
    "burst_transmitter",
    "equalizer_vcvc",
    "error_meter_vc",
    "modulator_vcvc",
    "packet_meter",
    "symbol_source_vc",
]
