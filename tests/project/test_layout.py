# SPDX-License-Identifier: GPL-3.0-or-later
"""The tree is as docs/architecture.md says."""

import ast
import os
import re
from pathlib import Path

import pytest
from gnuradio import gfdm_lmmse as gl

ROOT = Path(__file__).resolve().parents[2]
# Each may include those before it.
ROOMS = [
    "simd",
    "core",
    "air",
    "equalizer",
    "tones",
    "acquire",
    "track",
    "coding",
    "link",
    "frames",
]


def included(path):
    """The files of lib/ that a file includes. They must be named from lib/, not relative to it."""
    names = re.findall(r'^\s*#\s*include\s*(["<])(.+)[">]', path.read_text(), re.M)
    return [name for mark, name in names if mark == '"' or (ROOT / "lib" / name).exists()]


def test_includes_point_one_way():
    lib = ROOT / "lib"
    leaves = {f"core/{path.name}" for path in lib.glob("core/*.h") if not included(path)}
    sources = [path for path in lib.rglob("*") if path.suffix in (".cc", ".h")]
    assert {path.relative_to(lib).parts[0] for path in sources} == set(ROOMS)
    wrong = [
        f"{path.relative_to(lib)} includes {name}"
        for path in sources
        for name in set(included(path)) - leaves
        if name.split("/")[0] not in ROOMS[: ROOMS.index(path.relative_to(lib).parts[0]) + 1]
        or ".." in name
    ]
    assert wrong == []


def test_the_installed_headers_need_none_of_the_private_ones():
    assert {name for path in ROOT.glob("include/*/*.h") for name in included(path)} == set()


def test_the_changelog_starts_with_this_version():
    assert re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == gl.__version__


def test_imports_point_one_way_and_only_blocks_import_gnu_radio():
    layers = ["bindings", "", "link", "frames", "blocks", "tools"]
    package = ROOT / "python" / "gfdm_lmmse"
    for path in package.rglob("*.py"):
        if path.parent == package and path.name.startswith("__"):
            continue
        own = layers.index("".join(path.relative_to(package).parts[:-1][:1]))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, (ast.Import, ast.ImportFrom)):
                first = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
                assert first not in layers[own + 1 :], path
                assert first not in ("gnuradio", "pmt") or layers[own] == "blocks", path


@pytest.mark.skipif("GFDM_LMMSE_BUILD" not in os.environ, reason="no build folder is named")
def test_the_tests_import_this_build_and_no_installed_copy():
    assert Path(gl.__file__).is_relative_to(os.environ["GFDM_LMMSE_BUILD"])
