# SPDX-License-Identifier: GPL-3.0-or-later
"""A damaged file is read, or refused in one line that names it. FUZZ_TRIALS lengthens the run."""

import gzip
import json
import os
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from gnuradio.gfdm_lmmse.tools import cli
from recorded import save_matlab_73
from scipy.io import savemat, wavfile
from test_estimate_files import OCTAVE_FS, OCTAVE_H
from test_recording_files import sdriq, write_meta_sink
from test_text_tables import TEXTS

TRIALS = int(os.environ.get("FUZZ_TRIALS", "25"))
X = np.exp(1j * np.arange(24)).astype("c8") / 2
EQUALIZE = "equalize -K 4 -M 3 -f -o out.cf32"
WORDS = [b"", b"\n", b"-1", b"1e999", b"99999999999", b"null", b"nan", b"[]", b"{}", b"\xff" * 4]
WORDS += [bytes([mark]) for mark in b"\0 ,;\t\"'#[]{}().ij"]
OCTAVE = (
    f"{OCTAVE_FS}# name: c\n# type: cell\n# rows: 1\n# name: <cell-element>\n{OCTAVE_H}",
    "# name: s\n# type: scalar struct\n# length: 1\n# name: r\n# type: range\n# base\n1 3 1\n",
    "# name: m\n# type: matrix\n# ndims: 3\n 1 1 3\n 1\n 0.5\n 0.25\n",
)


def write_sigmf(name):
    assert not cli.main(f"{EQUALIZE} y.cf32 --taps h.txt -o {name}".split())
    if name.endswith("meta"):
        top = json.loads(Path(name).read_text())
        top["global"]["gfdm_lmmse:waveform"] = {"subcarriers": 4, "subsymbols": 3, "cp_len": 0}
        top["global"]["core:sample_rate"] = 1e6
        later = {"core:sample_start": 12, "core:global_index": 24, "core:header_bytes": 0}
        top["captures"].append({**later, "core:datetime": "2024-01-31T12:00:00.5Z"})
        Path(name).write_text(json.dumps(top))


RECORDINGS = {
    "a.cf32.gz": lambda name: Path(name).write_bytes(gzip.compress(X.tobytes(), mtime=0)),
    "a.wav": lambda name: wavfile.write(name, 8000, X.view("f4").reshape(-1, 2)),
    "a.sdriq": lambda name: sdriq(24, 10**12)(name, X),
    "a.dat": lambda name: write_meta_sink(name, np.tile(X, 12)).close(),
    "a.npy": lambda name: np.save(name, X),
    "a.npz": lambda name: np.savez_compressed(name, x=X, rate=1),
    "a.mat": lambda name: savemat(name, {"s": {"x": X, "note": "text"}}),
    "v4.mat": lambda name: savemat(name, {"x": X}, format="4"),
    "v73.mat": lambda name: save_matlab_73(name, s={"x": X}),
    **dict.fromkeys(("a.sigmf-meta", "a.sigmf", "a.sigmf.zip"), write_sigmf),
}


def damaged(rng, whole):
    data = bytearray(whole)
    for _ in range(rng.integers(1, 4)):
        at, way = rng.integers(len(data) + 1), rng.integers(5)
        word = WORDS[rng.integers(len(WORDS))] if way % 2 else rng.bytes(1)
        data[at : at + (len(word), len(word), 0, rng.integers(9), len(data))[way]] = word
    return data


def refusals(capsys, name, wholes, words):
    """How many of the damaged copies were refused."""
    rng, count = np.random.default_rng(zlib.crc32(name.encode())), 0
    for whole in wholes:
        data = damaged(rng, whole)
        Path(name).write_bytes(data)
        capsys.readouterr()
        status = cli.main(f"{EQUALIZE} {words}".split())
        lines = capsys.readouterr().err.splitlines()
        errors = [line for line in lines if not line.startswith("gfdm-lmmse: warning: ")]
        assert len(errors) == 1 and name in errors[0], (bytes(data[:600]), lines)
        assert errors[0].startswith(f"gfdm-lmmse: {'error' if status else 'read'}: ")
        count += status
    return count


@pytest.fixture
def sound(command, monkeypatch):
    """Any other error than a refusal ends the test."""
    X.tofile("y.cf32"), Path("h.txt").write_text("1")
    monkeypatch.setenv("GFDM_LMMSE_DEBUG", "1")
    main = cli.main

    def strict(words):
        try:
            return main(words)
        except ValueError as error:
            cli.output.say("error", error)
            return 1

    monkeypatch.setattr(cli, "main", strict)


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_damaged_recording_is_read_or_refused_by_name(sound, capsys, name):
    RECORDINGS[name](name)
    wholes = [Path(name).read_bytes()] * TRIALS
    assert refusals(capsys, name, wholes, f"{name} --taps h.txt") > TRIALS / 20


@pytest.mark.parametrize(
    ("texts", "repeats"), [(TEXTS, TRIALS // 5), (OCTAVE, TRIALS)], ids=["text", "octave"]
)
def test_damaged_text_is_read_or_refused_by_name(sound, capsys, texts, repeats):
    wholes = [text.encode() for text in texts] * repeats
    assert refusals(capsys, "a.txt", wholes, "y.cf32 --taps a.txt") > len(wholes) / 4


def wrong_type(name):
    savemat(name, {"h": X})
    Path(name).write_bytes(Path(name).read_bytes().replace(b"\x07\0\0\0\x60", b"\x7f\0\0\0\x60"))


def huge_cell(name):
    savemat(name, {"c": np.array([[X, X[1:], X[2:]]], object)})
    sizes = np.array([1, 3, 10_000, 20_000], "<i4").tobytes()
    Path(name).write_bytes(Path(name).read_bytes().replace(sizes[:8], sizes[8:], 1))


@pytest.mark.parametrize(
    "write",
    [
        wrong_type,
        huge_cell,
        lambda name: Path(name).write_text("# name: r\n# type: range\n# base\n0 2e8 1\n"),
        lambda name: Path(name).write_text('{"h":' + "[" * 100_000),
        lambda name: Path(name).write_text("[" * 3_000_000),
    ],
)
def test_what_would_crash_a_parser_or_fill_the_memory_gets_one_line(command, write):
    X.tofile("y.cf32"), write("h.mat")
    program = """import resource as r, sys
from gnuradio.gfdm_lmmse.tools.cli import main
status = main()
own = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]
print(max(int(own), r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(status)"""
    words = [sys.executable, "-c", program, *f"{EQUALIZE} y.cf32 --taps h.mat".split()]
    result = subprocess.run(words, capture_output=True, text=True, timeout=100)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and "error: h.mat: " in line and int(result.stdout) < 500_000
