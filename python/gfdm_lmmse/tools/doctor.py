# SPDX-License-Identifier: GPL-3.0-or-later
"""Report on the installation, and how to mend what is wrong."""

from __future__ import annotations

import argparse
import importlib.util
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import __version__, _require_gnuradio
from ..bindings import _kernels
from . import optional
from .install_grc import BLOCK_FILES, PACKAGE

# The topic, what was found, and the cure if that is a fault.
Finding = tuple[str, str, "str | None"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if the blocks cannot run or GRC does not have them."


def _python_with_gnuradio() -> Path | None:
    for folder in dict.fromkeys([*os.get_exec_path(), "/usr/bin"]):
        python = Path(folder, "python3")
        command = [str(python), "-c", "from gnuradio import gr"]
        if (
            os.access(python, os.X_OK)
            and not subprocess.run(command, capture_output=True).returncode
        ):
            return python
    return None


def _simd() -> Finding:
    try:
        return (
            "SIMD target",
            f"{_kernels.simd_target()}, of {', '.join(_kernels.simd_targets())}",
            None,
        )
    except ValueError as error:
        return "SIMD target", str(error), "unset GFDM_LMMSE_SIMD"


def _gnuradio() -> Iterator[Finding]:
    try:
        _require_gnuradio("a flowgraph")
        from ..blocks import companion
    except ImportError:
        cure = "install GNU Radio 3.10 (on Debian: apt install gnuradio), then run this again"
        if python := _python_with_gnuradio():
            cure = (
                f"{python} has it: install this module in a venv made by "
                f"`{python} -m venv --system-site-packages`, and keep the system's NumPy"
            )
        yield "GNU Radio", "cannot be imported, so only the NumPy interface works", cure
        return
    version = companion.version()
    is_supported = version.lstrip("v").startswith("3.10.")
    yield "GNU Radio", version, None if is_supported else "install 3.10: no other is supported"

    try:
        folders = companion.block_folders()
    except Exception as error:
        # GRC's internals change between versions, and some distributions package it apart.
        yield "GRC block path", f"unknown ({error})", "install GNU Radio Companion 3.10"
        return
    yield "GRC block path", os.pathsep.join(map(str, folders)), None
    copies = [
        [path for folder in folders if (path := folder / file.name).exists()]
        for file in BLOCK_FILES
    ]
    cure = "run `gfdm-lmmse install-grc`"
    if not all(copies):
        yield "GRC blocks", "not on that path", cure
    elif stale := [
        path
        for file, paths in zip(BLOCK_FILES, copies)
        for path in paths
        if path.read_bytes() != file.read_bytes()
    ]:
        yield "GRC blocks", f"{stale[0]} is of another version", f"{cure}, or remove that copy"
    else:
        yield "GRC blocks", f"{len(copies)} in {copies[0][0].parent}", None


def run(args: argparse.Namespace) -> int:
    findings: list[Finding] = [
        ("gfdm-lmmse", f"{__version__} in {PACKAGE}", None),
        ("interpreter", f"{sys.executable}, Python {platform.python_version()}", None),
        ("NumPy", np.__version__, None),
        _simd(),
        *_gnuradio(),
    ]
    for topic, found, cure in findings:
        print(f"{topic:16}{found}" + (f"\n{'':16}to mend: {cure}" if cure else ""))
    for package, purpose in optional.PURPOSES.items():
        if importlib.util.find_spec(package):
            print(f"{package:16}installed")
        else:
            print(f"{package:16}missing; for {purpose}, {optional.cure(package)}")
    return int(any(cure for _, _, cure in findings))
