# SPDX-License-Identifier: GPL-3.0-or-later
"""The format of a file's pieces, and putting them together."""

import hashlib
import io
import os
import re
import tracemalloc

import pytest
from gnuradio.gfdm_lmmse.link.assembler import Assembler
from gnuradio.gfdm_lmmse.link.pieces import Cutter
from hypothesis import given
from hypothesis import strategies as st

# "abc" in packets of 28 bytes. The digest begins as in the example of FIPS 180.
VERSION_1 = [
    bytes.fromhex("894746 01 ba7816bf8f01cfea 0000000000000003 0002 00000000 6162"),
    bytes.fromhex("894746 01 ba7816bf8f01cfea 0000000000000003 0002 00000001 6300"),
]


def cut(data, packet_size, passes=1):
    return list(Cutter(io.BytesIO(data), "data", packet_size, passes))


def piece(data, length, size, number, version=1):
    """As the manual defines it."""
    numbers = length.to_bytes(8, "big") + size.to_bytes(2, "big") + number.to_bytes(4, "big")
    return b"\x89GF" + bytes([version]) + hashlib.sha256(b"abc").digest()[:8] + numbers + data


def assembled(assembler):
    assembler.copy_to(stream := io.BytesIO())
    return stream.getvalue()


def test_version_1_is_sent_and_stays_readable(tmp_path):
    assert cut(b"abc", 28) == VERSION_1 == [piece(b"ab", 3, 2, 0), piece(b"c\0", 3, 2, 1)]
    assembler = Assembler(tmp_path / "copy")
    for packet in reversed(VERSION_1):
        assert not assembler.whole
        assembler.add(packet)
    assert assembled(assembler) == b"abc" and not os.listdir(tmp_path)


@given(st.binary(min_size=1, max_size=60), st.integers(1, 9), st.integers(1, 9), st.data())
def test_pieces_of_any_sizes_in_any_order_give_the_file_or_the_missing_numbers(
    tmp_path, data, size, other_size, draw
):
    pieces = [(s, n, p) for s in (size, other_size) for n, p in enumerate(cut(data, 26 + s))]
    assembler, absent = Assembler(tmp_path / "copy"), set(range(len(data)))
    for size, number, packet in draw.draw(st.permutations(pieces)):
        assembler.add(packet)
        absent -= set(range(number * size, (number + 1) * size))
        assert assembler.whole == (not absent)
        assert assembler.progress() == (len(data) - len(absent), len(data))
        if absent:
            count, runs = re.match(r"(\d+) of .*0: (.*)\)", assembler.shortfall()).groups()
            ends = [[int(n) for n in run.split("-")] for run in runs.split(", ")]
            named = [n for run in ends for n in range(run[0], run[-1] + 1)]
            assert named == sorted({byte // size for byte in absent}) and len(named) == int(count)
    assert assembled(assembler) == data


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (piece(b"ab", 3, 2, 0, version=2), "version 2"),
        (piece(b"ab", 3, 2, 2), "outside its file"),
        (piece(b"", 3, 0, 0), "outside its file"),
        (piece(b"a", 3, 2, 0), "the same packet size"),
        (piece(b"ab", 2**64 - 1, 2, 2**32 - 1), "needs twice that room"),
    ],
)
def test_an_unsound_piece_is_refused_and_spoils_nothing(tmp_path, packet, reason):
    assembler = Assembler(tmp_path / "copy")
    with pytest.raises((ValueError, OSError), match=reason):
        assembler.add(packet)
    for each in [b"\x89GF", b"not a piece" * 9, *VERSION_1]:
        assembler.add(each)
    assert (assembled(assembler), assembler.other_packets) == (b"abc", 3)


def test_a_wrong_byte_never_makes_a_whole_file_and_a_later_pass_does(tmp_path):
    assembler = Assembler(tmp_path / "copy")
    assembler.add(piece(b"aX", 3, 2, 0))
    with pytest.raises(ValueError, match="checksum is wrong"):
        assembler.add(VERSION_1[1])
    assert not assembler.whole
    for packet in VERSION_1:
        assembler.add(packet)
    assert assembled(assembler) == b"abc"


def test_a_file_that_changes_under_the_sender_is_noticed():
    packets = iter(Cutter(stream := io.BytesIO(b"abc"), "data", 28, 1))
    next(packets)
    stream.getbuffer()[2] = 0
    with pytest.raises(ValueError, match="data changed"):
        list(packets)


def test_very_many_holes_are_counted_in_one_short_line(tmp_path):
    assembler = Assembler(tmp_path / "copy")
    for packet in cut(bytes(4000), 27)[::2]:
        assembler.add(packet)
    assert re.match(r"2000 of 4000 .*: 1, 3, .* 99 and 1950 more\)", assembler.shortfall())


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for length in (300_000, 10_000_000):
        with open(tmp_path / "original", "w+b") as stream, open(os.devnull, "wb") as nowhere:
            stream.truncate(length)
            tracemalloc.start()
            assembler = Assembler(tmp_path / "copy")
            for packet in Cutter(stream, "original", 1000, 1):
                assembler.add(packet)
            assembler.copy_to(nowhere)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 10_000
