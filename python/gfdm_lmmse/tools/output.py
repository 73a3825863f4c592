# SPDX-License-Identifier: GPL-3.0-or-later
"""What a command leaves behind: lines in which names stay text, and files that appear whole or not
at all, and never in the place of an input."""

from __future__ import annotations

import contextlib
import io
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from . import optional

# The running command's files. An input is known by its device and inode, which all of its paths and
# links share, and an output, which need not exist yet, by its resolved path.
_taken: ContextVar[dict[object, str]] = ContextVar("taken")


def shown(text: object) -> str:
    """With escapes for all that could drive a terminal, or that is no letter in any encoding."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def report(message: object, stream: TextIO | None = None) -> None:
    """One line on standard output, which may hold the names of files or text from them."""
    encoding = (stream or sys.stdout).encoding or "utf-8"
    line = shown(message).encode(encoding, "backslashreplace").decode(encoding)
    optional.print_line(line, stream)


def say(kind: str, message: object) -> None:
    """Likewise on standard error."""
    report(f"gfdm-lmmse: {kind}: {' '.join(str(message).split())}", sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


@contextlib.contextmanager
def command() -> Iterator[None]:
    """Within this, created() refuses a file that was given to reading(), or created before."""
    token = _taken.set({})
    try:
        yield
    finally:
        _taken.reset(token)


def reading(file: str | Path | int) -> None:
    """Protects an input, given by name or by descriptor, from the command's outputs."""
    status = os.stat(file)
    if stat.S_ISREG(status.st_mode):
        name = "on standard input" if isinstance(file, int) else file
        _taken.get({})[status.st_dev, status.st_ino] = f"the input {name}"


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


class _Output(io.FileIO):
    """Written under a hidden name beside its place. It has no buffer, so a full disk shows at the
    write, before any of the command's files has been replaced."""

    def __init__(self, name: str, force: bool) -> None:
        self._label, self._force = name, force
        self.place = Path(os.path.realpath(name))
        # A device or a pipe must not be replaced, and a folder gives its own error.
        self.direct = os.path.exists(name) and not os.path.isfile(name)
        hidden = f".{self.place.name[:50]}.{secrets.token_hex(4)}"
        self.part, self.old = (self.place.parent / (hidden + end) for end in (".part", ".old"))
        if not self.direct:
            if other := _taken.get({}).get(self.place):
                raise ValueError(f"{name} is also {other}: they must be different files")
            self._check_place()
            _taken.get({})[self.place] = f"the output {name}"
        with _naming(name):
            super().__init__(name if self.direct else self.part, "w" if self.direct else "x")

    def _check_place(self) -> None:
        try:
            status = os.stat(self._label)
        except FileNotFoundError:
            return
        if other := _taken.get({}).get((status.st_dev, status.st_ino)):
            raise ValueError(f"{self._label} is also {other}: name another output")
        if not self._force:
            raise FileExistsError(f"{self._label} exists: use --force to replace it")

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with _naming(self._label):
            while rest:
                rest = rest[os.write(self.fileno(), rest) :]
        return size

    def finish(self) -> None:
        self._check_place()
        with _naming(self._label):
            os.fsync(self.fileno())
            self.close()
        with contextlib.suppress(OSError):
            shutil.copymode(self.place, self.part)


@contextlib.contextmanager
def created_together(names: Sequence[str], force: bool) -> Iterator[Sequence[BinaryIO]]:
    """Files that all take their names if the `with` block ends without error, and else none."""
    with contextlib.ExitStack() as stack:
        streams = []
        for name in names:
            streams.append(stack.enter_context(_Output(name, force)))
            if not streams[-1].direct:
                stack.callback(streams[-1].part.unlink, missing_ok=True)
        yield streams
        _rename([stream for stream in streams if not stream.direct])


def _rename(files: Sequence[_Output]) -> None:
    for file in files:
        file.finish()
    try:
        for file in files:
            if file is not files[-1] and file.place.exists():
                os.replace(file.place, file.old)
            os.replace(file.part, file.place)
    finally:
        # The last renaming decides: until then, each earlier one can be undone.
        for file in files[:-1]:
            if not files[-1].part.exists():
                file.old.unlink(missing_ok=True)
            elif file.old.exists():
                os.replace(file.old, file.place)
            elif not file.part.exists():
                file.place.unlink()


@contextlib.contextmanager
def created(name: str | Path, force: bool) -> Iterator[BinaryIO]:
    """A file that takes its name only if the `with` block ends without error."""
    with created_together([str(name)], force) as (stream,):
        yield stream
