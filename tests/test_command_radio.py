# SPDX-License-Identifier: GPL-3.0-or-later
"""`gfdm-lmmse tx` and `rx` on a stand-in for the USRP."""

import re
from pathlib import Path

import numpy as np
import pytest
import radio
import uhd_stand_in
from gnuradio import gfdm_lmmse as gl

RADIO = "--usrp addr=stand-in --frequency 915e6 --rate 2e6 --lo-offset -1e6"


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    uhd_stand_in.install(monkeypatch.setattr)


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
        assert times[0] > 100.4 and np.diff(times) == pytest.approx(0.004)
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
