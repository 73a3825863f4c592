# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a SigMF recording, as two files or as an archive."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import re
import shutil
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from ... import __version__, _checks
from ..._checks import ComplexArray
from .. import output
from . import sigmf_extension
from .sigmf import DATA, META

Writer = Callable[[ComplexArray], object]

_SPECIFICATION = "1.2.6"
# The ranges that the specification's schema allows.
_MAX_HERTZ = 1e12
_ARCHIVE = re.compile(r"(?is)(.*)\.sigmf(?:\.(gz|xz|zip))?")


@contextlib.contextmanager
def writer(
    name: str,
    force: bool,
    waveform: Mapping[str, Any] | None,
    sample_rate: float | None,
    frequency: float | None,
    oversampling: float,
    channels: int,
) -> Iterator[Writer]:
    fields: dict[str, Any] = {
        "core:datatype": "cf32_le",
        "core:num_channels": channels,
        "core:offset": 0,
        "core:recorder": f"gfdm-lmmse {__version__}",
        "core:version": _SPECIFICATION,
        **(sigmf_extension.encode(waveform, oversampling) if waveform else {}),
    }
    capture: dict[str, Any] = {"core:sample_start": 0}
    if sample_rate:
        fields["core:sample_rate"] = _checks.real("the sample rate", sample_rate, 1, _MAX_HERTZ)
    if frequency is not None:
        capture["core:frequency"] = _checks.real(
            "the frequency", frequency, -_MAX_HERTZ, _MAX_HERTZ
        )

    checksum = hashlib.sha512()
    with _files(name, force) as (meta, data):

        def write(samples: ComplexArray) -> None:
            piece = samples.reshape(channels, -1).T.tobytes()
            data.write(piece)
            checksum.update(piece)

        yield write
        fields["core:sha512"] = checksum.hexdigest()
        top = {"global": dict(sorted(fields.items())), "captures": [capture], "annotations": []}
        meta.write(json.dumps(top, indent=4).encode() + b"\n")


def paths(name: str) -> list[str]:
    """Those of an archive, or of the metadata and the samples."""
    stem = name[: -len(META)] if name.lower().endswith((META, DATA)) else name
    return [name] if _ARCHIVE.fullmatch(Path(name).name) else [stem + META, stem + DATA]


@contextlib.contextmanager
def _files(name: str, force: bool) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The streams for the metadata and the samples."""
    if archive := _ARCHIVE.fullmatch(Path(name).name):
        # An archive states a file's size before its bytes, so those wait on the same disk.
        folder = None if Path(name).exists() and not Path(name).is_file() else Path(name).parent
        with output.created(name, force) as stream, tempfile.TemporaryFile(dir=folder) as data:
            meta = io.BytesIO()
            yield meta, data
            base = output.shown(archive[1]).replace("\\", "_").strip(".") or "recording"
            members = {f"{base}/{base}{META}": meta, f"{base}/{base}{DATA}": data}
            _pack(stream, (archive[2] or "").lower(), members)
        return
    with output.created_together(paths(name), force) as (first, second):
        yield first, second


def _pack(stream: IO[bytes], compression: str, members: Mapping[str, Any]) -> None:
    if compression == "zip":
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as zipped:
            for name, file in members.items():
                file.seek(0)
                with zipped.open(name, "w", force_zip64=True) as member:
                    shutil.copyfileobj(file, member)
        return
    mode: Any = f"w|{compression}"
    with tarfile.open("", mode, stream, format=tarfile.PAX_FORMAT) as archive:
        for name, file in members.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mtime = file.tell(), int(time.time())
            file.seek(0)
            archive.addfile(entry, file)
