# SPDX-License-Identifier: GPL-3.0-or-later
"""The words in the names of columns. A name is understood only if each of its words is."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from . import cells

SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SIZES = ("power", "magnitude", "value")

# The first of these that a name has a word for is its role, as in "tap gain" and "gain squared".
_QUANTITIES = {
    "skip": r"skip|ignore",
    "real": r"re|\w?real(e|teil)?|réel\w*|inphase",
    "imaginary": r"im|\w?imag(in\w+)?|quadrature",
    "phase": r"phases?|angles?|ang|arg(ument)?|phi|φ|theta|θ",
    "delay": r"delays?|tau|τ|lags?",
    "power": r"powers?|pwr|pdp|squared",
    "magnitude": r"mag(nitudes?)?|abs(olute)?|modulus|betrag",
    "value": r"gains?|amp(l|litudes?)?|h|values?|taps|coef\w*|weights?|response|cir|verstärkung",
    "time": r"t|time",
    "group": r"block|frame|antenna|ant|stream|estimate|snapshot|rx|tx",
    "index": r"index|idx|no|nr|num(ber)?|[nk]|samples?|tap|path|bin|subcarrier|f|freq\w*",
}
# Each unit has the roles that it fits, and gives the first to a name that has no better one.
_UNITS = {
    "db": (r"db([mcvwr]|fs|[muμ]v)?|decibels?", ("magnitude", "power", "value")),
    "watts": (r"[muμn]w|watts?", ("power",)),
    "linear": (r"lin(ear)?", ("value", "magnitude", "power", "real", "imaginary")),
    "deg": (r"deg(rees?)?|grad", ("phase",)),
    "rad": (r"rad(ians?)?", ("phase",)),
    "hz": (r"[kmg]?hz", ("index",)),
    "s": (r"s(ec(ond)?s?)?", ("time", "delay")),
    "ms": (r"(m|milli)s(ec(ond)?s?)?", ("time", "delay")),
    "us": (r"([uμ]|micro)s(ec(ond)?s?)?", ("time", "delay")),
    "ns": (r"(n|nano)s(ec(ond)?s?)?", ("time", "delay")),
    "ps": (r"(p|pico)s(ec(ond)?s?)?", ("time", "delay")),
}
_WORDS = {
    **_QUANTITIES,
    **{unit: words for unit, (words, _) in _UNITS.items()},
    "filler": r"[a-oq-zα-ω]|in|of|the|id|ch|chan(nel)?|part|component|complex|impulse|data|signal|"
    r"rel(ative)?|excess|av(g|e|erage)?|mean|norm(ali[sz]ed)?|measured|est(imated)?|unwrapped|"
    r"cluster|ray|echo|pulse|filter|volts?|voltage|iq|offset|shift|fading|multipath|alpha",
}
_PHRASES = (
    (r"(?!Hz|(?<=d)B)((?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z]))", " "),
    (r"(?i)in.?phase", "inphase"),
    (r"\|[^|]+\|", " abs "),
    (r"(\^|\*\*)2\b", " squared"),
    (r"(?i)(?<=mag|abs)2\b", " maybe squared"),
    (r"(?i)\bs\d\d\b", "h"),
    (r"(?i)(level|\bp)(?=[\W_]*(in )?db)", ""),
    (r"(?i)(?<=[(\[/_])w\b", "watts"),
    ("°", " deg"),
)
# In a title, "SNR: 20 dB" and "unit power" say nothing about the numbers below.
_SETTINGS = re.compile(
    r"(?i)(\w+ ?([(\[]\w+[)\]] ?)?[:=] ?|power (of )?)?(?<![\w^])[-+]?\d[\d.e]* ?(db\w*|\w?[sw]\b)?"
    r"|delay spread|phase noise|(unit|noise|total|tx|transmit) power"
)


class Heading(NamedTuple):
    """Besides the keys of _QUANTITIES, the role may be "label" for a name that only tells columns
    apart, as ant0 does, "unnamed" for one that a program made up, and "unknown"."""

    name: str
    role: str
    unit: str = ""


@functools.lru_cache(4096)
def _kind(word: str) -> str:
    return next((kind for kind, form in _WORDS.items() if re.fullmatch(form, word)), "unknown")


def _kinds(text: str) -> list[str]:
    for phrase, plain in _PHRASES:
        text = re.sub(phrase, plain, text)
    kinds: list[str] = []
    # Short numbers only label a column, but "x 1000", % and * scale it.
    for word in re.findall(r"[^\W\d_]+|\d{3,}|[%*^]", text.lower()):
        splits = ([word[:cut], word[cut:]] for cut in range(3, min(len(word) - 1, 12)))
        known = (parts for parts in ([word], *splits) if "unknown" not in map(_kind, parts))
        kinds += map(_kind, next(known, [word]))
    return kinds


def mentioned(title: str) -> list[str]:
    """The quantities and units that a line of prose speaks of."""
    return _kinds(_SETTINGS.sub(" ", title[:1000]))


def are_units(names: Sequence[str]) -> bool:
    units = {name.lower().strip("()[] ") for name in names} - {"", "-"}
    return bool(units) and all(
        u in ("°", "samples", "v", "mv") or _kind(u) in _UNITS for u in units
    )


@functools.lru_cache(1 << 17)
def parse(name: str) -> Heading:
    plain = name.lower().strip()
    if re.fullmatch(r"(v|var|col|column)? ?\d+", plain):
        return Heading(name, "unnamed")
    if plain in ("", "#", "unnamed: 0"):
        return Heading(name, "index")
    kinds = set(_kinds(name[:200]))
    roles = [role for role in _QUANTITIES if role in kinds]
    units = [unit for unit in _UNITS if unit in kinds and plain not in ("s", "second")]
    strong = [role for role in roles if role in ("real", "imaginary", "phase", "delay", "power")]
    part = re.search(r"(?<![a-z])([iq])(?![a-z])", plain)
    if part and set(roles) <= {"value", "group"}:
        roles = strong = ["real" if part[1] == "i" else "imaginary"]
    role = roles[0] if roles else "label"
    if units and not strong and role not in _UNITS[units[0]][1] and role != "time":
        role = _UNITS[units[0]][1][0]
    elif role in ("group", "index", "time") and re.search(r"\d", plain):
        role = "label"
    # No further word can make a real or an imaginary part anything else.
    odd = "unknown" in kinds and role not in ("real", "imaginary")
    if odd or len(strong) > 1 or plain == "id" or any(role not in _UNITS[u][1] for u in units):
        return Heading(name, "unknown")
    return Heading(name, role, units[0] if units else "")


def is_known(name: str) -> bool:
    return parse(name).role not in ("unknown", "label")


def are_complete(names: Sequence[str]) -> bool:
    """Whether they name both halves of a complex number, or of a path."""
    roles = {parse(name).role for name in names[:200]}
    sized = bool(roles & set(SIZES)) and bool(roles & {"phase", "delay"})
    return sized or roles >= {"real", "imaginary"}


def say_all(names: Sequence[str]) -> bool:
    """Whether a line of these names is surely a header."""
    return any(names) and (all(map(is_known, names)) or are_complete(names))


def remarks(names: Sequence[str], first_row: Sequence[str]) -> list[int]:
    """The columns to leave out: those named so, and those of text beside known values."""
    roles, row = [parse(name).role for name in names], [*first_row, *[""] * len(names)]
    spare = {"unknown"} if "value" in roles else set()
    spare |= {"unknown", "label", "time", "index"} if are_complete(names) else set()
    text = [n for n, role in enumerate(roles) if role in spare and not cells.is_number(row[n])]
    return sorted(text + [n for n, role in enumerate(roles) if role == "skip"])
