# SPDX-License-Identifier: GPL-3.0-or-later
"""Taps as people save them."""

import numpy as np
import pytest
from gnuradio.gfdm_lmmse.tools import tables

TAPS = [1 + 2j, -0.5 - 0.25j, 0.003]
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
    ",0\n0,(1+2j)\n1,(-0.5-0.25j)\n2,(0.003+0j)\n",
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "taps.txt").write_bytes(text.encode(encoding))
    return tables.read_vector(str(tmp_path / "taps.txt"))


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
    ],
)
def test_real_taps_and_headers_that_settle_a_doubt(tmp_path, text, taps):
    np.testing.assert_array_equal(read(tmp_path, text, "cp1252"), taps)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n0,25\n", "line 1: .* decimal mark"),
        ("1 0.5", "one complex value or two real"),
        ("1 -2i\n", "one complex number or two"),
        ("0 0.5\n1 0.25\n2 0.1\n", "may be an index"),
        ("magnitude,phase\n1,0.5\n2,0.1\n", "polar"),
        ("delay,re,im\n0,1,0.1\n5,1,0.1\n", "delays must be"),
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
        ("re,im\n1.5,\n2.5,\n", "line 2: the header names 2 columns"),
        ("taps\n", "no numbers"),
        ("", "empty"),
        ("abc\0", "not text"),
    ],
)
def test_doubtful_text_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"taps.txt: .*{message}"):
        read(tmp_path, text)
