# SPDX-License-Identifier: GPL-3.0-or-later
"""The packages that only some commands need."""

from __future__ import annotations

import importlib
import sys
from typing import Any

PURPOSES = {
    "sigmf": "SigMF recordings",
    "scipy": ".mat files",
    "matplotlib": "plots",
    "tqdm": "progress bars",
}


def cure(package: str) -> str:
    if sys.prefix != sys.base_prefix:
        return f"run `{sys.executable} -m pip install {package}`"
    if package == "sigmf":
        # Debian has no package of it, and guards its own Python against pip.
        return f"run `{sys.executable} -m pip install --user --break-system-packages sigmf`"
    return f"install the system's python3-{package}, or {package} with pip"


def load(module: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{PURPOSES[package]} need the package {package}: {cure(package)}"
        ) from None


def progress_bar(total: float | None, unit: str) -> Any:
    """A tqdm bar on standard error, if that is a terminal."""
    return load("tqdm").tqdm(total=total, unit=unit, unit_scale=True, disable=None, leave=False)
