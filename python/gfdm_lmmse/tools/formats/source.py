# SPDX-License-Identifier: GPL-3.0-or-later
"""The bytes of a file, of a part of one, or of a pipe."""

from __future__ import annotations

import contextlib
import copy
import io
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

PIECE_BYTES = 1 << 20
MAX_UNPACKED_BYTES = 4 << 30
# Enough to tell every format: a tar archive's mark comes last, at byte 257.
_HEAD_BYTES = 512
# At most 32 MiB, as a pipe holds 64 KiB.
_QUEUED_READS = 512


class Source:
    """A regular file, or a part of one."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name = name
        self.size = os.fstat(file.fileno()).st_size
        self._file = file
        self._start = 0
        # Parts hold on to the whole, which closes the file when the last of them has gone.
        self._whole: Source | None = None
        weakref.finalize(self, file.close)

    @property
    def head(self) -> bytes:
        return self.read(0, _HEAD_BYTES)

    def read(self, offset: int, count: int) -> bytes:
        """Gives fewer bytes only at the end."""
        count = min(count, self.size - offset)
        return os.pread(self._file.fileno(), count, self._start + offset) if count > 0 else b""

    def pieces(self) -> Iterator[bytes]:
        return (self.read(offset, PIECE_BYTES) for offset in range(0, self.size, PIECE_BYTES))

    def part(self, name: str, offset: int, size: int) -> Source:
        part = copy.copy(self)
        part.name, part.size, part._start, part._whole = name, size, self._start + offset, self
        return part

    def stream(self) -> IO[bytes]:
        """For a library to read from."""
        return io.BufferedReader(_Stream(self))

    def map(self, dtype: DTypeLike, shape: tuple[int, ...], offset: int = 0) -> NDArray[Any]:
        return np.memmap(self._file, dtype, "r", self._start + offset, shape or (1,))


class _Stream(io.RawIOBase):
    """Reads in Python and in pieces, so that Ctrl-C gets through to a compiled library."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._offset = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        target = (0, self._offset, self._source.size)[whence] + offset
        if target < 0:
            raise OSError("the file is too short")
        self._offset = target
        return target

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(self._offset, min(len(buffer), PIECE_BYTES))
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)


class Pipe:
    """Standard input, a FIFO or a device, which can be read forwards only.

    A thread drains it. So a radio's tool does not overflow while a burst is decoded, and one
    program can feed several FIFOs in any order.
    """

    def __init__(self, name: str, path: Path | None) -> None:
        self.name = name
        self._arrivals: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_READS)
        self._buffer = bytearray()
        self._start = 0
        self._ended = False
        threading.Thread(target=self._drain, args=(path,), daemon=True).start()

    def _drain(self, path: Path | None) -> None:
        try:
            with open(path or os.dup(0), "rb", buffering=0) as file:
                while data := file.read(1 << 16):
                    self._arrivals.put(data)
            self._arrivals.put(b"")
        except OSError as error:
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
            if isinstance(arrival, OSError):
                raise arrival
            self._buffer += arrival
            self._ended = not arrival

    def pieces(self) -> Iterator[bytes]:
        offsets = itertools.count(0, PIECE_BYTES)
        return itertools.takewhile(len, (self.read(offset, PIECE_BYTES) for offset in offsets))


def open_source(name: str | Path) -> Source | Pipe:
    """The name - stands for standard input."""
    if name == "-":
        if os.isatty(0):
            raise Refusal("- stands for standard input, but nothing is piped into it")
        output.reading(0)
        return Pipe("standard input", None)
    output.reading(name)
    mode = os.stat(name).st_mode
    if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
        return Source(str(name), Path(name).open("rb", buffering=0))
    return Pipe(str(name), Path(name))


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
        raise Refusal(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB: unpack it "
            "yourself, to SigMF, raw samples or .npy"
        )


def spool(name: str, pieces: Iterable[bytes], size: int | None = None) -> Source:
    """Unpacks into a temporary file that has no name, and so cannot be left behind."""
    check_unpacked_size(size or 0)
    file = tempfile.TemporaryFile()  # noqa: SIM115
    spooled = Source(name, file)
    with optional.progress_bar(size, "B") as bar:
        for piece in pieces:
            spooled.size += len(piece)
            check_unpacked_size(spooled.size)
            try:
                file.write(piece)
                file.flush()
            except OSError as error:
                raise Refusal(
                    f"unpacking it into {tempfile.gettempdir()} failed ({error.strerror}): name "
                    "another folder in TMPDIR"
                ) from None
            bar.update(len(piece))
    return spooled


def seekable(source: Source | Pipe) -> Source:
    return spool(source.name, source.pieces()) if isinstance(source, Pipe) else source
