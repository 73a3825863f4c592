# SPDX-License-Identifier: GPL-3.0-or-later
"""The exact LMMSE receiver for GFDM: a NumPy interface, a packet link and GNU Radio blocks.

The names that dir() lists are public. All submodules are private.
"""

from __future__ import annotations

import importlib as _importlib
import sys as _sys
import typing as _typing

from ._constellations import constellation_points
from ._equalizer import Equalizer
from ._estimation import estimate_channel
from ._ldpc import Ldpc
from ._modulator import Modulator
from ._waveform import Waveform
from .bindings._kernels import VERSION as __version__
from .bindings._kernels import simd_target
from .frames.format import FrameFormat
from .frames.synchronizer import Frame, FrameSynchronizer
from .link.decoder import BurstDecoder, Packet
from .link.encoder import BurstEncoder

if _typing.TYPE_CHECKING:
    from .blocks import *  # noqa: F403

__all__ = [
    "BurstDecoder",
    "BurstEncoder",
    "Equalizer",
    "Frame",
    "FrameFormat",
    "FrameSynchronizer",
    "Ldpc",
    "Modulator",
    "Packet",
    "Waveform",
    "__version__",
    "constellation_points",
    "estimate_channel",
    "simd_target",
]

# These load on first use, so that the rest works without GNU Radio.
_BLOCKS = (
    "block_fading_channel_vcvc",
    "burst_deframer",
    "burst_receiver",
    "burst_synchronizer",
    "burst_transmitter",
    "equalizer_vcvc",
    "error_meter_vc",
    "file_receiver",
    "file_sender",
    "frame_builder",
    "frame_synchronizer",
    "modulator_vcvc",
    "packet_meter",
    "symbol_source_vc",
)


def _require_gnuradio(purpose: str) -> None:
    try:
        _importlib.import_module("gnuradio.gr")
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs GNU Radio 3.10, which {_sys.executable} cannot import ({error}): "
            "run `gfdm-lmmse doctor` for the cure"
        ) from None


def __getattr__(name: str) -> _typing.Any:
    if name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_gnuradio(f"the block {name}")
    return getattr(_importlib.import_module(".blocks", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *_BLOCKS]
