# SPDX-License-Identifier: GPL-3.0-or-later
"""Each way to install, tried outside the checkout."""

import fcntl
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = os.environ.get("GFDM_LMMSE_BUILD")
pytestmark = [
    pytest.mark.skipif(not BUILD, reason="scripts/test and ctest say where the build is"),
    pytest.mark.lengthy,
]


@pytest.fixture
def build_to_itself():
    """Installing and packaging both write the build folder's list of installed files."""
    with open(f"{BUILD}/CMakeCache.txt") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


@pytest.fixture
def shell(tmp_path):
    """Runs commands as a new user would, who has nothing of this project on any path."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    environment = {key: value for key, value in environment.items() if not key.startswith("XDG_")}

    def run(*words, status=0, home=tmp_path):
        result = subprocess.run(
            [str(word) for word in words],
            cwd=tmp_path,
            env={**environment, "HOME": str(home)},
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        assert result.returncode == status, result.stdout
        return result.stdout

    return run


def assert_passes_the_first_check(shell, program):
    shell(program, "tx", "-o", "test", "--force")
    assert " 10 packets" in shell(program, "rx", "test")


def assert_works_and_reaches_grc(shell, program):
    def registered():
        return shell("find", ".", "-path", "./.*", "-name", "gfdm_lmmse*").split()

    assert shell(program, "loopback", "--blocks", "100").endswith("correct\n")
    assert_passes_the_first_check(shell, program)
    shell(program, "install-grc")
    shell(program, "doctor")
    shell("grcc", "-o", ".", ROOT / "examples" / "symbol_loopback.grc")
    shell("sed", "-i", "s/GFDM/Old/", next(path for path in registered() if path.endswith(".yml")))
    assert "another version" in shell(program, "doctor", status=1)
    shell(program, "install-grc", "--remove")
    assert not registered()


@pytest.mark.usefixtures("build_to_itself")
def test_cmake_installs_a_package_that_cpp_links_and_uninstalls_it(shell, tmp_path):
    prefix = tmp_path / "prefix"
    shell("cmake", "--install", BUILD, "--prefix", prefix)
    assert_works_and_reaches_grc(shell, prefix / "bin" / "gfdm-lmmse")
    assert list(prefix.glob("**/py.typed"))
    manifest = (prefix / "share/gnuradio/manifests/gfdm_lmmse.yml").read_text()
    assert f"\nversion: {shell(prefix / 'bin' / 'gfdm-lmmse', '--version')}" in manifest
    shell("cmake", "-S", ROOT / "examples" / "cpp", "-B", "cpp", f"-DCMAKE_PREFIX_PATH={prefix}")
    shell("cmake", "--build", "cpp")
    assert float(shell("cpp/loopback").split()[-1]) < 1e-4
    shell("cmake", f"-DMANIFEST={BUILD}/install_manifest.txt", "-P", ROOT / "cmake/Uninstall.cmake")
    assert [path for path in prefix.rglob("*") if not path.is_dir() or "gfdm" in path.name] == []


@pytest.mark.skipif(sys.base_prefix != "/usr", reason="this is not the system's Python")
@pytest.mark.usefixtures("build_to_itself")
def test_the_debian_package_holds_a_working_module(shell, tmp_path):
    shell("cpack", "--config", f"{BUILD}/CPackConfig.cmake")
    (package,) = tmp_path.glob("*.deb")
    depends = shell("dpkg-deb", "--field", package, "Depends")
    assert all(name in depends for name in ("gnuradio", "libfftw3", "libhwy"))
    shell("dpkg-deb", "--extract", package, "root")
    assert list(tmp_path.glob("root/usr/share/gnuradio/grc/blocks/gfdm_lmmse_equalizer*"))
    assert list(tmp_path.glob("root/usr/lib/python3*/dist-packages/gnuradio/gfdm_lmmse"))
    assert shell("root/usr/bin/gfdm-lmmse", "loopback", "--blocks", "100").endswith("correct\n")
    assert_passes_the_first_check(shell, "root/usr/bin/gfdm-lmmse")


@pytest.mark.skipif(not importlib.util.find_spec("scikit_build_core"), reason="run scripts/test")
def test_the_wheel_works_beside_gnu_radio_and_without_it(shell, tmp_path):
    def pip(python, *words):
        shell(python, "-m", "pip", *words, home=Path.home())

    pip(sys.executable, "wheel", "--no-deps", "--no-build-isolation", ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    shell(sys.executable, "-m", "venv", "--system-site-packages", "radio")
    pip("radio/bin/python", "install", wheel)
    assert (
        shell("radio/bin/python", "-c", "import numpy; print(numpy.__file__)").strip()
        == np.__file__
    )
    assert_works_and_reaches_grc(shell, "radio/bin/gfdm-lmmse")

    shell(sys.executable, "-m", "venv", "plain")
    pip("plain/bin/python", "install", wheel, "numpy>=2")
    program = "plain/bin/gfdm-lmmse"
    assert "bound" in shell(program, "simulate", "--snr", "5", "--blocks", "9", "--channel", "eva")
    assert_passes_the_first_check(shell, program)
    assert list(tmp_path.glob("plain/**/gfdm_lmmse.sigmf-ext.md"))
    assert "--system-site-packages" in shell(program, "doctor", status=1)
    (line,) = shell(program, "loopback", status=1).splitlines()
    assert "needs GNU Radio" in line
    assert "pip install matplotlib" in shell(program, "simulate", "--plot", "a.png", status=1)
    code = "from gnuradio import gfdm_lmmse; gfdm_lmmse.equalizer_vcvc"
    printed = shell("plain/bin/python", "-c", code, status=1)
    assert printed.count("Traceback") == 1 and "needs GNU Radio" in printed.splitlines()[-1]
