# SPDX-License-Identifier: GPL-3.0-or-later
"""Register the blocks with GNU Radio Companion for this user."""

from __future__ import annotations

import argparse
import shutil
import site
import sys
from pathlib import Path

from .. import _require_gnuradio
from . import output

PACKAGE = Path(__file__).parents[1]
BLOCK_FILES = sorted((PACKAGE / "grc").glob("gfdm_lmmse_*.block.yml"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="undo the registration")


def _link_package(remove: bool) -> None:
    """GRC runs in the system's Python, which reads the user's site folder but no venv or prefix."""
    link = Path(site.getusersitepackages()) / "gnuradio" / PACKAGE.name
    if link.is_symlink() and (remove or link.resolve() != PACKAGE.resolve()):
        link.unlink()
        output.report(f"removed {link}")
    system_folders = site.getsitepackages([sys.base_prefix])
    if not (remove or link.exists() or str(PACKAGE.parents[1]) in system_folders):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(PACKAGE)
        output.report(f"linked {link} to {PACKAGE}")


def run(args: argparse.Namespace) -> int:
    _require_gnuradio("GNU Radio Companion")
    from ..blocks import companion

    folder = companion.user_block_folder()
    if args.remove:
        for file in BLOCK_FILES:
            (folder / file.name).unlink(missing_ok=True)
        output.report(f"removed the blocks from {folder}")
    else:
        folder.mkdir(parents=True, exist_ok=True)
        for file in BLOCK_FILES:
            shutil.copyfile(file, folder / file.name)
        output.report(f"copied {len(BLOCK_FILES)} blocks to {folder}: restart GNU Radio Companion")
    _link_package(args.remove)
    return 0
