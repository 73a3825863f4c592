# SPDX-License-Identifier: GPL-3.0-or-later
import re

import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.blocks import values


@pytest.mark.parametrize(
    "options",
    [
        "--blocks 500",
        "--blocks 1",
        "--blocks 300 --snr -20",
        "--blocks 300 --snr 60 --delay-spread 0",
        "--blocks 300 --constellation 64QAM --iterations 2 --snr 15",
        "--blocks 300 -K 12 -M 4 --pulse rect --active-subcarriers -3..-1,2 --hold 7",
    ],
)
def test_the_loopback_reports_a_correct_result(command, options):
    printed = command(f"loopback {options}").out
    assert re.search(r"symbol error rate .*dB measured.*dB predicted.*MS/s", printed, re.S)
    assert gl.simd_target() in printed and printed.endswith("correct\n")


@pytest.mark.parametrize(
    "spoil", [lambda taps: taps[:1], lambda taps: 1.1 * taps, lambda taps: taps[:0]]
)
def test_the_loopback_fails_if_the_equalizer_gets_wrong_taps(command, monkeypatch, spoil):
    honest = values.complex_vector
    monkeypatch.setattr(values, "complex_vector", lambda taps: honest(spoil(taps)))
    assert "WRONG" in command("loopback --blocks 300", status=1).out
