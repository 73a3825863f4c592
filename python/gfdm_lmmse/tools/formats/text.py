# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables in text: the encoding, the header and the separator. What is in doubt is refused."""

from __future__ import annotations

import codecs
import io
import itertools
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import columns, text_numbers
from .columns import Hints
from .errors import Doubt, Refusal
from .source import Source
from .table import Table
from .text_numbers import BLOCK_CHARACTERS, COMMENT, PAIR, Block, Dialect

MAX_BYTES = 64 << 20
_MAX_PREAMBLE_LINES = 10_000
# The separator and the header are judged by so many lines.
_SAMPLE_LINES = 200
_SAMPLED = re.compile(r"(.{1,4096}).*")

_NUMERIC_CELL = r"[-+(\[{\s\"']*(?:[.,]?\d|(?:nan|inf)\b)"
_NUMERIC_LINE = re.compile(rf"(?:^|[,;\t]){_NUMERIC_CELL}|^[-+]?j$")
_ASSIGNMENT = re.compile(r"^\s*[a-z_]\w*\s*=\s*(?=[\[({])")
_REPLACEMENTS = {
    "\ufeff": "",
    "\x1a": "",
    "\u2212": "-",
    **dict.fromkeys("\v\f\x85\u2028\u2029", "\n"),
    # A hard space, ° and µ in Western code pages, as surrogateescape leaves them.
    **{chr(0xDC00 + code): chr(code) for code in (0xA0, 0xB0, 0xB5)},
}


class _Line(NamedTuple):
    text: str
    is_comment: bool


class _Reading(NamedTuple):
    names: list[str]
    values: NDArray[Any]
    notes: tuple[str, ...]


def is_text(head: bytes) -> bool:
    """Whether a file that could be raw samples is plainly not."""
    return b"\n" in head and bool(re.fullmatch(rb"(\xef\xbb\xbf)?[ -~\t\r\n]+", head))


def read_blocks(source: Source) -> list[Block]:
    if source.size > MAX_BYTES:
        raise Refusal(f"text may have at most {MAX_BYTES >> 20} MiB: use .npy")
    encoding = _encoding(source.head)
    # Digits are the same in every code page, so a header's odd letters do no harm.
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    stream = io.TextIOWrapper(source.stream(), encoding, errors)
    blocks, line = [], 1
    while text := stream.read(BLOCK_CHARACTERS) + stream.readline():
        if "\0" in text:
            raise Refusal("this is not text or a known format: raw values need the ending .cf32")
        for old, new in _REPLACEMENTS.items():
            text = text.replace(old, new)
        blocks.append(Block(line, unicodedata.normalize("NFKC", text)))
        line += text.count("\n")
    return blocks


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def open_table(name: str, blocks: list[Block], hints: Hints) -> Table:
    """A row for each line. Columns that make up one complex number become one."""
    preamble, blocks = _split(blocks, hints.header)
    sample = _sample(blocks)
    if hints.header is None and not preamble and _is_pandas_header(sample):
        preamble, blocks = _split(blocks, True)
        sample = _sample(blocks)
    reading = _read(preamble, blocks, sample, hints)
    table = Table(name, reading.values.view, "text", reading.notes)
    if not reading.names:
        columns.refuse_unmatched([line.text for line in preamble], reading.values)
        table = table.noting(*(f"below {line.text[:40]!r}" for line in preamble[-1:]))
    return columns.interpret(table, reading.names, hints.sample_rate)


def _split(blocks: list[Block], header: bool | None) -> tuple[list[_Line], list[Block]]:
    """The lines before the numbers, and the numbers. If `header`, one line at least is no data."""
    preamble: list[_Line] = []
    for place, block in enumerate(blocks):
        for number, match in enumerate(re.finditer(r".*\n?", block.text), block.line):
            if number > _MAX_PREAMBLE_LINES:
                raise Refusal(f"there are no numbers in its first {_MAX_PREAMBLE_LINES} lines")
            line = block.text[match.start() : min(match.end(), match.start() + BLOCK_CHARACTERS)]
            content, *comment = COMMENT.split(line.lower().rstrip("\n"), maxsplit=1)
            assignment = _ASSIGNMENT.match(content)
            start = assignment.end() if assignment else 0
            content = content[start:].strip(" ")
            if not content.strip(",;\t[]{}\"' "):
                preamble += [_Line(text.strip(), True) for text in comment[:1] if text.strip()]
            elif header is False or (_is_data(content) and not _lacks(preamble, header)):
                first = Block(number, block.text[match.start() + start :])
                return preamble, [first, *blocks[place + 1 :]]
            else:
                preamble.append(_Line(content, False))
    raise Refusal("there are no numbers in it")


def _lacks(preamble: list[_Line], header: bool | None) -> bool:
    return bool(header) and all(line.is_comment for line in preamble)


def _counts_columns(cells: list[str]) -> bool:
    return all(cell.strip("\"' ") == str(number) for number, cell in enumerate(cells))


def _is_data(line: str) -> bool:
    # pandas leaves the name of its index empty, and numbers the other columns from 0.
    first, *others = re.split(r"[,;\t]", line)
    if others and not first.strip("\"' ") and _counts_columns(others):
        return False
    return bool(_NUMERIC_LINE.search(line))


def _sample(blocks: list[Block]) -> list[str]:
    """The first lines of numbers, of which long ones are cut short."""
    found = (match for block in blocks for match in _SAMPLED.finditer(block.text))
    lines = [match[1] for match in itertools.islice(found, _SAMPLE_LINES)]
    lines = [COMMENT.sub("", line.lower()).strip() for line in lines]
    return [line for line in lines if line.strip(",;\t[]{}\"' ")]


def _is_pandas_header(sample: list[str]) -> bool:
    """Without an index, pandas heads the columns 0, 1 and so on, which look like a row of data."""
    separator = next((mark for mark in ";\t, " if mark in sample[0]), "\n")
    # Further columns may be cut short.
    header, *rows = (line.split(separator)[:32] for line in sample)
    if not rows or not _counts_columns(header):
        return False
    cells = [[cell.strip("\"' ") for cell in column] for column in zip(*rows)]
    # It writes complex numbers as Python does, and zero among them as 0j.
    pythonic = r"\(.*j\)|-?[\d.]+(e[-+]\d+)?j"
    if all(re.fullmatch(pythonic, cell) for column in cells for cell in column):
        if any("(" in cell for column in cells for cell in column):
            return True
    elif not all(
        any(
            all(re.fullmatch(pattern, cell) for cell in column)
            for pattern in (r"-?\d+", r"-?\d+([.,]\d+(e[-+]\d+)?|e[-+]\d+)", pythonic)
        )
        for column in cells
    ):
        return False
    raise Doubt(
        f"line 1, {sample[0][:40]!r}, may be the header that pandas writes, or values: save with "
        "header=False, and write a leading zero as 0.0",
        "--header or --no-header",
    )


def _dialect(sample: list[str], decimal_comma: bool) -> Dialect:
    bare = [re.sub(r"\([^()]*,[^()]*(\)|$)", "", line).rstrip(";") for line in sample]
    marks = ";\t" if decimal_comma else ";\t,"
    return Dialect(next((m for m in marks if any(m in line for line in bare)), " "), decimal_comma)


def _read(preamble: list[_Line], blocks: list[Block], sample: list[str], hints: Hints) -> _Reading:
    """Tries commas as separators and as decimal marks."""
    readings, errors = [], []
    for decimal_comma in (False, True)[: 1 + any("," in block.text for block in blocks)]:
        try:
            readings.append(_read_as(_dialect(sample, decimal_comma), preamble, blocks, hints))
        except ValueError as error:
            errors.append(error)
        if readings and columns.are_known(readings[0].names):
            break
    if not readings:
        # With semicolons or tabs between them, commas were meant as decimal marks.
        parted = _dialect(sample, True).separator != " " and any("," in line for line in sample)
        raise errors[-1 if parted else 0]
    if len(readings) == 1 or np.array_equal(readings[0].values, readings[1].values, equal_nan=True):
        return readings[0]
    # A header without commas settles it for decimal commas, if it has the number of columns.
    if readings[1].names and not any("," in name for name in readings[1].names):
        return readings[1]
    raise Doubt(
        f"line {blocks[0].line}: in {sample[0][:40]!r} a comma may be a decimal mark or part two "
        "columns: write decimal points, or add the header re,im",
        "--columns re,im or --columns value",
    )


def _read_as(
    dialect: Dialect, preamble: list[_Line], blocks: list[Block], hints: Hints
) -> _Reading:
    candidates = [hints.columns] if hints.columns else _headers(preamble, dialect.separator)
    names = next(filter(columns.are_complete, candidates), [])
    if names:
        numeric = _numeric_cells(blocks[0], dialect)
        # More words than cells may be a sentence, unless the first of them name those cells.
        is_wordy = dialect.separator == " " and len(numeric) < len(names)
        if is_wordy and not all(columns.are_known([name]) for name in names[: len(numeric)]):
            names = []
        dialect = dialect._replace(remarks=columns.remarks(names, numeric))
    notes = tuple(f"without the column {names[i][:40]!r}" for i in sorted(dialect.remarks))
    names = [name for column, name in enumerate(names) if column not in dialect.remarks]
    values = text_numbers.parse(blocks, dialect)
    width = values.shape[1]
    names = names or hints.columns or []
    if names and len(names) != width:
        raise Refusal(
            f"line {blocks[0].line}: {'--columns' if hints.columns else 'the header'} names "
            f"{len(names)} columns of numbers, but the line has {width}"
        )
    return _Reading(names or _fitting(candidates, preamble, dialect, values), values, notes)


def _numeric_cells(first: Block, dialect: Dialect) -> list[bool]:
    """Which cells of the first row hold numbers."""
    line = COMMENT.sub("", first.text[:BLOCK_CHARACTERS].partition("\n")[0].lower())
    line = line if dialect.decimal_comma else PAIR.sub("0", line)
    line = line if dialect.separator == "\t" else line.replace("\t", " ")
    try:
        (cells,) = text_numbers.split_cells([line.strip(" ")], dialect.separator)
    except ValueError as error:
        raise Refusal(f"line {first.line}: {error}") from None
    return [bool(re.match(_NUMERIC_CELL, cell)) for cell in cells]


def _headers(preamble: list[_Line], separator: str) -> list[list[str]]:
    """Each line as names of columns, from the last to the first."""
    found: list[list[str]] = []
    for line in preamble:
        mark = separator
        if separator == " " and line.is_comment and "," in line.text:
            mark = ","
        # A unit in brackets belongs to the name before it.
        cells = re.split(r"\s+(?![\s(\[]|part\b)" if mark == " " else mark, line.text)
        names = [cell.strip("\"' ") for cell in cells]
        while len(names) > 1 and not names[-1]:
            names.pop()
        if found and len(names) <= len(found[-1]) and columns.are_units(names):
            units = names + [""] * (len(found[-1]) - len(names))
            names = [f"{name} {unit}".strip() for name, unit in zip(found[-1], units)]
        found.append(names)
    return found[::-1]


def _fitting(
    candidates: list[list[str]], preamble: list[_Line], dialect: Dialect, values: NDArray[Any]
) -> list[str]:
    """The names in the line that is likeliest to be the header of these values."""
    width, first = values.shape[1], values[:_SAMPLE_LINES, 0]
    numbered = not first.imag.any() and (all(first.real % 1 == 0) or all(np.diff(first.real) > 0))
    for names, line in zip(candidates, preamble[::-1]):
        # Words with spaces between them are as likely a title, and a comment may be anything.
        is_prose = width > 1 and (dialect.separator == " " or line.is_comment)
        numbering = width > 1 and columns.is_numbering(names[0])
        if len(names) != width or (is_prose and numbering and not numbered):
            continue
        if columns.are_known(names) or (line is preamble[-1] and (numbering or not is_prose)):
            return names
    return []
