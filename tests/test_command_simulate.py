# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.gfdm_lmmse.tools import channel_models
from scipy.special import erfc


@pytest.fixture
def simulate(command):
    def run(options):
        command(f"simulate --csv out.csv --force {options}")
        with open("out.csv") as stream:
            rows = list(csv.DictReader(stream))
        return {
            (row.pop("receiver"), float(row["snr_db"])): {k: float(v) for k, v in row.items()}
            for row in rows
        }

    return run


def test_ofdm_and_the_bound_meet_the_closed_form_in_awgn(simulate):
    results = simulate("--snr -2:10:4 --receivers ofdm,bound --blocks 1500 --bad-blocks 1500")
    assert len(results) == 8
    for (_, snr_db), row in results.items():
        bit = erfc(np.sqrt(10 ** (snr_db / 10) / 2)) / 2
        assert abs(row["ber"] - bit) < row["ber_high"] - row["ber_low"] < 0.2 * bit
        assert abs(row["ser"] - bit * (2 - bit)) < row["ser_high"] - row["ser_low"]


@pytest.mark.parametrize("channel", ["exponential", "TDL-A", "tdl_c", "ETU"])
@pytest.mark.parametrize("antennas", [1, 2])
def test_ofdm_meets_the_closed_form_in_rayleigh_fading(simulate, channel, antennas):
    options = f"--channel {channel} --antennas {antennas} -M 3 --bad-blocks 4000 --blocks 4000"
    row = simulate(f"--snr 10 --receivers ofdm {options}")["ofdm", 10]
    one = (1 - np.sqrt(5 / 6)) / 2
    theory = one if antennas == 1 else one**2 * (3 - 2 * one)
    assert abs(row["ber"] - theory) < row["ber_high"] - row["ber_low"] < 0.25 * theory


def test_the_intervals_cover_the_truth_although_fading_bunches_errors(simulate):
    options = "--snr 10 --receivers ofdm --channel exponential --taps 2 -K 16 -M 3 --blocks 300"
    rows = [simulate(f"{options} --seed {seed}")["ofdm", 10] for seed in range(60)]
    covered = [row["ber_low"] < (1 - np.sqrt(5 / 6)) / 2 < row["ber_high"] for row in rows]
    assert sum(covered) >= 52


@pytest.mark.parametrize(
    ("name", "spread_ns"),
    [("tdl-a", 100), ("tdl-b", 100), ("tdl-c", 100), ("epa", 43), ("eva", 357), ("etu", 991)],
)
def test_the_3gpp_channels_have_their_delay_spread(rng, name, spread_ns):
    responses = channel_models.standard(1000, name, 1e7, 100)(rng, 20_000)[:, :2]
    power, step = np.mean(abs(responses[:, 0]) ** 2), 2 * np.pi * 1e4
    slope = responses[:, 1] - responses[:, 0]
    spread = (
        np.mean(abs(slope) ** 2) / power - abs(np.mean(slope * responses[:, 0].conj()) / power) ** 2
    )
    assert (power, np.sqrt(spread) / step * 1e9) == pytest.approx((1, spread_ns), rel=0.03)


def test_receivers_rank_as_theory_says_on_a_file_of_taps_and_a_seed_repeats(simulate):
    np.save("taps.npy", [[0.8, 0.6j, 0], [0.6, 0, -0.8]])
    options = "--channel taps.npy --blocks 200 --constellation 16qam --plot out.png"
    results = simulate(f"--snr 10,20 {options}")
    rates = [results[name, 20]["ser"] for name in ("bound", "soft", "lmmse", "zf", "mf")]
    assert rates == sorted(set(rates))
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert simulate(f"--snr 20 {options}")["soft", 20] == results["soft", 20]
    assert simulate(f"--snr 20 --seed 1 {options}")["soft", 20] != results["soft", 20]


def test_ctrl_c_keeps_the_finished_points(tmp_path):
    words = "simulate --snr 0,60 --receivers lmmse --blocks 100000000 --csv out.csv --plot out.svg"
    process = subprocess.Popen(
        [sys.executable, "-m", "gnuradio.gfdm_lmmse", *words.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert [process.stdout.readline() for _ in range(3)][2].split()[0] == b"0"
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    finally:
        process.kill()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "out.svg"]
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("0,lmmse,")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--snr 0:5:30", "first:last:step"),
        ("--snr 2**8", "a list like"),
        ("--channel tdl-z", "one of 'awgn'"),
        ("--plot out.jpeg", "one of 'png'"),
        ("--csv missing/out.csv", "missing/out.csv: No such file"),
        ("--active-subcarriers 0..99999999999", "from 1 to 4194304"),
    ],
)
def test_bad_options_fail_before_any_work(command, options, message):
    printed = command(f"simulate {options}", status=1)
    assert message in printed.err and not printed.out
