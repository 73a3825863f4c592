# SPDX-License-Identifier: GPL-3.0-or-later
"""Puts the pieces of a file together."""

from __future__ import annotations

import bisect
import errno
import itertools
import shutil
import tempfile
import weakref
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .pieces import Identity, Piece

_RUNS_NAMED = 50


class _Coverage:
    """The ranges of bytes that have arrived. Its memory is 16 bytes for each gap between them."""

    def __init__(self) -> None:
        self._edges = array("Q")  # starts and ends in turn
        self.total = 0

    def add(self, start: int, end: int) -> None:
        first, last = bisect.bisect_left(self._edges, start), bisect.bisect_right(self._edges, end)
        touched = self._edges[first - first % 2 : last + last % 2]
        start, end = min([start, *touched[:1]]), max([end, *touched[-1:]])
        self._edges[first - first % 2 : last + last % 2] = array("Q", [start, end])
        self.total += end - start - (sum(touched[1::2]) - sum(touched[::2]))

    def gaps(self, length: int) -> Iterator[tuple[int, int]]:
        edges = itertools.chain([0], self._edges, [length])
        return ((start, end) for start, end in zip(edges, edges) if start < end)


class Assembler:
    """Collects the first file of which it is given a piece, from any passes in any order.

    Until the file is whole it waits in one without a name, on the disk that is to hold
    `destination`. So nothing is left behind, however the program ends.
    """

    def __init__(self, destination: str | Path) -> None:
        path = Path(destination)
        device = path.exists() and not path.is_file()
        self._folder = tempfile.gettempdir() if device else path.resolve().parent
        try:
            self._store = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(destination)) from None
        weakref.finalize(self, self._store.close)
        self._coverage = _Coverage()
        self._size = 1
        self.file: Identity | None = None
        self.whole = False
        self.other_packets = 0

    def add(self, payload: bytes) -> None:
        """Takes any packet. After a ValueError, which says why one was of no use, it can go on."""
        self.other_packets += 1
        if (piece := Piece.unpack(payload)) is None:
            return
        if self.file is None:
            self._reserve(piece.file.length)
            self.file = piece.file
        if piece.file != self.file:
            raise ValueError(
                "pieces of a second file are ignored: the receiver takes only the first that it "
                "hears, so start it again for each file"
            )
        self.other_packets -= 1
        if not self.whole:
            self._place(piece)

    def _reserve(self, length: int) -> None:
        # For a moment there are two copies.
        if 2 * length > (free := shutil.disk_usage(self._folder).free):
            reason = (
                f"a file of {length} bytes needs twice that room to arrive, and {free} are free"
            )
            raise OSError(errno.ENOSPC, reason, str(self._folder))

    def _place(self, piece: Piece) -> None:
        start, self._size = piece.number * piece.size, piece.size
        self._store.seek(start)
        self._store.write(piece.data)
        self._coverage.add(start, start + len(piece.data))
        if self._coverage.total == piece.file.length:
            self.whole = Identity.of(self._store) == piece.file
            if not self.whole:
                self._coverage = _Coverage()
                raise ValueError(
                    "all pieces arrived, but the file's checksum is wrong, so they were dropped: "
                    "the file may have changed while it was sent"
                )

    def progress(self) -> tuple[int, int]:
        """The bytes that have arrived, and those of the file."""
        return self._coverage.total, self.file.length if self.file else 0

    def shortfall(self) -> str:
        """Why the file is not whole, and the cure."""
        if self.file is None:
            if self.other_packets:
                return (
                    f"none of the {self.other_packets} packet(s) is a sound piece of a file: send "
                    "it with `tx --file` or a GFDM File Sender"
                )
            return "no piece of a file arrived"
        names: list[str] = []
        missing, unnamed, last = 0, 0, -1
        for start, end in self._coverage.gaps(self.file.length):
            # After passes of another packet size, two gaps may lie in one piece.
            first, last = max(start // self._size, last + 1), (end - 1) // self._size
            missing += last + 1 - first
            if len(names) == _RUNS_NAMED:
                unnamed += last + 1 - first
            elif first <= last:
                names.append(f"{first}-{last}" if first < last else f"{first}")
        more = f" and {unnamed} more" if unnamed else ""
        return (
            f"{missing} of {self.file.pieces(self._size)} pieces are missing (counted from 0: "
            f"{', '.join(names)}{more}): send the file with more passes, a lower modulation or "
            "shorter packets"
        )

    def copy_to(self, stream: IO[bytes]) -> None:
        """Writes the file, which must be whole."""
        assert self.whole
        self._store.seek(0)
        shutil.copyfileobj(self._store, stream)
