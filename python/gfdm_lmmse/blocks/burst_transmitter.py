# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs to tagged bursts."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._checks import ComplexArray
from .._waveform import Waveform
from ..link.clock import Time, checked_time
from ..link.encoder import BurstEncoder
from ..link.format import code_index, modulation_index
from . import bursts, values
from .base import Block, Ports

# Messages have no back pressure, so only a limit keeps memory from growing without end.
_MAX_WAITING = 1 << 16


class burst_transmitter(Block, gr.sync_block):
    """Turns each PDU on the port "pdus" into one burst, tagged for a USRP sink.

    A burst has tx_sob on its first sample and tx_eob on its last, padding included. A "tx_time" in
    the PDU's metadata becomes a tag on the first sample. "bursts" counts those sent. A PDU that
    cannot be sent is logged, counted in "bad_pdus" and dropped.

    Args:
        length_tag_key: if not empty, a length tag with this key replaces tx_sob and tx_eob. The
            sink then needs the same key, and once one burst is timed, all must be.

    The other arguments are those of BurstEncoder.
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
    ) -> None:
        self._encoder = BurstEncoder(
            waveform,
            modulation,
            code,
            amplitude=amplitude,
            pad_before=pad_before,
            pad_after=pad_after,
        )
        self._length_key = pmt.intern(length_tag_key) if length_tag_key else None
        self._waiting: deque[tuple[bytes, Time | None]] = deque()
        self._rest: ComplexArray = np.zeros(0, np.complex64)
        self._timed = False
        super().__init__("gfdm_burst_transmitter", [], [np.complex64])
        self._prepare(["bursts", "bad_pdus", "bad_settings"], 4)
        self._listen(bursts.PDU_PORT, self._on_pdu)

    def set_modulation(self, modulation: str) -> bool:
        """Holds from the next burst on."""
        return self._attempt(
            "bad_settings",
            lambda: setattr(self._encoder, "_modulation", modulation_index(modulation)),
        )

    def set_code(self, code: str) -> bool:
        """Holds from the next burst on."""
        return self._attempt(
            "bad_settings", lambda: setattr(self._encoder, "_code", code_index(code))
        )

    def _on_pdu(self, message: Any) -> None:
        self._attempt("bad_pdus", self._accept, message)

    def _accept(self, message: Any) -> None:
        meta, payload = bursts.split_pdu(message)
        time = checked_time("tx_time", values.plain(meta["tx_time"])) if "tx_time" in meta else None
        if self._length_key is not None and self._timed and time is None:
            raise ValueError("with length tags, every PDU after a timed one needs a tx_time")
        if len(self._waiting) >= _MAX_WAITING:
            raise ValueError(f"{_MAX_WAITING} PDUs are waiting already: send them more slowly")
        self._timed |= time is not None
        self._waiting.append((payload, time))

    def _begin_burst(self, offset: int) -> None:
        payload, time = self._waiting.popleft()
        self._rest = self._encoder.encode(payload)
        if self._length_key is None:
            self.add_item_tag(0, offset, pmt.intern("tx_sob"), pmt.PMT_T)
        else:
            self.add_item_tag(0, offset, self._length_key, pmt.from_long(len(self._rest)))
        if time is not None:
            self.add_item_tag(0, offset, pmt.intern("tx_time"), bursts.time_value(time))

    def work(self, input_items: Ports, output_items: Ports) -> int:
        output, first, written = output_items[0], self.nitems_written(0), 0
        while written < len(output) and (len(self._rest) or self._waiting):
            if not len(self._rest) and not self._attempt(
                "errors", self._begin_burst, first + written
            ):
                continue
            part, self._rest = np.split(self._rest, [len(output) - written])
            output[written : written + len(part)] = part
            written += len(part)
            if not len(self._rest):
                self._count("bursts")
                if self._length_key is None:
                    self.add_item_tag(0, first + written - 1, pmt.intern("tx_eob"), pmt.PMT_T)
        return written
