# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables in text. Each line above the numbers must be a comment, a header or a title, and each
from there on a comment or a row. What is none of these, or may be two, is refused."""

from __future__ import annotations

import functools
import io
import itertools
import json
import re
import unicodedata
from typing import Any, NamedTuple

from numpy.typing import NDArray

from . import cells, columns, headings, literals
from .columns import Hints
from .errors import Doubt, Refusal, blaming, decoding, warn
from .source import Source
from .table import Table, Variable

MAX_BYTES = 64 << 20
_MAX_LINES_ABOVE, _MAX_ABOVE = 10_000, 1 << 20

# A comment follows white space, so 50% starts none. Nor does "Tap #", or a spreadsheet's #DIV/0!.
_COMMENT = re.compile(
    r"(?i)(?:#(?<!\S#)(?!n/a|nv\b|[\w/]+[!?]|(?<=\w #) ?[,;\t\"])|%(?<!\S%)|//(?<!\S//)|```)(.*)"
)
_RULE = re.compile(r"(?=.*[-=_*~]{3})[-=_*+|:~ ,;\t]*|sep=.\W*")
# pandas leaves the name of its index empty, and numbers the other columns from 0.
_PANDAS = re.compile(r'("")?([,;\t])"?0"?(\2"?1"?(\2"?2"?(\2.*)?)?)?')
# A title begins with a word, and is not what may be left of a row: a mark for a missing value, a
# formula, a number with a wrong letter or with a name, an open bracket, or a cell that is a number.
_TITLE = re.compile(
    r"(?i)(?!\W*(n/?[av]|null|none|nil|missing|err(or|:\d+)?|true|false|pi)(\W*$|[,;\t])|\W*#\S+[!?]"
    r"|=\w|\W*\w\d*[-+.,]\d|\W*\w+\([-\d.]|\W*(h|taps?|gains?)[\W\d]*[:=] *[-+.]?\d"
    r"|.*[\[{][^\]}]*$|.*[,;\t][ \"]*[-+]?[\d.]+[\deij.+-]*[ \"]*([,;\t]|$))[\W_]*[^\W\d_]"
)
_PLAIN = {
    # Digits are the same in every code page, so other letters than Windows's do no harm.
    **{0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)},
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212\udc96"), "-"),
    **dict.fromkeys(map(ord, "\v\f\x85\u2028\u2029"), "\n"),
    **dict.fromkeys(map(ord, "\ufeff\u200b\x1a"), ""),
    **dict.fromkeys(map(ord, "²\udcb2"), "^2"),
}


class _Line(NamedTuple):
    """One above the numbers. Prose, which is a comment or spaced words, need not be a header."""

    number: int
    text: str
    names: list[str]
    is_comment: bool
    is_prose: bool


def is_text(head: bytes) -> bool:
    """Whether a file that could be raw samples is plainly not."""
    return b"\n" in head and bool(re.fullmatch(rb"(\xef\xbb\xbf)?[ -~\t\r\n]+", head))


def decode(source: Source) -> str:
    if source.size > MAX_BYTES:
        raise Refusal(f"text may have at most {MAX_BYTES >> 20} MiB: use .npy")
    encoding = json.detect_encoding(source.head)
    errors = "surrogateescape" if "8" in encoding else "replace"
    stream, parts = io.TextIOWrapper(source.stream(), encoding, errors), []
    while part := stream.read(cells.PIECE):
        if "\0" in part:
            raise Refusal("this is not text or a known format: raw values need the ending .cf32")
        part = unicodedata.normalize("NFKC", part.translate(_PLAIN))
        # One emoji would make Python keep the whole text in four bytes a letter.
        parts.append(part if part.isascii() else re.sub("[^\0-\uffff]", "?", part))
    return "".join(parts)


def variables(name: str, text: str, hints: Hints) -> dict[str, Variable]:
    """Of an object with keys."""

    def load(key: str, literal: str, names: list[str]) -> Table:
        values = literals.array(1, literal)
        columns.check_title("" if hints.columns else key, True, names, values)
        return columns.interpret(Table(name, values.view, "text"), hints.columns or names, hints)

    found = {}
    for key, (each, names) in literals.members(text).items():
        size, is_complex = each.count(",") + 1, bool(names) or "j" in each
        found[key] = Variable(size, is_complex, functools.partial(load, key, each, names))
    return found


def open_table(name: str, text: str, hints: Hints) -> Table:
    above, start, body = _divide(text, hints.header, hints.columns or [])
    if hints.header is None and all(line.is_comment for line in above) and _is_pandas(start, body):
        above, start, body = _divide(text, True, [])
    header = _header(above)
    names, notes = list(hints.columns or (header.names if header else [])), []
    if literal := literals.START.match(body[: cells.PIECE]):
        values = literals.array(start, body)
        above += [_line(start, literal["name"], True)] if literal["name"] else []
    else:
        with decoding("table"):
            values, remarks = _delimited(start, body, names)
        notes = [f"without the column {names[column][:40]!r}" for column in remarks]
        names = [each for column, each in enumerate(names) if column not in remarks]
        if values.shape[1] == 1 and "\n\n" in body and re.search(r"[\dij)]\n\n+ *[-(.\d]", text):
            warn(f"{name}: passing over blank lines, as if no cell is empty")
    if header and not hints.columns and not _heads(header, names, values):
        header, names = None, []
    for line in above:
        with blaming(f"line {line.number}"):
            # A header that is known shows that no row stands above it.
            headed = header and header.number > line.number and headings.say_all(header.names)
            if not (headed or line.is_comment or hints.header or _is_heading(line)):
                cause = "is no row of numbers: if it is a title, begin it with #"
                raise Doubt(f"{line.text[:40]!r} {cause}", "--header")
            if line is not header and not hints.columns:
                columns.check_title(line.text, line is above[-1], names, values)
    # These may be a first row that lost its numbers, or has a word before its one number.
    like_row = r"[\W_]+" * (len(above) == 1) + r"|[^:=]* [-+]?\d*[.,]\d+" * (values.shape[-1] == 1)
    if (
        above
        and not (above[-1].is_comment or hints.header)
        and re.fullmatch(like_row, above[-1].text)
    ):
        warn(f"{name}: taking line {above[-1].number}, {above[-1].text[:40]!r}, for a title")
    notes += [f"below {line.text[:40]!r}" for line in above[-1:] if not header and any(line.names)]
    with blaming(f"line {header.number if header else start}"):
        return columns.interpret(Table(name, values.view, "text", tuple(notes)), names, hints)


def _is_heading(line: _Line) -> bool:
    numbered = all(each in ("", str(n), str(n - 1)) for n, each in enumerate(line.names))
    return numbered or headings.are_complete(line.names) or bool(_TITLE.match(line.text[:999]))


def _line(number: int, text: str, is_comment: bool) -> _Line:
    """A unit in brackets belongs to the name before it."""
    bare = re.sub(r"\|\w+\|", "abs", re.sub("   +", "  ", _COMMENT.sub("", text)))
    mark = next((mark for mark in (";", "\t", r"\|", ",") if re.search(mark, bare)), None)
    wide = r'(?<=") +(?=")|(?<=\S)  +(?![ (\[])'
    spaces = wide if re.search(wide, bare) else r" +(?![ (\[]|part\b)"
    names = re.split(mark or spaces, bare.rstrip(" ,;\t|").lstrip(" "))
    # The words "antenna 1" are one name.
    names = [bare] if not mark and any(map(str.isdecimal, names)) else names
    names = [each.strip("\"' ") for each in names]
    return _Line(number, text, names, is_comment, is_comment or (not mark and len(names) > 1))


def _divide(text: str, header: bool | None, given: list[str]) -> tuple[list[_Line], int, str]:
    """The lines before the first row, its number, and the text from there without comments."""
    above: list[_Line] = []
    lines = re.compile(r".*\n?").finditer(text, 0, _MAX_ABOVE)
    for number, match in zip(range(1, _MAX_LINES_ABOVE), lines):
        line = match[0].rstrip("\n ")
        if comment := _COMMENT.match(line.lstrip('\t "')):
            words = re.sub(r"^#(?![\w#])", "n", comment[1].lstrip("#%").strip(" "))
            above += [_line(number, words, True)] if words else []
        elif line.strip() and not _RULE.fullmatch(line[:999].lower()):
            own, first = _line(number, line, False), all(each.is_comment for each in above[::-1])
            skipped = given[:1] == ["skip"] and len(given) == len(own.names)
            heading = _line(0, ",".join(given), True) if skipped else _header(above[-3:])
            if header is False or (_is_row(own, heading) and not (header and first)):
                return above, number, _uncommented(text, match.start())
            if above and headings.are_units(own.names):
                units = own.names + [""] * len(above[-1].names)
                own = own._replace(names=list(map("{} {}".format, above.pop().names, units)))
            above.append(own)
    raise Refusal(f"there are no numbers in its first {_MAX_LINES_ABOVE} lines, or first MiB")


def _is_row(line: _Line, header: _Line | None) -> bool:
    """A row begins with a number or a bracket. Below a header it may begin with a remark."""
    words = re.findall(r"[^\s,;|\"'()]+", cells.tidy(line.text[:200]))
    numeric = [cells.is_number(word) and not re.fullmatch(r"im?\d*", word) for word in words]
    if header and headings.say_all(header.names) and not headings.say_all(line.names):
        alike = len(line.names) == len(header.names) > 1 and not headings.are_units(line.names)
        if (any(numeric) and header.names[1:]) or (not header.is_prose and (alike or not words)):
            return True
    begins = any(numeric[:1]) and not _PANDAS.fullmatch(line.text)
    return begins or bool(literals.START.match(line.text))


def _uncommented(text: str, start: int) -> str:
    """From there on, and without the rows of empty cells that a spreadsheet leaves at the end."""
    parts = (part[0] for part in re.compile(r"(?s).{1,65536}[^\n]*").finditer(text, start))
    *most, last = (_COMMENT.sub("", part) if re.search("[#%/`]", part) else part for part in parts)
    end = len(last.rstrip(' \t\n,;"'))
    return "".join([*most, last[: end + (last[end : end + 999] + "\n").index("\n")]])


def _header(above: list[_Line]) -> _Line | None:
    """The last line that is no comment, or a comment after it, or else a sure header above."""
    lines = [line for line in above[::-1] if any(line.names)]
    near = lines[: next((n for n, line in enumerate(lines, 1) if not line.is_comment), None)]
    known = [line for line in near if headings.say_all(line.names) or _is_numbered(line)]
    plain = [line for line in near[::-1] if not (line.is_prose and line.names[1:])]
    far = [line for line in lines if headings.are_complete(line.names)]
    return next(iter(sorted(known, key=lambda line: not line.names[1:]) + plain + far), None)


def _is_numbered(line: _Line) -> bool:
    return len(line.names) > 1 and headings.parse(line.names[0]).role in ("index", "time", "delay")


def _heads(header: _Line, names: list[str], values: NDArray[Any]) -> bool:
    """Whether that line is meant as the header of these values, and not as their title."""
    known, first = headings.say_all(names), values.reshape(-1, values.shape[-1])[:200, 0]
    if len(names) != values.shape[-1]:
        return known and len(names) > 1 and not header.is_prose and values.dtype.kind != "c"
    if header.is_prose and _is_numbered(header):
        return all(first.real % 1 == 0) or all(first.real[1:] > first.real[:-1])
    return known or not header.is_prose


def _sample(body: str) -> list[str]:
    """The first rows, of which long ones are cut short."""
    lines = filter(None, (match[1].strip() for match in re.finditer(r"(.{1,4096}).*", body)))
    return [cells.tidy(line) for line, _ in zip(lines, range(200))] or [""]


def _is_pandas(start: int, body: str) -> bool:
    """Without an index, pandas heads the columns 0, 1 and so on, which look like a row of data."""
    sample = _sample(body)
    separator = next((mark for mark in ";\t, " if mark in sample[0]), "\n")
    header, *rows = ([cell.strip("\"' ") for cell in line.split(separator)[:32]] for line in sample)
    # It writes each column in one way, and complex numbers as Python does.
    ways = r"\(.*j\)|-?[\d.]+(e[-+]\d+)?j", r"-?\d+", r"-?\d+([.,]\d+(e[-+]\d+)?|e[-+]\d+)"
    fits = [[all(re.fullmatch(way, c) for c in column) for way in ways] for column in zip(*rows)]
    if not rows or header != list(map(str, range(len(header)))) or not all(map(any, fits)):
        return False
    if all(fit[0] for fit in fits) and "(" in "".join(sample):
        return True
    raise Doubt(
        f"line {start}, {sample[0][:40]!r}, may be the header that pandas writes, or values: save "
        "with header=False, and write a leading zero as 0.0",
        "--header or --no-header",
    )


def _delimited(start: int, body: str, names: list[str]) -> tuple[NDArray[Any], list[int]]:
    """The values, and the columns that are left out. A comma within a cell is a decimal mark."""
    if all(re.fullmatch(r'"[^"]*[,;\t][^"]*"', line) for line in _sample(body)):
        # A spreadsheet took each line for one cell.
        body = body.replace('"', "")
    # The table need not begin in a sheet's first column.
    margin = re.match(r"[ ,;|\t]*[,;|\t](?= *[^ ,;|\t\n])", body)
    named = margin and len(names) == body[:9999].partition("\n")[0].count(margin[0][-1]) + 1
    if margin and not (named and names[0] and headings.say_all(names)):
        body = body[margin.end() :].replace("\n" + margin[0], "\n")
        names[:] = itertools.dropwhile(lambda name: not name, names)
    sample = _sample(body)
    bare = re.sub(r'(?m)"[^"\n]*"|\([^()\n]*(\)|$)|;$|(?<=,)\t', "0", "\n".join(sample))
    everywhere = [mark for mark in ";\t|," if all(mark in line for line in bare.split("\n"))]
    separator = next((mark for mark in [*everywhere, *";\t|,"] if mark in bare), " ")
    readings, refusals = [], []
    for mark in separator + " " * (separator == "," and "." not in bare):
        try:
            remarks = headings.remarks(names, cells.split(start, sample[0], mark)[0])
            readings.append((cells.matrix(start, body, mark, remarks), remarks))
        except Refusal as refusal:
            refusals.append(refusal)
    if not readings:
        raise refusals[0]
    fitting = [each for each in readings if each[0].shape[1] + len(each[1]) == len(names)]
    if len(readings) > 1 and readings[0][0].size != readings[1][0].size and len(fitting) != 1:
        raise Doubt(
            f"line {start}: in {sample[0][:40]!r} a comma may be a decimal mark or part two "
            "columns: write decimal points, or add the header re,im",
            "--columns re,im or --columns value",
        )
    return (fitting or readings)[0]
