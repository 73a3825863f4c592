# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files with I on the left and Q on the right, as SDR#, SDR++ and HDSDR record them."""

from __future__ import annotations

import re
import struct

from . import raw
from .errors import Refusal, decoding, warn
from .recording import Recording
from .source import ENDLESS, Pipe, Source, Spans

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# A writer that cannot seek, or that was killed, leaves such a size for the samples.
_UNKNOWN_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
# What seems to be a larger chunk than this beside the samples is taken for more samples.
_MAX_CHUNK_BYTES = 1 << 24


def open_recording(source: Source | Pipe) -> Recording:
    chunks, offset = {}, 12
    with decoding("WAV file"):
        while (chunk := _chunk(source.read(offset, 8)))[0] not in (b"data", b""):
            chunks[chunk[0]] = source.read(offset + 8, min(chunk[1], 40))
            offset += 8 + chunk[1] + chunk[1] % 2
        if not chunk[0] or b"fmt " not in chunks:
            raise ValueError("it lacks its format or its samples")
        code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
        if code == _EXTENSIBLE:
            (code,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        size = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0] if b"ds64" in chunks else chunk[1]
    if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(code, ()):
        raise Refusal(f"WAV must hold integers or floats, got the coding {code} with {bits} bits")
    if channels % 2 or not channels:
        raise Refusal(f"WAV must have two channels, I and Q, for each antenna, got {channels}")
    sample_type = raw.SampleType("f" if code == _FLOAT else "u" if bits == 8 else "i", bits)
    samples = source.joined(_spans(source, offset + 8, size))
    # In SpectraVue's chunk the frequency follows two dates. SDR Console keeps XML there instead.
    auxi = chunks.get(b"auxi", b"")
    frequency = int.from_bytes(auxi[32:36], "little") if auxi[3:4] == b"\0" and auxi[2] < 13 else 0
    return raw.interleaved(samples, sample_type, channels // 2, "WAV").stating(rate, frequency)


def _chunk(header: bytes) -> tuple[bytes, int]:
    """Its name and size, or no name if this is none."""
    return struct.unpack("<4sI", header) if re.fullmatch(rb"(?s)[\w ]{4}....", header) else (b"", 0)


def _spans(source: Source | Pipe, offset: int, size: int) -> Spans:
    """Each chunk of samples, and then all that is no chunk. It never looks back, as in a pipe."""
    while size not in _UNKNOWN_SIZES:
        yield offset, size - 1
        if not source.read(offset + size - 1, 1):
            warn(f"{source.name} is cut short: its header states more samples")
        yield offset + size - 1, 1
        offset, size = offset + size + size % 2, 0
        while not size:
            name, length = _chunk(source.read(offset, 8))
            end = 8 + length + length % 2
            if name == b"data":
                offset, size = offset + 8, length
            elif not (ahead := source.read(offset, min(end, _MAX_CHUNK_BYTES) + 8)):
                return
            elif name and (0 <= end - len(ahead) <= 1 or _chunk(ahead[end:])[0]):
                offset += end
            else:
                # The recorder was stopped early, or its count overflowed at 4 GiB.
                warn(f"{source.name} has more samples than its header states: reading those too")
                size = 0xFFFFFFFF
    yield offset, ENDLESS
