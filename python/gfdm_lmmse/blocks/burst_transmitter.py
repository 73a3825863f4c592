# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs, or a stream of bytes, to bursts."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _checks
from .._waveform import Waveform
from ..bindings._kernels import MAX_PAYLOAD
from ..link.encoder import BurstEncoder
from . import bursts
from .base import Block, Ports
from .burst_output import Burst, BurstOutput
from .scheduler.inbox import Inbox, wake

_SENT_PORT = pmt.intern("sent")
# Messages have no back pressure, so only a limit keeps memory from growing without end.
_MAX_WAITING = 1 << 16
_BATCH = 1024
_BAD_PDUS_AT_ONCE = 64
_PAUSE_SECONDS = 0.1
_POLL_SECONDS = 0.002


class _Packetizer:
    """Cuts a stream of bytes into packets. A Python block cannot see that its input has ended, so
    a short packet goes out once the stream pauses. That serves a live source too."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._last_byte_at = 0.0
        self.held = b""
        self.offer(np.zeros(0, np.uint8))

    def offer(self, data: NDArray[Any]) -> None:
        self._data, self.taken = data, 0

    def next_packet(self) -> bytes | None:
        piece = self._data[self.taken : self.taken + self._size - len(self.held)].tobytes()
        if piece:
            self.taken += len(piece)
            self.held += piece
            self._last_byte_at = time.monotonic()
        paused = time.monotonic() - self._last_byte_at >= _PAUSE_SECONDS
        if len(self.held) < self._size and not (self.held and paused):
            return None
        packet, self.held = self.held, b""
        return packet


class burst_transmitter(Block, gr.basic_block):
    """Turns each PDU on the port "pdus" into one burst, tagged for a USRP sink.

    A burst has tx_sob on its first sample and tx_eob on its last, padding included. A "tx_time" in
    the PDU's metadata becomes a tag on the first sample. "bursts" counts those sent, and the port
    "sent" repeats each packet as its burst begins. A PDU that cannot be sent is logged, counted in
    "bad_pdus" and dropped, as are those that find 65,536 others waiting.

    Args:
        length_tag_key: if not empty, a length tag with this key replaces tx_sob and tx_eob. The
            sink then needs the same key, and once one burst is timed, all must be.
        continuous: for a sink that sends only whole buffers. Zeros fill the time between bursts,
            there are no tags, and the block runs until the flowgraph is stopped.
        packet_size: if not 0, the block has an input of bytes, which it cuts into packets of this
            size. It takes them only as fast as the bursts leave, so none is ever dropped. What is
            left when the input ends, or pauses for 0.1 s, goes as a shorter packet.

    The other arguments and the setters are those of BurstEncoder.
    """

    def __init__(
        self,
        waveform: Waveform,
        modulation: str = "qpsk",
        code: str = "1/2",
        *,
        amplitude: float = 0.9,
        pad_before: int = 0,
        pad_after: int = 0,
        length_tag_key: str = "",
        oversampling: float = 1,
        continuous: bool = False,
        packet_size: int = 0,
    ) -> None:
        self._encoder = BurstEncoder(
            waveform,
            modulation,
            code,
            amplitude=amplitude,
            pad_before=pad_before,
            pad_after=pad_after,
            oversampling=oversampling,
        )
        self._output = BurstOutput(length_tag_key or "", continuous)
        packet_size = _checks.integer("packet_size", packet_size, 0, MAX_PAYLOAD)
        self._packetizer = _Packetizer(packet_size)
        self._waiting: deque[Any] = deque()
        super().__init__("gfdm_burst_transmitter", [np.uint8] * bool(packet_size), [np.complex64])
        self._prepare(["bad_pdus", "bad_settings"], self._output.samples_per_item)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._listen(bursts.PDU_PORT, self._on_pdu)
        self._inbox = Inbox(self, bursts.PDU_PORT, _BATCH)
        self.message_port_register_out(_SENT_PORT)

    def counters(self) -> dict[str, int]:
        return {"bursts": self._output.finished, **super().counters()}

    def set_modulation(self, modulation: str) -> bool:
        return self._attempt("bad_settings", self._encoder.set_modulation, modulation)

    def set_code(self, code: str) -> bool:
        return self._attempt("bad_settings", self._encoder.set_code, code)

    def set_amplitude(self, amplitude: float) -> bool:
        return self._attempt("bad_settings", self._encoder.set_amplitude, amplitude)

    def set_padding(self, pad_before: int, pad_after: int) -> bool:
        return self._attempt("bad_settings", self._encoder.set_padding, pad_before, pad_after)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing lets the last bursts out after the input has ended.
        busy = self._output.ready or self._packetizer.held or self._waiting
        return [0 if busy else 1] * ninputs

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        if input_items:
            self._packetizer.offer(input_items[0])
        written = self._output.fill(self, output_items[0], self._next_burst)
        if input_items:
            self.consume_each(self._packetizer.taken)
            if not written and self._packetizer.held:
                time.sleep(_POLL_SECONDS)  # the scheduler would call again at once
        return written

    def _on_pdu(self, message: Any) -> None:
        # PDUs are looked at only when their turn comes, which makes dropping a flood cheap.
        messages, room = self._inbox.batch(message), _MAX_WAITING - len(self._waiting)
        self._waiting += messages[:room]
        if len(messages) > room:
            reason = (
                f"{_MAX_WAITING} PDUs are waiting already, so more are dropped: send them more "
                "slowly, or set a packet size and give the block a stream of bytes"
            )
            self._report("bad_pdus", reason, len(messages) - room)

    def _next_burst(self) -> Burst | None:
        bad = 0
        # A source that gives nothing once its senders are done is ended, so it must go on then.
        while bad < _BAD_PDUS_AT_ONCE or self.finished():
            if not self._waiting:
                self._waiting += self._inbox.take()
            if self._waiting:
                message = self._waiting.popleft()
            elif payload := self._packetizer.next_packet():
                message = bursts.make_pdu(pmt.PMT_NIL, payload)
            else:
                return None
            try:
                return self._encode(message)
            except Exception as error:
                self._report("bad_pdus", error)
                bad += 1
        wake(self, bursts.PDU_PORT)
        return None

    def _encode(self, message: Any) -> Burst:
        meta, payload = bursts.split_pdu(message)
        due = self._output.due(meta.get("tx_time"))
        samples = self._encoder.encode(payload)
        self.message_port_pub(_SENT_PORT, message)
        return Burst(samples, due)
