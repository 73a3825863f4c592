# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks: the only importers of gr and pmt."""

from .burst_deframer import burst_deframer as burst_deframer
from .burst_receiver import burst_receiver as burst_receiver
from .burst_synchronizer import burst_synchronizer as burst_synchronizer
from .burst_transmitter import burst_transmitter as burst_transmitter
from .channel import block_fading_channel_vcvc as block_fading_channel_vcvc
from .equalizer import equalizer_vcvc as equalizer_vcvc
from .error_meter import error_meter_vc as error_meter_vc
from .file_receiver import file_receiver as file_receiver
from .file_sender import file_sender as file_sender
from .frame_builder import frame_builder as frame_builder
from .frame_synchronizer import frame_synchronizer as frame_synchronizer
from .modulator import modulator_vcvc as modulator_vcvc
from .packet_meter import packet_meter as packet_meter
from .symbol_source import symbol_source_vc as symbol_source_vc
