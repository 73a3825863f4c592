# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's .mat files, which SciPy loads whole up to version 7, and HDF5, which version 7.3 is.

Both libraries trust the sizes and types in a file, so one wrong byte can crash them or make them
take all memory. They run in a child process with limits, which sends the one array that is wanted.
"""

from __future__ import annotations

import contextlib
import faulthandler
import math
import multiprocessing
import os
import resource
import struct
import warnings
import zlib
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from .. import optional
from . import octave
from .errors import Refusal, decoding
from .source import Source, check_unpacked_size, spool
from .table import Table, Variable, choose, unreadable

_HEADER_BYTES = 128
_COMPRESSED = 15
_PIECE_VALUES = 1 << 18
_SPARE_BYTES = 300 << 20

_Found = Iterator[tuple[str, Variable]]


def open_table(source: Source, is_hdf5: bool, wanted: str) -> Table:
    library = optional.load("h5py" if is_hdf5 else "scipy.io")
    answers, child_end = multiprocessing.Pipe(False)
    work = child_end, library, is_hdf5, source, wanted
    child = multiprocessing.get_context("fork").Process(target=_serve, args=work)
    with warnings.catch_warnings(), child_end:
        # Python warns of a fork beside threads, but the child needs nothing that those hold.
        warnings.simplefilter("ignore", DeprecationWarning)
        child.start()

    def answer() -> Any:
        try:
            message = answers.recv()
        except (EOFError, OSError):
            message = Refusal(f"it is damaged: {library.__name__} failed on it")
        if isinstance(message, Exception):
            raise message
        return message

    try:
        writer, notes, shape, dtype = answer()
        values = spool(source.name, iter(answer, None), math.prod(shape) * dtype.itemsize)
    finally:
        child.kill()
        child.join()
        answers.close()
    table = Table(source.name, lambda: values.map(dtype, shape), writer, notes, True)
    # MATLAB and Octave store the axes in reverse.
    return table if writer == "HDF5" else table.reshaped(np.transpose)


def _serve(parent: Connection, library: Any, is_hdf5: bool, source: Source, wanted: str) -> None:
    """Sends what the array is, its bytes in pieces, and None. Or it sends why not."""
    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", "Unreadable variable")
    try:
        with decoding("HDF5 file" if is_hdf5 else "MATLAB file"):
            size = source.size if is_hdf5 else _unpacked_size(source)
            _limit(_SPARE_BYTES + 4 * size * (not is_hdf5), 10 + size // 50_000)
            found = (_hdf5_variables if is_hdf5 else _mat_variables)(library, source)
            table = choose(dict(found), wanted, source.name)
            stored: Any = table.view()
            dtype = stored.dtype
            dtype = np.result_type(dtype["real"], np.complex64) if dtype.names else dtype
            if is_hdf5 and stored.size * dtype.itemsize > (size << 12):
                raise ValueError(f"it is too short for the shape {stored.shape}")
            parent.send((table.kind, table.notes, stored.shape, dtype))
            for values in _pieces(stored, ()) if stored.shape else [stored[()]]:
                parts = [(part, np.finfo(dtype).dtype) for part in stored.dtype.names or ()]
                parent.send(np.asarray(values).astype(parts or dtype).tobytes())
        parent.send(None)
    except Refusal as refusal:
        parent.send(refusal)


def _limit(memory: int, seconds: int) -> None:
    """Lets this process take so much more."""
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        taken = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (taken + memory,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))


def _pieces(stored: Any, leading: tuple[int, ...]) -> Iterator[Any]:
    step = _PIECE_VALUES // math.prod(stored.shape[len(leading) + 1 :])
    for start in range(0, stored.shape[len(leading)], step or 1):
        rows = *leading, slice(start, start + step)
        yield from [stored[rows]] if step else _pieces(stored, (*leading, start))


def _variable(stored: Any, writer: str) -> Variable:
    table = Table("", lambda: stored, writer)
    return Variable(stored.size or 0, stored.dtype.kind in "cV", lambda: table)


def _unpacked_size(source: Source) -> int:
    """A compressed variable begins with its type and its size, both inside and out."""
    tag = struct.Struct("<II" if source.head[126:_HEADER_BYTES] == b"IM" else ">II")
    total, offset = 0, _HEADER_BYTES
    # Version 4 begins with a small number, and is never compressed.
    while offset + tag.size <= source.size and 0 not in source.head[:4]:
        kind, size = tag.unpack(source.read(offset, tag.size))
        offset += tag.size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(source.read(offset, min(size, 4096)), tag.size)
            total += min(tag.unpack(inner)[1], size << 11)
        offset += size
    check_unpacked_size(total)
    return source.size + total


def _mat_variables(scipy_io: Any, source: Source) -> _Found:
    def walk(name: str, value: Any) -> _Found:
        if not isinstance(value, np.ndarray):
            if hasattr(value, "toarray"):
                yield name, unreadable("sparse", math.prod(value.shape))
        elif type(value) is not np.ndarray:
            yield name, unreadable("an object")
        elif value.dtype.kind in "iufc":
            yield name, _variable(value.T, "MATLAB")
        elif value.dtype.kind in "OV":
            for number, element in enumerate(value.ravel("F"), 1):
                if value.dtype.kind == "O":
                    yield from walk(f"{name}{{{number}}}", element)
                for field in value.dtype.names or ():
                    owner = f"{name}({number})" if value.size > 1 else name
                    yield from walk(f"{owner}.{field}", element[field])

    for name, value in scipy_io.loadmat(source.stream()).items():
        yield from () if name.startswith("__") else walk(name, value)


def _hdf5_variables(h5py: Any, source: Source) -> _Found:
    def walk(name: str, node: Any, writer: str) -> _Found:
        matlab_class = np.bytes_(node.attrs.get("MATLAB_class", b""))
        octave_type = node["type"][()].decode() if "OCTAVE_NEW_FORMAT" in node.attrs else ""
        if "MATLAB_sparse" in node.attrs or "sparse" in octave_type:
            yield name, unreadable("sparse", 2)
        elif "MATLAB_object_decode" in node.attrs:
            yield name, unreadable("an object")
        elif {"MATLAB_empty", "OCTAVE_EMPTY_MATRIX"} & set(node.attrs) or matlab_class == b"char":
            return
        elif isinstance(node, h5py.Group) and not octave.NO_NUMBERS.search(octave_type):
            for key in node:
                # Links may lead to other files, and MATLAB keeps the cells' contents in #refs#.
                if isinstance(node.get(key, getlink=True), h5py.HardLink) and key[0] != "#":
                    inner = f"{name}.{key}" if name else key
                    yield from walk(inner, node[key], "Octave's HDF5" if octave_type else writer)
        elif isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual):
            if h5py.check_ref_dtype(node.dtype):
                for number, reference in enumerate(np.ravel(node[()]), 1):
                    owner, _, field = name.rpartition(".")
                    is_cell = matlab_class == b"cell" or not owner
                    inner = f"{name}{{{number}}}" if is_cell else f"{owner}({number}).{field}"
                    yield from walk(inner, node.file[reference], writer)
            elif node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag"):
                yield name, _variable(node, writer)

    writer = "MATLAB" if source.head.startswith(b"MATLAB") else "HDF5"
    return walk("", h5py.File(source.stream(), "r"), writer)
