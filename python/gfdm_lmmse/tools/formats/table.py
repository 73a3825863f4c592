# SPDX-License-Identifier: GPL-3.0-or-later
"""An array from a file, the order of its axes, and the choice among a file's variables."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ... import _checks
from .errors import Refusal

_NAMES_LISTED = 12
_AXIS_ALIASES = {"frames": "blocks", "rx": "antennas", "tx": "streams"}
_AXIS_ALIASES.update(dict.fromkeys(("bins", "subcarriers", "values"), "taps"))


@dataclass(frozen=True)
class Table:
    """An array that may be larger than memory. Pages that a memory map has read count as used until
    it is closed, so `view` gives a new one each time.

    Attributes:
        kind, notes: the format, and what else the user should know of how it was read.
        column_major: its writer thinks in columns, as MATLAB does.
        index: a column that numbers the rows, unless it just counts them from 0 or 1.
        sample_rate: that of a column of even times.
        by_delay: the values were placed by a column of delays, so they are taps.
    """

    name: str
    view: Callable[[], NDArray[Any]]
    kind: str
    notes: tuple[str, ...] = ()
    column_major: bool = False
    index: NDArray[Any] | None = None
    sample_rate: float | None = None
    by_delay: bool = False

    @property
    def details(self) -> str:
        return ", ".join((self.kind, *self.notes))

    def reshaped(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Table:
        return replace(self, view=lambda: change(self.view()))

    def noting(self, *notes: str) -> Table:
        return replace(self, notes=self.notes + notes)

    def arranged(self, option: str, layout: str, axes: Sequence[str]) -> Table:
        """With all of `axes`, in their order. `layout` names those that the array has."""
        aliases = {alias: axis for alias, axis in _AXIS_ALIASES.items() if axis in axes}
        aliases.update({axis[:-1]: axis for axis in axes})
        named = [
            _checks.choice(f"each axis in {option}", word, axes, aliases)
            for word in re.split(r"[,;\s]+", layout.strip("()[] "))
        ]
        shape = self.view().shape
        sizes = shape if len(shape) == len(named) else tuple(size for size in shape if size > 1)
        if len(sizes) != len(named) or len(set(named)) != len(named):
            raise Refusal(f"{option} must name each axis of the shape {shape} once, got {layout!r}")
        absent = [axis for axis in axes if axis not in named]
        order = [(named + absent).index(axis) for axis in axes]
        padded = (*sizes, *[1] * len(absent))
        return self.reshaped(lambda values: values.reshape(padded).transpose(order))


@dataclass(frozen=True)
class Variable:
    """One of a file's variables that holds numbers. The size is None for one that only may."""

    size: int | None
    is_complex: bool
    load: Callable[[], Table]


def unreadable(what: str, size: int | None = None) -> Variable:
    def refuse() -> Table:
        raise Refusal(f"this variable is {what}: save its numbers as a full matrix")

    return Variable(size, False, refuse)


def listing(names: Collection[str]) -> str:
    shown = ", ".join(ascii(name)[1:-1] for name in itertools.islice(names, _NAMES_LISTED))
    return (shown or "none") + " ..." * (len(names) > _NAMES_LISTED)


def choose(variables: Mapping[str, Variable], wanted: str, file_name: str) -> Table:
    """The variable `wanted`, or the only one that can be meant. Fields are named as in ch.taps."""
    variables = {name: variable for name, variable in variables.items() if variable.size != 0}
    prefixes = (f"{wanted}.", f"{wanted}(", f"{wanted}{{") if wanted else ""
    within = {name: variable for name, variable in variables.items() if name.startswith(prefixes)}
    candidates = [wanted] if wanted in variables else _candidates(within)
    if len(candidates) != 1:
        cure = f"name the variable as {Path(file_name).name}:NAME"
        raise Refusal(f"{cure}; the numeric ones are: {listing(within or variables)}")
    (chosen,) = candidates
    notes = [] if chosen == wanted else [f"the variable {listing([chosen])}"]
    if others := [name for name in within if name != chosen]:
        notes.append(f"without {listing(others)}")
    return variables[chosen].load().noting(*notes)


def _candidates(variables: Mapping[str, Variable]) -> list[str]:
    arrays = [name for name, variable in variables.items() if (variable.size or 0) > 1]
    if not arrays:
        return list(variables)
    # Scalars such as the sample rate, and structs of real settings, are often saved alongside.
    complex_ones = [name for name, variable in variables.items() if variable.is_complex]
    if any(name in complex_ones and "." not in name for name in arrays):
        return [name for name in arrays if name in complex_ones or "." not in name]
    return arrays if set(arrays) & set(complex_ones) else arrays + complex_ones
