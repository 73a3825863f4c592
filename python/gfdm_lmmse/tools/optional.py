# SPDX-License-Identifier: GPL-3.0-or-later
"""The packages that only some commands need."""

from __future__ import annotations

import contextlib
import importlib
import sys
from typing import Any, TextIO

PURPOSES = {
    "scipy": ".mat files",
    "h5py": ".mat files of version 7.3",
    "matplotlib": "plots",
    "tqdm": "progress bars",
}


def cure(package: str) -> str:
    if sys.prefix != sys.base_prefix:
        return f"run `{sys.executable} -m pip install {package}`"
    return f"install the system's python3-{package}, or {package} with pip"


def load(module: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{PURPOSES[package]} need the package {package}: {cure(package)}"
        ) from None


class _NoBar(contextlib.nullcontext["_NoBar"]):
    def __init__(self) -> None:
        super().__init__(self)

    def update(self, count: float = 1) -> None:
        pass


def _tqdm() -> Any:
    """None if it is missing, or if there is no terminal to draw on."""
    try:
        return load("tqdm").tqdm if sys.stderr.isatty() else None
    except ImportError:
        return None


def progress_bar(total: float | None, unit: str) -> Any:
    """A context manager with update(count), which draws on standard error where it can."""
    tqdm = _tqdm()
    return tqdm(total=total, unit=unit, unit_scale=True, leave=False) if tqdm else _NoBar()


def print_line(text: str, stream: TextIO | None = None) -> None:
    """Prints above any progress bar."""
    tqdm = _tqdm()
    (tqdm.write if tqdm else print)(text, file=stream or sys.stdout)
