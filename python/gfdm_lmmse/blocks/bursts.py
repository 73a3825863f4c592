# SPDX-License-Identifier: GPL-3.0-or-later
"""What the link's blocks share: PDUs, and a radio's tags on the way in."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Mapping
from typing import Any

import pmt

from ..bindings._kernels import MAX_PAYLOAD
from ..link.advice import Adviser
from ..link.clock import SampleClock, Time
from . import values
from .base import Block

PDU_PORT = pmt.intern("pdus")
BURST_KEY = "burst"

# PMT's serial form of a byte vector: its type, its items' type, their number, and one byte of
# padding. Bytes cross ten times as quickly in this form as in a list.
_SERIAL_HEADER = struct.Struct(">BBIBx")


def time_value(time: Time) -> Any:
    """UHD's form of a time."""
    return pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1]))


@functools.cache
def _serial_symbol(text: str) -> bytes:
    return bytes(pmt.serialize_str(pmt.intern(text)))


# The same for other values: each starts with a byte for its type. A time is a tuple of two.
_SERIAL_FORMS: dict[type, Callable[[Any], bytes]] = {
    str: _serial_symbol,
    float: functools.partial(struct.Struct(">Bd").pack, 4),
    int: functools.partial(struct.Struct(">Bq").pack, 13),
    tuple: lambda time: struct.pack(">BIBQBd", 12, 2, 11, time[0], 4, time[1]),
}
_SERIAL_ENTRY, _SERIAL_END = b"\x09\x07", b"\x06"


def metadata(fields: Mapping[str, Any]) -> Any:
    """A dictionary of those fields that have a value. One call into PMT makes it, not a dozen."""
    serial = _SERIAL_END
    for key, value in fields.items():
        if value is not None:
            serial = (
                _SERIAL_ENTRY + _serial_symbol(key) + _SERIAL_FORMS[type(value)](value) + serial
            )
    return pmt.deserialize_str(serial)


def make_pdu(meta: Any, payload: bytes) -> Any:
    return pmt.cons(
        meta, pmt.deserialize_str(_SERIAL_HEADER.pack(10, 0, len(payload), 1) + payload)
    )


def split_pdu(message: Any) -> tuple[dict[str, Any], bytes]:
    """The metadata and the bytes of a PDU."""
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise ValueError("a PDU must be a pair of a dictionary and a vector of bytes")
    length = pmt.length(pmt.cdr(message))
    if not 1 <= length <= MAX_PAYLOAD:
        raise ValueError(f"a PDU must have from 1 to {MAX_PAYLOAD} bytes, got {length}")
    return values.entries(pmt.car(message)), pmt.serialize_str(pmt.cdr(message))[-length:]


def read_clock_tags(block: Block, clock: SampleClock, first_index: int, count: int) -> None:
    """Gives the clock the rx_time and rx_rate tags of the next samples, from `first_index` on."""

    def read(key: str, tag: Any) -> None:
        if key == "rx_rate":
            clock.set_rate(values.plain(tag.value))
        else:
            clock.mark(first_index + tag.offset - block.nitems_read(0), values.plain(tag.value))

    for tag in block.get_tags_in_window(0, 0, count):
        if (key := pmt.write_string(tag.key)) in ("rx_rate", "rx_time"):
            block._attempt("bad_tags", read, key, tag)


def advise(
    block: Block, adviser: Adviser, counters: Mapping[str, int], ended: bool = False
) -> None:
    """Logs what is new in a receiver's counters."""
    for text in adviser.news(counters, ended):
        block._warn(text[:32], text)
