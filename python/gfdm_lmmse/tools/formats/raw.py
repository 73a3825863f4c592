# SPDX-License-Identifier: GPL-3.0-or-later
"""Raw samples: I and Q in turn, with nothing between them. The other formats wrap these."""

from __future__ import annotations

import bisect
import itertools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import Refusal
from .recording import Recording
from .source import Pipe, Source, ending
from .table import Table

FORMATS = "cf32 (a File Sink), ci16 (UHD), ci8 (HackRF), cu8 (rtl_sdr) or cf64"
_ALIASES = {"cfile": "cf32", "complex64": "cf32", "complex128": "cf64"}
_ALIASES.update({f"fc{bits}": f"cf{bits}" for bits in (32, 64)})
_ALIASES.update({f"{mark}{bits}": f"ci{bits}" for mark in ("sc", "cs") for bits in (8, 16, 32)})
# No radio or estimator gives such values, but bytes of another type read as floats do.
_ABSURD = 1e15


@dataclass(frozen=True)
class SampleType:
    """Of I or Q: `kind` is f, i or u, and `zero` is the value that stands for no signal."""

    kind: str
    bits: int
    order: str = "<"
    zero: float | None = None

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
            parts *= np.float32(2.0 ** (1 - self.bits))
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


def interleaved(
    source: Source | Pipe,
    spans: Sequence[tuple[int, int | None]],
    sample_type: SampleType,
    antennas: int,
    container: str,
) -> Recording:
    """The samples in `spans`, each an offset and a size in bytes. A pipe has one, and only a pipe's
    may have the size None."""
    step = sample_type.size * antennas

    def report(extra: int) -> None:
        if extra:
            message = f"{source.name}: ignoring {extra} byte(s) after the last whole sample"
            warnings.warn(message, stacklevel=1)

    def decode(data: bytes) -> NDArray[Any]:
        return sample_type.decode(data[: len(data) // step * step]).reshape(-1, antennas).T

    description = f"{container}, {sample_type}"
    if isinstance(source, Pipe):
        ((first, size),) = spans

        def read_pipe(start: int, count: int) -> NDArray[Any]:
            count = count if size is None else min(count, size // step - start)
            data = source.read(first + start * step, count * step, min(count, 1) * step)
            report(len(data) if len(data) < step else 0)
            return decode(data)

        return Recording(read_pipe, None, description, antennas)

    sizes = [size or 0 for _, size in spans]
    starts = [0, *itertools.accumulate(size // step for size in sizes)]
    if not starts[-1]:
        raise Refusal("it holds no whole sample")
    report(sum(size % step for size in sizes))

    def read(start: int, count: int) -> NDArray[Any]:
        pieces, end = [], min(start + count, starts[-1])
        while start < end:
            span = bisect.bisect_right(starts, start) - 1
            stop = min(end, starts[span + 1])
            offset = spans[span][0] + (start - starts[span]) * step
            pieces.append(source.read(offset, (stop - start) * step))
            start = stop
        return decode(b"".join(pieces))

    return Recording(read, starts[-1], description, antennas)


def open_recording(source: Source | Pipe, raw_format: str | None) -> Recording:
    if ending(source.name) == "sdriq":
        raise Refusal("SDRangel's .sdriq cannot be read: record SigMF or WAV with it")
    sample_type = named_type(raw_format or ending(source.name))
    if sample_type is None:
        if raw_format:
            raise Refusal(f"--format must be {FORMATS}, got {raw_format!r}")
        raise Refusal(f"nothing in it tells the type of its samples: give --format {FORMATS}")
    if (by_ending := named_type(ending(source.name))) not in (None, sample_type):
        message = f"{source.name}: its ending says {by_ending}, but --format says {sample_type}"
        warnings.warn(message, stacklevel=1)
    elif sample_type.is_absurd(source.head):
        warnings.warn(
            f"{source.name}: as {sample_type} it has values above {_ABSURD:g}, so its type is "
            f"likely another: --format takes {FORMATS}",
            stacklevel=1,
        )
    size = None if isinstance(source, Pipe) else source.size
    return interleaved(source, [(0, size)], sample_type, 1, "raw")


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
