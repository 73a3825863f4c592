# SPDX-License-Identifier: GPL-3.0-or-later
"""What the columns of a table mean, by their names: parts, polar values, delays and indices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...bindings._kernels import MAX_BLOCK_LENGTH
from . import headings
from .errors import Doubt, Refusal, warn
from .headings import SECONDS, SIZES, Heading
from .table import Table, listing

_NOT_VALUES = ("skip", "group", "index", "time", "delay")
_POLAR = {"magnitude", "phase", "deg", "rad"}
_NOT_AMPLITUDES = {"db", "power", "watts"}
# A delay that is further than this from a whole sample is no rounding error.
_DELAY_TOLERANCE = 1e-3
_MAX_PLACED_VALUES = 1 << 24
_NAME_THEM = "--columns, as in --columns re,im or --columns delay,gain"


@dataclass(frozen=True)
class Hints:
    """What options say of a table: the names of its columns, whether its first line is a header,
    and the sample rate for delays in seconds."""

    columns: list[str] | None = None
    header: bool | None = None
    sample_rate: float | None = None


def check_title(title: str, last: bool, names: list[str], values: NDArray[Any]) -> None:
    """Refuses a line above a table that says something of its numbers which their names do not."""
    said, width = headings.mentioned(title), values.shape[-1]
    stated = {part for name in names for part in headings.parse(name)[1:]}
    timed = stated & set(SECONDS) or "sample" in "".join(names).lower()
    unstated = set(SECONDS) - {"s"} if "delay" in stated & set(said) and not timed else set()
    if values.dtype.kind != "c" and not stated & {"real", "db", "linear"} and (last or width < 4):
        is_size = (width == 1 or "value" in stated) and not stated & {"power", "magnitude"}
        unstated |= _NOT_AMPLITUDES if is_size else {"db"}
        if not any(map(headings.is_known, names)):
            unstated |= _POLAR | ({"delay"} if last and width > 1 else set())
            first = next((word for word in said if word in ("real", "imaginary")), "")
            unstated |= set() if (first, width) == ("real", 2) else {"imaginary"}
    if words := " and ".join(sorted(unstated & set(said))):
        cure = "write one like re,im or mag,phase_deg or delay_ns,gain_db"
        raise Doubt(f"{title[:60]!r} speaks of {words}, but no header does: {cure}", _NAME_THEM)


def interpret(table: Table, names: Sequence[str], hints: Hints) -> Table:
    """The values that a matrix with these names for its columns, or with none, stands for."""
    if not names:
        return _unnamed(table)
    if len(names) != (width := table.view().shape[-1]):
        source = "--columns" if hints.columns else "the header"
        raise Refusal(f"{source} names {len(names)} columns of numbers, but a row has {width}")
    table = table.reshaped(lambda values: values.reshape(-1, width))
    matrix, heads = table.view(), list(map(headings.parse, names))
    if heads[-1].role == "index" and all(head.role in _NOT_VALUES for head in heads):
        # With no other to hold the values, a column such as "tap" or "sample" does.
        heads[-1] = Heading(names[-1], "value")
    roles = [head.role for head in heads]
    # With a sample rate at hand, times are delays too.
    timed = [i for i, head in enumerate(heads) if head.unit in SECONDS and hints.sample_rate]
    delay = roles.index("delay") if "delay" in roles else next(iter(timed), None)
    if {"real", "imaginary"} <= set(roles) or ("phase" in roles and set(roles) & set(SIZES)):
        table = _complex_values(table, heads)
    else:
        table = _plain_values(table, heads, delay is not None)
    for (name, role, unit), numbers in zip(heads, matrix.real.T):
        if role == "group" and np.any(numbers != numbers[0]):
            raise Refusal(
                f"the column {name!r} lists several estimates: give each a row of its own"
            )
        step = even_step(numbers) if role == "time" else None
        if step and unit:
            table = replace(table, sample_rate=float(f"{1 / (step * SECONDS[unit]):.7g}"))
        ticks = step and numbers[0] == 0 and (unit or step < 1)
        counts = numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1)
        if role in ("index", "time") and not (ticks or counts):
            table = replace(table, index=numbers)
    return table if delay is None else _placed(table, matrix[:, delay].real, heads[delay], hints)


def even_step(numbers: NDArray[Any]) -> float | None:
    """The step by which they rise, unless one is out of place by more than rounding can explain."""
    step = float(numbers[-1] - numbers[0]) / max(len(numbers) - 1, 1)
    line = numbers[0] + step * np.arange(len(numbers))
    return step if step > 0 and np.all(np.abs(numbers - line) < step / 8) else None


def _may_place(column: NDArray[Any]) -> bool:
    """Whether a column looks like indices or delays."""
    numbers = column.real
    if len(column) < 2 or column.imag.any() or numbers[0] < 0 or not np.all(np.diff(numbers) > 0):
        return False
    return bool(numbers[0] == 0 or (len(numbers) > 2 and np.all(numbers == np.round(numbers))))


def _complex_values(table: Table, heads: list[Heading]) -> Table:
    matrix = table.view()
    cartesian = {"real", "imaginary"} <= {head.role for head in heads}
    halves = (("real",), ("imaginary",)) if cartesian else (SIZES, ("phase",))
    first, second = ([i for i, head in enumerate(heads) if head.role in half] for half in halves)
    if len(first) != len(second) or np.iscomplexobj(matrix):
        names = listing([head.name for head in heads])
        raise Doubt(f"the columns {names} do not pair up to complex numbers", _NAME_THEM)
    values = np.empty((len(matrix), len(first)), complex)
    for target, one, other in zip(values.T, first, second):
        if cartesian:
            target.real, target.imag = matrix[:, one], matrix[:, other]
        elif heads[other].unit or not matrix[:, other].any():
            turn = np.exp(
                1j * matrix[:, other] * (np.pi / 180 if heads[other].unit == "deg" else 1)
            )
            target[:] = turn * _amplitudes(matrix[:, one], heads[one])
        else:
            cause = f"the polar column {heads[other].name!r} may be in degrees or radians"
            raise Doubt(f"{cause}: name it phase_deg or phase_rad", "--columns mag,phase_deg")
    table = table.noting(f"from {heads[first[0]].name[:40]} and {heads[second[0]].name[:40]}")
    for (name, role, _), column in zip(heads, matrix.T):
        if role not in (*_NOT_VALUES, *halves[0], *halves[1]):
            placing = _may_place(column) or "delay" in headings.mentioned(name)
            if placing and np.any(np.diff(column) != 1):
                cause = f"the column {name!r} may hold delays: name it delay, or remove it"
                raise Doubt(cause, "--columns, with delay or skip for it")
            table = table.noting(f"without the column {name[:40]!r}")
    return replace(table, view=values.view)


def _amplitudes(sizes: NDArray[Any], head: Heading) -> NDArray[Any]:
    if head.unit == "db" and not sizes.imag.any():
        return np.asarray(10 ** (sizes / 20))
    if (head.role != "value" or head.unit == "db") and (sizes != abs(sizes)).any():
        cause = f"the column {head.name!r} has complex or negative values: if in dB, name it so"
        raise Doubt(cause, _NAME_THEM)
    return np.sqrt(sizes) if head.role == "power" else sizes


def _plain_values(table: Table, heads: list[Heading], by_delay: bool) -> Table:
    """For a header that does not name both halves of a complex number."""
    places = [column for column, head in enumerate(heads) if head.role not in _NOT_VALUES]
    own, values = [heads[place] for place in places], table.view()[:, places]
    names, roles = listing([head.name for head in own or heads]), {head.role for head in own}
    if by_delay and len(own) == 1 and roles <= set(SIZES):
        # A power delay profile has no phases.
        return replace(table, view=_amplitudes(values, own[0]).view).noting(f"from {names}")
    said = roles.union(*(headings.mentioned(h.name) for h in own if h.unit or h.role == "unknown"))
    if not own or said & {*_POLAR, *_NOT_AMPLITUDES, "imaginary"}:
        cure = "the header must name both halves, as in mag_db,phase_deg or re,im"
        raise Doubt(f"the columns {names} are polar or partial: {cure}", _NAME_THEM)
    is_real, mixed = values.dtype.kind != "c", len(roles) > 1 and roles != {"label", "unknown"}
    if mixed or (is_real and len(own) == 2 and roles not in ({"value"}, {"unnamed"})):
        cause = f"the columns {names} may be parts of one complex number, or not"
        raise Doubt(f"{cause}: name them re,im or value,value", _NAME_THEM)
    if is_real and "unknown" in roles:
        if by_delay:
            raise Doubt(f"{names} may be gains, powers or dB: name it gain_db or so", _NAME_THEM)
        warn(f"{table.name}: taking {names} for plain values, not for powers or dB")
    table = replace(table, view=values.view)
    return table if len(own) == 1 or roles == {"value"} else _unnamed(table)


def _unnamed(table: Table) -> Table:
    values = table.view()
    if values.ndim == 2 and values.shape[1] > 1 and _may_place(values[:, 0]):
        cure = "remove it, or add a header like n,re,im or delay,gain or re,im"
        raise Doubt(f"the first column may be an index or delays: {cure}", _NAME_THEM)
    if values.shape[-1] != 2 or values.dtype.kind == "c":
        return table
    if values.size == 2:
        cause = "two numbers may be one complex value or two real: write 1+2i, or 2 lines"
        raise Doubt(cause, "--columns re,im or --columns value,value")
    merged = np.ascontiguousarray(values, float).view(complex)
    merged = merged[..., 0] if merged.ndim > 2 else merged
    return replace(table, view=merged.view).noting("from real and imaginary parts")


def _placed(table: Table, delays: NDArray[Any], head: Heading, hints: Hints) -> Table:
    """A row of taps for each column of gains."""
    if head.unit and not hints.sample_rate:
        raise Doubt(
            f"the column {head.name!r} needs the sample rate: write it in samples", "--rate"
        )
    exact = delays * (SECONDS[head.unit] * (hints.sample_rate or 0) if head.unit else 1)
    gains, whole = table.view(), np.round(exact)
    longest = min(MAX_BLOCK_LENGTH, _MAX_PLACED_VALUES // gains.shape[1])
    if not np.all((exact >= 0) & (whole < longest)):
        raise Refusal(f"the delays must be from 0 to {longest - 1} samples")
    if np.any(between := np.abs(exact - whole) > _DELAY_TOLERANCE):
        advice = "" if head.unit else "name their unit, as in delay_ns, or "
        raise Refusal(
            f"the delay {delays[between][0]:g} is {exact[between][0]:g} samples, but taps lie on "
            f"whole samples: {advice}give the channel's frequency response"
        )
    if len(np.unique(whole)) < len(whole):
        raise Refusal("a delay occurs twice: list each once, with a column for each estimate")
    taps = np.zeros((gains.shape[1], int(whole.max()) + 1), gains.dtype)
    taps[:, whole.astype(int)] = gains.T
    return replace(table, view=taps.view, index=None, by_delay=True).noting("placed by delay")
