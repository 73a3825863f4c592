# SPDX-License-Identifier: GPL-3.0-or-later
"""The PDUs that wait for a transmitter."""

from __future__ import annotations

from collections import deque
from typing import Any

import pmt

from .. import _checks
from ..bindings._kernels import MAX_PAYLOAD
from ..link.encoder import BurstEncoder
from . import bursts
from .scheduler.messages import MOST_WAITING


def as_pdu(message: Any) -> Any:
    """Text, as an Edit Box or a Message Strobe sends it, becomes a PDU of its UTF-8 bytes."""
    meta, body = (pmt.car(message), pmt.cdr(message)) if pmt.is_pair(message) else (None, message)
    if not pmt.is_symbol(body):
        return message
    # An Edit Box can put a key before the text, which is no metadata.
    meta = pmt.PMT_NIL if meta is None or pmt.is_symbol(meta) else meta
    return bursts.make_pdu(meta, pmt.symbol_to_string(body).encode())


class PduQueue:
    """First in, first out. What does not fit is dropped as it arrives.

    Args:
        seconds: the air time that may wait, at `sample_rate`. One PDU always may.
        encoder: the transmitter's, which shows how long a burst is.
    """

    def __init__(
        self, seconds: float | None, sample_rate: float | None, encoder: BurstEncoder
    ) -> None:
        if sample_rate is not None:
            sample_rate = _checks.real("sample_rate", sample_rate, 1e-3, 1e12)
        self.most_samples: int | None = None
        if seconds is not None:
            self._seconds = _checks.real("queue_seconds", seconds, 0, 1e6)
            if sample_rate is None:
                raise ValueError("queue_seconds needs the sample_rate of the block's output")
            self.most_samples = int(self._seconds * sample_rate)
        self._encoder = encoder
        self._lengths: dict[int, int] = {}
        self._messages: deque[Any] = deque()
        self._air_times: deque[int] = deque()  # in samples, and only if they are limited
        self._samples = 0

    def __len__(self) -> int:
        return len(self._messages)

    def forget_lengths(self) -> None:
        """For when a setting has changed the bursts."""
        self._lengths = {}

    def add(self, messages: list[Any]) -> int:
        """Returns how many were dropped. Those are not looked at, which makes a flood cheap."""
        before = len(self._messages)
        if self.most_samples is None:
            self._messages += messages[: MOST_WAITING - before]
        else:
            for message in messages[: MOST_WAITING - before]:
                length = self._air_time(message)
                if self._messages and self._samples + length > self.most_samples:
                    break
                self._messages.append(message)
                self._air_times.append(length)
                self._samples += length
        return before + len(messages) - len(self._messages)

    def pop(self) -> Any:
        if self._air_times:
            self._samples -= self._air_times.popleft()
        return self._messages.popleft()

    def why_full(self) -> str:
        limit = f"{MOST_WAITING} PDUs are"
        if len(self._messages) < MOST_WAITING:
            limit = f"{self._seconds:g} s of air time are"
        return (
            f"{limit} waiting already, so more PDUs are dropped: send them more slowly, or set a "
            "packet size and give the block a stream of bytes"
        )

    def _air_time(self, message: Any) -> int:
        try:
            size = min(max(1, pmt.length(pmt.cdr(as_pdu(message)))), MAX_PAYLOAD)
        except Exception:  # it is refused when its turn comes, and waits as a short one would
            size = 1
        lengths = self._lengths
        if size not in lengths:
            lengths[size] = self._encoder.encode(bytes(size)).shape[-1]
        return lengths[size]
