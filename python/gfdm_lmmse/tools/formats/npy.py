# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's .npy, and .npz, which is a zip archive of those."""

from __future__ import annotations

import contextlib
import functools
import math
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from ..._checks import ComplexArray
from . import containers
from .errors import Refusal, decoding
from .source import Source
from .table import Table, Variable, unreadable

# NumPy pads the header of any such shape to this, so it can be written again with the length.
_HEADER_BYTES = 128


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    with decoding(".npy file"):
        if np.lib.format.read_magic(stream) == (1, 0):
            return np.lib.format.read_array_header_1_0(stream)
        return np.lib.format.read_array_header_2_0(stream)


def open_table(source: Source) -> Table:
    stream = source.stream()
    shape, transposed, dtype = _header(stream)
    if dtype.kind not in "iufc" or min(shape, default=1) < 1:
        raise Refusal(f"expected numbers, got {dtype} of the shape {shape}")
    start = stream.tell()
    extra = source.size - start - math.prod(shape) * dtype.itemsize
    if extra < 0:
        raise Refusal(f"it is cut short: the shape {shape} needs {-extra} more bytes")
    if extra:
        raise Refusal(f"{extra} bytes follow its array: save one array, or use numpy.savez")
    stored = functools.partial(source.map, dtype, shape[::-1] if transposed else shape, start)
    table = Table(source.name, stored, "NumPy", column_major=transposed)
    return table.reshaped(np.transpose) if transposed else table


def is_npz(archive: zipfile.ZipFile) -> bool:
    return all(name.lower().endswith(".npy") for name in archive.namelist())


def variables(archive: zipfile.ZipFile) -> dict[str, Variable]:
    found = {}
    for name, extract in containers.zip_members(archive).items():
        with decoding(".npz file"), archive.open(name) as stream:
            shape, _, dtype = _header(stream)
        if dtype.kind in "iufc":
            load = functools.partial(lambda extract: open_table(extract()), extract)
            found[name[:-4]] = Variable(math.prod(shape), dtype.kind == "c", load)
        elif dtype.kind in "OV":
            found[name[:-4]] = unreadable("made of objects or records", math.prod(shape) or None)
    return found


@contextlib.contextmanager
def writer(
    stream: IO[bytes], rows: int | None, shape: tuple[int, ...]
) -> Iterator[Callable[[ComplexArray], object]]:
    """Writes complex64 of (rows, *shape). If `rows` is None they are counted."""

    header = {"descr": "<c8", "fortran_order": False, "shape": (rows or 0, *shape)}
    if rows is None and not stream.seekable():
        raise ValueError(".npy states its length first, so it cannot go from a pipe to a pipe")
    np.lib.format.write_array_header_1_0(stream, header)
    yield lambda values: stream.write(values.tobytes())
    if rows is None:
        count = (stream.tell() - _HEADER_BYTES) // (8 * math.prod(shape))
        stream.seek(0)
        np.lib.format.write_array_header_1_0(stream, {**header, "shape": (count, *shape)})
