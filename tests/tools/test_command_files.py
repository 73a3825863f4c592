# SPDX-License-Identifier: GPL-3.0-or-later
"""`gfdm-lmmse equalize`, `tx` and `rx` on files."""

import json
import os
import signal
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl
from oracle import (
    Dense,
    DenseJoint,
    gaussian,
    random_symbols,
    rayleigh,
    receive,
    receive_streams,
    relative_error,
)
from recorded import MEASURED_PROGRAM, PROGRAM, save_matlab_73
from scipy.io import savemat

sigmf = pytest.importorskip("sigmf", "1.6", reason="scripts/test installs the package sigmf")

WF = gl.Waveform(8, 3, cp_len=4)
SIZE = "-K 8 -M 3 --cp-len 4 --noise-variance 0.01"
TAPS = [0.25, 0.125j]
FORMATS = ["a.cf32", "a.ci16", "a.cs8", "a.npy", "a.mat", "a.sigmf-meta", "a.sigmf-data", "a"]


def save(name, samples):
    """Returns what the file holds after its rounding."""
    samples = np.asarray(samples, np.complex64)
    bits = {"ci16": 16, "cs8": 8}.get(name[2:], 16 if name == "a" or "sigmf" in name else 0)
    if bits:
        parts = np.round(samples.view("f4") * 2 ** (bits - 1)).astype(f"i{bits // 8}")
        parts.tofile(name if name[2:] in ("ci16", "cs8") else "a.sigmf-data")
        info = {"core:datatype": "ci16_le", "core:version": "1.2.0", "core:sample_rate": 1e6}
        captures = [{"core:sample_start": 0, "core:datetime": "1970-01-02T00:00:00.000000025Z"}]
        Path("a.sigmf-meta").write_text(
            json.dumps({"global": info, "captures": captures, "annotations": []})
        )
        return (parts / 2 ** (bits - 1)).view(complex)
    if name.endswith(".mat"):
        savemat(name, {"y": samples.T, "rate": 1e6})
    elif name.endswith(".npy"):
        np.save(name, samples.astype(complex))
    else:
        samples.tofile(name)
    return samples


@pytest.fixture
def recorded(command, rng):
    np.save("taps.npy", TAPS)
    return receive(rng, WF, random_symbols(rng, WF, 10), TAPS, 1e-4)


@pytest.mark.parametrize("name", FORMATS)
def test_equalize_reads_every_format(command, recorded, name):
    samples = save(name, recorded)
    command(f"equalize {name} --taps taps.npy -o out.npy {SIZE}")
    assert relative_error(np.load("out.npy"), Dense(WF, TAPS, 0.01).equalize(samples)) < 1e-4


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("out.cf32", lambda: np.fromfile("out.cf32", "c8")),
        ("out.csv", lambda: np.loadtxt("out.csv", delimiter=",", skiprows=1) @ [1, 1j]),
        ("out", lambda: sigmf.sigmffile.fromfile("out").read_samples()),
    ],
)
def test_equalize_writes_every_format_and_reports_a_part_block(command, recorded, name, load):
    save("a.cf32", recorded.ravel()[:-5])
    printed = command(f"equalize a.cf32 --taps taps.npy -o {name} --biased {SIZE}")
    assert "part-block of 23 of 28 samples" in printed.err
    assert (
        relative_error(load(), Dense(WF, TAPS, 0.01).equalize(recorded[:9], False).ravel()) < 1e-4
    )


@pytest.mark.parametrize("option", ["--taps h.npy", "--response h.cf32", "--response h.mat"])
def test_equalize_takes_an_estimate_for_each_block_and_antenna(command, rng, option):
    taps = rayleigh(rng, 3, 6000, 2)
    samples = receive(rng, WF, random_symbols(rng, WF, 6000), taps, 0.01)
    save("a.cf32", samples[:, 0]), save("b.npy", samples[:, 1])
    save(option.split()[1], taps if "taps" in option else np.fft.fft(taps, 24).reshape(-1, 24))
    command(f"equalize a.cf32 b.npy {option} -o out.npy {SIZE}")
    for block in (0, 4680, 4681, 5999):
        expected = Dense(WF, taps[block], 0.01).equalize(samples[block : block + 1])
        assert relative_error(np.load("out.npy")[block], expected[0]) < 1e-4


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ("--cs-len 3 --ramp 2", {"cs_len": 3, "ramp": 2}),
        ("--active-subsymbols 2,0", {"active_subsymbols": [2, 0]}),
        ("--oqam coqam", {"oqam": "coqam"}),
        ("--interpolation 16", {"interpolation": 16}),
    ],
)
@pytest.mark.parametrize(
    ("antennas", "streams", "estimates", "option"),
    [(1, 1, 1, "--taps"), (3, 2, 1, "--taps"), (2, 2, 4, "--taps"), (2, 3, 4, "--response")],
)
def test_equalize_takes_every_waveform_and_several_streams(
    command, rng, options, settings, antennas, streams, estimates, option
):
    wf = gl.Waveform(8, 3, cp_len=4, **settings)
    taps = rayleigh(rng, 3, estimates, antennas, streams)
    responses = np.fft.fft(taps, len(wf.pulse_taps))
    sent = random_symbols(rng, wf, 4 * streams).reshape(4, streams, -1)
    samples = receive_streams(rng, wf, sent, responses, 0.01).reshape(4, antennas, -1)
    np.save("y.npy", samples.swapaxes(0, 1).reshape(antennas, -1))
    np.save("h.npy", (taps if option == "--taps" else responses).squeeze())
    files = f"y.npy --sample-layout antennas,samples {option} h.npy -o out.npy"
    assert not command(f"equalize {files} {SIZE} {options} --streams {streams}").err.count(
        "warning"
    )
    symbols = np.load("out.npy")
    assert symbols.shape == sent.squeeze().shape
    for block in range(4):
        expected, _ = DenseJoint(wf, responses[block % estimates], 0.01).equalize(samples[[block]])
        assert relative_error(symbols[block], expected.squeeze()) < 1e-4


def test_equalize_refuses_an_oversampled_recording_and_reports_a_gap(command, recorded):
    command("tx --text hello --oversampling 2 -o wide")
    words = "--taps taps.npy -o out.npy"
    assert "oversampled by 2" in command(f"equalize wide {words}", status=1).err
    save("a", recorded)
    top = json.loads(Path("a.sigmf-meta").read_text())
    top["captures"].append({"core:sample_start": 56, "core:global_index": 60})
    Path("a.sigmf-meta").write_text(json.dumps(top))
    assert "later blocks are not aligned" in command(f"equalize a {words} {SIZE}").err


@pytest.mark.parametrize("name", FORMATS)
def test_rx_reads_every_format(command, rng, name):
    sent = radio.payloads(rng, 90)
    save(name, 0.15 * radio.receive(rng, radio.train(rng, sent, gap=0), 15))
    printed = command(f"rx {name} -o out").out
    assert Path("out").read_bytes() == b"".join(sent)
    assert ("time 86400.000000025" in printed) == (name in FORMATS[5:])


def test_rx_needs_no_flags_for_what_tx_wrote_and_draws_it(command, rng):
    Path("in").write_bytes(rng.bytes(5000))
    np.savetxt("pulse.txt", gl.Waveform(32, 5, "xia").pulse_taps)
    waveform = "-K 32 -M 5 --pulse pulse.txt --active-subcarriers -9..-2,3..12 --cp-len 6"
    command(f"tx -i in -o burst {waveform} --modulation 64qam --packet-size 999 --frequency 1e9")
    sigmf.sigmffile.fromfile("burst").validate()
    assert "6 packets" in command("rx burst.sigmf-meta -o out --plot out.png").out
    assert Path("out").read_bytes() == Path("in").read_bytes()
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_rx_opens_what_the_first_release_of_tx_wrote(command):
    assert (
        "'stored by 0.1.0'" in command(f"rx {Path(__file__).parents[1]}/data/tx_v1.sigmf-meta").out
    )


def test_rx_shows_a_payload_as_text_that_cannot_drive_the_terminal(command):
    command("tx --text \x1b[2J{x} -o a.cf32")
    assert r"'\x1b[2J{x}'" in command("rx a.cf32").out


def test_rx_finds_nothing_in_a_real_sigmf_capture(command, shared_data):
    assert " 0 packets" in command(f"rx {shared_data}/captures/V16-beacon-NB-IoT-uplink").out


def test_no_output_is_overwritten_unasked_or_left_half_written(command, rng):
    save("a.cf32", gaussian(rng, 6000, 28))
    taps = np.ones((6000, 3), complex)
    taps[-1] = np.nan
    np.save("taps.npy", taps)
    Path("out.npy").write_text("precious")
    words = f"equalize a.cf32 --taps taps.npy -o out.npy {SIZE}"
    assert "--force" in command(words, status=1).err
    assert "taps.npy: a channel estimate must be finite" in command(words + " -f", status=1).err
    assert Path("out.npy").read_text() == "precious"
    Path("b.sigmf-data").write_text("precious")
    assert "--force" in command("tx -o b", status=1).err
    names = sorted(path.name for path in Path().iterdir())
    assert names == ["a.cf32", "b.sigmf-data", "out.npy", "taps.npy"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rx missing.cf32", "missing.cf32: No such file"),
        ("rx missing.sigmf-meta", "missing.sigmf-meta: No such file"),
        ("rx junk.dat", "--format"),
        ("rx junk.npy", "junk.npy: "),
        ("rx junk.mat", "junk.mat: "),
        ("rx junk.sigmf-meta", "junk.sigmf-meta: "),
        ("rx pickled.npy", "pickled.npy: "),
        ("rx real.npy", "expected a complex"),
        ("rx two.mat", "two.mat:NAME; the numeric ones are: a, b"),
        ("tx -o b --text=", "nothing to send"),
        ("tx -o b.npy", "SigMF, or raw"),
        ("equalize two.mat:a --taps taps.npy -o x.npy", "give -K and -M"),
        (f"equalize two.mat:b --taps taps.npy -o x.npy {SIZE}", "one block takes 28"),
        (f"equalize two.mat:a --taps real.npy -o x.npy {SIZE}", "or 10 for the 10 blocks, got 3"),
        (f"equalize two.mat:a --taps two.mat:a -o x.npy {SIZE}", "from 1 to 24 taps"),
        (f"equalize two.mat:a --response taps.npy -o x.npy {SIZE}", "24 values, got 2"),
    ],
)
def test_errors_are_one_line_that_names_the_cause(command, recorded, words, message):
    for ending in ("dat", "npy", "mat", "sigmf-meta"):
        Path(f"junk.{ending}").write_text("junk" * 99)
    np.save("pickled.npy", np.array([{}]))
    np.save("real.npy", np.ones((3, 4)))
    savemat("two.mat", {"a": recorded.ravel(), "b": [1j, 2]})
    (line,) = command(words, status=1).err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        *((ending, "rx") for ending in ("cf32", "npy", "sigmf-data", "sigmf.gz", "mat")),
        *((ending, f"equalize --taps taps.npy -o out.cf32 {SIZE}") for ending in ("cf32", "npy")),
    ],
)
def test_a_long_recording_takes_no_more_memory_than_a_short_one(command, recorded, ending, words):
    def peak_kilobytes(samples):
        save("a.sigmf-data", np.zeros(1))
        if ending == "npy":
            np.lib.format.open_memmap("a.npy", "w+", np.complex64, (samples,))
        elif ending == "mat":
            save_matlab_73("a.mat", y=np.zeros(samples, complex))
        else:
            os.truncate("a.sigmf-data", 4 * samples)
            with open("a.cf32", "wb") as stream:
                stream.truncate(8 * samples)
        if ending == "sigmf.gz":
            with tarfile.open("a.sigmf.gz", "w:gz", compresslevel=1) as archive:
                archive.add("a.sigmf-meta"), archive.add("a.sigmf-data")
        Path("out.cf32").unlink(missing_ok=True)
        Path("out.cf32").symlink_to("/dev/null")
        arguments = [*MEASURED_PROGRAM, *words.split(), f"a.{ending}"]
        return int(subprocess.check_output(arguments).split()[-1])

    assert peak_kilobytes(5_600_000) < peak_kilobytes(1_400_000) + 12_000


@pytest.mark.parametrize(
    ("blocks", "message"), [(10, ""), (9, "10 estimates"), (11, "more blocks")]
)
def test_equalize_counts_the_blocks_of_a_pipe(command, rng, blocks, message):
    taps = rayleigh(rng, 3, 11)
    samples = receive(rng, WF, random_symbols(rng, WF, 11), taps, 0.01)
    np.save("taps.npy", taps[:10])
    words = [*PROGRAM, *f"equalize - --format cf32 --taps taps.npy -o out.npy {SIZE}".split()]
    result = subprocess.run(words, input=samples[:blocks].tobytes(), capture_output=True)
    assert message in result.stderr.decode() and result.returncode == bool(message)
    if message:
        assert os.listdir() == ["taps.npy"]
    else:
        expected = Dense(WF, taps[9], 0.01).equalize(samples[9:10])
        assert relative_error(np.load("out.npy")[9:], expected) < 1e-4


@pytest.mark.parametrize(
    ("number", "output"),
    [(signal.SIGINT, "out.npy"), (signal.SIGTERM, "out.sigmf"), (signal.SIGHUP, "out")],
)
def test_a_signal_ends_a_command_that_waits_and_leaves_no_file(command, recorded, number, output):
    words = [*PROGRAM, *f"equalize - --format cf32 --taps taps.npy -o {output} {SIZE}".split()]
    with subprocess.Popen(
        words,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        process.stdin.write(recorded.tobytes())
        process.stdin.flush()
        assert b"read: standard input" in process.stderr.readline()
        assert any(name.endswith(".part") for name in os.listdir())
        process.send_signal(number)
        assert (process.wait(), process.stderr.read()) == (130, b"")
    assert os.listdir() == ["taps.npy"]
