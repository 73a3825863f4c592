# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings that are arrays, from NumPy, MATLAB or text."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...bindings._kernels import MAX_ANTENNAS
from . import tables
from .errors import Refusal
from .recording import Recording
from .table import Table

_OPTION = "--sample-layout"


def open_recording(table: Table, layout: str | None, block_length: int | None) -> Recording:
    """Without a `layout`, a matrix holds blocks if they have a length, and antennas if not."""
    values = table.view()
    if values.dtype.kind != "c":
        raise Refusal(f"expected a complex vector or matrix, got {values.dtype} {values.shape}")
    tables.refuse_odd_index(table)
    if not layout:
        layout = _likely_layout(table, block_length)
        if "antennas" in layout:
            frames = layout.replace("antennas", "blocks")
            table = table.noting(f"for consecutive frames instead give {_OPTION} {frames}")
        elif "blocks" in layout:
            table = table.noting(f"taken as {_OPTION} {layout}")
    if values.size == 1:
        table = table.reshaped(np.ravel)
    table = table.arranged(_OPTION, layout, ("antennas", "blocks", "samples"))
    antennas, blocks, width = table.view().shape

    def read(start: int, count: int) -> NDArray[Any]:
        block, first = divmod(start, width)
        if first or count < width:
            part = table.view()[:, block : block + 1, first : first + count]
        else:
            part = table.view()[:, block : block + count // width]
        return part.reshape(antennas, part.size // antennas)

    details = f"{table.details}, {values.dtype.name}"
    return Recording(read, blocks * width, details, antennas)


def _likely_layout(table: Table, block_length: int | None) -> str:
    shape = tuple(size for size in table.view().shape if size > 1)
    if len(shape) < 2:
        return "samples"
    if len(shape) > 2:
        cause, example = "has more than two axes", "blocks,antennas,samples"
    elif block_length is None:
        if min(shape) <= MAX_ANTENNAS:
            return "antennas,samples" if shape[0] <= shape[1] else "samples,antennas"
        cause, example = f"has no side of up to {MAX_ANTENNAS} antennas", "samples,blocks"
    elif block_length not in shape:
        cause, example = f"has no side of a block's {block_length} samples", "antennas,samples"
    elif shape[0] == shape[1] and table.column_major:
        cause, example = "may have its blocks as rows or as columns", "samples,blocks"
    else:
        return "blocks,samples" if shape[1] == block_length else "samples,blocks"
    raise Refusal(f"the shape {shape} {cause}: name the axes, as in {_OPTION} {example}")
