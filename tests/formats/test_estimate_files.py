# SPDX-License-Identifier: GPL-3.0-or-later
"""The variables, axes and columns of the files that hold channel estimates."""

from pathlib import Path

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.tools import formats
from oracle import Dense, gaussian, random_symbols, rayleigh, receive, relative_error
from recorded import save_matlab_73
from scipy import sparse
from scipy.io import savemat

WF = gl.Waveform(8, 3, cp_len=10)
EQUALIZE = "equalize y.npy -o out.npy -f -K 8 -M 3 --cp-len 10 --noise-variance 0.01"
H = np.array([1 + 0.5j, -0.25j, 0.125])
OCTAVE_H = (
    "# type: complex matrix\n# rows: 3\n# columns: 1\n (1,0.5)\n (-0,-0.25)\n (0.125,0)\n\n\n"
)
OCTAVE_FS = "# name: fs\n# type: scalar\n1000000\n\n\n"
OCTAVE_NOTE = "# name: note\n# type: string\n# elements: 1\n# length: 5\n1 2 3\n\n\n"


def save_octave(name, body):
    Path(name).write_text("# Created by Octave 7.3.0, a date\n" + body)


def save_npz(name, **variables):
    with open(name, "wb") as stream:
        np.savez(stream, **variables)


BINARY_SAVERS = {"v7": lambda name, **variables: savemat(name, variables), "v7.3": save_matlab_73}


@pytest.fixture
def check(command, rng):
    """Whether `equalize` undoes taps of (blocks, antennas, taps). Returns its standard error."""

    def run(taps, words, refusal=None):
        samples = receive(rng, WF, random_symbols(rng, WF, len(taps)), taps, 0.01)
        np.save("y.npy", samples)
        words = f"{EQUALIZE} --sample-layout blocks,antennas,samples {words}"
        printed = command(words, status=int(bool(refusal))).err
        if refusal:
            assert refusal in printed
            return printed
        for block, symbols in enumerate(np.load("out.npy")):
            expected = Dense(WF, taps[block], 0.01).equalize(samples[block : block + 1])
            assert relative_error(symbols, expected[0]) < 1e-4
        return printed

    return run


@pytest.mark.parametrize("save", BINARY_SAVERS.values(), ids=BINARY_SAVERS)
@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"ch": {"taps": H, "name": "office"}, "fs": 1e6}, ""),
        ({"h": H, "setup": {"active": [1, 2, 3]}}, ""),
        ({"a": {"b": {"taps": H}}, "other": 2 * H}, ":a.b.taps"),
        ({"a": {"taps": H, "fs": 1}, "other": 2 * H}, ":a"),
    ],
)
def test_the_channel_is_found_among_the_variables_of_a_mat_file(command, save, variables, name):
    save("h.mat", **variables)
    np.testing.assert_array_equal(formats.read_vector("h.mat" + name), H)


@pytest.mark.parametrize("save", [*BINARY_SAVERS.values(), save_npz], ids=[*BINARY_SAVERS, "npz"])
@pytest.mark.parametrize(
    "variables", [{"h": H, "t": [0, 1, 2]}, {"h": 1j, "t": [0, 1, 2]}, {"h": 1j, "t": 1e6}]
)
def test_several_possible_variables_are_listed(command, save, variables):
    save("h.mat", **variables)
    with pytest.raises(ValueError, match=r"h.mat:NAME; the numeric ones are: h, t"):
        formats.read_vector("h.mat")
    np.testing.assert_array_equal(formats.read_vector("h.mat:h"), variables["h"])


def test_cells_struct_arrays_sparse_matrices_and_version_4_are_accounted_for(command):
    cell = np.empty(2, object)
    cell[:] = 2 * H, H
    savemat("a.mat", {"c": cell, "s": np.array([(H,), (3 * H,)], [("taps", object)])})
    savemat("b.mat", {"h": sparse.csr_matrix(H), "fs": 1e6})
    savemat("c.mat", {"h": H, "fs": 1e6}, format="4")
    for name in ("a.mat:c{2}", "a.mat:s(1).taps", "c.mat"):
        np.testing.assert_array_equal(formats.read_vector(name), H)
    with pytest.raises(ValueError, match="this variable is sparse"):
        formats.read_vector("b.mat")


@pytest.mark.parametrize(
    ("body", "name"),
    [
        (f"{OCTAVE_FS}# name: h\n{OCTAVE_H}{OCTAVE_NOTE}", ""),
        (
            "# name: ch\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
            f"{OCTAVE_NOTE}# name: taps\n{OCTAVE_H}"
            "# name: t\n# type: range\n# base, limit\n0 2 1\n",
            ":ch.taps",
        ),
        (
            "# name: c\n# type: cell\n# rows: 1\n# columns: 2\n"
            f"# name: <cell-element>\n# type: scalar\n2\n# name: <cell-element>\n{OCTAVE_H}",
            ":c{2}",
        ),
        ("# name: h\n# type: matrix\n# rows: 3\n# columns: 2\n 1 0.5\n 0 -0.25\n 0.125 0\n", ""),
    ],
)
def test_octaves_text_gives_one_variable_and_no_other(command, body, name):
    save_octave("h.mat", body)
    np.testing.assert_array_equal(formats.read_vector("h.mat" + name), H)


def test_octaves_hdf5_has_its_axes_in_reverse_and_its_strings_are_no_numbers(check, rng):
    h5py = pytest.importorskip("h5py", reason="scripts/test installs h5py")
    taps = rayleigh(rng, 3, 3, 1)
    stored = taps[:, 0].T.astype(complex, "C").view([("real", "f8"), ("imag", "f8")])
    with h5py.File("h.h5", "w") as file:
        for name, kind, value in (("h", "complex matrix", stored), ("s", "string", [65, 66])):
            file[f"{name}/type"], file[f"{name}/value"] = np.bytes_(kind), value
            file[name].attrs["OCTAVE_NEW_FORMAT"] = 1
    check(taps, "--taps h.h5 --layout rows")


def test_octaves_arrays_of_three_axes_are_listed_by_columns(check, rng):
    taps = rayleigh(rng, 4, 3, 2)
    values = "".join(f" ({tap.real},{tap.imag})\n" for tap in taps.ravel("F"))
    save_octave("h.txt", f"# name: h\n# type: complex matrix\n# ndims: 3\n 3 2 4\n{values}")
    check(taps, "--taps h.txt")


@pytest.mark.parametrize("save", BINARY_SAVERS.values(), ids=BINARY_SAVERS)
def test_a_square_matrix_from_matlab_needs_its_layout(check, rng, save):
    taps = rayleigh(rng, 3, 3, 1)
    save("h.mat", h=taps[:, 0].T, g=taps[:, 0])
    check(taps, "--taps h.mat:h", "--layout rows or --layout columns")
    for words in ("h --layout columns", "h --layout taps,blocks", "g --layout rows"):
        assert "3 estimates of 3 taps" in check(taps, f"--taps h.mat:{words}")


def test_a_square_matrix_from_numpy_or_text_has_an_estimate_in_each_row(check, rng):
    taps = rayleigh(rng, 3, 3, 1)
    np.save("rows.npy", taps[:, 0]), np.save("columns.npy", taps[:, 0].T)
    np.savetxt("rows.txt", taps[:, 0])
    (line,) = check(taps, "--taps rows.npy").splitlines()
    assert "taken as --layout rows" in line
    assert "warning: rows.txt: taking each row" in check(taps, "--taps rows.txt")
    check(taps, "--taps columns.npy", "--layout columns")


def test_axes_in_another_order_are_refused_until_they_are_named(check, rng):
    taps = rayleigh(rng, 5, 3, 2)
    np.save("h.npy", taps.swapaxes(0, 1).copy())
    np.save("wide.npy", taps.reshape(6, 5).T.copy())
    check(taps, "--taps h.npy", "name its axes with --layout")
    check(taps, "--taps h.npy --layout blocks,antennas,taps", "but there are 2 and 1")
    assert "for each of 2 antennas" in check(taps, "--taps h.npy --layout antennas,blocks,taps")
    check(taps, "--taps wide.npy", "give --layout columns")
    check(taps, "--taps wide.npy --layout columns")


@pytest.mark.parametrize(("blocks", "length"), [(3, 3), (2, 2), (12, 1), (20, 5)])
def test_a_raw_stream_of_taps_needs_their_count(check, rng, blocks, length):
    taps = rayleigh(rng, length, blocks, 1).astype("c8")
    taps.tofile("h.cf32")
    check(taps, "--taps h.cf32", f"or --tap-count {length}")
    check(taps, f"--taps h.cf32 --tap-count {length}")
    check(taps, "--taps h.cf32 --tap-count 7", "no multiple of --tap-count 7")


@pytest.mark.parametrize(("blocks", "padding"), [(2, 0), (3, 0), (4, 21)])
def test_raw_taps_that_can_only_be_one_estimate_need_no_option(check, blocks, padding):
    np.pad(H, (0, padding)).tofile("h.cf64")
    assert f"1 estimate of {3 + padding} taps" in check(np.tile(H, (blocks, 1, 1)), "--taps h.cf64")


def test_raw_doubles_named_as_floats_are_refused(check, rng):
    gaussian(rng, 7).tofile("h.cf32")
    check(np.tile(H, (3, 1, 1)), "--taps h.cf32", "complex128 the ending .cf64")


@pytest.mark.parametrize(
    ("text", "refusal", "cure"),
    [
        ("0,1\n1.0,0.5\n0.0,0.0\n-0.5,0.0\n", "--header or --no-header", "--header"),
        ("0 1 0.5\n2 -0.5 0\n", "--columns", "--columns delay,re,im"),
        ("delay_us,re,im\n0,1,0.5\n4,-0.5,0\n", "--rate", "--rate 5e5"),
        ("a,1,0.5\nb,0,0\nc,-0.5,0\n", "no numbers", "--columns skip,re,im"),
        ("# not in dB\n1 0.5\n0 0\n-0.5 0\n", "--columns", "--columns re,im"),
        ("#REF!\n1+0.5i\n0\n-0.5\n", "--header", "--header"),
        ("x;y\n1;0,5\n0;0\n-0,5;0\n", "--columns", "--columns re,im"),
        ("id,re,im\n0,1,0.5\n7,0,0\n9,-0.5,0\n", "delay or skip", "--columns skip,re,im"),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(check, text, refusal, cure):
    Path("h.csv").write_text(text)
    taps = np.tile([1 + 0.5j, 0, -0.5], (2, 1, 1))
    check(taps, "--taps h.csv", refusal)
    check(taps, f"--taps h.csv {cure}")


def test_options_say_that_a_first_row_or_two_real_columns_are_values(check):
    Path("h.csv").write_text("0\n0.5\n0.25\n")
    check(np.tile([0, 0.5, 0.25], (2, 1, 1)), "--taps h.csv --no-header")
    np.save("h.npy", H.view(float).reshape(3, 2))
    check(np.tile(H, (3, 1, 1)), "--taps h.npy", "--columns re,im, or --layout rows")
    check(np.tile(H, (3, 1, 1)), "--taps h.npy --columns re,im")


def test_a_response_that_is_numbered_from_the_lowest_bin_needs_a_centred_format(check):
    bins = np.fft.fftshift(np.fft.fft(H, 24))
    table = np.c_[np.arange(-12, 12), bins.real, bins.imag]
    np.savetxt("h.csv", table, delimiter=",", header="bin,re,im")
    taps = np.tile(H, (2, 1, 1))
    check(taps, "--response h.csv", "with _centered")
    check(taps, "--response h.csv --response-format bins_centered")
    Path("h.csv").write_text("delay,gain\n0,1\n23,0.5\n")
    check(taps, "--response h.csv", "give it as --taps")
