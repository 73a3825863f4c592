# SPDX-License-Identifier: GPL-3.0-or-later
"""What holds for every GRC block and every example, through GRC's own model and generator.

An example examples/NAME.grc needs tests/examples/NAME.py, whose check() gets the generated class.
"""

import itertools
import runpy

import companion
import pytest
import yaml
from companion import ROOT, drag_in
from gnuradio import gfdm_lmmse as gl

DEFINITIONS = {
    path.name.split(".")[0]: yaml.safe_load(path.read_text())
    for path in sorted(ROOT.glob("grc/*.yml"))
}
RELEASED = ROOT / "tests" / "data" / "released"


def each_flowgraph(folder):
    return pytest.mark.parametrize("path", sorted(folder.glob("*.grc")), ids=lambda path: path.stem)


def surroundings(block_id):
    """A Waveform, and each other variable block of ours that a default of this block names."""
    variables = dict(companion.VARIABLES)
    for parameter in DEFINITIONS[block_id].get("parameters", []):
        name = str(parameter.get("default"))
        for other, definition in DEFINITIONS.items():
            if "value" in definition and other.startswith(f"gfdm_lmmse_{name}") and name:
                variables.setdefault(name, (other, {}))
    return variables


def test_every_block_is_in_grc_and_every_check_has_its_example():
    blocks = [name for name in dir(gl) if name.islower() and isinstance(getattr(gl, name), type)]
    assert {f"gfdm_lmmse_{name}" for name in blocks} == {
        block_id for block_id, definition in DEFINITIONS.items() if "value" not in definition
    }
    checks = {path.stem for path in ROOT.glob("tests/examples/[!_]*.py")}
    assert checks == {path.stem for path in ROOT.glob("examples/*.grc")}


@each_flowgraph(ROOT / "examples")
def test_the_example_does_what_its_check_expects(tmp_path, path):
    companion.run_check(path, ROOT / "tests" / "examples" / f"{path.stem}.py", tmp_path)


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


def test_a_slider_on_a_fixed_parameter_is_reported_once_and_a_live_one_is_not(tmp_path, caplog):
    flowgraph = companion.platform().make_flow_graph()
    for key, value in {"id": "sliders", "generate_options": "no_gui"}.items():
        flowgraph.options_block.params[key].set_value(value)
    for name in ("rolloff", "seed", "snr_db"):
        companion.add(flowgraph, "variable", name, value="1")
    companion.add(flowgraph, "gfdm_lmmse_waveform", "waveform", rolloff="rolloff / 2")
    chain = [
        companion.add(flowgraph, "gfdm_lmmse_symbol_source_vc", "source", comment="a seed"),
        companion.add(flowgraph, "gfdm_lmmse_modulator_vcvc", "modulator"),
        companion.add(
            flowgraph,
            "gfdm_lmmse_block_fading_channel_vcvc",
            "fading",
            seed="seed",
            snr_db="snr_db",
        ),
        companion.add(flowgraph, "blocks_null_sink", "sink", vlen="waveform.samples_per_block"),
    ]
    for first, second in itertools.pairwise(chain):
        flowgraph.connect(first.sources[0], second.sinks[0])
    name = companion.generate(flowgraph, tmp_path)
    made = runpy.run_path(str(tmp_path / f"{name}.py"))[name]()
    caplog.clear()
    for value in (0, 2):
        made.set_snr_db(value)
        made.set_seed(value)
        made.set_rolloff(value)
    assert [message.split(" while")[0] for message in caplog.messages] == [
        "fading: the parameter seed cannot change",
        "waveform: the parameter rolloff cannot change",
    ]


@pytest.mark.parametrize(
    "parameters",
    [
        {"sinr_output": "True", "estimate_input": "True"},
        {"estimate_input": "True", "stream_taps": "5", "antennas": "3"},
        {
            "constellation": '"64-QAM"',
            "soft_bits": "fec",
            "sinr_output": "True",
            "estimate_input": "True",
            "response_format": "active_centered",
            "solver": "explicit",
        },
    ],
)
def test_the_equalizers_optional_ports_are_those_that_grc_draws(parameters):
    block, errors = drag_in("gfdm_lmmse_equalizer_vcvc", **parameters)
    assert not errors
    companion.assert_ports_match(block)


@pytest.mark.parametrize(
    ("name", "parameters", "reason"),
    [
        ("waveform", {"rolloff": "2"}, "Roll-off must be from 0 to 1"),
        ("waveform", {"active_subcarriers": "[64]"}, "from -64 to 63"),
        ("modulator_vcvc", {"waveform": "3"}, "must name a GFDM Waveform"),
        ("equalizer_vcvc", {"noise_variance": "-1"}, "Noise Variance must be"),
        ("equalizer_vcvc", {"taps": "[]"}, "Initial Taps must be"),
        ("equalizer_vcvc", {"iterations": "2"}, "need a Constellation"),
        ("equalizer_vcvc", {"constellation": '"8psk"'}, "Constellation must be"),
        ("burst_transmitter", {"amplitude": "2"}, "Peak Amplitude must be"),
        ("burst_receiver", {"waveform": "gfdm_lmmse.Waveform(64, 9)"}, "prefix of 4 to 512"),
    ],
)
def test_a_wrong_value_turns_the_block_red_with_the_reason(name, parameters, reason):
    assert reason in drag_in(f"gfdm_lmmse_{name}", **parameters)[1]
