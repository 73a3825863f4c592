# SPDX-License-Identifier: GPL-3.0-or-later
"""What holds for every GRC block and every example, through GRC's own model and generator.

An example examples/NAME.grc needs tests/examples/NAME.py, whose check() gets the generated class.
"""

import companion
import pytest
import yaml
from companion import DEFINITIONS, ROOT, drag_in, surroundings
from gnuradio import gfdm_lmmse as gl

RELEASED = ROOT / "tests" / "data" / "released"


def each_flowgraph(folder):
    return pytest.mark.parametrize("path", sorted(folder.glob("*.grc")), ids=lambda path: path.stem)


def test_every_block_is_in_grc_and_every_check_has_its_example():
    blocks = [name for name in dir(gl) if name.islower() and isinstance(getattr(gl, name), type)]
    assert {f"gfdm_lmmse_{name}" for name in blocks} == {
        block_id for block_id, definition in DEFINITIONS.items() if "value" not in definition
    }
    checks = {path.stem for path in ROOT.glob("tests/examples/[!_]*.py")}
    assert checks == {path.stem for path in ROOT.glob("examples/*.grc")}


@each_flowgraph(ROOT / "examples")
def test_the_example_does_what_its_check_expects_and_warns_of_nothing(tmp_path, path):
    printed = companion.run_check(path, ROOT / "tests" / "examples" / f"{path.stem}.py", tmp_path)
    assert not companion.warnings_in(printed)


@each_flowgraph(RELEASED)
def test_a_released_example_still_runs(tmp_path, path):
    companion.run_check(path, RELEASED / "check.py", tmp_path)


@pytest.mark.parametrize("block_id", DEFINITIONS)
def test_a_fresh_block_is_valid_and_has_the_ports_that_grc_draws(block_id):
    block, errors = drag_in(block_id, surroundings(block_id))
    assert not errors
    assert DEFINITIONS[block_id]["category"] == "[GFDM LMMSE]"
    assert DEFINITIONS[block_id]["documentation"]
    if block.is_variable:
        assert repr(companion.construct(block)) == repr(block.parent.namespace["block"])
    else:
        companion.assert_ports_match(block)


@each_flowgraph(ROOT / "examples")
def test_the_example_explains_itself_on_the_canvas(path):
    notes = [block for block in yaml.safe_load(path.read_text())["blocks"] if block["id"] == "note"]
    assert any(len(note["parameters"].get("comment", "").split()) >= 15 for note in notes)


@pytest.mark.parametrize("block_id", DEFINITIONS)
def test_no_block_has_a_private_waveform_and_each_says_what_is_fixed(block_id):
    definition = DEFINITIONS[block_id]
    parameters = {each["id"]: each.get("default") for each in definition.get("parameters", [])}
    assert parameters.get("waveform", "waveform") == "waveform"
    if parameters:
        assert "fixed_except" in definition["templates"]["callbacks"][-1]
