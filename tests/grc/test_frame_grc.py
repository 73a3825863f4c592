# SPDX-License-Identifier: GPL-3.0-or-later
"""The frames' blocks in GNU Radio Companion."""

import companion
import numpy as np
import pytest
from companion import drag_in
from gnuradio import gfdm_lmmse as gl

VARIABLES = {**companion.VARIABLES, "frame": ("gfdm_lmmse_frame_format", {})}


@pytest.mark.parametrize("gain_outputs", [False, True])
def test_the_synchronizer_has_its_ports_once_for_each_antenna(gain_outputs):
    block, errors = drag_in(
        "gfdm_lmmse_frame_synchronizer", VARIABLES, antennas="3", gain_outputs=str(gain_outputs)
    )
    assert not errors and len(list(block.active_sources)) == 3 * (1 + gain_outputs)
    companion.assert_ports_match(block)


def test_the_blocks_take_their_streams_from_the_frame():
    variables = {**VARIABLES, "frame": ("gfdm_lmmse_frame_format", {"streams": "3"})}
    builder, errors = drag_in("gfdm_lmmse_frame_builder", variables, timed_by="frame")
    assert not errors and len(list(builder.active_sinks)) == len(list(builder.active_sources)) == 3
    companion.assert_ports_match(builder)
    settings = {"antennas": "4", "gain_outputs": "True", "max_offset": "1"}
    synchronizer, errors = drag_in("gfdm_lmmse_frame_synchronizer", variables, **settings)
    assert not errors
    companion.assert_ports_match(synchronizer)
    errors = drag_in("gfdm_lmmse_frame_synchronizer", variables, antennas="2")[1]
    assert "at least the frame's Streams" in errors


def test_the_preset_takes_every_parameter_and_needs_no_waveform_block():
    values = {
        "subcarriers": 128,
        "subsymbols": 5,
        "active_subcarriers": 100,
        "cp_len": 20,
        "cs_len": 10,
        "rolloff": 0.3,
        "pulse": "rc",
        "preamble": gl.FrameFormat.gr_gfdm(128, 5, 110).preamble.tolist(),
    }
    texts = {name: str(value) for name, value in values.items()}
    block, errors = drag_in("gfdm_lmmse_frame_gr_gfdm", {}, **texts)
    assert not errors
    expected = gl.FrameFormat.gr_gfdm(**values).build(np.ones(500))
    for frame in (companion.construct(block), block.parent.namespace["block"]):
        np.testing.assert_array_equal(frame.build(np.ones(500)), expected)


@pytest.mark.parametrize(
    "name, parameters, message",
    [
        ("format", {"blocks_per_frame": "0"}, "blocks must be"),
        ("format", {"preamble": "[1] * 200"}, "single tone"),
        ("gr_gfdm", {"active_subcarriers": "51"}, "must be even"),
        ("builder", {"frame": "waveform"}, "must name a GFDM Frame Format"),
        ("builder", {"continuous": "True", "length_tag_key": "n"}, "no tags"),
        ("synchronizer", {"constellation": "'qam17'"}, "Constellation must be"),
        ("synchronizer", {"max_offset": "4"}, "Max. Offset must be"),
        ("synchronizer", {"frequency_offset": "1e3"}, "needs a Sample Rate"),
    ],
)
def test_a_bad_parameter_shows_its_reason_on_the_canvas(name, parameters, message):
    assert message in drag_in(f"gfdm_lmmse_frame_{name}", VARIABLES, **parameters)[1]


@pytest.mark.parametrize("name", ["own_symbols", "packet_loopback"])
def test_the_example_also_runs_with_1024_subcarriers(tmp_path, name):
    text, path = (companion.ROOT / "examples" / f"{name}.grc").read_text(), tmp_path / "large.grc"
    path.write_text(text.replace("value: '64'", "value: '1024'"))
    assert len(companion.load(path).namespace["waveform"].active_subcarriers) == 832
    companion.run_check(path, companion.ROOT / "tests" / "examples" / f"{name}.py", tmp_path)
