# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a file of numbers in whichever format it has: taps, responses, pulses or samples."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...bindings._kernels import MAX_BLOCK_LENGTH
from .. import output
from . import columns, containers, literals, matlab, npy, octave, raw, text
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


@np.errstate(all="ignore")
def from_source(source: Source, kind: str | None, variable: str, hints: Hints) -> Table:
    """`kind` is what containers.identify() gave."""
    end = ending(source.name)
    # Version 4 of .mat has no mark.
    if kind in ("hdf5", "matlab") or (kind is None and end == "mat" and 0 in source.head[:4]):
        table = matlab.open_table(source, kind == "hdf5", variable)
    elif kind == "zip" and npy.is_npz(archive := containers.open_zip(source)):
        table = choose(npy.variables(archive), variable, source.name)
    elif variable and (kind == "npy" or raw.named_type(end)):
        raise Refusal(f"this file has no variables: leave out :{variable}")
    elif kind == "npy":
        table = npy.open_table(source)
    elif kind:
        raise Refusal(f"it is a {kind} file: expected .npy, .npz, .mat, .cf32, or text such as CSV")
    elif end in ("npy", "npz"):
        raise Refusal("it does not begin as a NumPy file does: write it with numpy.save")
    elif (sample_type := raw.named_type(end)) and not text.is_text(source.head):
        table = raw.open_table(source, sample_type)
    elif octave.START.search(content := text.decode(source), 0, 1 << 16):
        table = choose(octave.variables(source.name, content), variable, source.name)
    elif variable or literals.OBJECT.match(content):
        return choose(text.variables(source.name, content, hints), variable, source.name)
    else:
        return text.open_table(source.name, content, hints)
    if hints.columns or (table.kind == "Octave" and _is_two_real_columns(table.view())):
        return columns.interpret(table, hints.columns or [], hints)
    return table


def _is_two_real_columns(values: NDArray[Any]) -> bool:
    return values.dtype.kind != "c" and values.size > 2 and values.shape[-1] == 2


def refuse_two_real_columns(table: Table) -> None:
    if table.kind != "text" and _is_two_real_columns(table.view()):
        cause = "two real columns may be one complex one: save complex numbers"
        raise Doubt(cause, "--columns re,im, or --layout rows")


def refuse_odd_index(table: Table) -> None:
    if table.index is not None:
        shown = ", ".join(f"{number:g}" for number in table.index[:4])
        cause = (
            f"its index runs {shown} and does not just count the rows: name it delay if it is one"
        )
        raise Doubt(f"{cause}, or remove it", "--columns, with delay or skip for it")


def read_rows(name: str, single: bool = False) -> NDArray[np.complex128]:
    """Impulse responses, one a row. A single column counts as one row."""
    table = open_table(name, Hints())
    with blaming(name):
        refuse_two_real_columns(table)
        refuse_odd_index(table)
        values = table.view()
        rows = values.reshape(-1, values.size if values.size in values.shape else values.shape[-1])
        if single and (len(rows) != 1 or rows.size > MAX_BLOCK_LENGTH):
            wanted = f"one row or one column of up to {MAX_BLOCK_LENGTH} values"
            raise Refusal(f"expected {wanted}, got the shape {rows.shape}")
    what = "" if single else f"{output.counted(len(rows), 'row')} of "
    what += output.counted(rows.shape[1], "value" if single else "tap")
    output.say("read", f"{table.name} as {what} ({table.details})")
    return np.array(rows, np.complex128)


def read_vector(name: str) -> NDArray[np.complex128]:
    """One row or column, such as the samples of a pulse."""
    return read_rows(name, single=True).ravel()
