# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers in brackets, which give them their shape: JSON, Python, C, MATLAB and what NumPy prints.

json and ast know neither the other languages nor the line of a ragged row, and need 20 times the
text's size in memory or more. So only objects with keys are left to them.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from . import cells, headings
from .errors import Refusal, decoding

# An optional name as in `float h[] =`, `ch.taps =` or `taps:`, before a list. (1,2) is no list.
START = re.compile(
    r"(?i)\s*(?P<name>[a-z_\"][\w.:<>*\[\]\" ]{0,200}?[=:] *)?(?P<call>(?:\w+\.)?array\()?"
    r"(?=[\[{](?!\s*(?!nan|inf|np\.|null)[a-z]{2})|\((?:\s*[(\[]|[^(),a-z]+, [^(),]+,))"
)
OBJECT = re.compile(r"""(?:\s*(?:#|//|```).*\n){0,99}(\s*(?:\[\s*)?\{\s*(["'])[^\n"']*\2\s*:)""")
# Round brackets around one item belong to that number.
_TOKEN = re.compile(r"(?:[^][{}();\n]+|\([^][{}(),;\n]*\))+|.|\n")
_CLOSING = {"[": "]", "{": "}", "(": ")"}
# By the quotation mark of its keys, an object's parser and the most KiB that this may be given.
_PARSERS: dict[str, Any] = {'"': (json.loads, 8192), "'": (ast.literal_eval, 256)}
_MAX_DEPTH = 8


def array(line: int, text: str) -> NDArray[Any]:
    """Of at least two axes, from text that begins as START."""
    start = START.match(text)
    assert start
    # What follows the list: the end of a call, or MATLAB's mark for the transpose.
    closing = r"(, *dtype=[\w.]+)?\)" if start["call"] else r"(?P<transpose>\.?')?"
    end = re.compile(closing + r"[;\s]*\Z").search(text, max(len(text) - 99, 0))
    text = text[start.end() : end.start() if end else None]
    if empty := re.search(r"[,\[({;]\s*,", text):
        raise Refusal(f"line {line + text.count(chr(10), 0, empty.end())}: a cell is empty")
    # Each list that is open, as its closing bracket, its count of items, and their shape.
    lists: list[list[Any]] = [["", 0]]
    values = cells.numbers(_rows(line, text, _row_ends(line, text, bool(start["name"])), lists))
    if len(lists) > 1 or not values.size:
        raise Refusal(f"line {line}: a bracket is not closed, or holds no numbers")
    values = values.reshape(lists[0][1 + (lists[0][1] == 1) :])
    if values.ndim < 2:
        values = values.reshape((-1, 1) if "\n" in text else (1, -1))
    transpose = end and end.groupdict().get("transpose")
    return values.T.conj() if transpose == "'" else values.T if transpose else values


def _row_ends(line: int, text: str, named: bool) -> str:
    """The marks that end a row within a single pair of brackets, as they do in MATLAB."""
    bare = re.search(r"\n(?<![,\[{\s]\n)\s*[^\s,\]}]", text)
    if text.count("[") + text.count("{") != 1 or not (bare or ";" in text):
        return ""
    if bare and not (named or "," in text or ";" in text) and 48 < bare.start() < 76:
        # NumPy breaks what it prints before column 75, and writes a j.
        if "j" in text or len(text) - text.rfind("\n") < bare.start() - 1:
            return ""
        raise Refusal(f"line {line} may be a row, or a broken line: end it with ; or with a comma")
    if "." not in text and re.search(r"\d,\d", text):
        raise Refusal(f"line {line}: a comma may be a decimal mark: add a space, or write a point")
    return ";\n" if bare else ";"


def _rows(start: int, text: str, row_ends: str, lists: list[list[Any]]) -> Iterator[cells.Rows]:
    def add(count: int, *shape: int) -> None:
        if lists[-1][1] and list(shape) != lists[-1][2:]:
            raise Refusal(f"line {first + len(rows) - 1}: its lists differ in length or in depth")
        lists[-1][1:] = lists[-1][1] + count, *shape

    for first, piece in cells.pieces(start, text, ",; "):
        rows: list[list[str]] = [[]]
        # C marks a float with an f.
        for token in _TOKEN.findall(re.sub(r"f\b(?<=[\d.]f)", "", piece)):
            if lists[-1][0] == ";" and token in row_ends + "]}":
                _, count = lists.pop()[:2]
                if count:
                    add(1, count)
                lists += [[";", 0]] * (token in row_ends)
            if token in _CLOSING and len(lists) < _MAX_DEPTH:
                lists += [[_CLOSING[token], 0], [";", 0]][: 1 + bool(row_ends)]
            elif token == lists[-1][0] != ";":
                add(1, *lists.pop()[1:])
            elif token == "\n":
                rows.append([])
            elif token in "[]{}()" or (token == ";" and len(lists) > 1 and not row_ends):
                raise Refusal(f"line {first + len(rows) - 1}: a {token} is out of place")
            elif items := token.strip(",; \t").replace("\t", " "):
                row = items.split(",") if "," in items else items.split(" ")
                rows[-1] += [cell.strip('" ') for cell in row]
                add(len(row))
        yield first, rows


def members(text: str) -> dict[str, tuple[str, list[str]]]:
    """The lists and numbers in an object, each with the names of its columns."""
    if not (start := OBJECT.match(text)):
        raise Refusal("this file has no variables: leave out the :NAME")
    parse, most = _PARSERS[start[2]]
    if len(text) > most << 10:
        raise Refusal(f"such an object may have at most {most} KiB: use .npy")

    def walk(name: str, node: Any) -> Iterator[tuple[str, tuple[str, list[str]]]]:
        if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
            keys = dict.fromkeys(key for item in node for key in item)
            node = {key: [item.get(key) for item in node] for key in list(keys)[:99]}
        if isinstance(node, dict):
            names = [key for key in node if isinstance(node[key], list) and headings.is_known(key)]
            if headings.are_complete(names):
                rows = list(map(list, zip(*map(node.pop, names), strict=True)))
                yield name or "table", (str(rows), names)
            for key, item in node.items():
                yield from walk(f"{name}.{key}" if name else key, item)
        elif type(node) in (list, int, float, complex):
            yield name, (str(node if isinstance(node, list) else [node]), [])

    blank = "\n" * text.count("\n", 0, start.start(1))
    with decoding("object"):
        return dict(walk("", parse(blank + text[start.start(1) :].rstrip("`\n"))))
