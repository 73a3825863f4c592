# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio and its Companion say about their own installation."""

from __future__ import annotations

from pathlib import Path

from gnuradio import gr
from gnuradio.grc.core.Config import Config


def version() -> str:
    return str(gr.version())


def block_folders() -> list[Path]:
    """The existing folders that GRC searches for blocks."""
    return [Path(folder) for folder in Config(version(), prefs=gr.prefs()).block_paths]


def user_block_folder() -> Path:
    return Path(Config.hier_block_lib_dir)
