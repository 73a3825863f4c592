# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel estimates from a file, matched to the blocks, antennas and streams of a recording."""

from __future__ import annotations

import argparse
import itertools
import math
import operator
import re
from dataclasses import dataclass

import numpy as np

from ... import _checks
from ..output import counted
from . import tables
from .columns import Hints
from .errors import Doubt, Refusal, blaming, warn
from .table import Table

_AXES = ("blocks", "antennas", "streams", "taps")


@dataclass(frozen=True)
class Need:
    """What the estimates must fit.

    Attributes:
        blocks: None while that is not known.
        width: the values of a frequency response, or None for taps.
        centred: a response begins at the lowest frequency. None if the user lists its subcarriers.
        longest, covered: how many taps there can be, and how many the prefix covers, if any.
    """

    blocks: int | None
    antennas: int
    streams: int
    width: int | None
    centred: bool | None
    longest: int
    covered: int | None

    @property
    def paths(self) -> int:
        return self.antennas * self.streams

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether the axes before the last are blocks, antennas and streams, of which neighbours
        may be merged and the blocks left out."""
        count, rest = divmod(math.prod(shape[:-1]), self.paths)
        if rest or (self.blocks is not None and count not in (1, self.blocks)):
            return False
        bounds = {1, count, count * self.antennas, count * self.paths}
        return bounds.issuperset(itertools.accumulate(shape[:-1], operator.mul))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what the file of estimates does not say").add_argument
    add(
        "--layout",
        metavar="AXES",
        help="rows or columns for an estimate in each, or the axes in order: taps,antennas,blocks",
    )
    add("--tap-count", type=int, metavar="L", help="the taps of each estimate in a flat stream")
    add("--columns", metavar="NAMES", help="such as re,im or mag_db,phase_deg or delay_ns,gain")
    add("--header", action=argparse.BooleanOptionalAction, help="whether text begins with names")
    add("--rate", type=float, metavar="HZ", help="the sample rate, for delays in seconds")


def open_estimates(
    name: str, args: argparse.Namespace, need: Need, sample_rate: float | None
) -> Table:
    """As (1 or blocks, antennas, streams, values), by the options of add_arguments()."""
    names = args.columns and [word.strip() for word in re.split("[,;]", args.columns.lower())]
    rate = sample_rate if args.rate is None else _checks.real("--rate", args.rate, 1e-3)
    try:
        table = tables.open_table(name, Hints(names, args.header, rate))
        with blaming(table.name):
            _check_numbering(table, need)
            if not (args.layout or args.columns):
                tables.refuse_two_real_columns(table)
            return _arranged(table, args.layout, args.tap_count, need)
    except Doubt as doubt:
        raise Refusal(f"{doubt}; or give {doubt.option}") from None


def describe(table: Table, need: Need) -> str:
    count, _, _, width = table.view().shape
    what = f"{counted(count, 'estimate')} of {counted(width, 'value' if need.width else 'tap')}"
    if need.paths > 1:
        what += f" for each of {counted(need.antennas, 'antenna')}"
        what += f" and {need.streams} streams" * (need.streams > 1)
    return f"{table.name} as {what} ({table.details})"


def _check_numbering(table: Table, need: Need) -> None:
    if not need.width:
        tables.refuse_odd_index(table)
    elif table.by_delay:
        raise Refusal("it lists delays, so it holds taps: give it as --taps")
    elif table.index is not None and need.centred is not None:
        ascending = bool(np.all(np.diff(table.index) > 0))
        lowest, highest = table.index.min(), table.index.max()
        # Frequencies around a carrier ascend from far above 0.
        signed = lowest < 0 or lowest > highest - lowest
        if signed and ascending != need.centred:
            order, advice = ("the lowest frequency", "with") if ascending else ("DC", "without")
            raise Refusal(f"its rows begin at {order}: give a --response-format {advice} _centered")


def _arranged(table: Table, layout: str | None, tap_count: int | None, need: Need) -> Table:
    layout = layout and layout.strip().lower()
    shape = table.view().shape
    if layout and layout not in ("rows", "columns"):
        table = table.arranged("--layout", layout, _AXES)
        if table.view().shape[1:3] != (need.antennas, need.streams):
            raise Refusal(
                f"by --layout its antennas and streams number {table.view().shape[1:3]}, but there "
                f"are {need.antennas} and {need.streams}"
            )
    elif math.prod(shape) == max(shape) and (tap_count is not None or not layout):
        table = _split_stream(table, tap_count, need)
    elif layout == "columns":
        table = table.reshaped(np.transpose)
    elif not layout:
        table = _oriented(table, need)

    shape = table.view().shape
    if not need.fits(shape):
        raise Refusal(_mismatch(shape, need))
    if tap_count not in (None, shape[-1]):
        raise Refusal(f"--tap-count is {tap_count}, but each estimate has {shape[-1]} values")
    return table.reshaped(lambda values: values.reshape(-1, need.antennas, need.streams, shape[-1]))


def _mismatch(shape: tuple[int, ...], need: Need) -> str:
    each = need.blocks and f"{need.blocks * need.paths} for the {need.blocks} blocks"
    count, cure = math.prod(shape[:-1]), "name its axes with --layout"
    if len(shape) == 2 and count == 1 and not need.width:
        cure = "--tap-count splits a flat stream"
    elif len(shape) == 2 and need.fits(shape[::-1]):
        cure = "if each column is an estimate, give --layout columns"
    return (
        f"expected {need.paths} row(s), or {each or 'a multiple'}, got {count} in {shape}: {cure}"
    )


def _split_stream(table: Table, tap_count: int | None, need: Need) -> Table:
    """A vector is one estimate, or several after each other, as a File Sink writes them."""
    size = table.view().size
    width = size
    if tap_count is not None:
        width = _checks.integer("--tap-count", tap_count, 1)
        if size % width:
            raise Refusal(f"its {size} values are no multiple of --tap-count {width}")
    elif need.width:
        width = size if size % need.width else need.width
    elif need.paths == 1 and not table.by_delay:
        table = _doubting_stream(table, need)
    return table.reshaped(lambda values: values.reshape(-1, width))


def _doubting_stream(table: Table, need: Need) -> Table:
    values = table.view().reshape(-1)
    each, rest = divmod(values.size, need.blocks or 1)
    if need.blocks is None and table.kind == "raw":
        return table.noting("--tap-count would split it among the blocks")
    # A block's channel is never zero, but the padding of one long estimate is.
    if rest or each == values.size or (values.size <= need.longest and not values[-each:].any()):
        return table
    too_long = values.size > (need.covered or need.longest)
    if table.kind == "raw" and (each > 1 or too_long):
        raise Refusal(
            f"its {values.size} values may be one estimate, or {each} for each of the "
            f"{need.blocks} blocks: give --tap-count {values.size} or --tap-count {each}"
        )
    return table.noting(f"--tap-count {each} would give each block its own")


def _oriented(table: Table, need: Need) -> Table:
    """With each estimate along the last axis, if the shape tells where they lie."""
    values = table.view()
    shape = tuple(size for size in values.shape[:-1] if size > 1) + values.shape[-1:]
    sizes = [need.width] if need.width else range(need.longest + 1)
    as_rows, as_columns = (need.fits(way) and way[-1] in sizes for way in (shape, shape[::-1]))
    if as_columns and not as_rows and need.width and len(shape) == 2:
        return table.reshaped(lambda values: values.reshape(shape).T)
    if not (as_rows and as_columns) or table.by_delay or shape[-1] == 1:
        return table
    if table.column_major:
        raise Refusal(
            f"in the shape {shape} an estimate may be a row or a column: give --layout rows or "
            "--layout columns"
        )
    if table.kind == "text" and need.blocks is not None:
        cure = "--layout rows or --layout columns says which"
        warn(f"{table.name}: taking each row for an estimate, though a column could be: {cure}")
    return table.noting("taken as --layout rows")
