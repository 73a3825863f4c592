# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header of serialized
PMTs. The headers stand between the segments, or in a file of their own with the ending .hdr."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ... import _checks
from ...link.clock import Time, checked_time
from . import containers, raw
from .errors import Refusal, decoding, warn
from .recording import Mark, Recording, seconds_between
from .source import Source, find_file, open_source, seekable

_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 1 << 20
# After a longer step, the clock was set.
_MAX_GAP_SECONDS = 86_400
# By gr_file_types. Its "long" is as wide as its "int".
_TYPES = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 3: ("i", 32), 5: ("f", 32), 6: ("f", 64)}


class _Header(NamedTuple):
    size: int
    data_size: int
    item_size: int
    sample_type: raw.SampleType
    sample_rate: float
    time: Time
    frequency: float | None


def detached_headers(name: str) -> Source | None:
    """Those of the samples in the file of that name, if it has any."""
    path = find_file(Path(name + ".hdr"))
    headers = seekable(open_source(path)) if path and path.is_file() else None
    return headers if headers and containers.identify(headers.head) == "meta sink" else None


def open_recording(headers: Source, data: Source | None = None) -> Recording:
    """`data` holds the samples if the headers are detached."""
    if data is None and headers.name.lower().endswith(".hdr"):
        data = seekable(open_source(find_file(Path(headers.name[:-4])) or headers.name[:-4]))
    segments = list(_segments(headers, data))
    if not segments:
        raise Refusal("it holds no samples")
    first = before = segments[0][0]
    marks, position = [Mark(0, 0, first.time)], 0
    for header, _, size in segments:
        if (header.sample_type, header.sample_rate) != (first.sample_type, first.sample_rate):
            raise Refusal(f"its sample rate or type changes at sample {position}: split it there")
        # At any other tag than rx_time the sink repeats its time, and after a full segment it adds
        # that one's length, even to a stale time. Only another step tells of a tag, and of a loss.
        step = seconds_between(before.time, header.time) * first.sample_rate
        if step and abs(step - before.data_size // before.item_size) > 0.5:
            seconds = seconds_between(marks[-1].time or first.time, header.time)
            count, passed = position - marks[-1].position, round(seconds * first.sample_rate)
            if passed < count or seconds > _MAX_GAP_SECONDS or first.sample_rate == 1:
                warn(f"{headers.name}: its time jumps, so samples may have been lost")
                passed = count
            marks.append(Mark(position, marks[-1].number + passed, header.time))
        before, position = header, position + size // first.sample_type.size
    source = (data or headers).joined((offset, size) for _, offset, size in segments)
    frequency = next((header.frequency for header, *_ in segments if header.frequency), None)
    samples = raw.interleaved(source, first.sample_type, 1, "File Meta Sink")
    # A sink that was never told the rate writes 1.
    return samples.stating(first.sample_rate * (first.sample_rate != 1), frequency, marks)


def _segments(headers: Source, data: Source | None) -> Iterator[tuple[_Header, int, int]]:
    """Each header that has samples, with their offset and size."""
    end = (data or headers).size
    next_header = offset = 0
    while next_header < headers.size:
        header = _read_header(headers, next_header)
        next_header += header.size
        offset = offset if data else next_header
        size = header.data_size
        # The size is filled in when a segment ends, which the last never does if the program dies.
        if not size and containers.identify(headers.read(next_header, _FIXED_BYTES)) != "meta sink":
            size = end - offset
        if offset + size > end:
            warn(f"{headers.name}: the last segment is cut short")
            size, next_header = end - offset, headers.size
        if size > 0:
            yield header, offset, size
        offset += size
        next_header += 0 if data else size
    if offset < end:
        raise Refusal(f"its headers describe only {offset} of the {end} bytes")


def _field(header: bytes, key: str, layout: str) -> Any:
    """The value after a key, which is serialized as 2, its length and its letters."""
    _, found, rest = header.partition(struct.pack(">BH", 2, len(key)) + key.encode())
    if not found:
        raise ValueError(f"a header has no {key}")
    values = struct.unpack_from(">" + layout, rest)
    return values if len(values) > 1 else values[0]


def _read_header(source: Source, offset: int) -> _Header:
    # In the layouts, x skips the byte that gives a value's type.
    with decoding("File Meta Sink recording"):
        fixed = source.read(offset, _FIXED_BYTES)
        size = _checks.integer("strt", _field(fixed, "strt", "xQ"), _FIXED_BYTES, _MAX_HEADER_BYTES)
        extra = source.read(offset + _FIXED_BYTES, size - _FIXED_BYTES)
        item_size, code = _field(fixed, "size", "xi"), _field(fixed, "type", "xi")
        if code not in _TYPES:
            raise Refusal(f"its items have the type {code}, which no radio gives")
        sample_type = raw.SampleType(*_TYPES[code])
        # A false flag is serialized as 1. Vectors of two real numbers are I and Q all the same.
        is_real = _field(fixed, "cplx", "B") and item_size != sample_type.size
        if is_real or item_size < 1 or item_size % sample_type.size:
            raise Refusal(f"its items of {item_size} byte(s) are not complex samples")
        return _Header(
            size,
            _field(fixed, "bytes", "xQ"),
            item_size,
            sample_type,
            _checks.real("rx_rate", _field(fixed, "rx_rate", "xd"), 0, 1e12),
            checked_time("rx_time", _field(fixed, "rx_time", "6xQxd")),
            _field(extra, "rx_freq", "xd") if b"\x07rx_freq\x04" in extra else None,
        )
