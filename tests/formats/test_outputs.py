# SPDX-License-Identifier: GPL-3.0-or-later
"""An output replaces no input, appears whole or not at all, and has a name that stays text."""

import json
import os
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gnuradio.gfdm_lmmse.tools import formats, output, plots
from oracle import gaussian
from recorded import PROGRAM, samples_of

EQUALIZE = "equalize y.cf32 -K 4 -M 3 --taps t.csv"


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def inputs(command):
    np.ones(12, "c8").tofile("y.cf32")
    Path("t.csv").write_text("1\n0.5i\n")


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("name", ["t.csv", "./folder/../t.csv", "soft.csv", "hard.csv"])
def test_no_path_or_link_leads_an_output_to_an_input(inputs, name, force):
    os.mkdir("folder"), os.symlink("t.csv", "soft.csv"), os.link("t.csv", "hard.csv")
    before = contents()
    with output.command(), pytest.raises(ValueError, match=r"is also the input t\.csv"):
        formats.read_vector("t.csv")
        with output.created(name, force):
            pass
    assert contents() == before


def test_a_command_keeps_its_output_off_each_of_its_inputs(command, inputs):
    command(f"{EQUALIZE} -o pair")
    before = contents()
    for words in (f"{EQUALIZE} -o t.csv", "rx pair -o pair.sigmf-data", "tx -i y.cf32 -o y.cf32"):
        assert "is also the input" in command(f"{words} -f", status=1).err
    with open("y.cf32") as stream:
        words = [*PROGRAM, "rx", "-", "--format", "cf32", "-f", "-o", "y.cf32"]
        assert subprocess.run(words, stdin=stream, capture_output=True).returncode == 1
    assert contents() == before


def test_an_input_that_is_opened_after_the_output_is_safe_too(inputs):
    refused = pytest.raises(ValueError, match="is also the input")
    with output.command(), refused, output.created("t.csv", True):
        formats.read_vector("t.csv")
    assert Path("t.csv").read_text() == "1\n0.5i\n"


def test_two_outputs_cannot_share_a_file_but_may_share_a_device(inputs):
    os.symlink("a", "b")
    with output.command(), output.created("a", True), output.created(os.devnull, False):
        with pytest.raises(ValueError, match="b is also the output a"), output.created("b", True):
            pass
        with output.created(os.devnull, False) as stream:
            assert stream.write(b"text") == 4


def test_a_full_disk_leaves_both_halves_of_the_old_recording(command, inputs):
    command(f"{EQUALIZE} -o pair")
    np.arange(12).astype("c8").tofile("y.cf32")
    before = contents()
    result = subprocess.run(
        [*PROGRAM, *f"{EQUALIZE} -f -o pair".split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200)),
        # Python's own cache files would be cut short too.
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
    )
    assert result.returncode == 1 and b"error: pair.sigmf-meta: " in result.stderr
    assert contents() == before


@pytest.mark.parametrize(("old", "step"), [("ab", 0), ("ab", 1), ("ab", 2), ("", 0), ("b", 1)])
def test_an_interrupt_between_the_renamings_undoes_them(command, monkeypatch, old, step):
    for name in old:
        Path(name).write_text("old")
    before, steps, replace = contents(), iter(range(9)), os.replace

    def interrupted(*paths):
        if next(steps) == step:
            raise KeyboardInterrupt
        replace(*paths)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), output.created_together("ab", True) as streams:
        streams[0].write(b"new")
    assert contents() == before


def test_a_replaced_file_keeps_its_permissions(command, inputs):
    Path("out.npy").touch(0o600)
    command(f"{EQUALIZE} -f -o out.npy")
    assert os.stat("out.npy").st_mode & 0o777 == 0o600 and np.load("out.npy").size == 12


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("a\x1b[31m.cf32", r"a\x1b[31m.cf32"),
        ("caf\udce9.sigmf.zip", r"caf\udce9.sigmf.zip"),
        ("out.xyz", "out.xyz.sigmf-meta and out.xyz.sigmf-data"),
    ],
)
def test_the_closing_line_names_the_files_as_text(command, inputs, name, printed):
    assert command(f"{EQUALIZE} -o {name}").out.endswith(f"written to {printed}\n")
    assert samples_of(name).size == 12


def test_a_name_in_a_figure_is_no_formula_and_breaks_no_svg(command):
    from xml.etree import ElementTree

    with plots.figure("a.svg", False, (2, 2)) as figure:
        axes = figure.subplots()
        axes.plot([1], label=plots.literal("_$\\nothing$\x1b\udce9.csv"))
        assert len(axes.legend().texts) == 1
    ElementTree.parse("a.svg")


def test_several_channels_are_written_as_sigmf_alone(command, rng):
    x = gaussian(rng, 3, 50).astype("c8")
    with formats.sample_writer("a", False, channels=3) as write:
        write(x[:, :20]), write(x[:, 20:])
    assert json.loads(Path("a.sigmf-meta").read_text())["global"]["core:num_channels"] == 3
    np.testing.assert_array_equal(np.fromfile("a.sigmf-data", "c8"), x.T.ravel())
    refused = pytest.raises(ValueError, match="3 channels")
    with refused, formats.sample_writer("a.cf32", False, channels=3):
        pass
