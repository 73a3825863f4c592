# SPDX-License-Identifier: GPL-3.0-or-later
"""Taps as people save them."""

import json
import subprocess

import numpy as np
import pytest
from gnuradio.gfdm_lmmse.tools import formats
from oracle import gaussian
from recorded import MEASURED_PROGRAM

TAPS = [1 + 2j, -0.5 - 0.25j, 0.003]
PAIRS = [[1, 2], [-0.5, -0.25], [0.003, 0]]
TEXTS = [
    "1+2i\n-0.5-0.25i\n3e-3\n",
    " (1+2j)\r\n (-0.5-0.25j)\r\n (3.0E-03+0j)",
    "1 + 2i, -.5 - .25i, 0.003",
    "h = [1+2*i; -0.5-0.25*i; 0.003];",
    "[ 1.   +2.j   -0.5  -0.25j  0.003+0.j  ]",
    "(1,2)\n(-0.5,-0.25)\n(0.003,0)\n",
    "1+2j\n-0.5+-0.25j\n0.003+0j\n",
    "1 2\n-0.5 -0.25\n0.003 0\n",
    "# a comment\nreal,imag\n1,2\n\n-0.5,-0.25 % another\n0.003,0\n,\n",
    'Kanal 5, gemessen\n"Re";"Im"\n"1";"2"\n"-0,5";"-0,25"\n"0,003";"0"\n',
    "sep=;\n1;2\n\u22120,5;\u22120,25\n3,0e-3;0\n",
    "1,0\t2,0\n-0,5\t-0,25\n0,003\t0\n",
    "1,0+2,0i\n-0,5-0,25i\n0,003+0i\n",
    "re,im,remark\n1,2,hi\n-0.5,-0.25,-\n0.003,0,checked\n",
    "n,imag,real\n1,2,1\n2,-0.25,-0.5\n3,0,0.003\n",
    "0\n(1+2j)\n(-0.5-0.25j)\n(0.003+0j)\n",
    ",0,1\n0,1.0,2.0\n1,-0.5,-0.25\n2,0.003,0.0\n",
    "Var1,Var2\n1,2\n-0.5,-0.25\n0.003,0\n",
    "[[1, 2], [-0.5, -0.25], [0.003, 0]]",
    "# tap values\n1 2\n-0.5 -0.25\n0.003 0\n",
    "Real part  Imag part\n1 2\n-0.5 -0.25\n0.003 0\n",
    'im,re,remark\n# checked\n2,1,\n-0.25,-0.5,"a, b."\n0,0.003,\n',
    "t,re,im\n0,1,2\n1e-6,-0.5,-0.25\n2e-6,0.003,0\n",
    "delay,re,im\n2,0.003,0\n0,1,2\n1,-0.5,-0.25\n",
    ",0\n0,(1+2j)\n1,(-0.5-0.25j)\n2,(0.003+0j)\n",
    "1+j2\n\u20130.5-j0.25\n0.003\n",
    json.dumps(PAIRS, indent=2),
    json.dumps({"fs": 1e6, "room": "4", "taps": PAIRS}, indent=1),
    json.dumps([{"im": im, "re": re} for re, im in PAIRS]),
    json.dumps({"real": [1, -0.5, 0.003], "imag": [2, -0.25, 0]}),
    "".join(f"{pair}\n" for pair in PAIRS),
    str({"fs": 1e6, "h": TAPS}),
    repr(np.array(TAPS, "c8")),
    "[np.complex128(1+2j), np.complex128(-0.5-0.25j), np.float64(0.003)]",
    "const float h[3][2] = {{1.f, 2.f}, // first\n  {-0.5f, -0.25f},\n  {0.003f, 0.f}};\n",
    "ch.taps = [1 2\n-0.5 -0.25\n0.003 0];\n",
    "h = [1-2i -0.5+0.25i 0.003]';",
    "((1+2j), (-0.5-0.25j), 0.003)",
    "| re | im |\n|---|---|\n| 1 | 2 |\n| -0.5 | -0.25 |\n| 0.003 | 0 |\n",
    "Scope;;\nRate;1e6;\n;;\n;I (V);Q (V)\n;1;2\n;-0,5;-0,25\n;0,003;0\n;;\n;;\n",
    '"1.0,2"\n"-0.5,-0.25"\n"0.003,0"\n',
    're,im\n1,2\n"-0,5","-0,25"\n"0,003",0\n',
    "# unit power, SNR 20 dB\nname,re,im\nfirst,1,2\n,-0.5,-0.25\nlast,0.003,0\n",
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "taps.txt").write_bytes(text.encode(encoding))
    return formats.read_vector(str(tmp_path / "taps.txt"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_every_spelling_gives_the_same_taps(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding), TAPS)


@pytest.mark.parametrize(
    ("text", "taps"),
    [
        ("1", [1]),
        ("Verstärkung\n1\n0.5\n", [1, 0.5]),
        ("1, 0.5, 0.25", [1, 0.5, 0.25]),
        ("re,im\n1,0\n0,1\n", [1, 1j]),
        ("gain\n1,5\n0,25\n", [1.5, 0.25]),
        ("re,im\n1,0.5\n", [1 + 0.5j]),
        ("index,value\n0,0.5\n1,0.25\n", [0.5, 0.25]),
        ("0\n1\n0.5\n", [0, 1, 0.5]),
        ("0\n1+2i\n", [0, 1 + 2j]),
        ("0.0\n0.5\n", [0, 0.5]),
        ("delay,gain\n1,1\n3,2\n", [0, 1, 0, 2]),
        ("Delay (samples);Gain\n0;1+1i\n2;0,5\n", [1 + 1j, 0, 0.5]),
        ("path_delay,power_db\n0,0\n2,-20\n", [1, 0, 0.1]),
        ("mag_db,phase_deg\n0,90\n-20,180\n", [1j, -0.1]),
        ("path,delay,gain_db\n1,0,0\n2,2,-20\n", [1, 0, 0.1]),
        ("gain,tap\n0.5,0\n0.25,1\n", [0.5, 0.25]),
        ("MagDB,PhaseDeg\n0,90\n-20,180\n", [1j, -0.1]),
        ("Phase (°)\t|h|\n90\t1\n-180\t0.1\n", [1j, -0.1]),
        ("mag,phase\ndB,deg\n0,90\n-20,180\n", [1j, -0.1]),
        ("# tau abs angle [rad]\n0 1 0\n2 0.5 3.141592653589793\n", [1, 0, -0.5]),
        ("n,power,phase_deg\n1,4,0\n2,0.25,-90\n", [2, -0.5j]),
        ("Mag,Phase [Grad]\n1,90\n0.5,180\n", [1j, -0.5]),
        *(
            (f"delay,{name}\n0,0\n2,-20\n", [1, 0, 0.1])
            for name in ("P (dBm)", "Level [dBc]", "gain_dBFS")
        ),
        *(
            (f"delay,{name}\n0,1\n2,0.25\n", [1, 0, 0.5])
            for name in ("Mean path power (mW)", "|h|²", "pdp")
        ),
        ("Tap #,Delay,Power [dB],Fading\n1,0,0,Rice\n2,2,-20,Rayleigh\n", [1, 0, 0.1]),
        ("taps: [-0.5, 1,\n  0, 0.25]\n", [-0.5, 1, 0, 0.25]),
        ("float h[] = {-0.5,\n1.0,\n0.25};\n", [-0.5, 1, 0.25]),
        (str(np.arange(40) / 8), np.arange(40) / 8),
        (str(np.arange(12) * 1.25j), np.arange(12) * 1.25j),
    ],
)
def test_a_header_says_what_the_columns_are(tmp_path, text, taps):
    np.testing.assert_allclose(read(tmp_path, text, "cp1252"), taps, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n0,25\n", "line 1: .* decimal mark"),
        ("1 0.5", "one complex value or two real"),
        ("1 -2i\n", "one complex number or two"),
        ("0 0.5\n1 0.25\n2 0.1\n", "may be an index"),
        ("magnitude,phase\n1,0.5\n2,0.1\n", "polar"),
        ("0\n1.0\n0.5\n", "header that pandas writes"),
        ("0,1\n1.0,0.1\n-0.4,0.3\n", "header that pandas writes"),
        ("0;1\n1,0;0,1\n-0,4;0,3\n", "header that pandas writes"),
        ("0 1\n1.0 0.1\n-0.4 0.3\n", "header that pandas writes"),
        ("0\n1,5\n0,25\n", "header that pandas writes"),
        ("0 0.9\n2 0.5\n5 0.2\n", "may be an index or delays"),
        ("0 0.9\n1e-6 0.5\n", "may be an index or delays"),
        ("tap,re,im\n0,1,0.1\n5,1,0.1\n", "its index runs 0, 5"),
        ("block,re,im\n0,1,0.1\n1,1,0.1\n", "several estimates"),
        ("loss_db,phase_deg\n3,0.5\n1,0.1\n", "polar or partial"),
        ("gain_db\n0\n-3.5\n", "polar or partial"),
        ("mag,phase_deg\n-3,0.5\n1,0.1\n", "negative values"),
        (
            "# magnitude and phase\n# of today\n1 0.5\n0.5 0.1\n",
            "line 1: .* speaks of magnitude and phase",
        ),
        ("imaginary and real parts\n1 0.5\n0.5 0.1\n", "line 1: .* speaks of imaginary"),
        ("ant0,ant1\n1,0.5\n0.5,0.1\n", "parts of one complex number"),
        ("delay_ns,gain\n0,1\n50,0.5\n", "needs the sample rate"),
        ("delay,gain\n0,1\n1.5,0.5\n", "1.5 samples"),
        ("delay,gain\n0,1\n0,0.5\n", "occurs twice"),
        ("delay,gain\n-1,1\n1e12,0.5\n", "delays must be from 0"),
        ("h = [1.5\n0.5]\nfs = [1e6]\n", "line 3: its lists differ"),
        ('re,im,note\n1,2,"a\n3,4,b\n', "line 2: a quotation mark"),
        ("1.5\n1_000\n", "line 2: '1_000' is not a number"),
        ("1.0e-03 *\n1 2\n3 4\n", "line 1: '\\*' is not a number"),
        ("1.5 2\n3\n", "line 2 has 1 value"),
        ("1.5,2\n,4\n3,4\n", "line 2"),
        ("1.234,5;2\n3,5;4\n", "mixes decimal points and commas"),
        ("1\n__import__('os').getpid()\n", "line 2: .* is not a number"),
        ("1\n1/2\n", "line 2: '1/2' is not a number"),
        ("1.5 2 3\n4 5 6\n", "one row or one column"),
        ("1.5\n(0.25)\n", "line 2: .* minus sign"),
        ("1.5,2\n#N/A,2\n", "line 2: '#n/a' is not a number"),
        ("1.5\n50%\n", "line 2: '50%' is not a number"),
        ("re,im\n1.5,\n2.5,\n", "line 1: the header names 2 columns"),
        *(
            (f"{cell}\n1.5\n0\n", "line 1: .* is no row")
            for cell in ("#REF!", "N/A", "O.5", "h = 0.5", "-")
        ),
        ("x,0.5\n1.5,2\n3,4\n", "line 1: .* is no row"),
        ("re,im\nnone,none\n1.5,2\n", "line 2: 'none' is not a number"),
        ("re,im\n,\n1.5,2\n", "line 2: '' is an empty cell"),
        ("re,im\n1.5,2\n,\n3,4\n", "line 3: '' is an empty cell"),
        ('h\n1.5\n""\n2\n', "line 3: '' is an empty cell"),
        ("name,re,im\na,1.5,2\nb,,\nc,3,4\n", "line 3: '' is an empty cell"),
        ("delay,gain\n0,\n2,\n", "line 1: the header names 2 columns"),
        ("re,im,x\n,1.5,3\n,2.5,1\n", "line 2: '' is an empty cell"),
        ("re,im\n,\n", "line 2: '' is an empty cell"),
        ("[1.5,\n,2]", "line 2: a cell is empty"),
        ("[[1.5, 2],\n[3]]", "line 2: its lists differ"),
        ("[1.5, 2, 3", "line 1: a bracket is not closed"),
        ("[1.5, 2,\n3}", "line 2: a } is out of place"),
        ("[1,5; 2,5]", "line 1: a comma may be a decimal mark"),
        (str(np.arange(1, 25) / 8), "line 1 may be a row, or a broken line"),
        ('{"h": [1.5, null, 2]}', "'none' is not a number"),
        ('{"a": [1.5, 2, 3], "b": [1.5, 2, 3]}', "name the variable"),
        ("gains_db = [0, -3.5, -6]", "line 1: .* speaks of db"),
        ("# gains in dB\ndelay,gain\n0,0\n2,-6\n", "line 1: .* speaks of db"),
        ("# delays in ns\ndelay,gain\n0,1\n2,0.5\n", "line 1: .* speaks of ns"),
        *(
            (f"delay,{name}\n0,1\n2,0.5\n", "line 1: .* may be gains, powers")
            for name in ("loss", "gain (%)", "P")
        ),
        ("re_db,im_db\n1.5,2\n3,4\n", "polar or partial"),
        ("taps\n", "no numbers"),
        ("", "empty"),
        ("abc\0", "not text"),
    ],
)
def test_doubtful_text_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"taps.txt: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Pegel\n1.5\n2\n", "taking Pegel for plain"),
        ("h\nabout 0.9\n1.5\n2\n", "line 2"),
        ("1.5\n\n2\n", "blank lines"),
        ('""\n1.5\n2\n', "line 1"),
    ],
)
def test_what_is_likely_harmless_but_not_surely_is_reported(tmp_path, text, message):
    with pytest.warns(UserWarning, match=message):
        np.testing.assert_array_equal(read(tmp_path, text), [1.5, 2])


def test_a_long_list_is_read_whole_and_a_late_fault_is_found(tmp_path, rng):
    pairs = gaussian(rng, 20_000).view(float).reshape(-1, 2).tolist()
    for indent in (None, 1):
        np.testing.assert_array_equal(
            read(tmp_path, json.dumps(pairs, indent=indent)).view(float), np.ravel(pairs)
        )
    with pytest.raises(ValueError, match="line 80004: its lists differ"):
        read(tmp_path, json.dumps([*pairs, [1]], indent=1))


@pytest.mark.parametrize("form", ["{!r},{!r}\n", "({!r},{!r}) ", "{!r} + {!r}i\r\n", "{!r}+{!r}j,"])
def test_long_text_is_read_whole_and_a_late_fault_is_found(tmp_path, rng, form):
    taps = gaussian(rng, 20_000)
    text = "".join(form.format(*pair) for pair in taps.view(float).reshape(-1, 2).tolist())
    np.testing.assert_array_equal(read(tmp_path, text), taps)
    with pytest.raises(ValueError, match=f"line {text.count(chr(10)) + 1}: 'x' is not a number"):
        read(tmp_path, text + "x")


def test_the_header_of_a_very_wide_table_from_pandas_is_no_row(tmp_path, rng):
    taps = gaussian(rng, 30_000)
    lines = (",".join(map(str, row)) for row in (range(len(taps)), taps.tolist()))
    np.testing.assert_array_equal(read(tmp_path, "\n".join(lines)), taps)


def test_text_may_turn_complex_late(tmp_path):
    taps = read(tmp_path, "0.5\n" * 100_000 + "2i\n")
    np.testing.assert_array_equal(taps, [0.5] * 100_000 + [2j])


def test_text_takes_memory_of_a_few_times_its_size(command):
    def peak_kilobytes(blocks):
        np.zeros(blocks, "c8").tofile("y.cf32")
        with open("h.csv", "w") as stream:
            stream.write("0.123456+0.654321i\n" * blocks)
        words = [
            "equalize",
            "y.cf32",
            "-K",
            "1",
            "-M",
            "1",
            "--taps",
            "h.csv",
            "--tap-count",
            "1",
            "-f",
            "-o",
            "x.cf32",
        ]
        return int(subprocess.check_output([*MEASURED_PROGRAM, *words]).split()[-1])

    # 6 MB more text. The limit of 500 MB for 64 MiB allows seven times as much.
    assert peak_kilobytes(480_000) < peak_kilobytes(160_000) + 30_000
