# SPDX-License-Identifier: GPL-3.0-or-later
"""What the scripts and `doctor` do on systems with other versions of the dependencies."""

import os
import subprocess
import sys
import types
from pathlib import Path

import pytest
from gnuradio import gr

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def install_packages(tmp_path):
    """Runs the scripts' first step on a system that has no package but perhaps Highway."""

    def run(present, offered):
        programs = {
            "pkg-config": f"echo {present}" if present else "exit 1",
            "dpkg-query": "exit 1",
            "apt-cache": f"printf 'libhwy-dev:\\n  Installed: (none)\\n  Candidate: {offered}\\n'",
            "apt-get": f'echo "$@" >> {tmp_path}/calls',
            "sudo": 'exec "$@"',
        }
        for name, body in programs.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "calls").touch()
        result = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", f". '{ROOT}/scripts/common.sh'; install_packages"],
            env={"PATH": f"{tmp_path}:{os.defpath}"},
            capture_output=True,
            text=True,
        )
        return result, (tmp_path / "calls").read_text()

    return run


@pytest.mark.parametrize("present", ["0.16.0", None])
def test_an_old_highway_is_refused_with_the_cure_before_anything_is_installed(
    install_packages, present
):
    result, calls = install_packages(present, "0.16.0-3")
    assert result.returncode == 1 and "install" not in calls
    assert "Highway 0.16.0" in result.stderr and "```" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith("    export PKG_CONFIG_PATH=")


@pytest.mark.parametrize(("present", "offered"), [("1.2.0", "0.16.0-3"), (None, "1.0.3-3")])
def test_the_distributions_highway_is_installed_only_if_there_is_none(
    install_packages, present, offered
):
    result, calls = install_packages(present, offered)
    assert result.returncode == 0 and " gnuradio " in calls
    assert ("libhwy-dev" in calls) == (present is None)


@pytest.fixture
def gnuradio_3_11(monkeypatch, tmp_path):
    """Its GRC must be told the prefix, and keeps the user's folder in a module of its own."""

    class Config:
        def __init__(self, version, install_prefix, version_parts=None, name=None, prefs=None):
            self.block_paths = [str(tmp_path / "state"), install_prefix]

    paths = types.SimpleNamespace(get_state_directory=lambda: str(tmp_path / "state"))
    monkeypatch.setitem(sys.modules, "gnuradio.grc.paths", paths)
    monkeypatch.setitem(
        sys.modules, "gnuradio.grc.core.Config", types.SimpleNamespace(Config=Config)
    )
    monkeypatch.setattr(gr, "version", lambda: "v3.11.0.0git")
    monkeypatch.setattr("site.getusersitepackages", lambda: str(tmp_path / "site"))


def test_doctor_and_install_grc_find_the_blocks_of_gnu_radio_3_11(command, gnuradio_3_11, tmp_path):
    printed = command("doctor", status=1)
    assert "install 3.10" in printed.out and "not on that path" in printed.out and not printed.err
    command("install-grc")
    assert f"in {tmp_path}/state" in command("doctor", status=1).out


def test_doctor_reports_a_companion_that_it_cannot_ask(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "gnuradio.grc.core.Config", None)
    printed = command("doctor", status=1)
    assert "install GNU Radio Companion" in printed.out and "tqdm" in printed.out
