# SPDX-License-Identifier: GPL-3.0-or-later
"""Compares received symbols with the sent ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from .._constellations import constellation_points, nearest
from .._waveform import Waveform, checked
from .base import Ports, SyncBlock, vector


class error_meter_vc(SyncBlock):
    """Takes the sent symbols and the equalized ones, and counts "symbols" and "symbol_errors".

    The two optional outputs give each block's symbol error rate, and its measured SINR in dB.
    """

    def __init__(self, waveform: Waveform, constellation: Any = "qpsk") -> None:
        self._points = constellation_points(constellation)
        super().__init__(
            "gfdm_error_meter",
            [vector(checked(waveform).symbols_per_block)] * 2,
            gr.gateway.py_io_signature(0, 2, [np.float32] * 2),
        )
        self._prepare(["symbols", "symbol_errors"])
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        sent, received = inputs
        wrong = nearest(sent, self._points) != nearest(received, self._points)
        self._count("symbols", wrong.size)
        self._count("symbol_errors", int(wrong.sum()))
        error = np.mean(np.abs(received - sent) ** 2, axis=1) / np.mean(np.abs(self._points) ** 2)
        for port, result in zip(outputs, (wrong.mean(axis=1), -10 * np.log10(error + 1e-20))):
            port[:] = result
