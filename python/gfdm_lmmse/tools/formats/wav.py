# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files with I on the left and Q on the right, as SDR#, SDR++ and HDSDR record them."""

from __future__ import annotations

import re
import struct
import warnings
from dataclasses import replace

from . import raw
from .errors import Refusal, decoding
from .recording import Recording
from .source import Pipe, Source

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# A writer that cannot seek, or that was killed, leaves such a size for the samples.
_UNKNOWN_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
# What is needed of any chunk but the samples lies within these bytes.
_FIELD_BYTES = 40


def open_recording(source: Source | Pipe) -> Recording:
    chunks, start, size = _chunks_before_samples(source)
    with decoding("WAV file"):
        code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
        if code == _EXTENSIBLE:
            (code,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(code, ()):
        raise Refusal(f"WAV must hold integers or floats, got the coding {code} with {bits} bits")
    if channels % 2 or not channels:
        raise Refusal(f"WAV must have two channels, I and Q, for each antenna, got {channels}")
    sample_type = raw.SampleType("f" if code == _FLOAT else "u" if bits == 8 else "i", bits)

    stated = None if size in _UNKNOWN_SIZES else size
    span = start, stated if isinstance(source, Pipe) else _sample_bytes(source, start, stated)
    recording = raw.interleaved(source, [span], sample_type, channels // 2, "WAV")
    return replace(recording, sample_rate=rate or None, frequency=_frequency(chunks))


def _chunks_before_samples(source: Source | Pipe) -> tuple[dict[bytes, bytes], int, int]:
    """Their first bytes by name, and the offset and stated size of the samples."""
    chunks: dict[bytes, bytes] = {}
    offset = 12
    while header := _chunk_header(source, offset):
        name, size = header
        if name == b"data":
            if b"fmt " not in chunks:
                break
            return chunks, offset + 8, size
        chunks[name] = source.read(offset + 8, min(size, _FIELD_BYTES))
        offset += 8 + size + size % 2
    raise Refusal("this WAV file is damaged or cut short: it lacks its format or its samples")


def _chunk_header(source: Source | Pipe, offset: int) -> tuple[bytes, int] | None:
    header = source.read(offset, 8)
    return struct.unpack("<4sI", header) if re.fullmatch(rb"(?s)[\w ]{4}....", header) else None


def _sample_bytes(source: Source, start: int, stated: int | None) -> int:
    present = source.size - start
    if stated is None:
        return present
    offset = start + stated + stated % 2
    while header := _chunk_header(source, offset):
        offset += 8 + header[1] + header[1] % 2
    if stated <= present and offset in (source.size, source.size + 1):
        return stated
    # The recorder was stopped early, or its count overflowed at 4 GiB.
    warnings.warn(
        f"{source.name}: its header states {stated} bytes of samples, but {present} follow: "
        "reading those",
        stacklevel=1,
    )
    return present


def _frequency(chunks: dict[bytes, bytes]) -> float | None:
    """From SpectraVue's chunk, where it follows two dates. SDR Console keeps XML there instead."""
    fields = chunks.get(b"auxi", b"")
    if len(fields) < 36 or int.from_bytes(fields[2:4], "little") > 12:
        return None
    return int.from_bytes(fields[32:36], "little") or None
