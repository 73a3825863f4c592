# SPDX-License-Identifier: GPL-3.0-or-later
"""The Waveform, the equalizer and their neighbours in GRC's own model and generator."""

import companion
import pytest
from companion import ROOT, add, build, connect, drag_in, new_flowgraph
from flowgraphs import run


def test_a_new_block_takes_the_flowgraphs_waveform_and_shows_it_or_turns_red():
    settings = {"pulse": '"dirichlet"', "cp_len": "32"}
    block, _ = drag_in("gfdm_lmmse_modulator_vcvc", {"waveform": ("gfdm_lmmse_waveform", settings)})
    assert str(block.params["waveform"].get_evaluated()) == "64x9 dirichlet CP32"
    _, errors = drag_in("gfdm_lmmse_modulator_vcvc", {"other": ("gfdm_lmmse_waveform", {})})
    assert "Add one with the ID waveform" in errors


def test_a_saved_block_keeps_its_private_waveform():
    block, errors = drag_in("gfdm_lmmse_modulator_vcvc", waveform="gfdm_lmmse.Waveform(64, 9)")
    assert not errors and block.sources[0].vlen == 576


@pytest.mark.filterwarnings("ignore:.*singular")
@pytest.mark.parametrize(
    ("settings", "hidden"),
    [
        ({"subsymbols": "8"}, "none"),
        ({"subsymbols": "8", "half_bin_shift": "True"}, "all"),
        ({"subsymbols": "8", "oqam": "coqam"}, "all"),
        ({}, "all"),
    ],
)
def test_a_singular_waveform_is_marked_on_the_canvas_but_may_run(settings, hidden):
    block, errors = drag_in("gfdm_lmmse_waveform", **settings)
    assert (errors, block.params["singular"].hide) == ("", hidden)


@pytest.mark.parametrize(
    ("settings", "samples", "symbols"),
    [
        ({"cs_len": "8", "ramp": "8"}, 600, 576),
        ({"cs_len": "2", "ramp": "[0.2, 0.7]", "active_subsymbols": "range(1, 9)"}, 594, 512),
        ({"interpolation": "80", "subsymbols": "8"}, 656, 512),
        ({"oqam": "alternating"}, 592, 576),
    ],
)
def test_grc_draws_and_generates_the_same_waveform(settings, samples, symbols):
    block, errors = drag_in("gfdm_lmmse_waveform", **settings)
    made = companion.construct(block)
    assert not errors and repr(made) == repr(block.parent.namespace["block"])
    assert (made.samples_per_block, made.symbols_per_block) == (samples, symbols)


def test_a_waveform_that_sizes_a_pad_turns_red_instead_of_crashing_later():
    flowgraph = new_flowgraph("hb")
    add(flowgraph, "gfdm_lmmse_waveform", "waveform")
    connect(
        flowgraph,
        add(flowgraph, "pad_source", "first", vlen="waveform.symbols_per_block"),
        add(flowgraph, "gfdm_lmmse_modulator_vcvc", "modulator"),
        add(flowgraph, "pad_sink", "last", vlen="592"),
    )
    (error,) = companion.errors(flowgraph)
    assert "hier_receiver" in error and (ROOT / "examples" / "hier_receiver.grc").exists()
    flowgraph.get_block("first").params["vlen"].set_value("576")
    assert companion.errors(flowgraph) == []


def test_soft_bits_and_the_meters_sinr_need_no_sink_on_the_output_before(tmp_path):
    flowgraph = new_flowgraph()
    add(flowgraph, "gfdm_lmmse_waveform", "waveform")
    head = add(flowgraph, "blocks_head", "head", vlen="576", num_items="3")
    equalizer = add(
        flowgraph, "gfdm_lmmse_equalizer_vcvc", "eq", constellation='"qpsk"', soft_bits="llr"
    )
    meter = add(flowgraph, "gfdm_lmmse_error_meter_vc", "meter")
    bits = add(flowgraph, "blocks_vector_sink_x", "bits", type="float", vlen="1152")
    sinr = add(flowgraph, "blocks_vector_sink_x", "sinr", type="float")
    source = add(flowgraph, "gfdm_lmmse_symbol_source_vc", "source")
    connect(flowgraph, source, head, add(flowgraph, "gfdm_lmmse_modulator_vcvc", "mod"), equalizer)
    flowgraph.connect(equalizer.sources[1], bits.sinks[0])
    for port in meter.sinks:
        flowgraph.connect(head.sources[0], port)
    flowgraph.connect(meter.sources[1], sinr.sinks[0])
    made = build(flowgraph, tmp_path)
    run(made)
    assert (len(made.bits.data()), len(made.sinr.data())) == (3 * 1152, 3)


def test_a_slider_on_a_fixed_parameter_is_reported_once_and_a_live_one_is_not(tmp_path, caplog):
    flowgraph = new_flowgraph()
    for name in ("rolloff", "seed", "snr_db"):
        add(flowgraph, "variable", name, value="1")
    add(flowgraph, "gfdm_lmmse_waveform", "waveform", rolloff="rolloff / 2")
    chain = [
        add(flowgraph, "gfdm_lmmse_symbol_source_vc", "source", comment="a seed"),
        add(flowgraph, "gfdm_lmmse_modulator_vcvc", "modulator"),
        add(
            flowgraph,
            "gfdm_lmmse_block_fading_channel_vcvc",
            "fading",
            seed="seed",
            snr_db="snr_db",
        ),
        add(flowgraph, "blocks_null_sink", "sink", vlen="waveform.samples_per_block"),
    ]
    connect(flowgraph, *chain)
    made = build(flowgraph, tmp_path)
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
        {"streams": "2", "antennas": "3", "sinr_output": "True", "estimate_input": "True"},
        {
            "streams": "2",
            "antennas": "2",
            "taps": "[[1, 0], [0.5, 1]]",
            "constellation": '"16qam"',
            "soft_bits": "llr",
            "sinr_output": "True",
        },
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
        ("equalizer_vcvc", {"antennas": "2", "taps": "[[1], [1], [1]]"}, "Initial Taps must be"),
        ("equalizer_vcvc", {"streams": "2", "receiver": "zf"}, "only plain GFDM with one stream"),
        ("equalizer_vcvc", {"constellation": "[1, 2, 3]", "soft_bits": "llr"}, "needs 2, 4, 8"),
        ("waveform", {"subcarriers": "63", "oqam": "coqam"}, "even"),
        ("waveform", {"ramp": "4"}, "cut into the block"),
        ("burst_transmitter", {"amplitude": "2"}, "Peak Amplitude must be"),
        ("burst_receiver", {"waveform": "gfdm_lmmse.Waveform(64, 9)"}, "prefix of 4 to 512"),
    ],
)
def test_a_wrong_value_turns_the_block_red_with_the_reason(name, parameters, reason):
    assert reason in drag_in(f"gfdm_lmmse_{name}", **parameters)[1]
