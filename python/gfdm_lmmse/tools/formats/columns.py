# SPDX-License-Identifier: GPL-3.0-or-later
"""What the columns of a table mean, by their names: parts, polar values, delays and indices."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...bindings._kernels import MAX_BLOCK_LENGTH
from .errors import Doubt, Refusal
from .table import Table, listing

# The first pattern that matches a whole name, with spaces for its punctuation, gives its role.
_ROLES = {
    "skip": r"skip|ignore",
    "real": r"(re|i) ?\d*|in ?phase.*|.*real.*|re .*|.* re",
    "imaginary": r"(im|q) ?\d*|quadrature.*|.*imag.*|im .*|.* im",
    "delay": r"(\w+ )?(delays?|tau|τ|lags?)( in)? ?(samples?|[pnμum]?s(ec(onds?)?)?)?",
    "time": r"(t|time)( in)? ?(samples?|[pnμum]?s(ec(onds?)?)?)?",
    "index": r"|((tap|sample|bin|subcarrier) ?)?(index|idx|no|nr|number)|[nk]|unnamed 0|"
    r"sample|tap|path|bin|subcarrier|f|freq\w*( \w+)?|(f )?[kmg]?hz",
    "group": r"(block|frame|antenna|ant|stream|estimate|snapshot|rx|tx)( ?(index|idx|no|id))?",
    "phase": r"((phase|angle?|arg|phi|φ|theta)( \w+)??( in)?)? ?(deg(rees?)?|rad(ians?)?)?",
    "power": r"(\w+ )?(power|pwr)( in)? ?(db|lin(ear)?)?",
    "magnitude": r"(mag(nitude)?|abs|modulus)( \w+)??( in)? ?(db|lin(ear)?)?|db",
    "value": r"(\w+ )?(gains?|amp(l|litude)?)( in)? ?(db|lin(ear)?)?|"
    r"(h|values?|taps|coef\w*|weights?|response)( db)?",
    "unnamed": r"(v|var|col|column)? ?\d+",
}
_NOT_VALUES = ("skip", "group", "index", "time", "delay")
_SIZES = ("magnitude", "power", "value")
_SECONDS = {"": 1, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_UNIT = re.compile(r"|db|lin(ear)?|deg(rees?)?|rad(ians?)?|samples?|[pnμum]?s|[kmg]?hz")
_POLAR = r"mag|magnitude|abs|phase|angle|arg|deg|rad"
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


def _words(name: str) -> str:
    name = re.sub(r"\|\w+\|", "abs", name.lower()).replace("°", " deg")
    return " ".join(re.findall(r"[^\W_]+", name))


def _role(name: str) -> str:
    words = _words(name)
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), "unknown")


def are_known(names: Sequence[str]) -> bool:
    return are_complete(names) or (bool(names) and "unknown" not in map(_role, names))


def are_complete(names: Sequence[str]) -> bool:
    """Whether they name both halves of a complex number, so that any other column is an extra."""
    roles = set(map(_role, names))
    return roles >= {"real", "imaginary"} or ("phase" in roles and bool(roles & set(_SIZES)))


def are_units(names: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(_words(name)) for name in names)


def is_numbering(name: str) -> bool:
    return _role(name) in ("index", "time", "delay")


def remarks(names: Sequence[str], numeric: Sequence[bool]) -> frozenset[int]:
    """The extra columns that hold no numbers, going by which cells of the first row do."""
    return frozenset(
        column
        for column, name in enumerate(names)
        if _role(name) == "skip"
        or (_role(name) in ("unknown", "time", "index") and not any(numeric[column : column + 1]))
    )


def refuse_unmatched(lines: Sequence[str], values: NDArray[Any]) -> None:
    """For the lines above a table that did not name its columns, but may say what they hold."""
    for place, line in enumerate(lines, 1):
        words = _words(line).replace("in phase", "")
        if values.dtype.kind == "c" or (values.shape[1] > 3 and place < len(lines)):
            continue
        if re.search(rf"\b({_POLAR}{'|db' * (place == len(lines))})\b", words):
            raise Doubt(
                f"{line[:60]!r} speaks of polar values: add a header like mag,phase_deg or re,im",
                _NAME_THEM,
            )
        is_last = values.shape[1] > 1 and place == len(lines)
        if is_last and re.search(r"\bdelays?\b|\bimag.{0,30}\breal", words):
            raise Doubt(
                f"{line[:60]!r} does not name each column: add a header like delay,gain or re,im",
                _NAME_THEM,
            )


def interpret(table: Table, names: Sequence[str], sample_rate: float | None) -> Table:
    """The values that a matrix with these names for its columns, or with none, stands for."""
    matrix = table.view()
    if not names:
        return _interpret_unnamed(table)
    roles = [_role(name) for name in names]
    if roles[-1] == "index" and all(role in _NOT_VALUES for role in roles):
        # With no other to hold the values, a column such as "tap" or "sample" does.
        roles[-1] = "value"

    def having(*wanted: str) -> list[int]:
        return [column for column, role in enumerate(roles) if role in wanted]

    for column in having("group"):
        if np.any(matrix[:, column] != matrix[0, column]):
            raise Refusal(
                f"the column {names[column]!r} lists several estimates below each other: give "
                "each a row of its own"
            )
    if are_complete(names):
        values, note = _complex_values(matrix, names, roles)
        extras = having("unknown", "unnamed")
        for column in extras:
            if _may_place(matrix[:, column]) and not _counts(matrix[:, column], None):
                raise Doubt(
                    f"the column {names[column]!r} may hold delays: name it delay, or remove it",
                    "--columns, with delay or skip for it",
                )
        unused = (f"without the column {names[column][:40]!r}" for column in extras)
        table = replace(table, view=values.view).noting(note, *unused)
    else:
        table = _plain_values(table, names, roles)

    for column in having("index", "time", "delay"):
        numbers = matrix[:, column].real
        unit = _seconds(names[column])
        if roles[column] == "delay" or (unit and sample_rate):
            return _placed(table, _delays(numbers, names[column], unit, sample_rate))
        if not _counts(numbers, (0, 1)) and not (roles[column] == "time" and _ticks(numbers, unit)):
            table = replace(table, index=numbers)
    return table


def _counts(numbers: NDArray[Any], firsts: tuple[int, ...] | None) -> bool:
    return (firsts is None or numbers[0] in firsts) and bool(np.all(np.diff(numbers) == 1))


def _ticks(times: NDArray[Any], unit: float | None) -> bool:
    """Whether these are the times of one sample after the other, from 0."""
    step = times[-1] / max(len(times) - 1, 1)
    even = np.allclose(times, step * np.arange(len(times)), 0, abs(step) * _DELAY_TOLERANCE)
    return bool(even and step > 0 and (unit or step < 1))


def _may_place(column: NDArray[Any]) -> bool:
    """Whether a column looks like indices or delays."""
    if len(column) < 2 or np.any(np.imag(column[:100])) or column[0].real < 0:
        return False
    numbers = column.real
    if not np.all(numbers[1:] > numbers[:-1]):
        return False
    return bool(numbers[0] == 0 or (len(numbers) > 2 and np.all(numbers == np.round(numbers))))


def _complex_values(
    matrix: NDArray[Any], names: Sequence[str], roles: list[str]
) -> tuple[NDArray[Any], str]:
    cartesian = {"real", "imaginary"} <= set(roles)
    halves = (("real",), ("imaginary",)) if cartesian else (_SIZES, ("phase",))
    first, second = ([i for i, role in enumerate(roles) if role in half] for half in halves)
    if len(first) != len(second) or np.iscomplexobj(matrix):
        raise Doubt(f"the columns {listing(names)} do not pair up to complex numbers", _NAME_THEM)
    values = np.empty((len(matrix), len(first)), complex)
    for target, one, other in zip(values.T, first, second):
        if cartesian:
            target.real, target.imag = matrix[:, one], matrix[:, other]
        else:
            target[:] = np.exp(1j * _radians(matrix[:, other], names[other]))
            target *= _amplitudes(matrix[:, one], names[one])
    return values, f"from {listing([names[first[0]]])} and {listing([names[second[0]]])}"


def _radians(phases: NDArray[Any], name: str) -> NDArray[Any]:
    if "deg" in _words(name):
        return np.deg2rad(phases)
    if "rad" not in name and phases.any():
        raise Doubt(
            f"the polar column {name!r} may be in degrees or radians: name it phase_deg or "
            "phase_rad",
            "--columns, as in --columns mag,phase_deg",
        )
    return phases


def _amplitudes(sizes: NDArray[Any], name: str) -> NDArray[Any]:
    if _words(name).endswith("db"):
        with np.errstate(over="ignore"):
            return np.asarray(10 ** (sizes / 20))
    if _role(name) != "value" and np.any(sizes.real < 0):
        raise Doubt(f"the column {name!r} has negative values: if in dB, name it so", _NAME_THEM)
    return np.sqrt(sizes) if _role(name) == "power" else sizes


def _plain_values(table: Table, names: Sequence[str], roles: list[str]) -> Table:
    """For a header that does not name both halves of a complex number."""
    places = [column for column, role in enumerate(roles) if role not in _NOT_VALUES]
    if not places:
        raise Doubt(f"none of the columns {listing(names)} holds the values", _NAME_THEM)
    values = table.view()[:, places]
    found, named = {roles[place] for place in places}, [names[place] for place in places]
    if "delay" in roles and len(places) == 1 and found <= set(_SIZES):
        # A power delay profile has no phases.
        return replace(table, view=_amplitudes(values, named[0]).view).noting(f"from {named[0]}")
    polar = any(re.search(rf"\b({_POLAR})\b|db\b", _words(name)) for name in named)
    if polar or found & {"magnitude", "power", "phase", "imaginary"}:
        raise Doubt(
            f"the columns {listing(named)} are polar or partial: the header must name both halves, "
            "as in mag_db,phase_deg or re,im",
            _NAME_THEM,
        )
    table = replace(table, view=values.view)
    if found == {"value"} or len(places) == 1:
        return table
    if found == {"unnamed"} or (found == {"unknown"} and not _is_real_pair(values)):
        return _interpret_unnamed(table)
    raise Doubt(
        f"the columns {listing(named)} may be parts of one complex number, or not: name them re,im "
        "or value,value",
        _NAME_THEM,
    )


def _is_real_pair(values: NDArray[Any]) -> bool:
    return values.shape[1] == 2 and values.dtype.kind != "c"


def _interpret_unnamed(table: Table) -> Table:
    values = table.view()
    if values.shape[1] > 1 and _may_place(values[:, 0]):
        raise Doubt(
            "the first column may be an index or delays: remove it, or add a header like n,re,im, "
            "delay,gain or re,im",
            _NAME_THEM,
        )
    if not _is_real_pair(values):
        return table
    if len(values) == 1:
        raise Doubt(
            "two numbers may be one complex value or two real: write 1+2i, or 2 lines",
            "--columns re,im or --columns value,value",
        )
    merged = np.ascontiguousarray(values, float).view(complex)
    return replace(table, view=merged.view).noting("from real and imaginary parts")


def _seconds(name: str) -> float | None:
    """The length of the name's unit of time, if it has one."""
    unit = re.sub(
        r"^.*?(delays?(?![a-z])|delay|tau|τ|lags?(?![a-z])|lag|time|^t)", "", _words(name)
    )
    match = re.fullmatch(r"(?: in)? ?([pnμum]?)s(?:ec(?:onds?)?)?", unit)
    return _SECONDS[match[1]] if match else None


def _delays(
    numbers: NDArray[Any], name: str, unit: float | None, sample_rate: float | None
) -> NDArray[Any]:
    """In whole samples."""
    if unit and not sample_rate:
        raise Doubt(
            f"the column {name!r} needs the sample rate: give the delays in samples", "--rate"
        )
    exact = numbers * (unit * sample_rate if unit and sample_rate else 1)
    if not np.all((exact >= 0) & (exact < MAX_BLOCK_LENGTH)):
        raise Refusal(f"the delays must be from 0 to {MAX_BLOCK_LENGTH - 1} samples")
    whole = np.round(exact)
    if np.any(between := np.abs(exact - whole) > _DELAY_TOLERANCE):
        advice = "" if unit else "name their unit, as in delay_ns, or "
        raise Refusal(
            f"the delay {numbers[between][0]:g} is {exact[between][0]:g} samples, but taps lie on "
            f"whole samples: {advice}give the channel's frequency response"
        )
    if len(np.unique(whole)) < len(whole):
        raise Refusal("a delay occurs twice: list each once, with a column for each estimate")
    return whole.astype(int)


def _placed(table: Table, delays: NDArray[Any]) -> Table:
    """A row of taps for each column of gains."""
    gains = table.view()
    shape = gains.shape[1], int(delays.max()) + 1
    if shape[0] * shape[1] > _MAX_PLACED_VALUES:
        raise Refusal(f"a table of delays may give at most {_MAX_PLACED_VALUES} taps in all")
    taps = np.zeros(shape, gains.dtype)
    taps[:, delays] = gains.T
    return replace(table, view=taps.view, index=None, by_delay=True).noting("placed by delay")
