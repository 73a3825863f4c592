# SPDX-License-Identifier: GPL-3.0-or-later
"""One SigMF recording: JSON metadata and a dataset of raw samples.

The package sigmf is not used: Debian lacks it, and it does not read the headers of later captures.
The tests hold this reader and the writer against it.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ... import _checks
from .. import optional, output
from . import containers, raw, sigmf_extension
from .errors import Refusal, decoding, warn
from .recording import Mark, Recording, parse_time
from .source import Source, pieces

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MAX_METADATA_BYTES = 256 << 20

Fields = Mapping[str, Any]


def read_object(source: Source, key: str) -> Fields:
    """A JSON file whose top level has the object `key`."""
    if source.size > _MAX_METADATA_BYTES:
        raise Refusal(f"SigMF metadata may have at most {_MAX_METADATA_BYTES >> 20} MiB")
    # Samples under this name are refused before they are loaded.
    data = source.read(0, source.size) if re.match(rb"[^!-~]*\{", source.head) else source.head
    with decoding("SigMF metadata"):
        # As the hook runs in Python, it also lets Ctrl-C through.
        top = json.loads(data.decode(json.detect_encoding(data), "replace"), object_hook=_no_nulls)
    if not isinstance(top, dict) or not isinstance(top.get(key), dict):
        raise Refusal(f'SigMF metadata must have the object "{key}"')
    return top


def _no_nulls(fields: Fields) -> Fields:
    """In the core's fields, null stands for an absent one. In a waveform it is a value."""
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
        for piece in pieces(source):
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
    datatype = fields.get("core:datatype", "none")
    sample_type = raw.sigmf_type(str(datatype))
    if sample_type is None:
        raise Refusal(f"core:datatype must be a complex type such as cf32_le, got {datatype!s:.40}")
    if (sample_type.kind, sample_type.bits, fields.get("sdrangel:rx_bits")) == ("i", 32, 24):
        sample_type = replace(sample_type, used=24)
    antennas = _checks.integer("core:num_channels", fields.get("core:num_channels", 1), 1, 1024)
    dataset = fields.get("core:dataset") or None
    if dataset is not None and not (isinstance(dataset, str) and "/" not in dataset):
        raise Refusal(f"core:dataset must name a file in the same folder, got {dataset!r}")
    data = open_dataset(dataset)

    captures = _objects("captures", top.get("captures", [])) or [{}]
    marks, headers = _locate(captures, _count(fields, "core:offset"))
    if not headers[0] and containers.identify(data.head):
        raise Refusal(f"{data.name} is no file of raw samples: unpack it, or name it by itself")
    end, step = data.size - _count(fields, "core:trailing_bytes"), sample_type.size * antennas
    # Each capture's samples lie after its own header and all earlier ones.
    starts = [mark.position * step + h for mark, h in zip(marks, itertools.accumulate(headers))]
    stops = [min(start - header, end) for start, header in zip(starts[1:], headers[1:])]
    spans = [(start, stop - start) for start, stop in zip(starts, [*stops, end]) if start <= end]
    if spans and len(spans) < len(marks):
        warn(f"{data.name} is cut short: it ends before capture {len(spans) + 1} begins")
    if fields.get("core:sha512") and not skip_checksum:
        verify(data, fields["core:sha512"])

    tunings, rates = _stated(captures, "core:frequency"), _stated(captures, "sdrangel:sample_rate")
    if len(rates) > 1:
        raise Refusal("its captures differ in their sample rate: record each in a file of its own")
    container = "SigMF" + f", {output.counted(len(captures), 'capture')}" * (len(captures) > 1)
    container += f" at {len(tunings)} frequencies" * (len(tunings) > 1)
    samples = raw.interleaved(data.joined(spans), sample_type, antennas, container)
    rate = (rates or _stated([fields], "core:sample_rate") or [0])[0]
    samples = samples.stating(rate, next(iter(tunings), None), marks[: len(spans)])
    oversampling = sigmf_extension.decode_oversampling(fields)
    return replace(samples, waveform=waveform, oversampling=oversampling)


def _stated(objects: list[Fields], key: str) -> list[float]:
    return list(dict.fromkeys(_checks.real(key, each[key]) for each in objects if key in each))


def _objects(name: str, value: object) -> list[Fields]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise Refusal(f"{name} must be a JSON array of objects")
    return value


def _count(fields: Fields, key: str, default: int = 0) -> int:
    return _checks.integer(key, fields.get(key, default), 0, 2**64)


def _locate(captures: list[Fields], offset: int) -> tuple[list[Mark], list[int]]:
    """A mark for each capture, from the dataset's first sample on, and the bytes before each."""
    for number, capture in enumerate(captures[1:], 2):
        if "core:sample_start" not in capture:
            raise Refusal(f"capture {number} has no core:sample_start, which says where it begins")
    captures = sorted(captures, key=lambda capture: _count(capture, "core:sample_start"))
    # Indices include the offset, but many writers count from the dataset's start.
    first = next((capture for capture in captures if "core:sample_start" in capture), {})
    origin = offset if _count(first, "core:sample_start") >= offset else 0
    marks = []
    for capture in captures:
        position = max(_count(capture, "core:sample_start") - origin, 0)
        number = _count(capture, "core:global_index", position + offset)
        time = capture.get("core:datetime")
        marks.append(Mark(position, number, parse_time("core:datetime", time) if time else None))
    headers = [_count(capture, "core:header_bytes") for capture in captures]
    if marks[0].position:
        return [Mark(0, marks[0].number - marks[0].position), *marks], [0, *headers]
    return marks, headers
