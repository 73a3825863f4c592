# SPDX-License-Identifier: GPL-3.0-or-later
"""What a file is, by its first bytes, and the archives and compressors around other files."""

from __future__ import annotations

import bz2
import contextlib
import functools
import gzip
import io
import itertools
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

from .errors import Refusal, decoding
from .source import PIECE_BYTES, Pipe, Source, check_unpacked_size, seekable, spool

# The files in an archive, by name, each with the function that opens it.
Members = dict[str, Callable[[], Source]]

_MARKS = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]",
    "xz": rb"\xfd7zXZ\x00",
    "bzip2": rb"BZh\d1AY&SY",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar",
    "npy": rb"\x93NUMPY",
    "hdf5": rb"\x89HDF\r\n|MATLAB.{118}(\x00\x02IM|\x02\x00MI)",
    "matlab": rb"MATLAB 5\.0|[ -~]{4}.{120}(\x00\x01IM|\x01\x00MI)",
    "wav": rb"(RIFF|RF64|BW64)....WAVE",
    "meta sink": rb"[\x07\x09]\x07\x02\x00.{0,140}rx_rate\x04",
}
_UNPACK = "unpack it first"
_CONVERT = "convert it to WAV or raw samples"
_FOREIGN = (
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"\x04\x22\x4d\x18", "an LZ4 file", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"Octave-1-[LB]", "in Octave's binary format", "save it with -v7"),
    (rb"\x80(\x04|\x05)\x95.{4}\x00{4}|\x80[\x02\x03]cnumpy", "a pickle", "use numpy.save"),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel file", "export it as CSV"),
    (rb"fLaC\x00|OggS\x00|RIFX....WAVE|riff\x2e\x91|FORM....AIF", "a sound file", _CONVERT),
    (rb"BLUE(EEEI|IEEE)", "a Midas BLUE file", _CONVERT),
    (rb"TDSm", "a TDMS file", _CONVERT),
    (rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a", "a capture of network packets", _CONVERT),
)
_DECOMPRESSORS: dict[str, Any] = {"gzip": gzip.open, "xz": lzma.open, "bzip2": bz2.open}


def identify(head: bytes) -> str | None:
    """One of the keys of _MARKS, or None for text, raw samples and the like."""
    for mark, what, cure in _FOREIGN:
        if re.match(mark, head, re.DOTALL):
            raise Refusal(f"it is {what}, which cannot be read: {cure}")
    return next((kind for kind, mark in _MARKS.items() if re.match(mark, head, re.DOTALL)), None)


def unpacked(source: Source | Pipe) -> tuple[Source | Pipe, str | None]:
    """The file without any compressor around it, and what identify() makes of that."""
    kind = identify(source.head)
    if kind in _DECOMPRESSORS:
        packed = seekable(source)
        with decoding(f"{kind} file"), _DECOMPRESSORS[kind](packed.stream()) as stream:
            first = stream.read(PIECE_BYTES)
            # An archive that is too large says so in its first headers.
            with contextlib.suppress(tarfile.TarError):
                for member in tarfile.TarFile(fileobj=io.BytesIO(first)):
                    check_unpacked_size(member.size)
            source = spool(source.name, itertools.chain([first], _pieces(stream)))
        kind = identify(source.head)
        if kind in _DECOMPRESSORS:
            raise Refusal(f"it is compressed twice: {_UNPACK}")
    if not source.head:
        raise Refusal("it is empty")
    return source, kind


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(PIECE_BYTES), b"")


def tar_members(source: Source) -> Members:
    with decoding("tar archive"), tarfile.TarFile(fileobj=source.stream()) as archive:
        files = [member for member in archive if member.isreg()]
    if any(member.issparse() for member in files):
        raise Refusal(f"it holds a sparse file: {_UNPACK}")
    return {
        each.name: functools.partial(source.joined, [(each.offset_data, each.size)], each.name)
        for each in files
    }


def open_zip(source: Source) -> zipfile.ZipFile:
    with decoding("zip archive"):
        return zipfile.ZipFile(source.stream())


def zip_members(archive: zipfile.ZipFile) -> Members:
    def extract(member: zipfile.ZipInfo) -> Source:
        with decoding("zip archive"), archive.open(member) as stream:
            return spool(member.filename, _pieces(stream), member.file_size)

    return {member.filename: functools.partial(extract, member) for member in archive.infolist()}
