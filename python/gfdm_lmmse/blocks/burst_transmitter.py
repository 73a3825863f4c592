# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs, or a stream of bytes, to bursts."""

from __future__ import annotations

import time
from collections.abc import Callable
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
from .pdu_queue import PduQueue, as_pdu

_SENT_PORT = pmt.intern("sent")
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
    "sent" repeats each packet as its burst begins. A text message is sent as its UTF-8 bytes. A PDU
    that cannot be sent is logged, counted in "bad_pdus" and dropped. Those that find the queue full
    count in "overflows" as well.

    Args:
        length_tag_key: if not empty, a length tag with this key replaces tx_sob and tx_eob. The
            sink then needs the same key, and once one burst is timed, all must be.
        continuous: for a sink that sends only whole buffers. Zeros fill the time between bursts,
            there are no tags, and the block runs until the flowgraph is stopped.
        packet_size: if not 0, the block has an input of bytes, which it cuts into packets of this
            size. It takes them only as fast as the bursts leave, so none is ever dropped. What is
            left when the input ends, or pauses for 0.1 s, goes as a shorter packet.
        streams: the block has an output for each.
        timed_by: a USRP sink, or a function that returns one. Each burst then gets a tx_time from
            its clock, without which a USRP does not start several channels together.
        queue_seconds: the air time that may wait in the queue, which bounds a PDU's delay. It needs
            the `sample_rate` of the output. With or without it, at most 65,536 PDUs wait.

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
        streams: int = 1,
        timed_by: Any = None,
        queue_seconds: float | None = None,
        sample_rate: float | None = None,
    ) -> None:
        self._encoder = BurstEncoder(
            waveform,
            modulation,
            code,
            amplitude=amplitude,
            pad_before=pad_before,
            pad_after=pad_after,
            oversampling=oversampling,
            streams=streams,
        )
        self._output = BurstOutput(length_tag_key or "", continuous, timed_by)
        packet_size = _checks.integer("packet_size", packet_size, 0, MAX_PAYLOAD)
        self._packetizer = _Packetizer(packet_size)
        self._waiting = PduQueue(queue_seconds, sample_rate, self._encoder)
        outputs = [np.complex64] * self._encoder.streams
        super().__init__("gfdm_burst_transmitter", [np.uint8] * bool(packet_size), outputs)
        self._prepare(["bad_pdus", "overflows", "bad_settings"], self._output.samples_per_item)
        if self._buffers and self._waiting.most_samples is not None:
            # What waits in the output is delayed too.
            self._buffers.limit_outputs(self.gateway, self._waiting.most_samples // 4)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._inbox = self._listen_in_batches(bursts.PDU_PORT, self._on_pdus)
        self.message_port_register_out(_SENT_PORT)

    def counters(self) -> dict[str, int]:
        return {"bursts": self._output.finished, **super().counters()}

    def set_modulation(self, modulation: str) -> bool:
        return self._set(self._encoder.set_modulation, modulation)

    def set_code(self, code: str) -> bool:
        return self._set(self._encoder.set_code, code)

    def set_amplitude(self, amplitude: float) -> bool:
        return self._set(self._encoder.set_amplitude, amplitude)

    def set_padding(self, pad_before: int, pad_after: int) -> bool:
        return self._set(self._encoder.set_padding, pad_before, pad_after)

    def start(self) -> bool:
        self._output.start(self)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing lets the last bursts out after the input has ended.
        busy = self._output.ready or self._packetizer.held or self._waiting
        return [0 if busy else 1] * ninputs

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        if input_items:
            self._packetizer.offer(input_items[0])
        written = self._output.fill(self, output_items, self._next_burst)
        if input_items:
            self.consume_each(self._packetizer.taken)
            if not written and self._packetizer.held:
                time.sleep(_POLL_SECONDS)  # the scheduler would call again at once
        return written

    def _set(self, setter: Callable[..., None], *values: Any) -> bool:
        accepted = self._attempt("bad_settings", setter, *values)
        self._waiting.forget_lengths()
        return accepted

    def _on_pdus(self, messages: list[Any]) -> None:
        if dropped := self._waiting.add(messages):
            self._count("bad_pdus", dropped)
            self._report("overflows", self._waiting.why_full(), dropped)

    def _next_burst(self) -> Burst | None:
        bad = 0
        # A source that gives nothing once its senders are done is ended, so it must go on then.
        while bad < _BAD_PDUS_AT_ONCE or self.finished():
            if not self._waiting:
                self._inbox.collect(bursts.PDU_PORT)
            if self._waiting:
                message = self._waiting.pop()
            elif payload := self._packetizer.next_packet():
                message = bursts.make_pdu(pmt.PMT_NIL, payload)
            else:
                return None
            try:
                return self._encode(as_pdu(message))
            except Exception as error:
                self._report("bad_pdus", error)
                bad += 1
        self._inbox.wake()
        return None

    def _encode(self, message: Any) -> Burst:
        meta, payload = bursts.split_pdu(message)
        due = self._output.due(meta.get("tx_time"))
        samples = self._encoder.encode(payload)
        self.message_port_pub(_SENT_PORT, message)
        return Burst(samples, due)
