# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet error rate of a loopback."""

from __future__ import annotations

import bisect
import threading
import time
from array import array
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from . import bursts
from .base import Block, Ports

_SENT_PORT = pmt.intern("sent")
_RECEIVED_PORT = pmt.intern("received")
_SYSTEM_PORT = pmt.intern("system")
_RATE_PORT = pmt.intern("rate")
_WINDOW = 100
_BATCH = 32
_MOST_READ_AHEAD = 2048
_MOST_UNDER_WAY = 1 << 20
_SECONDS_UNTIL_OVERDUE = 2.0
_POLL_SECONDS = 0.05


class _Ledger:
    """The packets under way, in 16 bytes each, and what became of the others."""

    def __init__(self) -> None:
        self.delivered = self.passed_over = 0
        self._digests, self._times = array("q"), array("d")
        self._first = 0
        self._last_arrival = -np.inf
        self._recent: deque[bool] = deque(maxlen=_WINDOW)

    def send(self, payload: bytes) -> None:
        if len(self._digests) - self._first >= _MOST_UNDER_WAY:
            self.settle(lost=True)
        self._digests.append(hash(payload))
        self._times.append(time.monotonic())

    def find(self, payload: bytes, among_last: int | None = None) -> int | None:
        """How many packets under way are ahead of this one."""
        start = self._first if among_last is None else len(self._digests) - among_last
        try:
            return self._digests.index(hash(payload), max(start, self._first)) - self._first
        except ValueError:
            return None

    def settle(self, lost: bool) -> None:
        """Decides the oldest packet under way."""
        self._recent.append(lost)
        self.passed_over += lost
        self.delivered += not lost
        self._last_arrival = time.monotonic()
        self._first += 1
        if 2 * self._first > len(self._digests):
            del self._digests[: self._first], self._times[: self._first]
            self._first = 0

    def overdue(self) -> int:
        """The packets that look lost because the link has fallen silent. They may yet arrive."""
        limit = time.monotonic() - _SECONDS_UNTIL_OVERDUE
        if self._last_arrival > limit:
            return 0
        return bisect.bisect(self._times, limit, self._first) - self._first

    def awaited(self) -> int:
        return len(self._digests) - self._first - self.overdue()

    def rate(self) -> float:
        outcomes = [*self._recent, *[True] * min(self.overdue(), _WINDOW)][-_WINDOW:]
        return sum(outcomes) / max(len(outcomes), 1)


class packet_meter(Block, gr.basic_block):
    """Matches the PDUs on "received" with those on "sent", and counts "delivered" and "lost".

    The sender may be a million packets ahead. A packet is lost once a later one arrives, so
    payloads must differ for a loss to show. While nothing at all has arrived for two seconds, the
    packets older than that count as lost too, until one of them does arrive.

    The port "rate" gives the share lost of the last 100, as a pair of "rate" and a number. The
    optional output gives the same as a stream, for a display.
    """

    def __init__(self) -> None:
        self._ledger, self._ledger_lock = _Ledger(), threading.Lock()
        self._undisplayed: deque[float] = deque(maxlen=_WINDOW)
        super().__init__("gfdm_packet_meter", [], gr.gateway.py_io_signature(0, 1, [np.float32]))
        self._prepare(["bad_pdus"])
        self._sent = self._listen_to_each(_SENT_PORT, self._on_sent)
        self._received = self._listen_to_each(_RECEIVED_PORT, self._on_received)
        self.set_msg_handler(_SYSTEM_PORT, self._on_done)
        self.message_port_register_out(_RATE_PORT)

    def counters(self) -> dict[str, int]:
        with self._ledger_lock:
            lost = self._ledger.passed_over + self._ledger.overdue()
            return {"delivered": self._ledger.delivered, "lost": lost, **super().counters()}

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        count = min(len(self._undisplayed), len(output_items[0]))
        output_items[0][:count] = [self._undisplayed.popleft() for _ in range(count)]
        return count

    def _on_sent(self, message: Any) -> None:
        with self._ledger_lock:
            self._note_sent([message, *self._sent.take(_BATCH)])
            if self._ledger.overdue():
                self._publish()

    def _on_received(self, message: Any) -> None:
        with self._ledger_lock:
            self._attempt("bad_pdus", self._note_received, message)

    def _on_done(self, message: Any) -> None:
        # GNU Radio would end the block with its first neighbour: the sender, far ahead.
        if self._ledger.awaited() or self._sent or self._received:
            again = threading.Timer(_POLL_SECONDS, self._post, (_SYSTEM_PORT, message))
            again.daemon = True
            again.start()
        else:
            if self._ledger.overdue():
                self._publish()
            self._attempt("errors", self.system_handler, message)

    def _note_sent(self, messages: list[Any]) -> None:
        for message in messages:
            self._attempt("bad_pdus", lambda m: self._ledger.send(bursts.split_pdu(m)[1]), message)

    def _note_received(self, message: Any) -> None:
        payload = bursts.split_pdu(message)[1]
        ahead, unread = self._ledger.find(payload), _MOST_READ_AHEAD
        # A busy scheduler may hold a packet's two messages at once, and takes ports in any order.
        while ahead is None and unread > 0 and (sent := self._sent.take(_BATCH)):
            self._note_sent(sent)
            ahead, unread = self._ledger.find(payload, len(sent)), unread - len(sent)
        if ahead is not None:
            for place in range(ahead + 1):
                self._ledger.settle(lost=place < ahead)
                if ahead - place < _WINDOW:
                    self._publish()

    def _publish(self) -> None:
        rate = self._ledger.rate()
        self._undisplayed.append(rate)
        self.message_port_pub(_RATE_PORT, pmt.cons(_RATE_PORT, pmt.from_double(rate)))
