# SPDX-License-Identifier: GPL-3.0-or-later
import faulthandler
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.gfdm_lmmse.bindings import _kernels
from gnuradio.gfdm_lmmse.tools import cli
from hypothesis import HealthCheck, settings

# Tests start processes in other folders.
os.environ["PYTHONPATH"] = os.pathsep.join(
    os.path.abspath(path) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep)
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# The folders and files that the quick tier leaves out.
SLOW = {"blocks", "grc", "tools", "track", "test_docs.py"}

_TERMINAL = pytest.StashKey()


def pytest_configure(config):
    config.stash[_TERMINAL] = os.dup(sys.stderr.fileno())


def pytest_collection_modifyitems(items):
    """Marks the quick tier, and starts the lengthy tests early so that no core waits for them."""
    lengthy = [item for item in items if item.get_closest_marker("lengthy")]
    others = [item for item in items if not item.get_closest_marker("lengthy")]
    for item in others:
        if not {item.path.parent.name, item.path.name} & SLOW:
            item.add_marker("quick")
    # A worker takes a run of neighbours at once, so they are spread over the first half.
    step = len(others) // (2 * len(lengthy) + 1)
    for index, item in enumerate(lengthy):
        others.insert(index * step, item)
    items[:] = others


@pytest.fixture(autouse=True)
def time_limit(request):
    """Ends the run if a test hangs. Unlike a thread, this works while a deadlock holds the GIL."""
    seconds = 1800 if request.node.get_closest_marker("lengthy") else 400
    faulthandler.dump_traceback_later(seconds, exit=True, file=request.config.stash[_TERMINAL])
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def rng():
    return np.random.default_rng(2015)


@pytest.fixture(params=_kernels.simd_targets())
def simd_target(request):
    before = _kernels.simd_target()
    _kernels.select_simd_target(request.param)
    yield request.param
    _kernels.select_simd_target(before)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data is not in ../shared/data")
    return folder


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs gfdm-lmmse in an empty folder, checks its exit status and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        actual = cli.main(words.split())
        printed = capsys.readouterr()
        assert actual == status, printed
        return printed

    return run
