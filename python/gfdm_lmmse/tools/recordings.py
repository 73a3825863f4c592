# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings, read and written a chunk at a time."""

from __future__ import annotations

import contextlib
import datetime
import hashlib
import re
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import __version__, _checks
from .._checks import ComplexArray
from ..link.clock import Time
from . import optional, output, tables

_RAW_TYPES = {"cf32": "<f4", "ci16": "<i2", "ci8": "i1"}
_RAW_ALIASES = {"cfile": "cf32", "fc32": "cf32", "cf32_le": "cf32", "ci16_le": "ci16"}
_RAW_ALIASES.update(sc16="ci16", cs16="ci16", sc8="ci8", cs8="ci8")
_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data")
_WAVEFORM_KEY = "gfdm_lmmse:waveform"
_EXTENSION = {"name": "gfdm_lmmse", "version": "1.0.0", "optional": True}


@dataclass(frozen=True)
class Recording:
    """`read(start, count)` gives (antennas, count) samples."""

    read: Callable[[int, int], NDArray[Any]]
    length: int
    antennas: int = 1
    sample_rate: float | None = None
    waveform: Mapping[str, Any] = field(default_factory=dict)
    times: Sequence[tuple[int, Time]] = ()

    def chunks(self, size: int, end: int | None = None) -> Generator[ComplexArray, None, None]:
        """Shows a progress bar."""
        end = self.length if end is None else end
        with optional.progress_bar(end, "S") as bar:
            for start in range(0, end, size):
                chunk = _checks.array("samples", self.read(start, min(size, end - start)))
                yield chunk
                bar.update(chunk.shape[1])


def open_recordings(
    names: Sequence[str], raw_format: str | None, block_length: int | None = None
) -> Recording:
    """All files' antennas as one recording. With `block_length`, a matrix holds blocks of one
    antenna; without, it holds antennas."""
    parts = [_open(name, raw_format, block_length) for name in names]
    length = min(part.length for part in parts)
    if any(part.length != length for part in parts):
        warnings.warn(f"the recordings differ in length: using {length} samples", stacklevel=1)
    return replace(
        parts[0],
        read=lambda start, count: np.concatenate([part.read(start, count) for part in parts]),
        length=length,
        antennas=sum(part.antennas for part in parts),
    )


def stored_waveform(name: str, raw_format: str | None) -> Mapping[str, Any]:
    return _open_sigmf(name).waveform if _is_sigmf(name) and not raw_format else {}


def _is_sigmf(name: str) -> bool:
    bare = not Path(name).exists() and Path(name + _SIGMF_SUFFIXES[0]).exists()
    return bare or Path(name).suffix in (*_SIGMF_SUFFIXES, ".sigmf")


def _open(name: str, raw_format: str | None, block_length: int | None) -> Recording:
    if tables.is_array_file(name):
        return _open_array(tables.open_table(name), block_length)
    if _is_sigmf(name) and not raw_format:
        return _open_sigmf(name)
    path = Path(name)
    size, ending = path.stat().st_size, path.suffix[1:].lower()
    if not raw_format and ending not in (*_RAW_TYPES, *_RAW_ALIASES):
        raise ValueError(
            f"{name}: its ending does not tell the format: give --format cf32, ci16 or ci8"
        )
    if not path.is_file() or not size:
        raise ValueError(f"{name}: a recording must be a regular file that is not empty")
    part = np.dtype(
        _RAW_TYPES[_checks.choice("--format", raw_format or ending, _RAW_TYPES, _RAW_ALIASES)]
    )
    length, extra = divmod(size, 2 * part.itemsize)
    if extra:
        warnings.warn(f"{name}: ignoring {extra} byte(s) after the last whole sample", stacklevel=1)
    scale = np.float32(1 if part.kind == "f" else 2.0 ** (1 - 8 * part.itemsize))

    def read(start: int, count: int) -> NDArray[Any]:
        parts = np.fromfile(path, part, 2 * count, offset=2 * start * part.itemsize)
        return (parts.astype(np.float32) * scale).view(np.complex64)[None]

    return Recording(read, length)


def _open_array(table: tables.Table, block_length: int | None) -> Recording:
    table = table.reshaped(lambda values: np.atleast_2d(values.squeeze()))
    shape = table.view().shape
    if table.view().dtype.kind != "c" or len(shape) > 2:
        raise ValueError(
            f"{table.name}: expected a complex vector or matrix, got {table.view().dtype} {shape}"
        )
    if block_length is None or shape[0] == 1:
        if shape[0] > shape[1]:
            table = table.reshaped(np.transpose)
        return Recording(
            lambda start, n: table.view()[:, start : start + n], max(shape), min(shape)
        )
    if block_length not in shape:
        raise ValueError(
            f"{table.name}: neither side of {shape} is a block's {block_length} samples"
        )
    if shape[0] == shape[1] and ".mat" in table.name.lower():
        raise ValueError(f"{table.name}: blocks may be rows or columns: save them as one vector")
    if shape[1] != block_length:
        table = table.reshaped(np.transpose)

    def read(start: int, count: int) -> NDArray[Any]:
        return table.view()[start // block_length :][: count // block_length].reshape(1, -1)

    return Recording(read, shape[0] * shape[1])


def _open_sigmf(name: str) -> Recording:
    sigmf = optional.load("sigmf.sigmffile")
    paths = sigmf.get_sigmf_filenames(name)
    if not paths["archive_fn"].exists():
        paths["meta_fn"].stat()
    with tables.blaming(name):
        file = sigmf.fromfile(name, skip_checksum=True)
        if not file.get_global_field("core:datatype").startswith("c"):
            raise ValueError("the samples must be complex")
        if file.data_file is None and file.data_buffer is None:
            raise ValueError(f"its samples, {paths['data_fn']}, are missing")
        waveform = dict(file.get_global_field(_WAVEFORM_KEY, {}))
        if isinstance(waveform.get("pulse"), list):
            waveform["pulse"] = [complex(*pair) for pair in waveform["pulse"]]
        times = [
            (capture["core:sample_start"], _parse_time(capture["core:datetime"]))
            for capture in file.get_captures()
            if "core:datetime" in capture
        ]
    return Recording(
        lambda start, count: file.read_samples(start, count).reshape(count, -1).T,
        file.sample_count,
        file.get_global_field("core:num_channels", 1),
        file.get_global_field("core:sample_rate"),
        waveform,
        times,
    )


def _parse_time(text: str) -> Time:
    # datetime alone would round to microseconds.
    fraction = re.search(r"\.\d+", text)
    whole = datetime.datetime.fromisoformat(re.sub(r"\.\d+", "", text).replace("Z", "+00:00"))
    whole = whole.replace(tzinfo=whole.tzinfo or datetime.timezone.utc)
    return int(whole.timestamp()), float(fraction[0]) if fraction else 0.0


Writer = Callable[[ComplexArray], object]


@contextlib.contextmanager
def sample_writer(
    name: str,
    force: bool,
    waveform: Mapping[str, Any] | None = None,
    sample_rate: float | None = None,
    frequency: float | None = None,
) -> Iterator[Writer]:
    """Writes raw cf32 if the name ends so, and SigMF otherwise."""
    suffix = Path(name).suffix
    if _RAW_ALIASES.get(suffix[1:].lower(), suffix[1:].lower()) == "cf32":
        with output.created(name, force) as stream:
            yield lambda samples: stream.write(samples.tobytes())
        return
    if suffix[1:].lower() in ("npy", "mat", *_RAW_TYPES, *_RAW_ALIASES):
        raise ValueError(f"{name}: the output is SigMF, or raw with the ending .cf32")

    sigmf = optional.load("sigmf")
    stem = name[: -len(suffix)] if suffix in (*_SIGMF_SUFFIXES, ".sigmf") else name
    checksum = hashlib.sha512()
    with (
        output.created(stem + ".sigmf-meta", force) as meta,
        output.created(stem + ".sigmf-data", force) as data,
    ):

        def write(samples: ComplexArray) -> None:
            data.write(samples.tobytes())
            checksum.update(samples.tobytes())

        yield write
        info: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:recorder": f"gfdm-lmmse {__version__}",
            "core:sha512": checksum.hexdigest(),
        }
        if sample_rate:
            info["core:sample_rate"] = sample_rate
        if waveform:
            pulse = waveform["pulse"]
            pulse = pulse if isinstance(pulse, str) else [[tap.real, tap.imag] for tap in pulse]
            info.update(
                {"core:extensions": [_EXTENSION], _WAVEFORM_KEY: {**waveform, "pulse": pulse}}
            )
        file = sigmf.SigMFFile(global_info=info)
        file.add_capture(0, {} if frequency is None else {"core:frequency": frequency})
        file.validate()
        meta.write(file.dumps().encode() + b"\n")
