# SPDX-License-Identifier: GPL-3.0-or-later
import time

import numpy as np
import pytest
from flowgraphs import run, source, stop, tag, through, wait_until
from gnuradio import blocks, channels, gr
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.blocks import error_meter, sent_blocks
from oracle import ACTIVE_52, gaussian, random_symbols

WF = gl.Waveform(64, 3, cp_len=16)


@pytest.fixture
def short_memory(monkeypatch):
    """The meter reads 64 blocks ahead."""
    monkeypatch.setattr(sent_blocks, "_MOST_BLOCKS", 64)
    monkeypatch.setattr(error_meter, "_SECONDS_OF_PATIENCE", 0.02)


def measured(meter, sent, received, chunk=1000):
    """The error rate of each received block, once the meter has read the sent ones ahead."""
    top, sink = gr.top_block(), blocks.vector_sink_f()
    gate = Gate(sent.shape[1], lambda: meter.nitems_read(0) >= len(sent) - 1)
    top.connect(source(sent), meter, sink)
    top.connect(received if hasattr(received, "set_data") else source(received), gate, (meter, 1))
    run(top, chunk)
    assert meter.counters()["errors"] == 0
    return np.array(sink.data())


class Gate(gr.sync_block):
    def __init__(self, length, is_open):
        super().__init__("gate", [(np.complex64, (length,))], [(np.complex64, (length,))])
        self._is_open = is_open

    def work(self, input_items, output_items):
        if not self._is_open():
            time.sleep(0.002)
            return 0
        output_items[0][:] = input_items[0]
        return len(output_items[0])


def test_it_counts_wrong_decisions(rng):
    sent = random_symbols(rng, WF, 2)
    received = sent * [[1.1], [1]]
    received[1, :48] *= -1
    block = gl.error_meter_vc(WF)
    rate, sinr = through(block, source(sent), source(received))
    assert (rate.data(), sinr.data()) == ([0, 0.25], pytest.approx([20, 0], abs=1e-3))
    assert block.counters() == {"symbols": 384, "symbol_errors": 48, "errors": 0}


@pytest.mark.parametrize(
    ("sent", "scale", "assumed", "advice"),
    [
        ("64qam", 1, "qpsk", "they are '64qam'"),
        ("qpsk", 1, "256qam", "they are 'qpsk'"),
        ("qpsk", 2, "qpsk", "the power that is sent"),
        ("16qam", [[0], [1]] * 3, "16qam", None),
    ],
)
def test_it_says_once_that_the_constellation_is_not_the_one_sent(
    rng, capfd, sent, scale, assumed, advice
):
    symbols = random_symbols(rng, WF, 6, sent) * scale
    through(gl.error_meter_vc(WF, assumed), source(symbols), source(symbols), chunk=1)
    said = "".join(capfd.readouterr())
    assert said.count(advice) == 1 if advice else not said


@pytest.mark.parametrize("chunk", [1, 1000])
@pytest.mark.parametrize("points", ["bpsk", "64qam", [0, 1]])
def test_it_stays_in_step_when_blocks_are_lost(rng, capfd, points, chunk):
    sent = random_symbols(rng, WF, 400, points)
    kept = np.r_[3:40, 41:42, 44:100, 300:400]
    meter = gl.error_meter_vc(WF, points)
    assert measured(meter, sent, sent[kept], chunk).tolist() == [0] * len(kept)
    assert (meter.lost_blocks, meter.counters()["symbols"]) == (206, 194 * 192)
    assert "".join(capfd.readouterr()).count("never received") == 1


@pytest.mark.parametrize("chunk", [1, 1000])
@pytest.mark.parametrize("size", [(1, 1), (4, 3)])
def test_it_finds_short_blocks_by_several_together(rng, size, chunk):
    wf = gl.Waveform(*size)
    sent = random_symbols(rng, wf, 1500)
    rates = measured(gl.error_meter_vc(wf), sent, sent[np.r_[:300, 700:1500]], chunk)
    assert len(rates) == 1100 and np.count_nonzero(rates) <= 128 // wf.symbols_per_block


def test_it_recovers_from_blocks_that_were_never_sent(rng):
    sent = random_symbols(rng, WF, 200)
    received = np.vstack([sent[:50], gaussian(rng, 2, 192), np.full((1, 192), np.nan), sent[50:]])
    rates = measured(gl.error_meter_vc(WF), sent, received)
    assert np.flatnonzero(rates).tolist() == [50, 51, 52] and len(rates) == 203


def test_repeated_blocks_are_taken_for_the_next_that_fits(rng):
    sent, meter = np.tile(random_symbols(rng, WF, 10), (9, 1)), gl.error_meter_vc(WF)
    assert not measured(meter, sent, sent[np.r_[:25, 29:90]]).any() and meter.lost_blocks == 4


@pytest.mark.parametrize("snr_db", [-30, -5, 3])
def test_noise_is_not_taken_for_a_loss(rng, snr_db):
    sent, meter = random_symbols(rng, WF, 600, "bpsk"), gl.error_meter_vc(WF, "bpsk")
    received = sent + gaussian(rng, 600, 192) * 10 ** (-snr_db / 20)
    expected = np.mean(sent.real * received.real < 0, axis=1)
    assert measured(meter, sent, received) == pytest.approx(expected) and not meter.lost_blocks


def test_lost_frames_are_found_in_strong_noise_by_their_tags(rng):
    sent, kept = random_symbols(rng, WF, 300), np.r_[:100, 110:150, 170:300]
    received = sent[kept] + 1.2 * gaussian(rng, len(kept), 192)
    starts = [tag(offset, "frame", 0) for offset in range(0, len(kept), 10)]
    assert measured(gl.error_meter_vc(WF), sent, source(received, starts)).max() < 0.55


@pytest.mark.parametrize("chunk", [1, 1000])
@pytest.mark.parametrize("with_output", [False, True])
def test_an_outage_longer_than_its_memory_stalls_nothing(short_memory, with_output, chunk):
    top, meter, size = gr.top_block(), gl.error_meter_vc(WF), 8 * 192
    head, link = blocks.head(size, 3000), blocks.skiphead(size, 2990)
    head.set_max_output_buffer(8)
    top.connect(gl.symbol_source_vc(WF), head, meter)
    top.connect(head, link, (meter, 1))
    if with_output:
        top.connect(meter, blocks.null_sink(4))
    run(top, chunk)
    assert meter.counters() == {"symbols": 10 * 192, "symbol_errors": 0, "errors": 0}
    assert meter.lost_blocks == 2990


def test_a_source_of_its_own_waits_for_a_late_receiver(short_memory):
    top, meter, opening = gr.top_block(), gl.error_meter_vc(WF), time.monotonic() + 0.6
    gate = Gate(192, lambda: time.monotonic() > opening)
    shared, other = gl.symbol_source_vc(WF), gl.error_meter_vc(WF)
    top.connect(shared, meter)
    top.connect(shared, other)
    top.connect(gate, (other, 1))
    top.connect(gl.symbol_source_vc(WF), blocks.head(8 * 192, 500), gate, (meter, 1))
    run(top)
    assert meter.counters() == {"symbols": 500 * 192, "symbol_errors": 0, "errors": 0}


def test_it_starts_afresh_after_a_run_that_left_sent_blocks_over(rng, capfd):
    meter = gl.error_meter_vc(WF)
    for _ in range(2):
        sent = random_symbols(rng, WF, 50)
        assert measured(meter, sent, sent[:20]).tolist() == [0] * 20
    assert not meter.lost_blocks and not "".join(capfd.readouterr())


def test_it_measures_frames_again_after_an_outage_on_the_air():
    wf = gl.Waveform(64, 9, "rrc", 0.2, ACTIVE_52, cp_len=16)
    frame, top = gl.FrameFormat(wf, blocks=10), gr.top_block()
    symbols, air, meter = (
        gl.symbol_source_vc(wf),
        channels.channel_model(0.02),
        gl.error_meter_vc(wf),
    )
    synchronizer, pace = gl.frame_synchronizer(frame), blocks.throttle(8, 3e6)
    top.connect(symbols, gl.frame_builder(frame), pace, air, synchronizer)
    top.connect(synchronizer, gl.equalizer_vcvc(wf), (meter, 1))
    top.connect(symbols, meter)
    top.start()
    wait_until(lambda: meter.nitems_read(1) > 100)
    air.set_noise_voltage(20)
    end = pace.nitems_read(0) + 2_000_000
    wait_until(lambda: pace.nitems_read(0) > end)
    air.set_noise_voltage(0.02)
    before = meter.nitems_read(1)
    wait_until(lambda: meter.nitems_read(1) > before + 500)
    stop(top)
    counts = meter.counters()
    assert meter.lost_blocks > 3000 and counts["symbol_errors"] < 20 * wf.symbols_per_block
