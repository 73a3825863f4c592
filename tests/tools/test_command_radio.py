# SPDX-License-Identifier: GPL-3.0-or-later
"""`gfdm-lmmse tx` and `rx` on a stand-in for the USRP."""

import re
import time
from pathlib import Path

import numpy as np
import pytest
import radio
import uhd_stand_in
from flowgraphs import pdu, post, stop, wait_until
from gnuradio import gfdm_lmmse as gl
from gnuradio import gr, uhd
from gnuradio.gfdm_lmmse.blocks import usrp, usrp_setup
from gnuradio.gfdm_lmmse.tools import tx
from scipy import signal

RADIO = "--usrp addr=stand-in --frequency 915e6 --rate 2e6 --lo-offset -1e6"


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    uhd_stand_in.install(monkeypatch.setattr)


def on_air():
    """The times of the bursts that the radio did send, and their payloads."""
    times, bursts = zip(*uhd_stand_in.devices["sink"].bursts())
    return times, [packet.payload for packet in radio.decode(np.concatenate(bursts))]


@pytest.mark.parametrize("timed", ["", "--timed"])
def test_tx_tunes_starts_low_and_sends_every_burst(command, timed):
    command(f"tx {RADIO} --count 50 --interval 0.004 --antenna TX/RX {timed}")
    sink = uhd_stand_in.devices["sink"]
    ((request, _),) = sink.calls["set_center_freq"]
    assert (sink.address, request.target_freq, request.rf_freq) == ("addr=stand-in", 915e6, 914e6)
    assert (sink.calls["set_gain"], sink.calls["set_samp_rate"]) == ([(0, 0)], [(2e6,)])
    times, bursts = zip(*sink.bursts())
    packets = radio.decode(np.concatenate(bursts))
    assert [int(packet.payload.split()[1]) for packet in packets] == list(range(50))
    if timed:
        assert times[0] > 100.4 and min(np.diff(times)) == pytest.approx(0.004)
        slots = (np.array(times) - times[0]) / 0.004
        assert slots == pytest.approx(slots.round())
    else:
        assert set(times) == {None}


@pytest.mark.parametrize("antennas", [1, 2])
def test_rx_decodes_and_keeps_the_radios_time_across_an_overflow(
    command, monkeypatch, rng, antennas
):
    sent = radio.payloads(rng, 3)
    air = np.delete(radio.train(rng, sent, gap=0), range(5000, 6000))
    monkeypatch.setattr(uhd_stand_in, "air", radio.receive(rng, np.array([air, 1j * air]), 15))
    monkeypatch.setattr(uhd_stand_in, "overflow_at", 5000)
    printed = command(f"rx {RADIO} --gain 33 --duration 0.05 --antennas {antennas} -o out").out
    assert re.findall(r"time (\S+)", printed) == ["100.000000000", "101.002844000"]
    assert Path("out").read_bytes() == sent[0] + sent[2]
    assert uhd_stand_in.devices["source"].calls["set_gain"] == [(33, 0), (33, 1)][:antennas]


@pytest.mark.parametrize("words", ["tx --usrp x", "rx --usrp x", f"tx {RADIO} --code 7/8", "rx"])
def test_a_bad_command_opens_no_device(command, words):
    command(words, status=1)
    assert not uhd_stand_in.devices


def test_ctrl_c_ends_listening_and_keeps_the_packets(command, monkeypatch, rng):
    sent = radio.payloads(rng, 2)
    monkeypatch.setattr(uhd_stand_in, "air", radio.receive(rng, radio.train(rng, sent)[None], 15))
    decode = gl.BurstDecoder.decode

    def interrupt_when_done(decoder, samples):
        if decoder.counters()["packets"] == len(sent):
            raise KeyboardInterrupt
        return decode(decoder, samples)

    monkeypatch.setattr(gl.BurstDecoder, "decode", interrupt_when_done)
    assert "2 packets" in command(f"rx {RADIO} -o out").out
    assert Path("out").read_bytes() == b"".join(sent)


def test_the_stand_in_drops_late_and_overlapping_bursts():
    sink, block = (
        uhd_stand_in.Sink("", uhd.stream_args("fc32")),
        gl.burst_transmitter(radio.WAVEFORM),
    )
    sink.set_samp_rate(1e6)
    flowgraph = gr.top_block()
    flowgraph.connect(block, sink)
    flowgraph.start()
    times = [99, 500, 500.003, 500.0034, 500.005]  # a burst lasts 3.344 ms
    post(block, "pdus", *(pdu(bytes(200), tx_time=float(due)) for due in times))
    wait_until(lambda: len(sink.seen) == 3 * len(times))
    stop(flowgraph)
    assert [due for due, _ in sink.bursts()] == pytest.approx([500, 500.0034], abs=1e-9)


@pytest.mark.parametrize("options", ["--interval 0.001", "--interval 0.002 --packet-size 4096"])
def test_timed_bursts_that_are_longer_than_the_interval_all_go_out(command, options):
    assert "more than the interval" in command(f"tx {RADIO} --timed --count 20 {options}").err
    assert len(set(on_air()[1])) == 20


def test_timed_bursts_from_a_slow_input_move_to_a_later_slot(command, monkeypatch):
    def slowly(name, size):
        for index in range(3):
            time.sleep(0.7 * (index == 1))
            yield bytes([index])

    monkeypatch.setattr(tx, "_pieces", slowly)
    command(f"tx {RADIO} --timed -i - --interval 0.01")
    times, payloads = on_air()
    assert payloads == [b"\0", b"\1", b"\2"] and times[1] - times[0] > 0.6


def test_tx_fails_when_the_radio_reports_late_bursts(command, monkeypatch):
    monkeypatch.setattr(uhd_stand_in, "link_delay", 1.0)
    printed = command(f"tx {RADIO} --timed --count 3", status=1)
    assert "dropped late bursts" in printed.err and "sent to" not in printed.out


def test_tx_reads_a_file_only_as_fast_as_the_radio_takes_it(command, monkeypatch, rng):
    sent, ahead = radio.payloads(rng, 300), []
    work = uhd_stand_in.Sink.work

    def slow_work(sink, inputs, outputs):
        time.sleep(0.002)
        return work(sink, [inputs[0][:4000]], outputs)

    def pieces(name, size):
        for index, payload in enumerate(sent):
            sink = uhd_stand_in.devices.get("sink")
            ahead.append(index - (sink.nitems_read(0) / 3856 if sink else 0))
            yield payload

    monkeypatch.setattr(uhd_stand_in.Sink, "work", slow_work)
    monkeypatch.setattr(tx, "_pieces", pieces)
    command(f"tx {RADIO} -i file --interval 0")
    assert on_air()[1] == sent and max(ahead) < 40


def test_tx_gives_up_on_a_radio_that_takes_nothing(command, monkeypatch):
    monkeypatch.setattr(uhd_stand_in.Sink, "work", lambda *_: time.sleep(0.01) or 0)
    monkeypatch.setattr(usrp, "_STALL_SECONDS", 0.1)
    assert "took no samples" in command(f"tx {RADIO} --count 2", status=1).err


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--frequency 2450", "perhaps you meant 2450e6"),
        ("--frequency 2.45", "perhaps you meant 2.45e9"),
        ("--frequency 7e9", "70 to 6000 MHz"),
        ("--rate 1.92e6", "the nearest is 1923076.923"),
        ("--gain 90", "0 to 76 dB"),
        ("--gain -10", "0 to 76 dB"),
        ("--clock-source atomic", "'internal', 'external', 'gpsdo'"),
        ("--clock-source external", "does not lock"),
        ("--time-source external", "no pulse per second"),
    ],
)
def test_tx_sends_nothing_unless_the_radio_is_as_asked(command, monkeypatch, options, reason):
    monkeypatch.setattr(uhd_stand_in, "cables", set())
    monkeypatch.setattr(usrp_setup, "_LOCK_SECONDS", 0.05)
    monkeypatch.setattr(usrp_setup, "_PULSE_SECONDS", 0.05)
    assert reason in command(f"tx {RADIO} {options}", status=1).err
    assert not uhd_stand_in.devices["sink"].samples


def test_rx_refuses_another_frequency_and_warns_of_another_gain(command):
    assert "70 to 6000 MHz" in command(f"rx {RADIO} --frequency 915", status=1).err
    assert "a gain of 76 dB" in command(f"rx {RADIO} --gain 99 --duration 0.01").err


@pytest.mark.parametrize("source", ["External", "gpsdo"])
def test_a_shared_reference_sets_the_radios_clock_and_time(command, source):
    command(
        f"tx {RADIO} --clock-source {source} --time-source {source} --timed --count 2 --gain 3.4"
    )
    calls = uhd_stand_in.devices["sink"].calls
    assert calls["set_clock_source"] == calls["set_time_source"] == [(source.lower(), 0)]
    times, _ = on_air()
    assert times == pytest.approx([1.5e9 if source == "gpsdo" else time.time()] * 2, abs=60)


def test_tx_oversamples_whole_bursts_for_the_radio(command):
    command(f"tx {RADIO} --oversampling 4 --count 2 --interval 0")
    bursts = [samples for _, samples in uhd_stand_in.devices["sink"].bursts()]
    assert [len(samples) for samples in bursts] == [4 * 3856] * 2
    assert len(radio.decode(np.concatenate(bursts)[::4])) == 2


def test_rx_finds_a_signal_off_centre_in_an_rtl_sdrs_recording(command, rng):
    sent = radio.payloads(rng, 3)
    wide = signal.resample_poly(radio.train(rng, sent, gap=0, pad_before=1000), 12, 5)
    radio.receive(rng, wide, 20, -0.25, 1).tofile("air.cf32")
    assert "no burst was detected" in command("rx air.cf32").err
    assert "needs --rate" in command("rx air.cf32 --frequency-offset -600e3", status=1).err
    options = "--rate 2.4e6 --oversampling 2.4 --frequency-offset -600e3"
    printed = command(f"rx air.cf32 {options} -o out --plot out.png")
    assert Path("out").read_bytes() == b"".join(sent) and "warning" not in printed.err
    indices = [int(index) for index in re.findall(r"sample (\d+)", printed.out)]
    assert indices == pytest.approx(2.4 * (1000 + 4344 * np.arange(3)), abs=2)


def test_rx_says_what_to_try_when_no_burst_decodes(command):
    command("tx -o air.cf32 --count 2 -M 15")
    said = command("rx air.cf32").err
    assert "none decoded (2 with a good header but a bad payload)" in said and "subsymbols" in said


def test_rx_needs_no_option_for_an_oversampled_recording_from_tx(command):
    pytest.importorskip("sigmf")
    command("tx -o air --text hello --rate 2.4e6 --oversampling 2.4 --padding 1000")
    assert re.search("sample 2400 .* 'hello'", command("rx air").out)


@pytest.mark.parametrize("ratio", [1, 4])
@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda x: x.imag + 1j * x.real, "the spectrum is inverted"),
        (lambda x: x.real.clip(-0.2, 0.2) + 1j * x.imag.clip(-0.2, 0.2), "the input clips"),
    ],
)
def test_rx_decodes_an_inverted_or_clipped_signal_and_says_so_once(
    command, rng, harm, words, ratio
):
    command(f"tx -o air.cf32 --count 5 --oversampling {ratio}")
    samples = radio.receive(rng, np.fromfile("air.cf32", np.complex64), 50)
    harm(samples).astype(np.complex64).tofile("air.cf32")
    printed = command(f"rx air.cf32 --oversampling {ratio}")
    assert "5 packets" in printed.out
    assert printed.err.count("warning") == printed.err.count(words) == 1


def test_rx_says_that_a_recording_has_its_own_antennas(command):
    command("tx -o air.cf32 --count 1")
    assert "--antennas is for a USRP" in command("rx air.cf32 --antennas 2").err
    assert "warning" not in command("rx air.cf32 --antennas 1").err


def test_tx_gives_each_stream_a_channel_of_the_radio(command):
    command(f"tx {RADIO} --streams 2 --text hello")
    sink = uhd_stand_in.devices["sink"]
    ((first_time, first),), ((second_time, second),) = sink.bursts(0), sink.bursts(1)
    encoder = gl.BurstEncoder(radio.WAVEFORM, streams=2, pad_before=256, pad_after=256)
    assert np.array([first, second]) == pytest.approx(encoder.encode(b"hello"), abs=1e-5)
    assert first_time == second_time is not None


@pytest.mark.parametrize(("streams", "code"), [(2, "1/2"), (4, "ldpc-2/3")])
def test_several_streams_cross_a_recording_with_a_channel_for_each(command, rng, streams, code):
    Path("original").write_bytes(data := rng.bytes(3000))
    command(f"tx --file original --streams {streams} --code {code} -o air")
    printed = command("rx air --file copy --plot copy.png")
    assert Path("copy").read_bytes() == data and "warning" not in printed.err
    assert printed.out.count(f"{code.replace('-', ' ')}  {streams} streams") == 4


def test_rx_separates_two_streams_from_two_recordings_and_says_why_one_is_too_few(command, rng):
    command("tx --streams 2 --count 7 -o air")
    sent = np.fromfile("air.sigmf-data", np.complex64).reshape(-1, 2).T
    for name, heard in zip("ab", radio.receive(rng, np.array([[1, 0.6j], [0.5, 1]]) @ sent, 40)):
        heard.tofile(f"{name}.cf32")
    printed = command("rx a.cf32 b.cf32")
    assert "7 packets" in printed.out and "warning" not in printed.err
    printed = command("rx a.cf32 -o out")
    assert "0 packets" in printed.out and "7 too few antennas" in printed.out
    assert printed.err.count("warning") == printed.err.count("an antenna for each stream") == 1
