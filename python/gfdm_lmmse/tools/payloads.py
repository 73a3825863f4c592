# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ways in which `rx` writes what it has decoded."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator

from ..link.assembler import Assembler
from ..link.decoder import BurstDecoder, Packet
from ..link.pieces import Piece
from . import output
from .holes import Holes


def as_piece(payload: bytes) -> Piece | None:
    try:
        return Piece.unpack(payload)
    except ValueError:
        return None


@contextlib.contextmanager
def whole_file(name: str, force: bool) -> Iterator[Assembler]:
    """At the end, writes the file that was offered, or raises with what it lacks."""
    with output.created(name, force) as stream:
        assembler = Assembler(name)
        yield assembler
        if not assembler.whole:
            raise ValueError(f"{name} was not written: {assembler.shortfall()}")
        assembler.copy_to(stream)
    output.report(f"{name} is whole: {output.counted(assembler.progress()[1], 'byte')}")


def offer(assembler: Assembler, packet: Packet) -> None:
    try:
        assembler.add(packet.payload)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=1)


@contextlib.contextmanager
def in_a_row(name: str, force: bool, decoder: BurstDecoder) -> Iterator[Callable[[Packet], None]]:
    """Writes each packet's bytes, and at the end warns if that is unlikely to be what was sent."""
    holes, pieces = Holes(), 0

    def write(packet: Packet) -> None:
        nonlocal pieces
        stream.write(packet.payload)
        holes.add(packet)
        pieces += as_piece(packet.payload) is not None

    with output.created(name, force) as stream:
        yield write
    counters = decoder.counters()
    if pieces:
        reason = "holds the numbered pieces of a file, not the file: use --file to get that"
    elif counters["packets"] and (lost := holes.count(counters)):
        reason = (
            f"probably has holes where {output.counted(lost, 'packet')} went missing: "
            "with `tx --file` and `rx --file`, a file arrives whole or not at all"
        )
    else:
        return
    warnings.warn(f"{name} {reason}", stacklevel=1)
