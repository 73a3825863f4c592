# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays from files: taps, responses, pulses, and the samples of .npy and .mat recordings."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import optional, text_tables

_MAX_TEXT_BYTES = 64 << 20


@dataclass(frozen=True)
class Table:
    """An array that may be larger than memory. Pages that a memory map has read count as used until
    it is closed, so `view` gives a new one each time."""

    name: str
    view: Callable[[], NDArray[Any]]

    def reshaped(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Table:
        return Table(self.name, lambda: change(self.view()))


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Puts the file's name before what its reader raises."""
    try:
        yield
    except ImportError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        raise ValueError(f"{name}: {error}") from None


def is_array_file(name: str) -> bool:
    return _split_variable(name)[0].suffix.lower() in (".npy", ".mat")


def _split_variable(name: str) -> tuple[Path, str]:
    file, _, variable = name.rpartition(":")
    return (Path(file), variable) if file.lower().endswith(".mat") else (Path(name), "")


def _read_mat(path: Path, variable: str) -> NDArray[Any]:
    with path.open("rb") as stream:
        if b"MATLAB 7.3" in stream.read(128):
            raise ValueError("MATLAB's format 7.3 is not supported: save it with -v7")
        stream.seek(0)
        found = optional.load("scipy.io").loadmat(stream)
    arrays = {key: value for key, value in found.items() if isinstance(value, np.ndarray)}
    arrays = {key: value for key, value in arrays.items() if value.dtype.kind in "iufc"}
    # Scalars such as the sample rate are often saved alongside.
    candidates = [key for key, value in arrays.items() if value.size > 1] or list(arrays)
    if variable in arrays or (not variable and len(candidates) == 1):
        return arrays[variable or candidates[0]]
    listed = ", ".join(arrays) or "none"
    raise ValueError(f"name the variable as {path.name}:NAME; the numeric ones are: {listed}")


def open_table(name: str) -> Table:
    """A .npy, .mat, raw .cf32 or text file."""
    path, variable = _split_variable(name)
    suffix, size = path.suffix.lower(), path.stat().st_size
    with blaming(name):
        if size == 0 and path.is_file():
            raise ValueError("the file is empty")
        if suffix == ".npy":
            with path.open("rb") as stream:
                np.lib.format.read_magic(stream)
            table = Table(name, lambda: np.load(path, mmap_mode="r", allow_pickle=False))
        elif suffix == ".cf32":
            table = Table(name, lambda: np.memmap(path, "<c8", "r"))
        elif suffix == ".mat":
            table = Table(name, _read_mat(path, variable).view)
        else:
            with path.open("rb") as stream:
                data = stream.read(_MAX_TEXT_BYTES + 1)
            if len(data) > _MAX_TEXT_BYTES:
                raise ValueError(f"text may have at most {_MAX_TEXT_BYTES >> 20} MiB: use .npy")
            table = Table(name, text_tables.parse(data).view)
        values = table.view()
        if values.dtype.kind not in "iufc" or not values.size:
            raise ValueError(f"expected numbers, got {values.dtype} of the shape {values.shape}")
    return table


def open_rows(name: str) -> Table:
    """One vector a row. A single column counts as one row."""
    table = open_table(name)
    values = table.view()
    if values.size == max(values.shape, default=1):
        return table.reshaped(lambda values: values.reshape(1, -1))
    if values.dtype.kind != "c" and values.shape[-1] == 2:
        raise ValueError(f"{name}: two real columns may be one complex one: save complex numbers")
    return table.reshaped(lambda values: values.reshape(-1, values.shape[-1]))


def read_vector(name: str) -> NDArray[np.complex128]:
    rows = open_rows(name).view()
    if len(rows) != 1:
        raise ValueError(f"{name}: expected one row or one column, got the shape {rows.shape}")
    return np.array(rows[0], np.complex128)
