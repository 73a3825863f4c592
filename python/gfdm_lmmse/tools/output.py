# SPDX-License-Identifier: GPL-3.0-or-later
"""Lines on standard error, and output files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from . import optional


def say(kind: str, message: object) -> None:
    """One line, in which nothing from a file can drive the terminal."""
    line = " ".join(str(message).split())
    line = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
    optional.print_line(f"gfdm-lmmse: {kind}: {line}", sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


@contextlib.contextmanager
def created(name: str | Path, force: bool) -> Iterator[BinaryIO]:
    """Writes beside the file, which takes its name only if the `with` block ends without error."""
    path = Path(name).resolve()

    def refuse_existing() -> None:
        if path.exists() and not force:
            raise FileExistsError(f"{name} exists: use --force to replace it")

    if Path(name).exists() and not Path(name).is_file():
        # A device or a pipe must not be replaced, and a folder gives its own error.
        with open(name, "wb") as stream:
            yield stream
        return
    refuse_existing()
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        try:
            stream = partial.open("xb")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(name)) from None
        with stream:
            yield stream
        refuse_existing()
        os.replace(partial, path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
