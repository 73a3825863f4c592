# SPDX-License-Identifier: GPL-3.0-or-later
"""Raw samples: I and Q in turn, with nothing between them. The other formats wrap these."""

from __future__ import annotations

import re
import struct
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import Refusal, warn
from .recording import Mark, Recording, parse_time
from .source import ENDLESS, Pipe, Source, ending
from .table import Table

FORMATS = "cf32 (a File Sink), ci16 (UHD), ci8 (HackRF), cu8 (rtl_sdr) or cf64"
_ALIASES = {"cfile": "cf32", "complex": "cf32", "complex64": "cf32", "complex128": "cf64"}
_ALIASES.update({f"fc{bits}": f"cf{bits}" for bits in (32, 64)})
_ALIASES.update({f"{mark}{bits}": f"ci{bits}" for mark in ("sc", "cs") for bits in (8, 16, 32)})
# URH counts the bits of I and Q together.
_ALIASES.update(complex16s="ci8", complex16u="cu8", complex32s="ci16", complex32u="cu16")
_GQRX = re.compile(r"(?i)(?:_(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d))?_(\d+)_(\d+)_fc\.raw")
_URH = re.compile(r"-(\d+(?:[_.,]\d+)?[kKMG]?)Hz-(\d+(?:[_.,]\d+)?[kKMG]?)Sps")
# No radio or estimator gives such values, but bytes of another type read as floats do.
_ABSURD = 1e15


@dataclass(frozen=True)
class SampleType:
    """Of I or Q: `kind` is f, i or u, `zero` is no signal, and full scale has `used` bits."""

    kind: str
    bits: int
    order: str = "<"
    zero: float | None = None
    used: int | None = None

    def __str__(self) -> str:
        return f"c{self.kind}{self.bits}" + "_be" * (self.order == ">")

    @property
    def size(self) -> int:
        """The bytes of a sample."""
        return self.bits // 4

    def decode(self, data: bytes) -> NDArray[np.complex64]:
        """Scales integers to ±1."""
        if self.bits == 24:
            padded = np.pad(np.frombuffer(data, "u1").reshape(-1, 3), ((0, 0), (1, 0)))
            return replace(self, bits=32).decode(padded.tobytes())
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.frombuffer(data, f"{self.order}{self.kind}{self.bits // 8}").astype("f4")
        if self.kind == "u":
            parts -= np.float32(self.zero or 2 ** (self.bits - 1))
        if self.kind != "f":
            parts *= np.float32(2.0 ** (1 - (self.used or self.bits)))
        return parts.view(np.complex64)

    def is_absurd(self, head: bytes) -> bool:
        sizes = np.abs(self.decode(head[: len(head) // self.size * self.size]).view("f4"))
        with np.errstate(invalid="ignore"):
            return bool(np.any((sizes > _ABSURD) & np.isfinite(sizes)))


def sigmf_type(name: str) -> SampleType | None:
    """For a complex type as SigMF names it."""
    match = re.fullmatch(r"c(f(?:32|64)|[iu](?:8|16|32))[-_ ]?(le|be)?", name.strip().lower())
    if not match:
        return None
    return SampleType(match[1][0], int(match[1][1:]), ">" if match[2] == "be" else "<")


def named_type(name: str) -> SampleType | None:
    """For a file's ending or --format."""
    bare = re.sub(r"[\s_.-]", "", name.lower())
    found = sigmf_type(_ALIASES.get(bare, bare))
    # The zero of an RTL-SDR lies between two values.
    return replace(found, zero=127.5) if found == SampleType("u", 8) else found


def interleaved(source: Source | Pipe, stored: SampleType, antennas: int, kind: str) -> Recording:
    """For a source that is nothing but samples."""
    step = stored.size * antennas

    def report(extra: int) -> None:
        if extra:
            warn(f"{source.name}: ignoring {extra} byte(s) after the last whole sample")

    def read(start: int, count: int) -> NDArray[Any]:
        data = source.read(start * step, count * step, min(count, 1) * step)
        report(len(data) if length is None and len(data) < step else 0)
        return stored.decode(data[: len(data) // step * step]).reshape(-1, antennas).T

    length, extra = (None, 0) if isinstance(source, Pipe) else divmod(source.size, step)
    if length == 0:
        raise Refusal("it holds no whole sample")
    report(extra)
    return Recording(read, length, f"{kind}, {stored}", antennas)


def open_recording(source: Source | Pipe, raw_format: str | None) -> Recording:
    """What is known of raw samples stands in their name, or in the 32 bytes before SDRangel's."""
    head, name = source.head, Path(source.name).name
    if head[28:32] == zlib.crc32(head[:28]).to_bytes(4, "little") and head[20] in (16, 24):
        rate, frequency, stamp, bits = struct.unpack_from("<IQQI", head)
        stored = SampleType("i", 16) if bits == 16 else SampleType("i", 32, used=24)
        samples = interleaved(source.joined([(32, ENDLESS)]), stored, 1, "SDRangel")
        # Versions before 6.16.2 count seconds, and later ones milliseconds.
        time = (stamp, 0.0) if stamp < 10**11 else (stamp // 1000, stamp % 1000 / 1000)
        return samples.stating(rate, frequency, [Mark(0, 0, time)])
    if ending(name) == "sdriq" and not raw_format:
        raise Refusal("its header is damaged, or from SDRangel before 4.2.1: give --format")
    gqrx, urh = _GQRX.search(name), _URH.search(name)
    by_name = named_type("cf32" if gqrx else ending(name))
    sample_type = named_type(raw_format) if raw_format else by_name
    if sample_type is None:
        if raw_format:
            raise Refusal(f"--format must be {FORMATS}, got {raw_format!r}")
        raise Refusal(f"nothing in it tells the type of its samples: give --format {FORMATS}")
    if by_name not in (None, sample_type):
        warn(f"{source.name}: its ending says {by_name}, but --format says {sample_type}")
    elif sample_type.is_absurd(head):
        cause = f"as {sample_type} it has values above {_ABSURD:g}, so its type is likely another"
        warn(f"{source.name}: {cause}: --format takes {FORMATS}")
    samples = interleaved(source, sample_type, 1, "Gqrx" if gqrx else "URH" if urh else "raw")
    if gqrx:
        date = "{}-{}-{}T{}:{}:{}".format(*gqrx.groups())
        start = Mark(0, 0, parse_time("the date in its name", date) if gqrx[1] else None)
        return samples.stating(int(gqrx[8]), int(gqrx[7]), [start])
    # The date in URH's names is that of the saving, and their decimal mark is an underscore.
    plain = str.maketrans({"_": ".", ",": ".", "k": "e3", "K": "e3", "M": "e6", "G": "e9"})
    frequency, rate = (float(urh[n].translate(plain)) if urh else 0 for n in (1, 2))
    return samples.stating(rate, frequency)


def open_table(source: Source, sample_type: SampleType) -> Table:
    count, extra = divmod(source.size, sample_type.size)
    if sample_type.kind != "f":
        raise Refusal(f"raw values must be cf32 or cf64, not {sample_type}")
    if extra:
        raise Refusal(f"its {source.size} bytes are no whole number of {sample_type} values")
    if sample_type.is_absurd(source.head):
        raise Refusal(
            f"as {sample_type} it has values above {_ABSURD:g}: NumPy's complex64 needs the ending "
            ".cf32, and complex128 the ending .cf64"
        )
    dtype = f"{sample_type.order}c{sample_type.size}"
    return Table(source.name, lambda: source.map(dtype, (count,)), "raw", (str(sample_type),))
