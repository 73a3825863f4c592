# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers in text, as people and their programs save them. Nothing is evaluated or guessed."""

from __future__ import annotations

import codecs
import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

Line = tuple[int, str]

_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|nan)"
_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}(?:[-+]{_UNSIGNED}?j)?|[-+]?{_UNSIGNED}?j")
_LOOKS_NUMERIC = re.compile(r"[-+(\[{\s\"']*(?:[.,]?\d|(?:nan|inf)\b)")
# Neither a spreadsheet's #N/A or #DIV/0! nor 50% starts a comment.
_COMMENT = re.compile(r"(?<!\S)(?:#(?!n/a|[\w/]+[!?])|%|//|```)")
_INDEX_NAMES = ("", "#", "index", "idx", "n", "k", "no", "sample", "tap", "delay", "bin")
_REAL_NAMES = re.compile(r"re|i|in.?phase|.*real.*|re[(_ ].*|.*_re")
_IMAGINARY_NAMES = re.compile(r"im|q|quadrature|.*imag.*|im[(_ ].*|.*_im")
_POLAR_NAMES = re.compile(r"\b(mag|magnitude|abs|phase|angle|arg|db|deg|rad)\b")


def parse(data: bytes) -> NDArray[Any]:
    """A table with a row for each line. Columns of real and imaginary parts become one."""
    header, lines = _split(_decode(data))
    readings, errors = [], []
    for decimal_comma in (False, True):
        separator = _separator(lines, decimal_comma)
        names = [name.strip("\"' ") for name in re.split(separator, header)] if header else []
        try:
            table = _numbers(lines, separator, decimal_comma, names)
        except ValueError as error:
            errors.append(error)
            continue
        readings.append((table, names if len(names) == table.shape[1] else []))
    if not readings:
        # With semicolons or tabs between them, commas were meant as decimal marks.
        raise errors[any(re.search(r"[;\t].*,|,.*[;\t].", text) for _, text in lines)]
    if len(readings) == 2 and not np.array_equal(readings[0][0], readings[1][0], equal_nan=True):
        # A header settles it if it has no comma, or names the real part among its two columns.
        if "," not in header:
            readings = [reading for reading in readings[1:] if reading[1]]
        elif any(map(_REAL_NAMES.fullmatch, readings[0][1])):
            readings.pop()
        if len(readings) != 1:
            raise ValueError(
                f"line {lines[0][0]}: in {lines[0][1][:40]!r} a comma may be a decimal mark or "
                "part two columns: write decimal points, or add the header re,im"
            )
    elif not readings[0][1] and _POLAR_NAMES.search(header.replace("in-phase", "")):
        raise ValueError(f"the header {header[:60]!r} names polar values: give real and imaginary")
    return _merge_columns(*readings[0])


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # Digits are the same in every code page, so a header's odd letters do no harm.
    text = unicodedata.normalize("NFKC", data.decode(encoding, "replace").replace("\ufeff", ""))
    if "\0" in text:
        raise ValueError("this is not text: a binary file needs the ending .npy, .mat or .cf32")
    return text.replace("\u2212", "-").replace("\x1a", "").lower()


def _split(text: str) -> tuple[str, list[Line]]:
    """The last line of words before the numbers, and the numbered lines that hold those."""
    header = ""
    lines: list[Line] = []
    for number, line in enumerate(text.splitlines(), 1):
        content, *comment = _COMMENT.split(line, maxsplit=1)
        content = re.sub(r"^\s*[a-z_]\w*\s*=\s*(?=[\[({])", "", content).strip(" ")
        if not content.strip(",;\t[]{}\"' "):
            header = comment[0].strip() if comment and not lines else header
        elif lines or not _is_header(content):
            lines.append((number, content.strip()))
        else:
            header = content
    if not lines:
        raise ValueError("there are no numbers in it")
    return header, lines


def _is_header(line: str) -> bool:
    cells = re.split(r"[,;\t]", line)
    # pandas leaves the name of its index empty, and numbers the other columns from 0.
    if [cell.strip() for cell in cells] == ["", *map(str, range(len(cells) - 1))]:
        return True
    return not any(_LOOKS_NUMERIC.match(cell) for cell in cells) and not _NUMBER.fullmatch(line)


def _separator(lines: list[Line], decimal_comma: bool) -> str:
    for mark in ";\t" if decimal_comma else ";\t,":
        if any(mark in re.sub(r"\([^()]*,[^()]*\)", "", text).rstrip(";") for _, text in lines):
            return mark
    return r"\s+"


def _part_columns(names: list[str]) -> list[int]:
    """The columns of the real and the imaginary part, if the header names one of each."""
    real, imaginary = (
        [index for index, name in enumerate(names) if pattern.fullmatch(name)]
        for pattern in (_REAL_NAMES, _IMAGINARY_NAMES)
    )
    return real + imaginary if len(real) == len(imaginary) == 1 else []


def _numbers(
    lines: list[Line], separator: str, decimal_comma: bool, names: list[str]
) -> NDArray[Any]:
    parts = _part_columns(names)
    remarks = {i for i, name in enumerate(names) if parts and i not in parts and name != "delay"}
    rows: list[list[complex]] = []
    written_complex = False
    for number, text in lines:
        if decimal_comma:
            if "." in text:
                raise ValueError(f"line {number}: {text[:40]!r} mixes decimal points and commas")
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        try:
            cells = [
                "0" if i in remarks else cell for i, cell in enumerate(_cells(text, separator))
            ]
            rows.append([_number(cell) for cell in cells])
            written_complex |= any(re.search(r"[ij]\b", cell) for cell in cells)
            if parts and len(cells) <= max(parts):
                raise ValueError(f"the header names {len(names)} columns, but it has {len(cells)}")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(rows[-1])} value(s), "
                f"but line {lines[0][0]} has {len(rows[0])}"
            )
    table = np.array(rows)
    return table if written_complex else table.real


def _cells(text: str, separator: str) -> list[str]:
    text = re.sub(r"[\[\]{}\"']", " ", text).strip(" ,;\t")
    # C++ writes a complex number as (1,2), and MATLAB as 1 + 2i.
    text = re.sub(rf"\( *([-+]?{_UNSIGNED}) *, *([-+]?{_UNSIGNED}) *\)", r"\1+\2j", text)
    if re.search(rf"[\d.] +[-+]{_UNSIGNED}i\b", text):
        raise ValueError(f"{text[:40]!r} may be one complex number or two: remove the space")
    text = re.sub(rf"(?<=[\d.]) *([-+]) *(?=-?{_UNSIGNED} ?\*?[ij]\b)", r"\1", text)
    return re.split(separator, re.sub(r"(?<=\d) ?\*?(?=[ij]\b)", "", text))


def _number(cell: str) -> complex:
    plain = re.sub(r"i$", "j", cell.strip("() \t")).replace("+-", "-").replace("++", "+")
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"{cell.strip()[:40]!r} is not a number like 0.5, 1e-3 or 1+2i")
    if "(" in cell and "j" not in plain:
        raise ValueError(
            f"the brackets in {cell.strip()[:40]!r} may mean a minus sign: remove them"
        )
    return complex(plain)


def _merge_columns(table: NDArray[Any], names: list[str]) -> NDArray[Any]:
    parts = _part_columns(names)
    if not parts and any(map(_POLAR_NAMES.search, names)):
        raise ValueError(f"the columns {', '.join(names)} are polar: give real and imaginary parts")
    rows, columns = table.shape
    counts = columns > 1 and any(np.array_equal(table[:, 0], np.arange(rows) + n) for n in (0, 1))
    if parts and not np.iscomplexobj(table):
        if "delay" in names and not np.array_equal(table[:, names.index("delay")], range(rows)):
            raise ValueError("the delays must be 0, 1, 2 and so on, in samples")
        return np.asarray(table[:, parts[:1]] + 1j * table[:, parts[1:]])
    if counts and names and names[0] in _INDEX_NAMES:
        return _merge_columns(table[:, 1:], names[1:])
    if counts and rows > 2:
        raise ValueError(
            "the first column may be an index: remove it, or add a header like n,re,im"
        )
    if columns != 2 or np.iscomplexobj(table):
        return table
    if rows == 1:
        raise ValueError("two numbers may be one complex value or two real: write 1+2i, or 2 lines")
    return np.asarray(table[:, :1] + 1j * table[:, 1:])
