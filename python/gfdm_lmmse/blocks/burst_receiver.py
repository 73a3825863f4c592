# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to PDUs."""

from __future__ import annotations

import time

import numpy as np
import pmt

from .._waveform import Waveform
from ..link.advice import Adviser
from ..link.decoder import Packet, PacketReceiver
from ..link.front_end import FrontEnd
from . import bursts, values
from .base import Ports, SyncBlock

_FIELDS = ("modulation", "code", "snr_db", "evm", "carrier_offset", "sample_index", "rx_time")
_SYMBOLS_PORT = pmt.intern("symbols")
_RESPONSE_PORT = pmt.intern("response")
_SECONDS_BETWEEN_DISPLAYS = 0.1
_DISPLAYED_SYMBOLS = 2048


class burst_receiver(SyncBlock):
    """Decodes the bursts on one stream for each antenna into PDUs on the port "pdus".

    The metadata has the fields of Packet, with streams only if there are several. rx_time follows
    the stream's rx_time tags, and needs `sample_rate` or an rx_rate tag. The counters are those of
    BurstDecoder, as are the arguments.

    The block logs what it sees of clipping, an inverted spectrum, another waveform, or bursts
    that do not decode.

    For displays, up to ten packets a second also give PDUs on the ports "symbols", and "response":
    the first antenna's gain in dB for the first stream on each active subcarrier, lowest frequency
    first.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int = 1,
        iterations: int = 2,
        *,
        sample_rate: float | None = None,
        oversampling: float = 1,
        frequency_offset: float = 0,
        threads: int = 1,
    ) -> None:
        self._front_end = FrontEnd(waveform, antennas, sample_rate, oversampling, frequency_offset)
        self._receiver = PacketReceiver(waveform, self._front_end, iterations, threads)
        self._adviser = Adviser(self._receiver.findings)
        self._displayed_bins = waveform._frequencies * waveform.subsymbols
        self._next_display = 0.0
        super().__init__("gfdm_burst_receiver", [np.complex64] * self._front_end.antennas, [])
        self._prepare(["bad_tags", "bad_settings"], 1)
        for port in (bursts.PDU_PORT, _SYMBOLS_PORT, _RESPONSE_PORT):
            self.message_port_register_out(port)

    def counters(self) -> dict[str, int]:
        return {**super().counters(), **self._receiver.counters()}

    def set_frequency_offset(self, frequency_offset: float) -> bool:
        return self._attempt("bad_settings", self._front_end.set_frequency_offset, frequency_offset)

    def stop(self) -> bool:
        self._attempt("errors", self._receiver.conclude)
        bursts.advise(self, self._adviser, self._receiver.counters(), ended=True)
        return super().stop()

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        bursts.read_clock_tags(
            self, self._front_end.clock, self._front_end.next_index, len(inputs[0])
        )
        display = time.monotonic() >= self._next_display
        packets = self._receiver.push(inputs, display)
        bursts.advise(self, self._adviser, self._receiver.counters())
        for packet in packets:
            fields = {name: getattr(packet, name) for name in _FIELDS}
            meta = bursts.metadata(
                {**fields, "streams": packet.streams if packet.streams > 1 else None}
            )
            self.message_port_pub(bursts.PDU_PORT, bursts.make_pdu(meta, packet.payload))
        if display and packets:
            self._display(packets[-1])

    def _display(self, packet: Packet) -> None:
        assert packet.symbols is not None and packet.response is not None
        self._next_display = time.monotonic() + _SECONDS_BETWEEN_DISPLAYS
        symbols = values.complex_vector(packet.symbols.ravel()[:_DISPLAYED_SYMBOLS])
        self.message_port_pub(_SYMBOLS_PORT, pmt.cons(pmt.PMT_NIL, symbols))
        first = packet.response.reshape(-1, packet.response.shape[-1])[0]
        gain = 20 * np.log10(np.abs(first[self._displayed_bins]) + 1e-12)
        vector = pmt.init_f32vector(len(gain), gain.tolist())
        self.message_port_pub(_RESPONSE_PORT, pmt.cons(pmt.PMT_NIL, vector))
