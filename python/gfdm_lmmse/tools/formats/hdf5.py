# SPDX-License-Identifier: GPL-3.0-or-later
"""HDF5 files, which MATLAB writes as .mat of version 7.3."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import optional
from .errors import decoding
from .source import Source, spool
from .table import Table, Variable, unreadable

_PIECE_VALUES = 1 << 18


@contextlib.contextmanager
def variables(source: Source) -> Iterator[dict[str, Variable]]:
    """They can be loaded until the `with` block ends."""
    h5py = optional.load("h5py")
    from_matlab = source.head.startswith(b"MATLAB")

    def walk(name: str, node: Any) -> Iterator[tuple[str, Variable]]:
        matlab_class = np.bytes_(node.attrs.get("MATLAB_class", b""))
        if "MATLAB_sparse" in node.attrs:
            yield name, unreadable("sparse", 2)
        elif "MATLAB_object_decode" in node.attrs:
            yield name, unreadable("an object")
        elif "MATLAB_empty" in node.attrs or matlab_class == b"char":
            return
        elif isinstance(node, h5py.Group):
            for key in node:
                # Links may lead to other files, and MATLAB keeps the cells' contents in #refs#.
                if isinstance(node.get(key, getlink=True), h5py.HardLink) and key[0] != "#":
                    yield from walk(f"{name}.{key}" if name else key, node[key])
        elif isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual):
            if h5py.check_ref_dtype(node.dtype):
                for number, reference in enumerate(np.ravel(node[()]), 1):
                    struct, _, field = name.rpartition(".")
                    is_cell = matlab_class == b"cell" or not struct
                    inner = f"{name}{{{number}}}" if is_cell else f"{struct}({number}).{field}"
                    yield from walk(inner, node.file[reference])
            elif node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag"):
                load = functools.partial(_load, source.name, node, from_matlab)
                yield name, Variable(node.size or 0, node.dtype.kind in "cV", load)

    with decoding("HDF5 file"), h5py.File(source.stream(), "r") as file:
        yield dict(walk("", file))


def _load(name: str, dataset: Any, from_matlab: bool) -> Table:
    """Unpacks it a piece at a time, as HDF5 compresses."""
    shape, dtype = dataset.shape, dataset.dtype
    if dtype.names:
        dtype = np.result_type(dtype["real"], np.complex64)

    def pieces(leading: tuple[int, ...]) -> Iterator[bytes]:
        if not shape:
            yield as_bytes(dataset[()])
            return
        step = _PIECE_VALUES // math.prod(shape[len(leading) + 1 :])
        for start in range(0, shape[len(leading)], step or 1):
            if step:
                yield as_bytes(dataset[(*leading, slice(start, start + step))])
            else:
                yield from pieces((*leading, start))

    def as_bytes(values: Any) -> bytes:
        if dataset.dtype.names:
            values = np.stack([values["real"], values["imag"]], -1)
            return np.asarray(values, np.finfo(dtype).dtype).tobytes()
        return np.asarray(values, dtype).tobytes()

    unpacked = spool(name, pieces(()), dataset.size * dtype.itemsize)
    table = Table(name, lambda: unpacked.map(dtype, shape), "HDF5", column_major=True)
    # MATLAB stores the axes in reverse.
    return table.reshaped(np.transpose) if from_matlab else table
