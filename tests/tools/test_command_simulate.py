# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.tools.simulation import channel_models
from oracle import gaussian
from scipy.special import erfc


@pytest.fixture
def simulate(command):
    def run(options):
        """The CSV's rows by their waveform and estimate, if these are given, receiver and SNR."""
        command(f"simulate --csv out.csv --force {options}")
        with open("out.csv") as stream:
            rows = list(csv.DictReader(stream))
        results = {}
        for row in rows:
            names = [row.pop(name) for name in ("waveform", "estimate", "receiver") if name in row]
            results[(*names, float(row["snr_db"]))] = {k: float(v) for k, v in row.items()}
        return results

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
    [*((f"tdl-{letter}", 100) for letter in "abcde"), ("epa", 43), ("eva", 357), ("etu", 991)],
)
def test_the_3gpp_channels_have_their_delay_spread(rng, name, spread_ns):
    channel = channel_models.standard(name, 2e6, 100)
    responses = channel.responses(channel.draw(rng, 20_000), 200)[:, :2]
    power, step = np.mean(abs(responses[:, 0]) ** 2), 2 * np.pi * 1e4
    slope = responses[:, 1] - responses[:, 0]
    spread = (
        np.mean(abs(slope) ** 2) / power - abs(np.mean(slope * responses[:, 0].conj()) / power) ** 2
    )
    assert (power, np.sqrt(spread) / step * 1e9) == pytest.approx((1, spread_ns), rel=0.03)


def test_the_tdl_tables_are_those_of_the_standard(shared_data):
    with open(shared_data / "channels" / "tdl_38901.csv") as stream:
        rows = list(csv.DictReader(stream))
    for name, table in channel_models.TDL.items():
        own = [row for row in rows if row["model"].lower() == name]
        paths = [(float(row["normalized_delay"]), float(row["power_db"])) for row in own]
        assert list(zip(*table)) == paths
        assert bool(channel_models.standard(name, 1e7, 100).direct) == (own[0]["fading"] == "los")


def test_receivers_rank_as_theory_says_on_a_file_of_taps_and_a_seed_repeats(simulate):
    np.save("taps.npy", [[0.8, 0.6j, 0], [0.6, 0, -0.8]])
    options = "--channel taps.npy --blocks 200 --constellation 16qam --plot out.png"
    results = simulate(f"--snr 10,20 {options}")
    rates = [results[name, 20]["ser"] for name in ("bound", "soft", "lmmse", "zf", "mf")]
    assert rates == sorted(set(rates))
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert simulate(f"--snr 20 {options}")["soft", 20] == results["soft", 20]
    assert simulate(f"--snr 20 --seed 1 {options}")["soft", 20] != results["soft", 20]


@pytest.mark.parametrize(
    "options",
    [
        "--channel eva --blocks 3000 --bad-blocks 600",
        "--estimate --blocks 700",
        "--code 2/3 --channel tdl-e --blocks 500 --receivers lmmse,turbo",
    ],
)
def test_a_run_depends_on_its_seed_alone(tmp_path, options):
    words = f"simulate --snr 9,21 --constellation 64qam {options} --csv /dev/stdout --threads"
    first, second = (
        subprocess.check_output([sys.executable, "-m", "gnuradio.gfdm_lmmse", *words.split(), n])
        for n in "15"
    )
    assert first == second and first.count(b",lmmse,") == 2


def test_the_error_rates_and_the_columns_are_those_that_were_released(simulate):
    options = "--channel eva --antennas 2 --constellation 16qam --blocks 3000 --bad-blocks 3000"
    results = simulate(f"--snr 12 {options}")
    released = {
        "lmmse": 0.1224,
        "soft": 0.0973,
        "zf": 0.1439,
        "mf": 0.3789,
        "ofdm": 0.0891,
        "bound": 0.0866,
    }
    rates = {name: row["ser"] for (name, _), row in results.items()}
    assert rates == pytest.approx({**released, "bound": 0.0866}, rel=0.05)
    assert Path("out.csv").read_text().splitlines()[0] == (
        "snr_db,receiver,blocks,symbol_errors,ser,ser_low,ser_high,bit_errors,ber,ber_low,ber_high"
    )


def test_two_streams_with_soft_passes_have_a_fifth_of_the_errors_of_ofdm(simulate):
    results = simulate(
        "--streams 2 --channel exponential --snr 25 --receivers soft,ofdm,bound --blocks 600"
    )
    bound, soft, ofdm = (results[name, 25]["symbol_errors"] for name in ("bound", "soft", "ofdm"))
    assert bound < soft < ofdm / 5


def test_ofdm_with_several_streams_is_lmmse_on_each_subcarrier(simulate, rng):
    options = "--streams 3 --antennas 4 --channel exponential --taps 8 -K 16 -M 3 --blocks 1000"
    row = simulate(f"{options} --bad-blocks 1000 --snr 3 --receivers ofdm")["ofdm", 3]
    channels, variance = gaussian(rng, 40_000, 4, 3), 10**-0.3
    turns = 1j ** rng.integers(4, size=(40_000, 3, 1))
    received = channels @ (turns * (1 + 1j) / 2**0.5) + gaussian(rng, 40_000, 4, 1) * variance**0.5
    matched = channels.conj().swapaxes(1, 2)
    found = np.linalg.solve(matched @ channels + variance * np.eye(3), matched @ received) / turns
    assert row["ser"] == pytest.approx(np.mean((found.real < 0) | (found.imag < 0)), rel=0.08)


@pytest.mark.parametrize(("streams", "antennas"), [(1, 1), (2, 2), (4, 8)])
def test_orthogonal_waveforms_and_all_bounds_meet_the_closed_form_in_awgn(
    simulate, streams, antennas
):
    results = simulate(
        f"--waveforms gfdm,oqam,cb-fmt,guard,ofdm -K 16 --streams {streams} --antennas {antennas} "
        f"--snr {4 - 10 * np.log10(antennas)} --receivers lmmse,bound --blocks {400 // streams} "
        "--cs-len 2 --ramp 2"
    )
    bit = erfc(np.sqrt(10**0.4 / 2)) / 2
    assert len(results) == 9
    for (waveform, receiver, _), row in results.items():
        if receiver == "lmmse" and waveform in ("gfdm", "guard"):
            assert row["ber_low"] > bit
        else:
            assert abs(row["ber"] - bit) < row["ber_high"] - row["ber_low"] < 0.2 * bit


def test_waveforms_of_one_length_meet_the_same_channels(simulate):
    options = "--channel exponential --taps 1 --blocks 300 --snr 15 --receivers bound"
    rates = [row["ser"] for row in simulate(f"--waveforms gfdm,cb-fmt,guard {options}").values()]
    # A few deep fades make all the errors, so other channels would give quite another rate.
    assert max(rates) < 1.06 * min(rates)


def test_spectra_and_peaks_are_drawn_and_agree_with_theory(command):
    printed = command(
        "simulate --waveforms ofdm,gfdm,gfdm:cs-len=8:ramp=8,gfdm:K=1:M=63:pulse=rect:cp-len=0 "
        "--snr 0 --blocks 1 --plot-signals signals.svg --plot rates.svg"
    ).out
    rows = [line.replace(" dB", "").split() for line in printed.splitlines()[2:6]]
    ofdm, plain, ramped, single = ([float(x) for x in row[3:] if x != "-"] for row in rows)
    assert ofdm[:2] == pytest.approx([52 / 80, 10 * np.log10(80 / 64)], abs=0.06)
    # Rice's formula for how often a Gaussian signal of this bandwidth crosses a level.
    peak = 10 ** (ofdm[2] / 10)
    assert 0.004 < 512 * 52 / 64 * np.sqrt(np.pi / 3 * peak) * np.exp(-peak) < 0.04
    assert single[2] < ofdm[2] - 1.5
    assert ramped[3] + 5 < plain[3] < ofdm[3] - 5
    assert printed.startswith("Held equal: Es/N0") and "prefix" not in printed.splitlines()[0]
    assert all("ramp=8" in Path(name).read_text() for name in ("signals.svg", "rates.svg"))


def test_tracking_follows_a_moving_channel_and_the_preamble_alone_does_not(simulate):
    results = simulate(
        "--waveforms gfdm,oqam,cb-fmt,guard --estimate known,preamble,tracked --receivers lmmse "
        "--channel exponential --taps 8 --doppler 3e-5 --carrier-offset 1.3 --cs-len 4 --ramp 4 "
        "--snr 20 --blocks 150"
    )
    for waveform in ("gfdm", "oqam", "cb-fmt", "guard"):
        known, preamble, tracked = (
            results[waveform, estimate, "lmmse", 20]["ser"]
            for estimate in ("known", "preamble", "tracked")
        )
        assert 0.8 * known < tracked < 2 * known < preamble / 3


def test_the_channels_of_two_streams_are_estimated_nearly_as_well_as_known(simulate):
    results = simulate(
        "--streams 2 --estimate known,tracked --receivers lmmse --channel exponential --taps 8 "
        "--snr 15 --blocks 200"
    )
    known, tracked = (row["ser"] for row in results.values())
    assert 0 < 0.9 * known < tracked < 1.3 * known


def test_frames_with_a_known_channel_meet_the_closed_form_in_rayleigh_fading(simulate):
    results = simulate(
        "--frame-blocks 1 --doppler 1e-6 --channel tdl-a -K 32 -M 3 --cp-len 24 --antennas 2 "
        "--snr 10 --receivers ofdm --blocks 1500 --bad-blocks 1500"
    )
    row, one = results["known", "ofdm", 10], (1 - np.sqrt(5 / 6)) / 2
    theory = one**2 * (3 - 2 * one)
    assert abs(row["ber"] - theory) < row["ber_high"] - row["ber_low"] < 0.5 * theory


def test_lost_frames_are_shown_and_count_as_wrong(command, simulate):
    options = "--estimate --snr -30,20 --receivers lmmse --blocks 25 --antennas 2"
    lines = command(f"simulate {options} --plot out.svg").out.splitlines()
    assert [line.split() for line in lines[4::2]] == [["lost", "3/3"], ["lost", "0/3"]]
    assert "with lost frames" in Path("out.svg").read_text()
    lost, found = simulate(options).values()
    assert [lost[name] for name in ("ser", "ber", "lost_frames", "blocks")] == [1, 0.5, 3, 30]
    assert (found["ser"], found["frames"]) == (0, 3)


def test_a_ramp_that_uses_up_the_prefix_hurts_frames_and_single_blocks_say_so(command, simulate):
    options = "--channel exponential --decay 0 --snr 40 --constellation 64qam --receivers lmmse"
    options += " --blocks 60 --cs-len 16"
    plain, ramped = (
        simulate(f"{options} --frame-blocks 3 --ramp {ramp}")["known", "lmmse", 40]["ser"]
        for ramp in (0, 16)
    )
    assert ramped > 5 * plain
    assert "taken to be long enough" in command(f"simulate {options} --ramp 16").err
    assert not command(f"simulate {options}").err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--channel exponential --cp-len 0", True),
        ("--channel exponential --decay 50 --cp-len 12 --snr 60", True),
        ("--channel exponential --decay 50 --cp-len 12", False),
        ("--channel exponential -K 8 --cp-len 16", True),
        ("--channel exponential -K 8 --cp-len 16 --receivers lmmse", False),
        ("--channel rounded.npy --snr 80", False),
        ("--cp-len 0", False),
    ],
)
def test_echoes_beyond_a_prefix_are_named_where_they_would_matter(command, options, said):
    np.save("rounded.npy", np.fft.ifft(np.fft.fft([0.9, 0.3j, -0.2], 64)))
    printed = command(f"simulate --snr 20 --blocks 1 {options}")
    assert printed.err.count("taken to be long enough") == said


def test_a_file_of_taps_is_described_and_must_let_streams_differ(command):
    Path("taps.csv").write_text("re,im\n1,0\n0,0.5\n0.1,0\n")
    printed = command("simulate --channel taps.csv --snr 5 --blocks 1")
    assert "taps.csv as 1 row of 3 taps" in printed.err
    assert "one row" in command("simulate --channel taps.csv --streams 2", status=1).err


def test_coded_ofdm_in_awgn_is_the_code_on_its_own(simulate, rng):
    code, variance = gl.Ldpc(468, 936), 10**-0.1
    bits = rng.integers(2, size=(1500, 468))
    heard = (2.0 * code.encode(bits) - 1) + rng.normal(0, variance**0.5, (1500, 936))
    expected = (code.decode(2 * heard / variance)[0] != bits).any(axis=1).mean()
    row = simulate("--code LDPC-1/2 --snr 1 --receivers ofdm --blocks 1500")["ofdm", 1]
    assert 0.1 < expected < 0.5 and row["bler"] == pytest.approx(expected, abs=0.05)
    assert Path("out.csv").read_text().splitlines()[0] == (
        "snr_db,receiver,blocks,block_errors,bler,bler_low,bler_high,bit_errors,ber,ber_low,ber_high"
    )


@pytest.mark.parametrize(
    ("constellation", "bits", "rate"),
    [("bpsk", 1, 0.5), ("qpsk", 2, 0.1), ("16qam", 4, 0.9), ("64qam", 6, 0.5), ("256qam", 8, 0.75)],
)
def test_long_words_fail_below_capacity_and_pass_a_little_above(
    simulate, constellation, bits, rate
):
    limit = round(10 * np.log10(2 ** (bits * rate) - 1), 2)
    above = round(limit + 3.6, 2)
    results = simulate(
        f"--code {rate} --constellation {constellation} --frame-blocks 47 --blocks 94 "
        f"--snr {limit - 0.2:.2f},{above} --receivers turbo,ofdm --rolloff 0.2"
    )
    assert [row["bler"] for row in results.values()] == [1, 1, 0, 0]


def test_turbo_rounds_help_two_streams_and_the_plot_names_them(simulate):
    results = simulate(
        "--code 1/2 --streams 2 --constellation 16qam --channel tdl-c --delay-spread 150 "
        "--snr 9 --blocks 300 --plot out.svg"
    )
    lmmse, turbo, ofdm, both = (row["bler"] for row in results.values())
    assert 0 < turbo < 0.7 * lmmse and 0 < both < 0.7 * ofdm and ofdm < lmmse
    drawn = Path("out.svg").read_text()
    assert "coded block error rate" in drawn and "OFDM + 3 turbo rounds" in drawn


def test_a_lost_frame_is_a_coded_error(simulate):
    lost, found = simulate(
        "--code 3/4 --estimate --snr -30,12 --blocks 30 --receivers turbo"
    ).values()
    assert (lost["bler"], lost["ber"], lost["lost_frames"], found["bler"]) == (1, 0.5, 3, 0)


SLOW_JOB = """
import os, signal, sys, time
from gnuradio.gfdm_lmmse.tools import cli
from gnuradio.gfdm_lmmse.tools.simulation.trials import BlockTrial

signal.signal(signal.SIGINT, signal.default_int_handler)
BlockTrial.run = lambda *_: (os.kill(os.getpid(), signal.SIGINT), time.sleep(1000))
sys.exit(cli.main(["simulate", "--threads", "1", "--csv", "out.csv"]))
"""


def test_ctrl_c_does_not_wait_for_a_long_batch(tmp_path):
    result = subprocess.run([sys.executable, "-c", SLOW_JOB], cwd=tmp_path, timeout=60)
    assert result.returncode == 130 and not list(tmp_path.iterdir())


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
        ("--csv a.svg --plot-signals a.svg", "different files"),
        ("--code conv", "like 'ldpc 1/2'"),
        ("--code 1/0", "like 'ldpc 1/2'"),
        ("--code 5/4", "from 0.1 to 0.9"),
        ("--code 1/2 -K 4 -M 1", "--frame-blocks makes words longer"),
        ("--code 1/2 --receivers bound", "with --code, must be one of"),
        ("--receivers turbo", "without --code, must be one of"),
        ("--threads 0", "from 1 to 256"),
        ("--streams 5", "from 1 to 4"),
        ("--streams 2 --antennas 1 --estimate", "antennas must be from 2"),
        ("--streams 2 --receivers zf", "only the LMMSE receiver"),
        ("--streams 2 --pulse rect", "band-limited pulse"),
        ("--waveforms oqam --receivers mf", "only the LMMSE receiver"),
        ("--waveforms oqam -K 15", "use 14 or 16"),
        ("--waveforms oqam:interpolation=128", "cannot be combined"),
        ("--waveforms gfdm:colour=red", "gfdm:colour=red: unrecognized"),
        ("--waveforms gfdm,ufmc", "one of 'gfdm'"),
        ("--waveforms gfdm --oqam plain", "applies only to oqam"),
        ("--doppler 1e-5", "paths that fade"),
        ("--doppler 70 --channel epa", "a share of the sample rate"),
        ("--carrier-offset 0.2", "needs --estimate"),
        ("--estimate --frame-blocks 5000", "may last 2097152 samples"),
    ],
)
def test_bad_options_fail_before_any_work(command, options, message):
    printed = command(f"simulate {options}", status=1)
    assert message in printed.err and not printed.out


@pytest.mark.filterwarnings("always")
def test_the_slow_solver_is_named_once_for_all_receivers(command):
    printed = command(
        "simulate -K 8 -M 3 --pulse rect --snr 10,20 --blocks 2 --receivers lmmse,soft"
    )
    assert printed.err.count("explicit solver") == 1
