# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors that name the file and the cause."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator


class Refusal(ValueError):
    """An error whose text is meant for the user, also where it passes through a library."""


class Doubt(Refusal):
    """Text that can be read in two ways. `option` settles it, in a command that has that option."""

    def __init__(self, message: str, option: str) -> None:
        super().__init__(message)
        self.option = option


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Puts the file's name before what its reader raises."""
    try:
        yield
    except Doubt as doubt:
        raise Doubt(f"{name}: {doubt}", doubt.option) from None
    except (TypeError, ValueError) as error:
        raise Refusal(f"{name}: {error}") from None
    except (MemoryError, OverflowError, RecursionError):
        raise Refusal(f"{name}: it is damaged, or too large or too deeply nested") from None


@contextlib.contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Explains whatever a library or a parser of binary data raises."""
    try:
        yield
    except (Refusal, ImportError):
        raise
    except Exception as error:
        raise Refusal(
            f"this {kind} is damaged or cut short ({str(error)[:200] or type(error).__name__})"
        ) from None
