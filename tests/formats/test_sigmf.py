# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF against its specification, and against the package sigmf."""

import hashlib
import json
import os
import re
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.tools.formats import sigmf_extension
from oracle import gaussian, random_symbols
from recorded import integers, opened, samples_of

WHEN = "1970-01-02T00:00:00.25Z"


@pytest.fixture
def sigmf():
    return pytest.importorskip("sigmf", "1.6", reason="scripts/test installs the package sigmf")


@pytest.fixture
def x(command, rng):
    return (0.2 * gaussian(rng, 600)).astype(np.complex64)


def write(data, captures=({"sample_start": 0},), name="a", encoding="utf-8", **fields):
    def core(keys):
        return {key if ":" in key else f"core:{key}": value for key, value in keys.items()}

    fields = {"datatype": "cf32_le", "version": "1.2.0", "sample_rate": 1000, **fields}
    top = {"global": core(fields), "captures": [*map(core, captures)], "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(top), encoding)
    Path(fields.get("dataset", f"{name}.sigmf-data")).write_bytes(bytes(data))


def pack(name, *files):
    with tarfile.open(name, "w:gz" if name.endswith("gz") else "w") as archive:
        for file in files:
            archive.add(file, file if "collection" in file else f"{file.partition('.')[0]}/{file}")
            os.remove(file)


@pytest.mark.parametrize(
    "datatype", ["cf32_be", "cf64_le", "ci32_le", "ci16_be", "cu16_le", "cu32_be", "ci8", "cu8"]
)
def test_every_complex_type_reads_as_in_the_package(sigmf, x, datatype):
    dtype = f"{'>' if 'be' in datatype else '<'}{datatype[1]}{int(datatype[2:4]) // 8}"
    parts = x.view("f4").astype(dtype) if "f" in datatype else integers(x, dtype)
    write(parts.tobytes(), datatype=datatype, num_channels=2)
    np.testing.assert_allclose(samples_of("a"), sigmf.fromfile("a").read_samples().T, atol=1e-6)
    np.testing.assert_allclose(samples_of("a"), x.reshape(-1, 2).T, atol=0.006)


def test_headers_of_every_capture_and_trailing_bytes_are_skipped(x):
    starts, headers = [0, 10, 10, 599], [44, 3, 5, 8]
    data = b"".join(
        b"\xff" * n + part.tobytes() for n, part in zip(headers, np.split(x, starts[1:]))
    )
    captures = [{"sample_start": s, "header_bytes": n} for s, n in zip(starts, headers)]
    write(data + b"trailer..", captures, dataset="other.dat", trailing_bytes=9)
    np.testing.assert_array_equal(samples_of("a.sigmf-meta"), [x])


@pytest.mark.parametrize(
    ("captures", "offset", "indices"),
    [
        ([{"sample_start": 0}, {"sample_start": 300, "global_index": 5300}], 0, (10, 5310)),
        ([{"global_index": 70}, {"sample_start": 300, "global_index": 2370}], 0, (80, 2380)),
        ([{"sample_start": 0, "global_index": 70}, {"sample_start": 300}], 0, (80, 310)),
        (
            [{"sample_start": 10**6}, {"sample_start": 10**6 + 300}],
            10**6,
            (10**6 + 10, 10**6 + 310),
        ),
        ([{"sample_start": 0}, {"sample_start": 300.0}], 10**6, (10**6 + 10, 10**6 + 310)),
        ([{}, {"sample_start": 1300, "global_index": 2300}], 1000, (1010, 2310)),
    ],
)
def test_offsets_and_gaps_move_the_index_and_the_time(x, captures, offset, indices):
    write(x, [{**captures[0], "datetime": WHEN}, captures[1]], offset=offset)
    recording = opened("a")
    np.testing.assert_array_equal(samples_of("a"), [x])
    assert (recording.index_of(10), recording.index_of(310)) == indices
    times = [sum(recording.time_of(position, 1000)) - 86400.25 for position in (10, 310)]
    assert times == pytest.approx([0.01, 0.01 + max(indices[1] - indices[0], 300) / 1000])


def test_rx_prints_the_index_and_the_time_after_a_gap(command):
    command("tx --count 2 -o a.cf32")
    data = Path("a.cf32").read_bytes()
    half = len(data) // 16
    write(data, [{"datetime": WHEN}, {"sample_start": half, "global_index": 5000}])
    found = re.findall(r"sample (\d+)  time (\S+)", command("rx a").out)
    assert found == [("256", "86400.506000000"), ("5256", "86405.506000000")]


def test_each_of_many_captures_keeps_its_time(command):
    def when(n):
        return f"1970-01-01T{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}.000000001Z"

    write(
        bytes(8 * 20_000), [{"sample_start": 2 * n, "datetime": when(n)} for n in range(1, 10_000)]
    )
    recording = opened("a")
    assert samples_of("a").size == 20_000 and recording.time_of(1, 1000) is None
    for n in (1, 77, 9999):
        assert recording.time_of(2 * n + 1, 1000) == (n, pytest.approx(0.001000001, abs=1e-12))


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("1970-01-01t01:00:02+01:00", (2, 0)),
        ("1970-01-01 00:00:01,5", (1, 0.5)),
        ("1972-06-30T23:59:60Z", (78796800, 0)),
    ],
)
def test_dates_may_be_spelled_in_other_ways(x, text, time):
    write(x, [{"sample_start": 0, "datetime": text}])
    assert opened("a").time_of(0, 1000) == time


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_floats_nulls_and_capitals_do_no_harm(x, encoding):
    captures = [{"frequency": 1e9, "header_bytes": 0.0, "datetime": None}]
    write(x, captures, encoding=encoding, num_channels=1.0, datatype="CF32_LE", extensions={})
    os.rename("a.sigmf-meta", "A.SIGMF-META"), os.rename("a.sigmf-data", "A.Sigmf-Data")
    for name in ("A.SIGMF-META", "A.Sigmf-Data", "A"):
        np.testing.assert_array_equal(samples_of(name), [x])
    assert opened("A").frequency == 1e9


def test_a_wrong_checksum_is_refused_unless_it_is_skipped(command, x):
    write(x, sha512=hashlib.sha512(x).hexdigest().upper())
    np.testing.assert_array_equal(samples_of("a"), [x])
    x[::-1].tofile("a.sigmf-data")
    assert re.search("checksum .* is wrong.*--skip-checksum", command("rx a", status=1).err)
    np.testing.assert_array_equal(samples_of("a --skip-checksum"), [x[::-1]])


def test_a_dataset_that_ends_before_its_captures_is_reported(x):
    write(x, [{"sample_start": 0}, {"sample_start": 700}])
    with pytest.warns(UserWarning, match="ends before capture 2"):
        np.testing.assert_array_equal(samples_of("a"), [x])


def test_sdrangels_24_bits_have_their_full_scale_and_its_captures_one_rate(x):
    data = np.round(x.view("f4") * 2**23).astype("<i4").tobytes()
    captures = [{"sample_start": n, "sdrangel:sample_rate": 48000} for n in (0, 9)]
    write(data, captures, datatype="ci32_le", **{"sdrangel:rx_bits": 24})
    np.testing.assert_allclose(samples_of("a"), [x], atol=1e-6)
    assert opened("a").sample_rate == 48000
    write(x, [captures[0], {**captures[1], "sdrangel:sample_rate": 96000}])
    with pytest.raises(ValueError, match="captures differ in their sample rate"):
        opened("a")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lost", [0, 50])
def test_the_parts_of_a_recording_follow_each_other_in_any_order(x, lost):
    write(x[:250], [{"sample_start": 1000, "datetime": WHEN}], offset=1000)
    write(x[250:], [{"sample_start": 1250 + lost}], name="b", offset=1250 + lost)
    (
        write(2 * x[:250], name="c", offset=1000),
        write(2 * x[250:], [{}], name="d", offset=1250 + lost),
    )
    np.testing.assert_array_equal(samples_of("b a"), [x])
    np.testing.assert_array_equal(samples_of("a b c d"), [x, 2 * x])
    recording = opened("b a")
    assert recording.index_of(260) == 1260 + lost and recording.gaps == [(250, lost)] * bool(lost)
    assert sum(recording.time_of(260, 1000)) == pytest.approx(86400.51 + lost / 1000, abs=1e-6)


def test_rx_decodes_a_packet_that_two_parts_share(command):
    command("tx --text hello -o whole.cf32")
    samples = np.fromfile("whole.cf32", "c8")
    write(samples[:900]), write(samples[900:], name="b", offset=900)
    assert "'hello'" in command("rx a b").out


@pytest.mark.parametrize(
    ("capture", "message"),
    [
        ({"datetime": "1970-01-02T00:00:00.26Z"}, "start by 0.01 s"),
        ({"global_index": 7}, "first index by 7"),
        ({"global_index": 7000, "datetime": WHEN}, "first index by 7000"),
        ({"frequency": 915e6}, "frequency by 481000000 Hz"),
    ],
)
def test_antennas_that_did_not_hear_the_same_are_reported(x, capture, message):
    write(x, [{"datetime": WHEN, "frequency": 434e6}]), write(x, [capture], name="b")
    with pytest.warns(UserWarning, match=f"differ in {message}"):
        assert opened("a b").antennas == 2


def test_antennas_that_lost_as_much_at_other_places_are_refused(x):
    for name, start in (("a", 100), ("b", 200)):
        write(x, [{"sample_start": 0}, {"sample_start": start, "global_index": start + 5}], name)
    with pytest.raises(ValueError, match="out of step"):
        opened("a b")


def extension(name, version="1.0.0", optional=True):
    return {"extensions": [{"name": name, "version": version, "optional": optional}]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (extension("scramble", optional=False), "requires the SigMF extension 'scramble'"),
        ({**extension("gfdm_lmmse", "2.0.0"), "gfdm_lmmse:waveform": {"cp_len": 1}}, "version 2"),
        ({"gfdm_lmmse:waveform": {"window": 1}}, "unknown field 'window'"),
        ({"gfdm_lmmse:waveform": {"pulse": [1, 2]}}, "pairs of numbers"),
        ({"gfdm_lmmse:waveform": [1]}, "must be a JSON object"),
        ({"gfdm_lmmse:waveform": {"subcarriers": 0, "subsymbols": 3}}, "subcarriers must be from"),
        ({"num_channels": 100}, "its antennas must be from 1"),
        ({"datatype": "rf32_le"}, "must be a complex type"),
        ({"datatype": None}, "must be a complex type"),
        ({"num_channels": 1.5}, "core:num_channels must be a whole number"),
        ({"sample_rate": "fast"}, "core:sample_rate must be a real number"),
        ({"dataset": "./b"}, "in the same folder"),
        ({"trailing_bytes": 10**6}, "no whole sample"),
        ({"captures": [{}, {}]}, "capture 2 has no core:sample_start"),
        ({"captures": [{"sample_start": -1}]}, "core:sample_start must be from 0"),
        ({"captures": [{"datetime": "31/01/2024"}]}, "core:datetime must be like"),
        ({"captures": [{"datetime": "2024-02-31T00:00:00Z"}]}, "core:datetime must be like"),
    ],
)
def test_bad_metadata_is_refused_with_the_field(command, x, fields, message):
    write(x, **fields)
    (line,) = command("rx a", status=1).err.splitlines()
    assert "a.sigmf-meta: " in line and message in line


@pytest.mark.parametrize("ending", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_archives_go_both_ways_between_tx_and_the_package(command, sigmf, ending):
    command("tx --text hello -o raw.cf32")
    command(f"tx --text hello -o b.{ending} --frequency 1e9")
    assert sorted(os.listdir()) == [f"b.{ending}", "raw.cf32"]
    if not hasattr(sigmf.archive, "SIGMF_COMPRESSED_EXTS") and ending != "sigmf":
        pytest.skip("this version of the package knows no compressed archives")
    theirs = sigmf.fromfile(f"b.{ending}")
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), np.fromfile("raw.cf32", "c8"))
    command("tx --text hello -o pair")
    sigmf.fromfile("pair").archive(f"c.{ending}")
    for name in (f"b.{ending}", "b", f"c.{ending}"):
        assert "'hello'" in command(f"rx {name}").out


@pytest.mark.parametrize("name", ["both.sigmf", "both.sigmf.gz"])
def test_a_recording_among_several_in_an_archive_is_chosen_by_name(command, x, name):
    write(x), write(2 * x, name="b")
    pack(name, "a.sigmf-meta", "a.sigmf-data", "b.sigmf-data", "b.sigmf-meta")
    assert re.search(f"{name}:NAME.* holds a, b", command(f"rx {name}", status=1).err)
    np.testing.assert_array_equal(samples_of(f"{name}:b {name}:a"), [2 * x, x])


def test_the_streams_of_a_collection_are_antennas(command, sigmf, x):
    write(x), write(2 * x, name="b")
    sigmf.SigMFCollection(["b.sigmf-meta", "a.sigmf-meta"]).tofile("set.sigmf-collection")
    np.testing.assert_array_equal(samples_of("set.sigmf-collection"), [2 * x, x])
    write(x, description="changed")
    assert "checksum of a.sigmf-meta" in command("rx set", status=1).err
    pack("all.sigmf", *os.listdir())
    np.testing.assert_array_equal(samples_of("all.sigmf --skip-checksum"), [2 * x, x])


def test_an_archive_past_the_limit_is_refused_by_its_header_alone(command):
    member = tarfile.TarInfo("a/a.sigmf-data")
    member.size = 5 << 30
    with tarfile.open("a.sigmf.gz", "w:gz") as archive:
        archive.fileobj.write(member.tobuf() + bytes(4096))
    assert "limit of 4 GiB" in command("rx a.sigmf.gz", status=1).err


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ("--active-subcarriers all", "1.0.0"),
        ("--cs-len 0 --oqam none", "1.0.0"),
        ("--oversampling 2", "1.1.0"),
    ],
)
def test_tx_writes_the_oldest_version_of_the_extension_that_will_do(command, options, version):
    command(f"tx -K 32 --text hello -o a {options}")
    fields = json.loads(Path("a.sigmf-meta").read_text())["global"]
    assert fields["core:extensions"] == extension("gfdm_lmmse", version)["extensions"]
    assert not fields["gfdm_lmmse:waveform"].keys() & {"cs_len", "oqam"}
    assert "'hello'" in command("rx a").out


def test_equalize_takes_the_waveform_of_version_1_1_0(command, rng):
    settings = {"subcarriers": 8, "subsymbols": 3, "cp_len": 2, "cs_len": 2, "oqam": "coqam"}
    sent = random_symbols(rng, gl.Waveform(**settings), 2)
    samples = gl.Modulator(gl.Waveform(**settings)).modulate(sent)
    write(samples, **extension("gfdm_lmmse", "1.1.0"), **{"gfdm_lmmse:waveform": settings})
    Path("taps.txt").write_text("1")
    command("equalize a --taps taps.txt --noise-variance 0 -o out.npy")
    np.testing.assert_allclose(np.load("out.npy"), sent, atol=1e-3)


def test_the_description_of_the_extension_has_every_field():
    text = (Path(__file__).parents[2] / "docs" / "gfdm_lmmse.sigmf-ext.md").read_text()
    assert [name for name in sigmf_extension.FIELDS if f"| `{name}` |" not in text] == []


def test_tx_and_rx_need_no_optional_package_even_on_a_terminal(command, monkeypatch):
    for package in ("sigmf", "jsonschema", "tqdm", "h5py"):
        monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    command("tx -o test")
    assert " 10 packets" in command("rx test").out
