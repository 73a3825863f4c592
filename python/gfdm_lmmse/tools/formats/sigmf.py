# SPDX-License-Identifier: GPL-3.0-or-later
"""One SigMF recording: JSON metadata and a dataset of raw samples.

The package sigmf is not used: Debian lacks it, and it does not read the headers of later captures.
The tests hold this reader and the writer against it.
"""

from __future__ import annotations

import datetime
import hashlib
import json
import re
import reprlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ... import _checks
from ...link.clock import Time
from .. import optional, output
from . import containers, raw, sigmf_extension
from .errors import Refusal
from .recording import Mark, Recording
from .source import Source

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MAX_METADATA_BYTES = 256 << 20
_MAX_CHANNELS = 1024

Fields = Mapping[str, Any]


def read_object(source: Source, key: str) -> Fields:
    """A JSON file whose top level has the object `key`."""
    if source.size > _MAX_METADATA_BYTES:
        raise Refusal(f"SigMF metadata may have at most {_MAX_METADATA_BYTES >> 20} MiB")
    data = source.read(0, source.size)
    try:
        # As the hook runs in Python, it also lets Ctrl-C through.
        top = json.loads(
            data.decode(json.detect_encoding(data), "replace"),
            object_hook=_without_core_nulls,
        )
    except (ValueError, RecursionError) as error:
        raise Refusal(f"SigMF metadata must be JSON, and this is not ({error})") from None
    if not isinstance(top, dict) or not isinstance(top.get(key), dict):
        raise Refusal(f'SigMF metadata must have the object "{key}"')
    return top


def _without_core_nulls(fields: Fields) -> Fields:
    """There null stands for an absent field. In a waveform it is a value."""
    return {key: value for key, value in fields.items() if value is not None or key[:5] != "core:"}


def extension_version(fields: Fields) -> object:
    """The version of our extension. Refuses any other that the file cannot be read without."""
    listed = fields.get("core:extensions", [])
    if isinstance(listed, dict):
        # Before SigMF 1.0 this was an object, which did not say what is required.
        return None
    version = None
    for extension in _objects("core:extensions", listed):
        if extension.get("name") == sigmf_extension.NAME:
            version = extension.get("version")
        elif not extension.get("optional", True):
            raise Refusal(
                f"it requires the SigMF extension {extension.get('name')!r}, which is unknown "
                f"here: to read its samples regardless, name the {DATA} file and give --format"
            )
    return version


def verify(source: Source, stated: object) -> None:
    checksum = hashlib.sha512()
    with optional.progress_bar(source.size, "B") as bar:
        for piece in source.pieces():
            checksum.update(piece)
            bar.update(len(piece))
    if checksum.hexdigest() != str(stated).strip().lower():
        raise Refusal(
            f"the SHA-512 checksum of {source.name} is wrong, so that file was changed or "
            "damaged: --skip-checksum reads it regardless"
        )


def open_recording(
    meta: Source, open_dataset: Callable[[str | None], Source], skip_checksum: bool
) -> Recording:
    """`open_dataset` takes the name that the metadata gives it, or None for the usual one."""
    top = read_object(meta, "global")
    fields = top["global"]
    waveform = sigmf_extension.decode_waveform(fields, extension_version(fields))
    datatype = fields.get("core:datatype")
    sample_type = raw.sigmf_type(str(datatype))
    if sample_type is None:
        raise Refusal(
            "core:datatype must be a complex type such as cf32_le, ci16_le or cu8, got "
            + (reprlib.repr(datatype) if datatype else "none")
        )
    antennas = _checks.integer(
        "core:num_channels", fields.get("core:num_channels", 1), 1, _MAX_CHANNELS
    )
    sample_rate = _checks.real("core:sample_rate", fields.get("core:sample_rate", 0), 0)
    dataset = fields.get("core:dataset") or None
    if dataset is not None and not (isinstance(dataset, str) and "/" not in dataset):
        raise Refusal(f"core:dataset must name a file in the same folder, got {dataset!r}")
    data = open_dataset(dataset)

    captures = _objects("captures", top.get("captures", [])) or [{}]
    marks, headers = _locate(captures, _count(fields, "core:offset"))
    if not headers[0] and containers.identify(data.head):
        raise Refusal(f"{data.name} is no file of raw samples: unpack it, or name it by itself")
    end = data.size - _count(fields, "core:trailing_bytes")
    spans = _spans(marks, headers, sample_type.size * antennas, end)
    if spans and len(spans) < len(marks):
        message = f"{data.name} is cut short: it ends before capture {len(spans) + 1} begins"
        warnings.warn(message, stacklevel=1)
    if fields.get("core:sha512") and not skip_checksum:
        verify(data, fields["core:sha512"])

    tunings = [capture["core:frequency"] for capture in captures if "core:frequency" in capture]
    frequencies = dict.fromkeys(_checks.real("core:frequency", tuning) for tuning in tunings)
    container = "SigMF" + f", {output.counted(len(captures), 'capture')}" * (len(captures) > 1)
    container += f" at {len(frequencies)} frequencies" * (len(frequencies) > 1)
    return replace(
        raw.interleaved(data, spans, sample_type, antennas, container),
        sample_rate=sample_rate or None,
        frequency=next(iter(frequencies), None),
        waveform=waveform,
        oversampling=sigmf_extension.decode_oversampling(fields),
        marks=marks[: len(spans)],
    )


def _objects(name: str, value: object) -> list[Fields]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise Refusal(f"{name} must be a JSON array of objects")
    return value


def _count(fields: Fields, key: str) -> int:
    return _checks.integer(key, fields.get(key, 0), 0, 2**64)


def _locate(captures: list[Fields], offset: int) -> tuple[list[Mark], list[int]]:
    """A mark for each capture, from the dataset's first sample on, and the bytes before each."""
    for number, capture in enumerate(captures[1:], 2):
        if "core:sample_start" not in capture:
            raise Refusal(f"capture {number} has no core:sample_start, which says where it begins")
    captures = sorted(captures, key=lambda capture: _count(capture, "core:sample_start"))
    # Indices include the offset, but many writers count from the dataset's start.
    origin = offset if _count(captures[0], "core:sample_start") >= offset else 0
    if "core:sample_start" not in captures[0] and captures[1:]:
        origin = offset if _count(captures[1], "core:sample_start") >= offset else 0

    marks, lead = [], offset
    for capture in captures:
        position = max(_count(capture, "core:sample_start") - origin, 0)
        if "core:global_index" in capture:
            lead = _count(capture, "core:global_index") - position
        marks.append(Mark(position, position + lead, _time(capture.get("core:datetime"))))
    headers = [_count(capture, "core:header_bytes") for capture in captures]
    if marks[0].position:
        return [Mark(0, marks[0].number - marks[0].position), *marks], [0, *headers]
    return marks, headers


def _spans(marks: list[Mark], headers: list[int], step: int, end: int) -> list[tuple[int, int]]:
    """The offset and size of each capture's samples, as far as the dataset reaches."""
    spans, offset = [], 0
    for number, header in enumerate(headers):
        offset += header
        if offset > end:
            break
        size = end - offset
        if number + 1 < len(marks):
            size = (marks[number + 1].position - marks[number].position) * step
        spans.append((offset, min(size, end - offset)))
        offset += size
    return spans


def _time(text: object) -> Time | None:
    if not text:
        return None
    # datetime alone would round to microseconds, and knows no leap second.
    match = re.fullmatch(
        r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)([.,]\d+)?)?)? ?(?:Z|([-+]\d\d):?(\d\d)?)?",
        str(text).strip().upper(),
    )
    try:
        if match:
            day, minute, second, fraction, zone, zone_minutes = match.groups()
            start = f"{day}T{minute or '00:00'}{zone or '+00'}:{zone_minutes or '00'}"
            whole = int(datetime.datetime.fromisoformat(start).timestamp()) + int(second or 0)
            if whole >= 0:
                return whole, float((fraction or "0").replace(",", "."))
    except ValueError:
        pass
    raise Refusal(
        f"core:datetime must be like 2024-01-31T12:00:00.5Z, from 1970 on, got {reprlib.repr(text)}"
    )
