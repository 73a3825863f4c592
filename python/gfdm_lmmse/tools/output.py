# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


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
        stream = partial.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(name)) from None
    try:
        with stream:
            yield stream
        refuse_existing()
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
