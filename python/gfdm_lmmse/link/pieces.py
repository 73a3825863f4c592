# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as numbered packets. docs/sending-a-file.md defines their bytes."""

from __future__ import annotations

import hashlib
import os
import shutil
import struct
import tempfile
from collections.abc import Iterator
from typing import IO, NamedTuple

from .. import _checks
from ..bindings._kernels import MAX_PAYLOAD

DEFAULT_PACKET_SIZE = 1000

_MARK, _VERSION = b"\x89GF", 1
_HEADER = struct.Struct(">3sB8sQHI")
_MAX_PIECES = 1 << 32
_READ_BYTES = 1 << 16


class Identity(NamedTuple):
    """What tells one file from another. No name is sent."""

    digest: bytes
    length: int

    @classmethod
    def of(cls, stream: IO[bytes]) -> Identity:
        """Reads a whole stream."""
        stream.seek(0)
        hasher = hashlib.sha256()
        while part := stream.read(_READ_BYTES):
            hasher.update(part)
        return cls(hasher.digest()[:8], stream.tell())

    def pieces(self, size: int) -> int:
        """An empty file has one."""
        return max(1, -(-self.length // size))


class Piece(NamedTuple):
    file: Identity
    size: int
    """The bytes of the file in each piece but the last."""
    number: int
    data: bytes

    def pack(self) -> bytes:
        header = _HEADER.pack(_MARK, _VERSION, *self.file, self.size, self.number)
        return header + self.data.ljust(self.size, b"\0")

    @classmethod
    def unpack(cls, payload: bytes) -> Piece | None:
        """None for a packet that does not claim to be a piece. Raises if it is not a sound one."""
        if not payload.startswith(_MARK) or len(payload) < _HEADER.size:
            return None
        _, version, digest, length, size, number = _HEADER.unpack_from(payload)
        file = Identity(digest, length)
        if version != _VERSION:
            raise ValueError(f"a piece has version {version} of the format: update gfdm-lmmse")
        if not 1 <= size <= MAX_PAYLOAD - _HEADER.size or number >= file.pieces(size):
            raise ValueError("a piece lies outside its file")
        if len(payload) != _HEADER.size + size:
            raise ValueError(
                f"a piece of {_HEADER.size + size} bytes came in a packet of {len(payload)}: give "
                "the file sender and the burst transmitter the same packet size"
            )
        return cls(file, size, number, payload[_HEADER.size :][: length - number * size])


class Cutter:
    """Iterating gives the packets of a file, `passes` times over. They all have one size."""

    def __init__(self, stream: IO[bytes], name: str, packet_size: int, passes: int) -> None:
        packet_size = _checks.integer(
            "the packet size for a file", packet_size, _HEADER.size + 1, MAX_PAYLOAD
        )
        self._name, self._size = name, packet_size - _HEADER.size
        self._passes = _checks.integer("the number of passes", passes, 1)
        self._stream = _rereadable(stream, name)
        length = self._stream.seek(0, os.SEEK_END)
        if length > (most := _MAX_PIECES * self._size):
            raise ValueError(
                f"{name} has {length} bytes, but packets of {packet_size} carry a file of at most "
                f"{most}: choose larger ones"
            )
        self._file = Identity.of(self._stream)

    def __iter__(self) -> Iterator[bytes]:
        for _ in range(self._passes):
            self._stream.seek(0)
            hasher = hashlib.sha256()
            for number in range(self._file.pieces(self._size)):
                data = self._stream.read(min(self._size, self._file.length - number * self._size))
                hasher.update(data)
                yield Piece(self._file, self._size, number, data).pack()
            if not hasher.digest().startswith(self._file.digest):
                raise ValueError(f"{self._name} changed while it was sent: send it again")


def _rereadable(stream: IO[bytes], name: str) -> IO[bytes]:
    """The digest goes before the first byte, so what comes from a pipe waits on the disk."""
    if stream.seekable() and not stream.tell():
        # A device such as /dev/zero has no end, and files in /proc do not know theirs.
        try:
            stream.seek(0, os.SEEK_END)
            if not stream.read(1):
                return stream
        except OSError:
            pass
        raise ValueError(f"{name} has no fixed length: copy what is to be sent into a file")
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    return copy
