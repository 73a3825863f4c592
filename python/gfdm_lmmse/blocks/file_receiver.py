# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbered pieces to a file."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from gnuradio import gr

from ..link.assembler import Assembler
from . import bursts
from .base import Block


class file_receiver(Block, gr.basic_block):
    """Puts the PDUs on "pdus" together into the file that a file_sender or `tx --file` sent.

    The file appears at `path`, in place of any other, at the moment when all pieces have arrived
    and its checksum is right. If the flowgraph stops before that, the block logs which pieces are
    missing, and `path` stays as it was. It takes the first file that it hears, and no second.

    The counters are the "bytes" that have arrived, the file's "length", "whole", which is 1 once
    the file is written, and "other_packets", which were no pieces of it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).resolve()
        if self._path.exists() and not self._path.is_file():
            raise ValueError(f"the path must name a file to write, but {self._path} is none")
        self._assembler = Assembler(Path(path))
        super().__init__("gfdm_file_receiver", [], [])
        self._prepare(["whole", "bad_pdus"])
        self._listen_to_each(bursts.PDU_PORT, self._on_pdu)

    def counters(self) -> dict[str, int]:
        arrived, length = self._assembler.progress()
        others = self._assembler.other_packets
        return {"bytes": arrived, "length": length, "other_packets": others, **super().counters()}

    def stop(self) -> bool:
        self._open_inbox().settle()
        if not self._assembler.whole:
            reason = f"{self._path} was not written: {self._assembler.shortfall()}"
            self._say_once(reason, reason)
        return super().stop()

    def _on_pdu(self, message: Any) -> None:
        self._attempt("bad_pdus", lambda: self._add(bursts.split_pdu(message)[1]))

    def _add(self, payload: bytes) -> None:
        was_whole = self._assembler.whole
        try:
            self._assembler.add(payload)
            if self._assembler.whole and not was_whole:
                self._write()
        except OSError as error:
            self._say_once("disk", f"{self._path} was not written: {error.strerror}")
        except ValueError as error:
            self._say_once(str(error).rpartition(":")[2], str(error))

    def _write(self) -> None:
        part = self._path.with_name(f".{self._path.name[:50]}.{secrets.token_hex(4)}.part")
        try:
            with part.open("xb") as stream:
                self._assembler.copy_to(stream)
                stream.flush()
                os.fsync(stream.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(self._path, part)
            part.replace(self._path)
        finally:
            part.unlink(missing_ok=True)
        self._count("whole")
