# SPDX-License-Identifier: GPL-3.0-or-later
"""What the link's blocks share: PDUs, and a radio's tags on the way in."""

from __future__ import annotations

import functools
import struct
from collections.abc import Mapping
from typing import Any

import pmt

from ..bindings._kernels import MAX_PAYLOAD
from ..link.advice import Adviser
from ..link.clock import SampleClock, Time
from . import values
from .base import Block

PDU_PORT = pmt.intern("pdus")
BURST_KEY = "burst"

_symbol = functools.cache(pmt.intern)
# PMT's serial form of a byte vector: its type, its items' type, their number, and one byte of
# padding. Bytes cross ten times as quickly in this form as in a list.
_SERIAL_HEADER = struct.Struct(">BBIBx")


def time_value(time: Time) -> Any:
    """UHD's form of a time."""
    return pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1]))


_CONVERTERS = {str: _symbol, float: pmt.from_double, int: pmt.from_long, tuple: time_value}


def metadata(fields: Mapping[str, Any]) -> Any:
    """A dictionary of those fields that have a value."""
    result = pmt.make_dict()
    for key, value in fields.items():
        if value is not None:
            result = pmt.dict_add(result, _symbol(key), _CONVERTERS[type(value)](value))
    return result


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


def advise(block: Block, adviser: Adviser, counters: Mapping[str, int]) -> None:
    """Logs what is new in a receiver's counters."""
    for text in adviser.news(counters):
        block._warn(text[:16], text)
