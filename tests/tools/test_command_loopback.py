# SPDX-License-Identifier: GPL-3.0-or-later
import re
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.blocks import channel, frame_loopback


@pytest.mark.parametrize(
    "options",
    [
        "--blocks 500",
        "--blocks 1",
        "--blocks 300 --snr -20",
        "--blocks 300 --snr 60 --delay-spread 0",
        "--blocks 300 --constellation 64QAM --iterations 2 --snr 15",
        "--blocks 300 -K 12 -M 4 --pulse rect --active-subcarriers -3..-1,2 --hold 7",
        "--blocks 200 --oqam coqam --cs-len 4 --ramp 4 --antennas 2",
        "--blocks 200 -M 6 --interpolation 96 --streams 2 --iterations 2",
        "--blocks 200 --active-subsymbols 1..8 --symbol-order by_subcarrier",
        "--blocks 100 --streams 4 --antennas 8 --snr 5",
        "--blocks 100 --streams 3 --antennas 2",
    ],
)
def test_the_loopback_reports_a_correct_result(command, options):
    printed = command(f"loopback {options}").out
    assert re.search(r"symbol error rate .*dB measured.*dB predicted.*MS/s", printed, re.S)
    assert gl.simd_target() in printed and printed.endswith("correct\n")


@pytest.mark.parametrize(
    "spoil", [lambda rows: rows[:, :1], lambda rows: 1.1 * rows, lambda rows: rows[:0]]
)
def test_the_loopback_fails_if_the_equalizer_gets_wrong_taps(command, monkeypatch, spoil):
    honest = channel._vectors
    monkeypatch.setattr(channel, "_vectors", lambda rows: honest(spoil(rows)))
    assert "WRONG" in command("loopback --blocks 300", status=1).out


def test_the_loopback_fails_if_one_stream_gets_wrong_taps(command, monkeypatch):
    honest = channel._vectors
    monkeypatch.setattr(channel, "_vectors", lambda rows: honest(rows * np.repeat([1, -1], 15)))
    assert "size and phase" in command("loopback --blocks 100 --streams 2", status=1).out


@pytest.mark.parametrize(
    "options",
    [
        "--estimate preamble --frame-blocks 1 --blocks 30",
        "--estimate --doppler 3e-5 --carrier-offset -2.2 --antennas 2 --blocks 100",
        "--estimate --streams 2 --doppler 1e-5 --blocks 100",
        "--estimate preamble --streams 3 --antennas 4 --blocks 50",
        "--estimate --streams 2 --antennas 4 --doppler 1e-5 --blocks 100",
        "--estimate preamble --streams 3 --antennas 4 --delay-spread 0 --blocks 50",
        "--estimate --oqam coqam --cs-len 4 --ramp 4 --constellation 16qam --blocks 100",
        "--estimate -M 6 --interpolation 96 --doppler 1e-5 --blocks 100",
        "--estimate --active-subsymbols 1..8 --iterations 2 --delay-spread 0 --snr 8 --blocks 100",
    ],
)
def test_the_loopback_estimates_the_channel(command, options):
    printed = command(f"loopback {options}").out
    assert "of which 0 lost" in printed and printed.endswith("correct\n")


@pytest.mark.parametrize("options", ["", "--estimate"])
def test_echoes_beyond_the_prefix_are_simulated_and_named(command, options):
    def run(more, status):
        printed = command(f"loopback --blocks 200 --snr 40 {options} {more}", status)
        return float(re.search(r"SINR +(\S+)", printed.out)[1]), printed

    short, told = run("--delay-spread 8 --cp-len 2 --long-echoes", 1)
    enough, quiet = run("--delay-spread 8 --cp-len 56", 0)
    assert short < enough - 5 and "--cp-len 56" in told.err
    assert run("--delay-spread 8 --cp-len 2", 0)[1].err.count("give --long-echoes") == 1
    assert not quiet.err and not run("--cp-len 2", 0)[1].err


def test_the_loopback_fails_if_the_estimate_is_outrun(command):
    printed = command("loopback --estimate preamble --doppler 5e-5 --blocks 100", status=1).out
    assert "WRONG: estimating the channel costs more than 3 dB" in printed


@pytest.mark.parametrize(("period", "lost", "fault"), [(2, 5, "5 of the 10"), (1, 10, "no frame")])
def test_the_loopback_counts_lost_frames_and_fails(command, monkeypatch, period, lost, fault):
    def blank(samples, first_index, turn):
        return samples * bool(first_index // samples.shape[1] % period)

    monkeypatch.setattr(frame_loopback, "detuned", blank)
    printed = command("loopback --estimate --delay-spread 0 --blocks 100", status=1).out
    assert f"10, of which {lost} lost ({lost} not found)" in printed
    assert f"({lost * 4680} of 46800), with all symbols of lost frames" in printed
    assert f"WRONG: {fault}" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--doppler 1e-5", "need --estimate"),
        ("--estimate --streams 2 --antennas 1", "antennas must be from 2"),
        ("--estimate known,tracked", "one way"),
        ("--estimate --hold 5", "give --frame-blocks"),
        ("--estimate --doppler 1e-5 --delay-spread 0", "paths that fade"),
        ("--streams 2 --pulse rect", "band-limited pulse"),
    ],
)
def test_what_is_left_out_is_refused_with_the_reason(command, options, message):
    printed = command(f"loopback {options}", status=1)
    assert message in printed.err and not printed.out


INTERRUPTED = """
import os, signal, sys, threading
from gnuradio.gfdm_lmmse.blocks.loopback import TimedEqualizer
from gnuradio.gfdm_lmmse.tools import cli

signal.signal(signal.SIGINT, signal.default_int_handler)
honest = TimedEqualizer._process

def interrupt(self, *ports):
    TimedEqualizer._process = honest
    os.kill(os.getpid(), signal.SIGINT)
    threading.Event().wait(float(sys.argv[1]))

TimedEqualizer._process = interrupt
sys.exit(cli.main(["loopback", "--blocks", "1000000000", *sys.argv[2:]]))
"""


@pytest.mark.parametrize("words", ["0 --estimate", "1000"], ids=["running", "in a long work()"])
def test_ctrl_c_ends_the_loopback_without_a_verdict(words):
    result = subprocess.run(
        [sys.executable, "-c", INTERRUPTED, *words.split()], capture_output=True, timeout=100
    )
    assert (result.returncode, result.stdout) == (130, b""), result.stderr
