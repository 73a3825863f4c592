# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator block."""

from __future__ import annotations

from .._modulator import Modulator
from .._waveform import Waveform
from .base import Ports, SyncBlock, vector


class modulator_vcvc(SyncBlock):
    """Turns blocks of symbols into blocks of samples. Tags pass through.

    A block with a non-finite symbol gives zeros and counts in "bad_blocks".
    """

    def __init__(self, waveform: Waveform) -> None:
        self._modulator = Modulator(waveform)
        super().__init__(
            "gfdm_modulator",
            [vector(waveform.symbols_per_block)],
            [vector(waveform.samples_per_block)],
        )
        self._prepare(["bad_blocks"], waveform.samples_per_block)

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        try:
            self._modulator.modulate(inputs[0], outputs[0])
        except ValueError:
            for symbols, samples in zip(inputs[0], outputs[0]):
                if not self._attempt("bad_blocks", self._modulator.modulate, symbols, samples):
                    samples.fill(0)
