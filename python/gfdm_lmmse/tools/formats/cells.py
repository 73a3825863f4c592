# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers as people and their programs spell them, and rows of them. Nothing is evaluated.

Text is taken in pieces of many cells: one at a time would be slow, and all at once too large.
"""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import optional
from .errors import Refusal

PIECE = 1 << 16
# The number of a line, and the cells of each line from there on.
Rows = tuple[int, list[list[str]]]

_UNSIGNED = r"(?:(?:[\d.]+|\d+,\d+)(?:e[-+]?\d+)?|inf|nan)"
# C++ and Octave write a complex number as (1,2).
_PAIR = re.compile(r"\( *([^(), \n]+) *, *([^(), \n]*[\d.]|-?inf|nan) *\)")
# Other spellings, each with marks without which it cannot occur, and with Python's for it. NumPy
# shows one number as 1. +2.j, but to MATLAB 1 +2i is two, so that becomes a cell that is refused.
_SPELLINGS = (
    (("  ",), "  +", " "),
    ((" + ", " - "), " ([-+]) ", r"\1"),
    (("np.",), r"np\.\w+\d\(([^()]*)\)", r"\1"),
    ((" -", " +"), rf" (?<=[\d.] )(?=[-+] ?-?{_UNSIGNED} ?\*?j)", ""),
    ((" -", " +"), rf" (?<=[\d.] )(?=[-+]{_UNSIGNED}i\b)", "\xa0"),
    (("- ", "+ "), rf" (?<=[\d.][-+] )(?=-?{_UNSIGNED} ?\*?[ij])", ""),
    (("*", " i", " j"), r"(?<=[\d.])(?: ?\* ?| )(?=[ij]m?\b)", ""),
)


def tidy(text: str) -> str:
    """In lower case, and with no space or comma within a complex number."""
    text = text.lower()
    for marks, spelling, python in _SPELLINGS:
        # One character is found many times faster than two.
        if any(mark[0] in text and mark in text for mark in marks):
            text = re.sub(spelling, python, text)
    parts = _PAIR.split(text) if "," in text else [text]
    return "".join(map("{}({}+{}j)".format, parts[::3], parts[1::3], parts[2::3])) + parts[-1]


def _converted(cells: list[str]) -> NDArray[Any]:
    text = "\n".join(cells).replace("'", "").replace("+-", "-").replace("++", "+")
    text = text.replace("im", "j").replace("i", "j").replace("jnf", "inf")
    if "," in text and "." in text:
        raise Refusal("mixes decimal points and commas")
    if "(" in text and text.count("(") > text.count("j)") and re.search(r"\([ \d.,e+-]+\)", text):
        raise Refusal("has brackets, which may mean a minus sign: remove them")
    if "j" in text and re.search(r"j[*\d.]", text):
        text = re.sub(rf"(?<![\d.])j\*?({_UNSIGNED})", r"\1j", text)
    # Python would skip an underscore.
    kind, text = complex if "j" in text else float, text.replace(",", ".").replace("_", "?")
    try:
        return np.fromiter(map(kind, text.split("\n")), kind, len(cells))
    except ValueError:
        cause = "is not a number like 0.5, 1e-3 or 1+2i" if text.strip() else "is an empty cell"
        two = "may be one complex number or two: remove the space"
        raise Refusal(two if "\xa0" in text else cause) from None


def is_number(cell: str) -> bool:
    try:
        return bool(_converted([cell]).size)
    except Refusal:
        return False


def numbers(parts: Iterable[Rows]) -> NDArray[Any]:
    """Those in tidy cells. They are real unless one is written as complex."""
    # Unlike a list of arrays, this grows without a second copy.
    found, kind = bytearray(), np.dtype(float)
    for first, rows in parts:
        try:
            values = _converted(list(itertools.chain.from_iterable(rows)))
        except Refusal as refusal:
            for line, cell in ((n, cell) for n, row in enumerate(rows, first) for cell in row):
                try:
                    _converted([cell])
                except Refusal as own:
                    raise Refusal(f"line {line}: {' '.join(cell.split())[:40]!r} {own}") from None
            raise Refusal(f"from line {first} on, it {refusal}") from None
        if values.dtype.itemsize > kind.itemsize:
            found, kind = bytearray(np.frombuffer(found).astype(complex).data), values.dtype
        found += values.astype(kind).data
    return np.frombuffer(found, kind)


def pieces(line: int, text: str, separators: str) -> Iterator[tuple[int, str]]:
    """Tidy pieces with the number of their line. Within a long line, each ends after a cell."""
    # Where none of )ij" is near, there is no pair, complex number or quotation to cut into.
    ends = [re.compile(end) for end in ("\n", f'[)ij"][{separators}]', rf"[\d.][{separators}]")]
    start = 0
    with optional.progress_bar(len(text), "B") as bar:
        while start < len(text):
            found = (end.search(text, start + PIECE, start + 2 * PIECE) for end in ends)
            stop = next((match.end() for match in found if match), len(text))
            if stop > start + 2 * PIECE:
                raise Refusal(f"a cell after line {line} has no end")
            yield line, tidy(text[start:stop] + "\n" * (stop == len(text)))
            bar.update(stop - start)
            line, start = line + text.count("\n", start, stop), stop


def split(line: int, text: str, separator: str) -> list[list[str]]:
    """The cells of each line, without the empty ones at its end. " " stands for any white space."""
    text, ends = text if separator == "\t" else text.replace("\t", " "), " ,;\t|"
    lines = [each.rstrip(ends) or each.strip(" ") for each in text.split("\n")]
    if '"' not in text and separator != " ":
        return [each.split(separator) if each else [] for each in lines]
    rows = list(csv.reader([*lines, ""], delimiter=separator, skipinitialspace=True))
    if len(rows) <= len(lines):
        line += next((place for place, each in enumerate(lines) if each.count('"') % 2), 0)
        raise Refusal(f"line {line}: a quotation mark is not closed")
    return rows[:-1]


def matrix(line: int, text: str, separator: str, remarks: Collection[int] = ()) -> NDArray[Any]:
    """A row for each line that is not blank, without the columns `remarks`."""
    width = 0

    def checked() -> Iterator[Rows]:
        nonlocal width
        begun = 0
        for first, piece in pieces(line, text, separator):
            rows = split(first, piece, separator)
            for row in filter(None, rows[bool(begun) :] if remarks else ()):
                row[:] = [cell for column, cell in enumerate(row) if column not in remarks] or [""]
            yield first, rows
            *counts, begun = [len(rows[0]) + begun, *map(len, rows[1:])]
            width = width or next(filter(None, counts), 0)
            if odd := set(counts) - {0, width}:
                place = min(map(counts.index, odd))
                others = f"but the lines before it have {width}"
                raise Refusal(f"line {first + place} has {counts[place]} value(s), {others}")

    return numbers(checked()).reshape(-1, width or 1)
