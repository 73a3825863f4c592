# SPDX-License-Identifier: GPL-3.0-or-later
"""Lines of numbers as people and their programs spell them. Nothing is evaluated.

Each step works on a block of many lines, and is skipped if a quick search shows that it has nothing
to do: a loop over the cells in Python would take a minute for a large file.
"""

from __future__ import annotations

import array
import csv
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import optional

BLOCK_CHARACTERS = 1 << 17
# A comment follows white space, so 50% starts none. Nor does a spreadsheet's #N/A or #DIV/0!.
COMMENT = re.compile(r"(?:#(?<!\S#)(?!n/a|[\w/]+[!?])|%(?<!\S%)|//(?<!\S//)|```)(.*)")
# C++ and Octave write a complex number as (1,2).
PAIR = re.compile(r"\( *[^(), \n]+ *, *[^(), j\n]+ *\)")

_NO_NUMBER = "is not a number like 0.5, 1e-3 or 1+2i"
_PAIRS_COMMA = re.compile(r",(?=[^(),\n]*\))")
_UNSIGNED = r"(?:[\d.]+(?:e[-+]?\d+)?|inf|nan)"
# MATLAB shows 1 + 2i, and NumPy 1.  +2.j. But to MATLAB, 1 +2i is two numbers.
_TWO_OR_ONE = re.compile(rf" (?<=[\d.] )[-+]{_UNSIGNED}i\b")
_BEFORE_SIGN = re.compile(rf" (?<=[\d.] )(?=[-+] ?-?{_UNSIGNED} ?\*?j)")
_AFTER_SIGN = re.compile(rf" (?<=[\d.][-+] )(?=-?{_UNSIGNED} ?\*?j)")
_BEFORE_UNIT = re.compile(r"(?: \*?|\*)(?=j)")
_BETWEEN_ROWS = re.compile(r"\] *,? *\[")


class Block(NamedTuple):
    """Whole lines, and the number of the first."""

    line: int
    text: str


class Dialect(NamedTuple):
    """The separator " " stands for any white space. `remarks` are the columns to leave out."""

    separator: str
    decimal_comma: bool = False
    remarks: frozenset[int] = frozenset()


def parse(blocks: Sequence[Block], dialect: Dialect) -> NDArray[Any]:
    """A row for each line that is not empty. It is real unless a number is written as complex."""
    # Unlike a list of arrays, this grows without a second copy.
    parts = array.array("d")
    width, is_complex = 0, False
    with optional.progress_bar(sum(len(block.text) for block in blocks), "B") as bar:
        for block in blocks:
            try:
                text = normalize(block.text, dialect)
                width = _checked_width(text, dialect.separator, width)
                if "j" in text and not is_complex:
                    parts = array.array("d", np.array(parts, complex).tobytes())
                    is_complex = True
                for cells, characters in _cells(text, dialect.separator):
                    parts.frombytes(_numbers(cells, is_complex).tobytes())
                    bar.update(characters * len(block.text) // len(text))
            except ValueError as error:
                raise _located(block, dialect, width) or error from None
    if not width:
        raise ValueError("there are no numbers in it")
    return np.frombuffer(parts, complex if is_complex else float).reshape(-1, width)


def normalize(text: str, dialect: Dialect) -> str:
    """Lines that are not empty, with one separator between cells that complex() takes."""
    separator, shown = dialect.separator, repr(text[:200].strip()[:40])
    text = text.lower()
    if _has(text, "#", "%", "//", "```"):
        text = COMMENT.sub("", text)
    text = _single_spaces(text.replace("\t", " ") if separator != "\t" else text)
    if not dialect.decimal_comma and "(" in text and "," in text and PAIR.search(text):
        text = _joined_pairs(text)
    if dialect.remarks:
        text = _without_remarks(text, dialect)
    if dialect.decimal_comma:
        if _has(text, ".", ",-", ",+"):
            raise ValueError(f"{shown} mixes decimal points and commas")
        text = text.replace(",", ".")
    if "]" in text:
        text = _BETWEEN_ROWS.sub("\n", text)
    for mark in "[]{}\"'":
        text = text.replace(mark, " ")
    if _has(text, "i", "j"):
        text = _joined_complex(_single_spaces(text), shown)
    if _has(text, "(", ")"):
        outline = _outline(text, "(j)\n" + separator.strip(" "))
        if not outline.count(b"(") == outline.count(b")") == outline.count(b"j)"):
            if re.search(r"\( ?[-+]?[\d.]", text):
                raise ValueError(f"the brackets in {shown} may mean a minus sign: remove them")
            raise ValueError(f"{shown} {_NO_NUMBER}")
        text = text.replace("(", " ").replace(")", " ")
    text = _single_spaces(text).strip(" ,;\t\n")
    if " " in text:
        text = text.replace(" \n", "\n").replace("\n ", "\n")
    if "\n\n" in text or any(_has(text, f"{m}\n", f"\n{m}") for m in " ,;\t" if m in text):
        text = "\n".join(filter(None, [line.strip(" ,;\t") for line in text.split("\n")]))
    return text.replace("+-", "-").replace("++", "+") if "+" in text else text


def split_cells(lines: list[str], separator: str) -> list[list[str]]:
    """A cell in quotes may hold the separator, but must end in its line."""
    try:
        rows = list(csv.reader([*lines, ""], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"its cells cannot be told apart ({error})") from None
    if len(rows) <= len(lines):
        raise ValueError("a quotation mark is not closed")
    return rows[:-1]


def _has(text: str, *marks: str) -> bool:
    # One character is found many times faster than two.
    return any(mark[0] in text and mark in text for mark in marks)


def _single_spaces(text: str) -> str:
    while _has(text, "  "):
        text = text.replace("  ", " ")
    return text


def _outline(text: str, marks: str) -> bytes:
    """Those of its characters that are among `marks`."""
    others = bytes(range(256)).translate(None, marks.encode())
    return text.encode("ascii", "replace").translate(None, others)


def _without_remarks(text: str, dialect: Dialect) -> str:
    rows = split_cells(text.split("\n"), dialect.separator)
    for column in sorted(dialect.remarks, reverse=True):
        for row in rows:
            del row[column : column + 1]
    return "\n".join(map(dialect.separator.join, rows))


def _joined_pairs(text: str) -> str:
    """Writes (1,2) as (1+2j)."""
    if " " in text:
        text = text.replace(", ", ",").replace(" ,", ",").replace("( ", "(").replace(" )", ")")
    around = _outline(text, "(,)\n").replace(b"(,)", b"")
    if b"(" in around or b")" in around or _has(text, "(,", ",)"):
        raise ValueError("pairs like (1,2) are mixed with other brackets")
    text = _PAIRS_COMMA.sub("+", text) if b"," in around else text.replace(",", "+")
    return text.replace(")", "j)")


def _joined_complex(text: str, shown: str) -> str:
    """Writes 1 + 2*i as 1+2j."""
    if " " in text:
        text = text.replace(" + ", "+").replace(" - ", "-")
    if "i" in text:
        if _has(text, " -", " +") and _TWO_OR_ONE.search(text):
            raise ValueError(f"{shown} may be one complex number or two: remove the space")
        text = text.replace("i", "j").replace("jnf", "inf")
    if _has(text, " -", " +"):
        text = _BEFORE_SIGN.sub("", text)
    if _has(text, "- ", "+ "):
        text = _AFTER_SIGN.sub("", text)
    return _BEFORE_UNIT.sub("", text) if _has(text, "*", " j") else text


def _checked_width(text: str, separator: str, width: int) -> int:
    """The cells in each line, which must be `width` unless that is 0."""
    if not text:
        return width
    outline = _outline(text, separator + "\n") + b"\n"
    own = outline.index(b"\n") + 1
    if own != (width or own) or outline != outline[:own] * (len(outline) // own):
        raise ValueError("its rows differ in length")
    return own


def _cells(text: str, separator: str) -> Iterator[tuple[list[str], int]]:
    """The cells in batches, as one line may be the whole file, each with its characters."""
    text, start = text.replace("\n", separator), 0
    while start < len(text):
        end = text.find(separator, start + BLOCK_CHARACTERS)
        batch = text[start : end if end >= 0 else None]
        if "_" in batch:
            raise ValueError("Python would skip an underscore in a number")
        yield batch.split(separator), len(batch)
        start += len(batch) + 1


def _numbers(cells: list[str], is_complex: bool) -> NDArray[Any]:
    kind = complex if is_complex else float
    return np.fromiter(map(kind, cells), kind, len(cells))


def _located(block: Block, dialect: Dialect, width: int) -> ValueError | None:
    """The error of the first bad line in a block that failed."""
    for number, line in enumerate(block.text.split("\n"), block.line):
        try:
            rows = normalize(line, dialect)
        except ValueError as error:
            return ValueError(f"line {number}: {error}")
        for row in filter(None, rows.split("\n")):
            for match in re.finditer(f"(?:^|{dialect.separator})([^{dialect.separator}]*)", row):
                if not _is_number(match[1]):
                    cell = match[1].strip()[:40]
                    cell = cell if "j" in line.lower() else cell.replace("j", "i")
                    return ValueError(f"line {number}: {cell!r} {_NO_NUMBER}")
            count = row.count(dialect.separator) + 1
            width = width or count
            if count != width:
                return ValueError(
                    f"line {number} has {count} value(s), but the lines before it have {width}"
                )
    return None


def _is_number(cell: str) -> bool:
    try:
        complex(cell)
    except ValueError:
        return False
    return "_" not in cell
