# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet error rate of a loopback."""

from __future__ import annotations

from collections import deque
from typing import Any

import pmt
from gnuradio import gr

from . import bursts
from .base import Block

_RATE_PORT = pmt.intern("rate")
_WINDOW = 100
_MAX_IN_FLIGHT = 64


class packet_meter(Block, gr.basic_block):
    """Matches the PDUs on "received" with those on "sent", and counts "delivered" and "lost".

    A packet is lost once a later one arrives, or 64 more are sent. The port "rate" gives the share
    lost of the last 100, as a pair of "rate" and a number.
    """

    def __init__(self) -> None:
        self._in_flight: deque[bytes] = deque()
        self._recent: deque[bool] = deque(maxlen=_WINDOW)
        super().__init__("gfdm_packet_meter", [], [])
        self._prepare(["delivered", "lost", "bad_pdus"])
        self._listen(pmt.intern("sent"), self._on_sent)
        self._listen(pmt.intern("received"), self._on_received)
        self.message_port_register_out(_RATE_PORT)

    def _on_sent(self, message: Any) -> None:
        self._attempt("bad_pdus", self._note_sent, message)

    def _on_received(self, message: Any) -> None:
        # A busy scheduler may hold a packet's two messages at once, and takes ports in any order.
        while (sent := self.delete_head_nowait(pmt.intern("sent"))) is not None:
            self._on_sent(sent)
        self._attempt("bad_pdus", self._note_received, message)

    def _note_sent(self, message: Any) -> None:
        self._in_flight.append(bursts.split_pdu(message)[1])
        if len(self._in_flight) > _MAX_IN_FLIGHT:
            self._settle(lost=True)

    def _note_received(self, message: Any) -> None:
        payload = bursts.split_pdu(message)[1]
        if payload in self._in_flight:
            while self._in_flight[0] != payload:
                self._settle(lost=True)
            self._settle(lost=False)

    def _settle(self, lost: bool) -> None:
        self._in_flight.popleft()
        self._recent.append(lost)
        self._count("lost" if lost else "delivered")
        rate = pmt.from_double(sum(self._recent) / len(self._recent))
        self.message_port_pub(_RATE_PORT, pmt.cons(_RATE_PORT, rate))
