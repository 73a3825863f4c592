# SPDX-License-Identifier: GPL-3.0-or-later
"""The GRC blocks and the examples, through GRC's own compiler."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio import gfdm_lmmse as gl

ROOT = Path(__file__).resolve().parents[1]
BLOCKS = sorted(path.name.split(".")[0] for path in ROOT.glob("grc/*.yml"))

# Runs a generated flowgraph until its blocks have counted enough. The radios are stand-ins.
RUNNER = """
import importlib, os, sys
import numpy as np, radio, uhd_stand_in
from flowgraphs import stop, wait_until
from PyQt5 import Qt
uhd_stand_in.install()
rng = np.random.default_rng(0)
uhd_stand_in.air = radio.receive(rng, np.array([radio.train(rng, radio.payloads(rng, 9))] * 2), 20)
application = Qt.QApplication([])
name, block, counter = sys.argv[1:]
flowgraph = getattr(importlib.import_module(name), name)()
flowgraph.start()
for setting, value in (("snr_db", 20), ("delay_spread", 2), ("offset", -1), ("tx_gain", 1)):
    getattr(flowgraph, "set_" + setting, lambda value: None)(value)
wait_until(lambda: getattr(flowgraph, block).counters()[counter] >= 3)
if "sink" in uhd_stand_in.devices:
    sink = uhd_stand_in.devices["sink"]
    flowgraph.strobe.set_period(10**6)
    wait_until(lambda: flowgraph.transmitter.nitems_written(0) == sink.nitems_read(0) >= 3 * 3856)
stop(flowgraph)
if "sink" in uhd_stand_in.devices:
    assert sink.calls["set_gain"][0] == (0, 0) and radio.decode(np.concatenate(sink.samples))
for part in vars(flowgraph).values():
    counters = part.counters() if "counters" in dir(part) else {}
    assert not any(n for key, n in counters.items() if key.startswith(("errors", "bad"))), part
os._exit(0)
"""
EXAMPLES = {
    "symbol_loopback": ("equalizer", "filter_updates"),
    "packet_loopback": ("meter", "delivered"),
    "packet_receiver_in_parts": ("meter", "delivered"),
    "usrp_transmit": ("transmitter", "bursts"),
    "usrp_receive": ("receiver", "packets"),
    "usrp_receive_two_antennas": ("receiver", "packets"),
    "usrp_transceiver": ("receiver", "packets"),
}


def run(folder, *words):
    environment = {
        **os.environ,
        "HOME": str(folder),
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), *sys.path]),
    }
    return subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, timeout=90
    )


def test_every_block_and_example_is_covered():
    blocks = [name for name in dir(gl) if name.islower() and isinstance(getattr(gl, name), type)]
    assert sorted(f"gfdm_lmmse_{name}" for name in [*blocks, "waveform"]) == BLOCKS
    assert sorted(EXAMPLES) == sorted(path.stem for path in ROOT.glob("examples/*.grc"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_compiles_and_runs(tmp_path, name):
    result = run(tmp_path, "grcc", "-o", ".", str(ROOT / "examples" / f"{name}.grc"))
    assert result.returncode == 0, result.stdout + result.stderr
    result = run(tmp_path, sys.executable, "-c", RUNNER, name, *EXAMPLES[name])
    assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def drag_in():
    """Makes a block in GRC's model. Returns it, with its errors besides loose ports."""
    from gnuradio import gr
    from gnuradio.grc.core.platform import Platform

    platform = Platform(version=gr.version(), prefs=gr.prefs())
    platform.build_library([*platform.config.block_paths, str(ROOT / "grc")])

    def drag_in(block_id, **parameters):
        flowgraph = platform.make_flow_graph()
        block = flowgraph.new_block(block_id)
        for key, value in {"id": "block", **parameters}.items():
            block.params[key].set_value(value)
        flowgraph.rewrite()
        flowgraph.validate()
        errors = [text for _, text in block.iter_error_messages() if "not connected" not in text]
        return block, " ".join(errors)

    return drag_in


def construct(block):
    scope = {"self": type("Flowgraph", (), {})()}
    exec(block.templates.render("imports"), scope)
    exec(block.templates.render("var_make") or f"block = {block.templates.render('make')}", scope)
    scope["self"].block = scope["block"]
    for callback in block.get_callbacks():
        assert eval(callback, scope)
    return scope["block"]


@pytest.mark.parametrize(
    ("block_id", "parameters"),
    [
        *((block_id, {}) for block_id in BLOCKS),
        ("gfdm_lmmse_equalizer_vcvc", {"sinr_output": "True", "estimate_input": "True"}),
        (
            "gfdm_lmmse_equalizer_vcvc",
            {"estimate_input": "True", "stream_taps": "5", "antennas": "3"},
        ),
        (
            "gfdm_lmmse_equalizer_vcvc",
            {
                "constellation": '"64-QAM"',
                "soft_bits": "fec",
                "sinr_output": "True",
                "estimate_input": "True",
                "response_format": "active_centered",
                "solver": "explicit",
            },
        ),
    ],
)
def test_a_fresh_block_is_valid_and_has_the_ports_that_grc_draws(drag_in, block_id, parameters):
    block, errors = drag_in(block_id, **parameters)
    assert not errors
    definition = yaml.safe_load((ROOT / "grc" / f"{block_id}.block.yml").read_text())
    assert definition["category"] == "[GFDM LMMSE]" and definition["documentation"]
    made = construct(block)
    if block.is_variable:
        assert made.samples_per_block == 592
        return
    for ports, signature in (
        (block.active_sinks, made.in_sig()),
        (block.active_sources, made.out_sig()),
    ):
        drawn = {int(port.key): port.item_size for port in ports if port.domain == "stream"}
        sizes = dict(enumerate(dtype.itemsize for dtype in signature))
        assert drawn.items() <= sizes.items() and list(drawn) == list(range(len(drawn)))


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
def test_a_wrong_value_turns_the_block_red_with_the_reason(drag_in, name, parameters, reason):
    assert reason in drag_in(f"gfdm_lmmse_{name}", **parameters)[1]
