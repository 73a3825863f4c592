# SPDX-License-Identifier: GPL-3.0-or-later
"""The text that Octave's `save` writes by default, also into a file that ends in .mat."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from . import text_numbers
from .errors import Refusal, blaming
from .source import check_unpacked_size
from .table import Table, Variable, unreadable
from .text_numbers import Block

_START = re.compile(r"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_PROPERTY = re.compile(r"[#%] (?:(\w+): *(.*)|.*)\n")
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix)")


@dataclass
class _Entry:
    """A variable, a field or a cell's element: its lines of the form `# key: value`, and others."""

    properties: dict[str, str] = field(default_factory=dict)
    body: list[Block] = field(default_factory=list)


def is_octave(blocks: list[Block]) -> bool:
    return any(_START.search(block.text) for block in blocks[:1])


def variables(name: str, blocks: list[Block]) -> dict[str, Variable]:
    entries = iter(_entries(blocks))
    found: dict[str, Variable] = {}
    for entry in entries:
        found.update(_walk(name, entry.properties["name"], entry, entries))
    return found


def _entries(blocks: list[Block]) -> list[_Entry]:
    entries: list[_Entry] = []
    for line, text in blocks:
        start = 0
        marked = ("#" in text or "%" in text) and re.finditer(f"(?m)^{_PROPERTY.pattern}", text)
        for match in itertools.chain(marked or (), [None]):
            body = text[start : match.start() if match else None]
            if body.strip():
                if not entries:
                    raise Refusal(f"line {line}: there is text before Octave's first variable")
                entries[-1].body.append(Block(line, body))
            if match:
                line, start = line + body.count("\n") + 1, match.end()
                if match[1] == "name":
                    entries.append(_Entry())
                if match[1] and entries:
                    entries[-1].properties.setdefault(match[1], match[2].strip())
    return entries


def _shape(entry: _Entry) -> tuple[int, ...]:
    if "ndims" in entry.properties and entry.body:
        sizes = entry.body[0].text.partition("\n")[0].split()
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
    elif "sparse" in kind or "diagonal" in kind:
        yield name, unreadable("sparse or diagonal", math.prod(_shape(entry)))
    elif not re.search("string|bool|null|function", kind):
        yield name, unreadable("an object")


def _load_matrix(file: str, entry: _Entry) -> Table:
    shape, body = _shape(entry), entry.body
    listed = "ndims" in entry.properties
    if listed and body:
        body = [Block(body[0].line + 1, body[0].text.partition("\n")[2]), *body[1:]]
    values = text_numbers.parse(body, text_numbers.Dialect(" "))
    if values.size != math.prod(shape):
        raise Refusal(f"a variable of the shape {shape} has {values.size} values")
    # With ndims, the values are listed in the order of Octave's memory.
    values = values.reshape(shape[::-1]).T if listed else values.reshape(shape)
    return Table(file, values.view, "Octave", column_major=True)


def _load_range(file: str, entry: _Entry) -> Table:
    with blaming("a range"):
        first, last, step = text_numbers.parse(entry.body, text_numbers.Dialect(" ")).ravel()[:3]
        if not (step and np.isfinite([first, last, step]).all() and (last - first) / step >= 0):
            raise ValueError("it is empty or endless")
        count = math.floor((last - first) / step + 1e-9) + 1
        check_unpacked_size(8 * count)
    return Table(file, (first + step * np.arange(count)).view, "Octave")
