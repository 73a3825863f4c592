# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio and its Companion say about their own installation."""

from __future__ import annotations

import importlib
import inspect
from pathlib import Path
from typing import Any

from gnuradio import gr


def version() -> str:
    return str(gr.version())


def _config() -> Any:
    config = importlib.import_module("gnuradio.grc.core.Config").Config
    # From GNU Radio 3.11 on it must be told the prefix.
    needs_prefix = "install_prefix" in inspect.signature(config).parameters
    prefix = {"install_prefix": gr.prefix()} if needs_prefix else {}
    return config(version(), prefs=gr.prefs(), **prefix)


def block_folders() -> list[Path]:
    """The existing folders that GRC searches for blocks."""
    return [Path(folder) for folder in _config().block_paths]


def user_block_folder() -> Path:
    folder = getattr(_config(), "hier_block_lib_dir", None)
    return Path(folder or importlib.import_module("gnuradio.grc.paths").get_state_directory())
