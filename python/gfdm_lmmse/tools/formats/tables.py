# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a file of numbers in whichever format it has: taps, responses, pulses or samples."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...bindings._kernels import MAX_BLOCK_LENGTH
from .. import output
from . import columns, containers, hdf5, matlab, npy, octave, raw, text
from .columns import Hints
from .errors import Doubt, Refusal, blaming
from .source import Source, ending, open_source, seekable, split_name
from .table import Table, choose


def open_table(name: str, hints: Hints) -> Table:
    """The name may end in :variable."""
    file, variable = split_name(name)
    source = open_source(file)
    with blaming(name):
        source, kind = containers.unpacked(source)
        table = from_source(seekable(source), kind, variable, hints)
    return replace(table, name=source.name + f":{variable}" * bool(variable))


def from_source(source: Source, kind: str | None, variable: str, hints: Hints) -> Table:
    """`kind` is what containers.identify() gave."""
    if kind is None:
        if ending(source.name) == "mat" and b"\0" in source.head[:4]:
            # Version 4 has no mark.
            kind = "matlab"
        elif ending(source.name) in ("npy", "npz"):
            raise Refusal("it does not begin as a NumPy file does: write it with numpy.save")

    if kind == "hdf5":
        with hdf5.variables(source) as variables:
            table = choose(variables, variable, source.name)
    elif kind == "matlab":
        table = choose(matlab.variables(source), variable, source.name)
    elif kind == "zip" and npy.is_npz(archive := containers.open_zip(source)):
        table = choose(npy.variables(archive), variable, source.name)
    elif kind == "npy":
        table = npy.open_table(_single(source, variable))
    elif kind:
        raise Refusal(f"it is a {kind} file: expected .npy, .npz, .mat, .cf32, or text such as CSV")
    elif (sample_type := raw.named_type(ending(source.name))) and not text.is_text(source.head):
        table = raw.open_table(_single(source, variable), sample_type)
    elif not octave.is_octave(blocks := text.read_blocks(source)):
        return text.open_table(_single(source, variable).name, blocks, hints)
    else:
        table = choose(octave.variables(source.name, blocks), variable, source.name)
    return _with_columns(table, hints)


def _single(source: Source, variable: str) -> Source:
    if variable:
        raise Refusal(f"this file has no variables: leave out :{variable}")
    return source


def _with_columns(table: Table, hints: Hints) -> Table:
    """Applies --columns to a matrix from a format without headers."""
    values = table.view()
    if hints.columns:
        if values.ndim != 2 or values.shape[1] != len(hints.columns):
            raise Refusal(f"--columns names {len(hints.columns)}, but the shape is {values.shape}")
        return columns.interpret(table, hints.columns, hints.sample_rate)
    if table.kind == "Octave" and _is_two_real_columns(values):
        # As in any other text.
        return columns.interpret(table, [], None)
    return table


def _is_two_real_columns(values: NDArray[Any]) -> bool:
    return values.dtype.kind != "c" and values.size > 2 and values.shape[-1] == 2


def refuse_two_real_columns(table: Table) -> None:
    if table.kind != "text" and _is_two_real_columns(table.view()):
        raise Doubt(
            "two real columns may be one complex one: save complex numbers",
            "--columns re,im, or --layout rows",
        )


def refuse_odd_index(table: Table) -> None:
    if table.index is not None:
        shown = ", ".join(f"{number:g}" for number in table.index[:4])
        raise Doubt(
            f"its index runs {shown} and does not just count the rows: name that column delay if "
            "it is one, or remove it",
            "--columns, with delay or skip for it",
        )


def _rows(name: str) -> Table:
    table = open_table(name, Hints())
    with blaming(name):
        refuse_two_real_columns(table)
        refuse_odd_index(table)
    shape = table.view().shape
    width = max(shape) if np.prod(shape) == max(shape) else shape[-1]
    return table.reshaped(lambda values: values.reshape(-1, width))


def read_rows(name: str) -> NDArray[np.complex128]:
    """Impulse responses, one a row. A single column counts as one row."""
    table = _rows(name)
    count, width = table.view().shape
    what = f"{output.counted(count, 'row')} of {output.counted(width, 'tap')}"
    output.say("read", f"{table.name} as {what} ({table.details})")
    return np.array(table.view(), np.complex128)


def read_vector(name: str) -> NDArray[np.complex128]:
    """One row or column, such as the samples of a pulse."""
    table = _rows(name)
    rows = table.view()
    if len(rows) != 1:
        raise ValueError(f"{name}: expected one row or one column, got the shape {rows.shape}")
    if rows.size > MAX_BLOCK_LENGTH:
        raise ValueError(f"{name}: expected at most {MAX_BLOCK_LENGTH} values, got {rows.size}")
    output.say("read", f"{table.name} as {output.counted(rows.size, 'value')} ({table.details})")
    return np.array(rows[0], np.complex128)
