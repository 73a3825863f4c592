# SPDX-License-Identifier: GPL-3.0-or-later
"""What follows the equalizer when the receiver is built from parts."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _checks
from .._waveform import Waveform
from ..bindings import _kernels
from ..link.advice import Adviser
from ..link.format import code_index, link_waveform, modulation_index
from ..link.pulse_check import PulseCheck
from . import bursts, values
from .base import Ports, SyncBlock, vector


@dataclass
class _Burst:
    meta: Any
    header: tuple[int, int, int, int]
    """Length, modulation, code and streams."""
    blocks: int
    snr: float
    symbols: list[NDArray[Any]] = field(default_factory=list)
    sinr: list[NDArray[Any]] = field(default_factory=list)


class burst_deframer(SyncBlock):
    """Decodes equalized payload blocks into PDUs on the port "pdus", as burst_receiver gives them.

    The first input takes unbiased symbols, with burst_synchronizer's tag "burst". The optional
    second takes the equalizer's SINR; without it all subcarriers count as equally good. With
    several `streams` there are so many inputs of each kind, in the order of the equalizer's
    outputs.

    The counters are "packets", "crc_failures", "truncated" and "bad_tags".
    """

    def __init__(self, waveform: Waveform, *, streams: int = 1) -> None:
        self._streams = streams = _checks.integer("streams", streams, 1, _kernels.MAX_STREAMS)
        self._framer = _kernels.Framer(link_waveform(waveform))
        self._active = len(waveform.active_subcarriers)
        self._burst: _Burst | None = None
        findings: list[str] = []
        self._adviser, self._pulse = Adviser(findings), PulseCheck(waveform, findings)
        ports = [vector(waveform.symbols_per_block)] * streams
        ports += [vector(self._active, np.float32)] * streams
        super().__init__(
            "gfdm_burst_deframer", gr.gateway.py_io_signature(streams, 2 * streams, ports), []
        )
        self._prepare(["packets", "crc_failures", "truncated", "bad_tags"])
        self.message_port_register_out(bursts.PDU_PORT)

    def _begin(self, meta: Any) -> None:
        self._count("truncated", self._burst is not None)
        self._burst = None
        fields: dict[str, Any] = {key: values.plain(v) for key, v in values.entries(meta).items()}
        header = (
            _checks.integer("length", fields.get("length"), 1, _kernels.MAX_PAYLOAD),
            modulation_index(fields.get("modulation", "")),
            code_index(fields.get("code", "")),
            _checks.integer(
                "the burst's streams, which need an input each,",
                fields.get("streams", 1),
                1,
                self._streams,
            ),
        )
        snr = 10 ** (_checks.real("snr_db", fields.get("snr_db", 10), -100, 100) / 10)
        self._burst = _Burst(meta, header, self._framer.blocks(*header), snr)

    def _finish(self, burst: _Burst) -> None:
        # Another equalizer may put out what ours never does.
        symbols = np.nan_to_num(burst.symbols, posinf=0, neginf=0)
        sinr = np.nan_to_num(burst.sinr).clip(0, 1e12)
        decoded = self._framer.deframe(*burst.header, symbols, sinr)
        self._count("packets" if decoded else "crc_failures")
        if decoded:
            self._pulse.add(burst.header[1:], decoded, burst.snr, symbols)
            meta = pmt.dict_delete(burst.meta, pmt.intern("length"))
            meta = pmt.dict_add(meta, pmt.intern("evm"), pmt.from_double(decoded[1]))
            self.message_port_pub(bursts.PDU_PORT, bursts.make_pdu(meta, decoded[0]))
        bursts.advise(self, self._adviser, self.counters())

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        first = self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, len(inputs[0]), pmt.intern(bursts.BURST_KEY))
        starts = {tag.offset - first: tag.value for tag in tags}
        sinr = inputs[self._streams :] if len(inputs) == 2 * self._streams else ()
        for index in range(len(inputs[0])):
            if index in starts:
                self._attempt("bad_tags", self._begin, starts[index])
            if (burst := self._burst) is None:
                continue
            streams = burst.header[-1]
            for stream in range(streams):
                burst.symbols.append(inputs[stream][index].copy())
                burst.sinr.append(
                    sinr[stream][index].copy() if sinr else np.full(self._active, burst.snr)
                )
            if len(burst.symbols) == burst.blocks * streams:
                self._burst = None
                self._finish(burst)
