# SPDX-License-Identifier: GPL-3.0-or-later
"""The text that Octave's `save` writes by default, also into a file that ends in .mat."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...bindings._kernels import MAX_BLOCK_LENGTH
from . import cells
from .errors import Refusal
from .table import Table, Variable, unreadable

START = re.compile(r"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_PROPERTY = re.compile(r"(?m)^[#%] (?:(\w+): *(.*)|.*)")
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix)")
NO_NUMBERS = re.compile("string|bool|null|function")


class _Entry(NamedTuple):
    """A variable, a field or a cell's element: its lines of the form `# key: value`, and others."""

    properties: dict[str, str]
    line: int
    body: str


def variables(file: str, text: str) -> dict[str, Variable]:
    rest = _entries(text)
    return dict(pair for top in rest for pair in _walk(file, top.properties["name"], top, rest))


def _entries(text: str) -> Iterator[_Entry]:
    starts = [match.start() for match in re.finditer(r"(?m)^[#%] name: ", text)]
    if re.search(r"(?m)^[^#%\s]", text[: starts[0]]):
        raise Refusal("there is text before Octave's first variable")
    line = 1 + text.count("\n", 0, starts[0])
    for start, end in zip(starts, [*starts[1:], None]):
        part = text[start:end]
        properties = {key: value.strip() for key, value in _PROPERTY.findall(part)[::-1]}
        yield _Entry(properties, line, _PROPERTY.sub("", part))
        line += part.count("\n")


def _shape(entry: _Entry) -> tuple[int, ...]:
    if "ndims" in entry.properties:
        sizes = entry.body[:999].lstrip().partition("\n")[0].split()
    else:
        sizes = [entry.properties.get(key, "1") for key in ("rows", "columns")]
    if not all(map(str.isdecimal, sizes)):
        raise Refusal(f"the variable {entry.properties['name']!r} has no valid size")
    return tuple(map(int, sizes))


def _walk(
    file: str, name: str, entry: _Entry, rest: Iterator[_Entry]
) -> Iterator[tuple[str, Variable]]:
    """A struct's fields and a cell's elements follow it, so this takes them from `rest`."""
    kind = entry.properties.get("type", "").removeprefix("global ")
    if kind in ("scalar struct", "struct"):
        count = entry.properties.get("length", "")
        for member in itertools.islice(rest, int(count) if count.isdecimal() else 0):
            key = member.properties["name"]
            if kind == "scalar struct":
                yield from _walk(file, f"{name}.{key}", member, rest)
                continue
            # Each field of an array of structs is a cell.
            size = math.prod(_shape(member))
            for number, element in enumerate(itertools.islice(rest, size), 1):
                yield from _walk(file, name + f"({number})" * (size > 1) + f".{key}", element, rest)
    elif kind == "cell":
        for number, element in enumerate(itertools.islice(rest, math.prod(_shape(entry))), 1):
            yield from _walk(file, f"{name}{{{number}}}", element, rest)
    elif _NUMERIC.fullmatch(kind):
        load = functools.partial(_load_matrix, file, entry)
        yield name, Variable(math.prod(_shape(entry)), "complex" in kind, load)
    elif kind.endswith("range"):
        yield name, Variable(2, False, functools.partial(_load_range, file, entry))
    elif not NO_NUMBERS.search(kind):
        yield name, unreadable(f"of the type {kind[:40]!r}", 2 if "matrix" in kind else None)


def _load_matrix(file: str, entry: _Entry) -> Table:
    shape, (_, line, text) = _shape(entry), entry
    listed = "ndims" in entry.properties
    values = cells.matrix(line, re.sub(r".+", "", text, count=1) if listed else text, " ")
    if values.size != math.prod(shape):
        raise Refusal(f"line {line}: a variable of the shape {shape} has {values.size} values")
    # With ndims, the values are listed in the order of Octave's memory.
    values = values.reshape(shape[::-1]).T if listed else values.reshape(shape)
    return Table(file, values.view, "Octave", column_major=True)


def _load_range(file: str, entry: _Entry) -> Table:
    first, last, step = np.append(cells.matrix(entry.line, entry.body, " ").real, [0] * 3)[:3]
    if not (step and 0 <= (last - first) / step < MAX_BLOCK_LENGTH):
        raise Refusal(f"line {entry.line}: a range must have 1 to {MAX_BLOCK_LENGTH} values")
    count = math.floor((last - first) / step + 1e-9) + 1
    return Table(file, (first + step * np.arange(count)).view, "Octave")
