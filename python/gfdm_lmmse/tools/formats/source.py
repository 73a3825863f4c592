# SPDX-License-Identifier: GPL-3.0-or-later
"""The bytes of a file, of a part of one, or of a pipe."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import os
import queue
import stat
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import optional, output
from .errors import Refusal

PIECE_BYTES = 1 << 16
ENDLESS = 1 << 62
MAX_UNPACKED_BYTES = 4 << 30
# Enough to tell every format: a tar archive's mark comes last, at byte 257.
_HEAD_BYTES = 512
# At most 32 MiB.
_QUEUED_READS = 512
# Each is an offset and a size in bytes.
Spans = Iterable[tuple[int, int]]


class Source:
    """A regular file."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self.size, self._file = name, os.fstat(file.fileno()).st_size, file
        weakref.finalize(self, file.close)

    @property
    def head(self) -> bytes:
        return self.read(0, _HEAD_BYTES)

    def read(self, offset: int, count: int, enough: int | None = None) -> bytes:
        """Gives fewer bytes only at the end."""
        count = min(count, self.size - offset)
        return os.pread(self._file.fileno(), count, offset) if count > 0 else b""

    def joined(self, spans: Spans, name: str | None = None) -> Source:
        """Those bytes as a file, which can be read but not streamed or mapped."""
        return _Joined(name or self.name, self, spans)

    def stream(self) -> IO[bytes]:
        """For a library to read from, for as long as this source is kept."""
        self._file.seek(0)
        return open(self._file.fileno(), "rb", closefd=False)

    def map(self, dtype: DTypeLike, shape: tuple[int, ...], offset: int = 0) -> NDArray[Any]:
        return np.memmap(self._file, dtype, "r", offset, shape or (1,))


class _Joined(Source):
    def __init__(self, name: str, whole: Source, spans: Spans) -> None:
        self._spans = [(offset, max(min(size, whole.size - offset), 0)) for offset, size in spans]
        self._starts = [0, *itertools.accumulate(size for _, size in self._spans)]
        self.name, self.size, self._whole = name, self._starts[-1], whole

    def read(self, offset: int, count: int, enough: int | None = None) -> bytes:
        parts, end = [], min(offset + count, self.size)
        while offset < end:
            span = bisect.bisect_right(self._starts, offset) - 1
            size = min(end, self._starts[span + 1]) - offset
            parts.append(self._whole.read(self._spans[span][0] + offset - self._starts[span], size))
            offset += size
        return b"".join(parts)


class Pipe:
    """Standard input, a FIFO or a device, which can be read forwards only.

    A thread drains it. So a radio's tool does not overflow while a burst is decoded, and one
    program can feed several FIFOs in any order.
    """

    def __init__(self, name: str, arrivals: Iterable[bytes]) -> None:
        self.name, self._buffer, self._start, self._ended = name, bytearray(), 0, False
        self._arrivals: queue.Queue[bytes | Exception] = queue.Queue(_QUEUED_READS)
        threading.Thread(target=self._drain, args=(arrivals,), daemon=True).start()

    def _drain(self, arrivals: Iterable[bytes]) -> None:
        try:
            for data in itertools.chain(arrivals, [b""]):
                self._arrivals.put(data)
        except Exception as error:
            self._arrivals.put(error)

    @property
    def head(self) -> bytes:
        return self.read(0, _HEAD_BYTES)

    def read(self, offset: int, count: int, enough: int | None = None) -> bytes:
        """Waits for `count` bytes, or only for `enough`. What lies before `offset` is forgotten."""
        assert offset >= self._start
        while True:
            passed = min(offset - self._start, len(self._buffer))
            del self._buffer[:passed]
            self._start += passed
            needed = (enough or count) if self._arrivals.empty() else count
            if self._ended or len(self._buffer) >= needed:
                return bytes(self._buffer[:count])
            arrival = self._arrivals.get()
            if isinstance(arrival, Exception):
                raise arrival
            self._buffer += arrival
            self._ended = not arrival

    def joined(self, spans: Spans) -> Pipe:
        return Pipe(self.name, (data for span in spans for data in pieces(self, *span)))


def pieces(source: Source | Pipe, offset: int = 0, size: int = ENDLESS) -> Iterator[bytes]:
    while size and (data := source.read(offset, min(size, PIECE_BYTES), 1)):
        yield data
        offset, size = offset + len(data), size - len(data)


def _arrivals(file: Path | int) -> Iterator[bytes]:
    with open(file, "rb", buffering=0) as stream:
        yield from iter(lambda: stream.read(PIECE_BYTES), b"")


def open_source(name: str | Path) -> Source | Pipe:
    """The name - stands for standard input."""
    if name == "-":
        if os.isatty(0):
            raise Refusal("- stands for standard input, but nothing is piped into it")
        output.reading(0)
        return Pipe("standard input", _arrivals(os.dup(0)))
    output.reading(name)
    mode = os.stat(name).st_mode
    if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
        return Source(str(name), Path(name).open("rb", buffering=0))
    return Pipe(str(name), _arrivals(Path(name)))


def split_name(name: str) -> tuple[str, str]:
    """file.mat:taps as the file, and the variable or the recording in it."""
    file, _, inner = name.rpartition(":")
    if os.path.exists(name) or not (file == "-" or os.path.exists(file)):
        return name, ""
    return file, inner


def ending(name: str) -> str:
    """In lower case, without its dot, and without that of a compressor."""
    parts = Path(name).name.lower().split(".")[1:]
    if parts and parts[-1] in ("gz", "xz", "bz2"):
        parts.pop()
    return parts[-1] if parts else ""


def find_file(path: Path) -> Path | None:
    """That file, or one whose name differs in letter case alone."""
    if path.exists():
        return path
    with contextlib.suppress(OSError):
        for other in sorted(path.parent.iterdir()):
            if other.name.lower() == path.name.lower():
                return other
    return None


def check_unpacked_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        cure = "unpack it yourself, to SigMF, raw samples or .npy"
        raise Refusal(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB: {cure}"
        )


def spool(name: str, parts: Iterable[bytes], size: int | None = None) -> Source:
    """Unpacks into a temporary file that has no name, and so cannot be left behind."""
    check_unpacked_size(size or 0)
    file = tempfile.TemporaryFile()  # noqa: SIM115
    spooled = Source(name, file)
    with optional.progress_bar(size, "B") as bar:
        for piece in parts:
            spooled.size += len(piece)
            check_unpacked_size(spooled.size)
            try:
                file.write(piece)
                file.flush()
            except OSError as error:
                cause = f"unpacking it into {tempfile.gettempdir()} failed ({error.strerror})"
                raise Refusal(f"{cause}: name another folder in TMPDIR") from None
            bar.update(len(piece))
    return spooled


def seekable(source: Source | Pipe) -> Source:
    return spool(source.name, pieces(source)) if isinstance(source, Pipe) else source
