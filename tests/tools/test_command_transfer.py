# SPDX-License-Identifier: GPL-3.0-or-later
"""A file across the link with `tx --file` and `rx --file`, and the holes of `rx -o`."""

import io
import os
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import radio
import uhd_stand_in
from gnuradio import gfdm_lmmse as gl
from gnuradio.gfdm_lmmse.tools.holes import Holes


def complaints(printed):
    return re.findall(r"gfdm-lmmse: (?:warning|error): (.*)", printed.err)


def send(command, rng, options, length=20_000):
    """The bytes sent, and a row of samples for each burst."""
    Path("original").write_bytes(data := rng.bytes(length))
    count = int(command(f"tx {options} -o air.cf32 --force").out.split()[0])
    return data, np.fromfile("air.cf32", np.complex64).reshape(count, -1)


@pytest.mark.parametrize(
    ("length", "size"), [(0, 1000), (1, 1000), (974, 1000), (975, 1000), (30, 27), (9000, 4096)]
)
def test_a_file_arrives_whole_without_a_warning(command, rng, length, size):
    data, _ = send(command, rng, f"--file original --packet-size {size}", length)
    printed = command("rx air.cf32 --file copy")
    assert Path("copy").read_bytes() == data and not complaints(printed)
    assert "piece 0 of a file" in printed.out and f"copy is whole: {length} byte" in printed.out


def test_missing_pieces_are_named_and_leave_no_file(command, rng):
    _, air = send(command, rng, "--file original")
    air[[0, 5, 6, 7, 20]] = 0
    air.tofile("air.cf32")
    (line,) = complaints(command("rx air.cf32 --file copy -q", status=1))
    assert "5 of 21 pieces are missing (counted from 0: 0, 5-7, 20)" in line and "passes" in line
    assert sorted(os.listdir()) == ["air.cf32", "original"]

    Path("copy").write_text("older")
    assert "--force" in command("rx air.cf32 --file copy", status=1).err
    command("rx air.cf32 --file copy --force", status=1)
    assert Path("copy").read_text() == "older"


def test_a_second_pass_fills_the_holes_of_the_first(command, rng):
    data, air = send(command, rng, "--file original --passes 2")
    air[:9] = air[30:] = 0
    radio.receive(rng, air.ravel(), 35).tofile("air.cf32")
    assert not complaints(command("rx air.cf32 --file copy"))
    assert Path("copy").read_bytes() == data


def test_a_file_comes_from_a_pipe(command, monkeypatch):
    reader, writer = os.pipe()
    os.write(writer, b"piped" * 500)
    os.close(writer)
    with open(reader, "rb") as stream:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
        command("tx --file - --passes 2 -o air.cf32")
    assert "6 packets" in command("rx air.cf32 --file copy").out
    assert Path("copy").read_bytes() == b"piped" * 500


def test_only_the_first_file_is_taken_and_the_second_is_told_of_once(command, rng):
    first, before = send(command, rng, "--file original", 3000)
    _, after = send(command, rng, "--file original", 3000)
    np.stack([before, after], axis=1).tofile("air.cf32")
    (line,) = complaints(command("rx air.cf32 --file copy"))
    assert Path("copy").read_bytes() == first and "second file" in line


def test_the_wrong_option_at_one_end_is_named(command, rng):
    send(command, rng, "-i original", 600)
    assert "`tx --file`" in command("rx air.cf32 --file copy", status=1).err
    send(command, rng, "--file original", 600)
    assert "use --file" in command("rx air.cf32 -o copy").err


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("tx --file a --packet-size 26 -o b.cf32", "from 27 to 4096"),
        ("tx --file a --packet-size 4097 -o b.cf32", "from 27 to 4096"),
        ("tx -i a --packet-size 0 -o b.cf32", "from 1 to 4096"),
        ("tx --file a --passes 0 -o b.cf32", "at least 1"),
        ("tx -i a --passes 2 -o b.cf32", "--passes needs --file"),
        ("tx --file missing -o b.cf32", "missing: No such file"),
        ("tx --file /dev/zero -o b.cf32", "no fixed length"),
        ("tx --file air.cf32 -o air.cf32 --force", "also the input"),
        ("rx air.cf32 --file air.cf32 --force", "also the input"),
        ("rx air.cf32 --file b -o b", "also the output"),
        ("rx air.cf32 --file missing/b", "missing/b: No such file"),
    ],
)
def test_a_bad_transfer_is_refused_with_its_cause(command, words, reason):
    Path("a").write_text("a")
    command("tx --file a -o air.cf32")
    assert reason in command(words, status=1).err
    assert sorted(os.listdir()) == ["a", "air.cf32"]


def test_listening_ends_by_itself_when_the_file_is_whole(command, monkeypatch, rng):
    uhd_stand_in.install(monkeypatch.setattr)
    Path("original").write_bytes(data := rng.bytes(3000))
    usrp = "--usrp addr=stand-in --frequency 915e6"
    command(f"tx {usrp} --file original --interval 0")
    air = np.concatenate([samples for _, samples in uhd_stand_in.devices["sink"].bursts()])
    monkeypatch.setattr(uhd_stand_in, "air", radio.receive(rng, air[None], 35))
    begun = time.monotonic()
    assert not complaints(command(f"rx {usrp} --file copy --duration 1000"))
    assert Path("copy").read_bytes() == data and time.monotonic() - begun < 100


def test_ctrl_c_while_listening_names_what_is_missing(command, monkeypatch, rng):
    uhd_stand_in.install(monkeypatch.setattr)
    _, air = send(command, rng, "--file original", 3000)
    monkeypatch.setattr(uhd_stand_in, "air", radio.receive(rng, air[:2].reshape(1, -1), 35))
    decode = gl.BurstDecoder.decode

    def interrupt_when_done(decoder, samples):
        if decoder.counters()["packets"] == 2:
            raise KeyboardInterrupt
        return decode(decoder, samples)

    monkeypatch.setattr(gl.BurstDecoder, "decode", interrupt_when_done)
    said = command("rx --usrp addr=stand-in --frequency 915e6 --file copy", status=1).err
    assert "from 0: 2-3)" in said and sorted(os.listdir()) == ["air.cf32", "original"]


@pytest.mark.parametrize(
    ("lost", "part", "count"),
    [([5, 6, 7], slice(None), 3), ([1, 18], slice(None), 2), ([19], slice(2000, None), 1)],
)
def test_plain_packets_warn_of_holes_once(command, rng, lost, part, count):
    data, air = send(command, rng, "-i original --packet-size 1000")
    assert not complaints(command("rx air.cf32 -o copy")) and Path("copy").read_bytes() == data
    air[lost, part] = 0
    air.tofile("air.cf32")
    (line,) = complaints(command("rx air.cf32 -o copy --force"))
    assert re.search(f"copy probably has holes where {count} packet.*--file", line)


def holes_in(places):
    holes = Holes()
    for place in places:
        holes.add(gl.Packet(b"x", "qpsk", "1/2", 20, 0.1, 0, int(place)))
    return holes.count({})


def test_holes_show_in_a_rough_rhythm_but_not_without_one(rng):
    beats = 50_000 * np.arange(200) + rng.uniform(0, 3000, 200)
    assert holes_in(beats) == 0
    assert holes_in(np.delete(beats, [3, 50, 51, 120])) == 4
    assert holes_in([0, 4000, 12_000]) == 1
    for count in (3, 8, 30):
        alarms = [holes_in(np.cumsum(4000 + rng.exponential(9000, count))) for _ in range(200)]
        assert np.count_nonzero(alarms) <= 2
