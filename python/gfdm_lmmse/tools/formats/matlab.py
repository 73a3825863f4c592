# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's .mat files up to version 7, which SciPy loads whole."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import optional
from .errors import decoding
from .source import Source, check_unpacked_size
from .table import Table, Variable, unreadable

_HEADER_BYTES = 128
_COMPRESSED = 15


def _unpacked_size(source: Source) -> int:
    """Of the compressed variables. Each begins with its type and its size, both inside and out."""
    tag = struct.Struct("<II" if source.head[126:_HEADER_BYTES] == b"IM" else ">II")
    total, offset = 0, _HEADER_BYTES
    while offset + tag.size <= source.size:
        kind, size = tag.unpack(source.read(offset, tag.size))
        offset += tag.size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(source.read(offset, min(size, 4096)), tag.size)
            total += tag.unpack(inner)[1]
        offset += size
    return total


def variables(source: Source) -> dict[str, Variable]:
    scipy_io = optional.load("scipy.io")

    def walk(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if not isinstance(value, np.ndarray):
            if hasattr(value, "toarray"):
                yield name, unreadable("sparse", math.prod(value.shape))
        elif type(value) is not np.ndarray:
            yield name, unreadable("an object")
        elif value.dtype.kind in "iufc":
            table = Table(source.name, value.view, "MATLAB", column_major=True)
            yield name, Variable(value.size, value.dtype.kind == "c", lambda: table)
        elif value.dtype.kind in "OV":
            for number, element in enumerate(value.ravel("F"), 1):
                if value.dtype.kind == "O":
                    yield from walk(f"{name}{{{number}}}", element)
                for field in value.dtype.names or ():
                    owner = f"{name}({number})" if value.size > 1 else name
                    yield from walk(f"{owner}.{field}", element[field])

    with decoding("MATLAB file"):
        # Version 4 begins with a small number, and is never compressed.
        if 0 not in source.head[:4]:
            check_unpacked_size(_unpacked_size(source))
        found = scipy_io.loadmat(source.stream())
        return dict(
            pair for name in found if not name.startswith("__") for pair in walk(name, found[name])
        )
