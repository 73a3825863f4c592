# SPDX-License-Identifier: GPL-3.0-or-later
"""For every block: what GRC shows as valid becomes a program that runs."""

import ast
import time

import companion
import pytest
from companion import DEFINITIONS, add, build, connect, drag_in, new_flowgraph, surroundings
from flowgraphs import stop

EXPRESSIONS = ("raw", "bool", "int", "real")
# Each is a slip, or is at the edge of some parameter's range.
SPELLINGS = ["1, 0, 0.5j", "", "1k", "2  # two", "0", "-1", "3", "2**40", "1e-30", "None", "[[1]]"]
SPELLINGS += ["float('nan')", "'text'", "0 if True else 2"]
BARE_LISTS = {
    "taps": "1, 0, 0.5j",
    "noise_variance": "0.1,",
    "constellation": "1, 1j, -1, -1j",
    "active_subcarriers": "-3, -2, -1, 1, 2, 3",
    "active_subsymbols": "1, 2, 3",
}
each_block = pytest.mark.parametrize("block_id", DEFINITIONS)


def parameters_of(block_id, kinds=EXPRESSIONS):
    return [each for each in DEFINITIONS[block_id].get("parameters", []) if each["dtype"] in kinds]


def drawn(block_id, kind="no_gui", **parameters):
    """A flowgraph with the block, a variable "slider", and a stock block on each port."""
    flowgraph = new_flowgraph(kind)
    add(flowgraph, "variable", "slider", value="0")
    add(flowgraph, "variable", "samp_rate", value="1e6")
    for name, (variable_id, settings) in surroundings(block_id).items():
        add(flowgraph, variable_id, name, **settings)
    block = add(flowgraph, block_id, "block", **parameters)
    source = add(flowgraph, "blocks_null_source", "idle")
    connect(
        flowgraph,
        source,
        add(flowgraph, "blocks_throttle", "slow"),
        add(flowgraph, "blocks_null_sink", "end"),
    )
    for index, port in enumerate([*block.active_sinks, *block.active_sources]):
        if port.domain == "stream":
            other_id = "blocks_null_source" if port.is_sink else "blocks_null_sink"
            other = add(flowgraph, other_id, f"port{index}", type=port.dtype, vlen=str(port.vlen))
        elif port.is_sink:
            other = add(flowgraph, "blocks_message_strobe", f"port{index}", period="10")
        else:
            continue
        flowgraph.rewrite()
        flowgraph.connect(port, other.sources[0] if port.is_sink else other.sinks[0])
    return flowgraph


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore")
@each_block
def test_whatever_is_typed_the_block_is_red_or_can_be_made(block_id):
    block, _ = drag_in(block_id, surroundings(block_id))
    for parameter in parameters_of(block_id):
        field = block.params[parameter["id"]]
        default = field.get_value()
        for text in SPELLINGS:
            if text == "2**40" and parameter["id"] in ("antennas", "streams"):
                text = "9"  # GRC would draw that many ports
            field.set_value(text)
            errors = companion.errors(block.parent, block)
            if not [error for error in errors if "not connected" not in error]:
                try:
                    companion.construct(block)
                except Exception as error:
                    pytest.fail(f"{parameter['id']} = {text!r} is shown as valid, but: {error!r}")
        field.set_value(default)


@each_block
def test_a_list_needs_no_brackets_and_a_slider_may_use_the_waveforms_attributes(block_id, tmp_path):
    texts = {
        each["id"]: f"{each['default']} + slider * waveform.cp_len * int('0', base=10)"
        for each in parameters_of(block_id, ("int", "real"))
    }
    raw = {each["id"] for each in parameters_of(block_id, ("raw",))}
    texts |= {name: text for name, text in BARE_LISTS.items() if name in raw}
    if "taps" in raw:
        texts["taps"] += " * slider / waveform.samples_per_block"
    flowgraph = drawn(block_id, **texts)
    add(flowgraph, "variable", "base", value="0")  # the name of a keyword argument above
    flowgraph.get_block("slow").params["samples_per_second"].set_value(
        "1e6 + slider * waveform.cp_len"
    )
    made = build(flowgraph, tmp_path)
    made.start()
    try:
        made.set_slider(1)
        time.sleep(0.03)  # for the strobes' text messages
    finally:
        stop(made)
    assert made.slow.sample_rate() == 1e6 + 16
    counters = getattr(made.block, "counters", dict)()
    assert not counters.get("errors") and not counters.get("bad_settings")
    if block_id.endswith("transmitter"):
        assert not counters["bad_pdus"]


def test_a_hierarchical_blocks_setters_use_its_own_waveform():
    flowgraph = drawn("gfdm_lmmse_equalizer_vcvc", "hb", noise_variance="slider / waveform.cp_len")
    assert not companion.errors(flowgraph)
    assert "globals" not in flowgraph.get_block("waveform").get_var_make()
    setter = flowgraph.get_block("block").get_callbacks()[1]
    assert "(waveform).cp_len" in setter and ast.parse(setter)


@pytest.mark.parametrize("between", [None, "blocks_copy", "virtual", "blocks_tag_gate"])
@pytest.mark.parametrize(
    "writer_id", ["block_fading_channel_vcvc", "burst_synchronizer", "frame_synchronizer"]
)
def test_an_equalizer_with_other_streams_than_the_block_before_it_turns_red(writer_id, between):
    flowgraph, settings = new_flowgraph(), {"antennas": "2", "streams": "2"}
    add(flowgraph, "gfdm_lmmse_waveform", "waveform", **companion.VARIABLES["waveform"][1])
    if writer_id == "frame_synchronizer":
        add(flowgraph, "gfdm_lmmse_frame_format", "frame", streams=settings.pop("streams"))
    writer = add(flowgraph, f"gfdm_lmmse_{writer_id}", "writer", **settings)
    equalizer = add(flowgraph, "gfdm_lmmse_equalizer_vcvc", "equalizer", antennas="2")
    if between == "virtual":
        connect(flowgraph, writer, add(flowgraph, "virtual_sink", "there", stream_id="a"))
        connect(flowgraph, add(flowgraph, "virtual_source", "here", stream_id="a"), equalizer)
    else:
        middle = [add(flowgraph, between, "middle", vlen="592")] if between else []
        connect(flowgraph, writer, *middle, equalizer)

    def flagged():
        return any(
            "but writer before it has 2" in each for each in companion.errors(flowgraph, equalizer)
        )

    assert flagged() == (between != "blocks_tag_gate")
    equalizer.params["streams"].set_value("2")
    assert not flagged()


def test_a_deframer_with_other_streams_than_its_equalizer_turns_red():
    flowgraph = new_flowgraph()
    add(flowgraph, "gfdm_lmmse_waveform", "waveform", **companion.VARIABLES["waveform"][1])
    equalizer = add(flowgraph, "gfdm_lmmse_equalizer_vcvc", "eq", antennas="2", streams="2")
    connect(flowgraph, equalizer, add(flowgraph, "gfdm_lmmse_burst_deframer", "deframer"))
    assert any("Streams is 1, but eq" in each for each in companion.errors(flowgraph))


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"timed_by": "usrp"}, "no block has the ID usrp"),
        ({"sample_rate": "1M"}, "Sample Rate (for the queue) must be a Python expression"),
        ({"code": "5/7"}, "code must be"),
        ({"queue_seconds": "1"}, "needs the Sample Rate"),
    ],
)
def test_the_reason_is_shown(parameters, reason):
    assert reason in drag_in("gfdm_lmmse_burst_transmitter", **parameters)[1]
