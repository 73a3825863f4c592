# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files for samples and symbols, chosen by their ending."""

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
from . import npy, raw, sigmf_extension
from .sigmf import DATA, META

Writer = Callable[[ComplexArray], object]

_SPECIFICATION = "1.2.6"
# The ranges that the specification's schema allows.
_MAX_HZ = 1e12
_ARCHIVE = re.compile(r"(?is)(.*)\.sigmf(?:\.(gz|xz|zip))?")
_TEXT_ENDINGS = ("txt", "csv")
_ONLY_READ = ("npz", "mat", "h5", "wav", "sigmf-collection")


def _ending(name: str) -> str:
    return Path(name).suffix[1:].lower()


def _paths(name: str) -> list[str]:
    own = raw.named_type(_ending(name)) or _ending(name) in ("npy", *_TEXT_ENDINGS)
    stem = name[: -len(META)] if name.lower().endswith((META, DATA)) else name
    return [name] if own or _ARCHIVE.fullmatch(Path(name).name) else [stem + META, stem + DATA]


def written_files(name: str) -> str:
    """What an output of this name is called on the disk."""
    return " and ".join(_paths(name))


@contextlib.contextmanager
def symbol_writer(
    name: str, force: bool, blocks: int | None, shape: tuple[int, ...]
) -> Iterator[Writer]:
    """Writes text, .npy with a `shape` for each block, or what sample_writer() does."""
    if _ending(name) == "npy":
        with output.created(name, force) as stream, npy.writer(stream, blocks, shape) as write:
            yield write
    elif _ending(name) in _TEXT_ENDINGS:
        with output.created(name, force) as stream:
            stream.write(b"re,im\n")
            row = b"%.9g,%.9g\n"
            yield lambda new: stream.write(row * new.size % tuple(new.ravel().view("f4").tolist()))
    else:
        with sample_writer(name, force) as write:
            yield write


@contextlib.contextmanager
def sample_writer(
    name: str,
    force: bool,
    waveform: Mapping[str, Any] | None = None,
    sample_rate: float | None = None,
    frequency: float | None = None,
    oversampling: float = 1,
    channels: int = 1,
) -> Iterator[Writer]:
    """Writes (channels, samples), as raw cf32 if the name ends so, and as SigMF otherwise."""
    sample_type = raw.named_type(_ending(name))
    if sample_type == raw.SampleType("f", 32):
        if channels > 1:
            cause = f"raw samples cannot state that they have {channels} channels"
            raise ValueError(f"{name}: {cause}: leave out the ending, to write SigMF")
        with output.created(name, force) as stream:
            yield lambda samples: stream.write(samples.tobytes())
        return
    if sample_type or name == "-" or _ending(name) in ("npy", *_TEXT_ENDINGS, *_ONLY_READ):
        raise ValueError(f"{name}: the output is SigMF, or raw with the ending .cf32")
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
        fields["core:sample_rate"] = _checks.real("the sample rate", sample_rate, 1, _MAX_HZ)
    if frequency is not None:
        capture["core:frequency"] = _checks.real("the frequency", frequency, -_MAX_HZ, _MAX_HZ)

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
    with output.created_together(_paths(name), force) as (first, second):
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
