# SPDX-License-Identifier: GPL-3.0-or-later
"""What a frame is, and how to build one."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import ComplexArray
from .._modulator import Modulator
from .._waveform import Waveform, checked
from ..bindings import _kernels
from . import gr_gfdm

MAX_BLOCKS = 1_000_000
MAX_GAP = 1 << 22


class FrameFormat:
    """An immutable frame: a preamble, `gap` zeros, and then `blocks` blocks of the waveform.

    Args:
        blocks: from 1 to 1,000,000.
        preamble: the samples exactly as they are sent, with any prefix of their own. They must
            spread over the active subcarriers. None takes ours, which is found faster, at a lower
            SNR and at a larger carrier offset than any other.
        scale: multiplies the blocks, and our own preamble. A radio needs samples within 1.
    """

    waveform: Waveform
    blocks: int
    preamble: ComplexArray
    """As it is sent."""
    gap: int
    scale: float
    samples_per_frame: int
    _own_preamble: bool
    _kernel: _kernels.FrameFormat
    _modulator: Modulator

    def __init__(
        self,
        waveform: Waveform,
        blocks: int = 1,
        preamble: ArrayLike | None = None,
        gap: int = 0,
        *,
        scale: float = 1,
    ) -> None:
        blocks = _checks.integer("blocks", blocks, 1, MAX_BLOCKS)
        gap = _checks.integer("gap", gap, 0, MAX_GAP)
        scale = _checks.real("scale", scale, 1e-6, 1e6)
        sent = None if preamble is None else _preamble_samples(preamble)
        # The kernel takes the scale for part of the channel.
        unscaled = None if sent is None else [complex(sample) / scale for sample in sent]
        kernel = _kernels.FrameFormat(checked(waveform)._kernel, blocks, unscaled, gap)
        if sent is None:
            sent = kernel.preamble() * np.float32(scale)
        sent.flags.writeable = False
        vars(self).update(
            waveform=waveform,
            blocks=blocks,
            preamble=sent,
            gap=gap,
            scale=scale,
            samples_per_frame=len(sent) + gap + blocks * waveform.samples_per_block,
            _own_preamble=preamble is None,
            _kernel=kernel,
            _modulator=Modulator(waveform),
        )

    @classmethod
    def gr_gfdm(
        cls,
        subcarriers: int = 64,
        subsymbols: int = 9,
        active_subcarriers: int = 52,
        cp_len: int = 16,
        cs_len: int = 8,
        rolloff: float = 0.2,
        pulse: str = "rrc",
        preamble: ArrayLike | None = None,
    ) -> FrameFormat:
        """The frames of gr-gfdm's transmitter, as its get_gfdm_configuration() sets it up.

        Args:
            subsymbols, rolloff, pulse: its timeslots, filteralpha and filtertype, "rrc" or "rc".
            active_subcarriers: how many there are.
            preamble: its full preamble as it is sent, if that is not the function's own.
        """
        waveform, chirp = gr_gfdm.design(
            subcarriers, subsymbols, active_subcarriers, cp_len, cs_len, rolloff, pulse
        )
        scale = waveform.subcarriers**-0.5
        return cls(waveform, 1, chirp * scale if preamble is None else preamble, scale=scale)

    def build(self, symbols: ArrayLike) -> ComplexArray:
        """Maps (blocks, symbols_per_block) symbols, or as many in a row, to the frame's samples.
        Axes before those give several frames."""
        values = _checks.array("symbols", symbols)
        shape = (self.blocks, self.waveform.symbols_per_block)
        if values.shape[-2:] != shape and values.shape[-1] == shape[0] * shape[1]:
            values = values.reshape(*values.shape[:-1], *shape)
        leading = _checks.leading_shape("symbols", values, shape)
        samples = np.zeros((*leading, self.samples_per_frame), np.complex64)
        samples[..., : len(self.preamble)] = self.preamble
        blocks = self._modulator.modulate(values).reshape(
            *leading, shape[0] * self.waveform.samples_per_block
        )
        samples[..., len(self.preamble) + self.gap :] = blocks * np.float32(self.scale)
        return samples

    def __reduce__(self) -> tuple[Any, ...]:
        preamble = None if self._own_preamble else self.preamble
        return _restore, (self.waveform, self.blocks, preamble, self.gap, self.scale)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a FrameFormat is immutable: make a new one to change {name}")

    def __str__(self) -> str:
        # Short enough for a block in GNU Radio Companion.
        return f"{self.blocks} block{'s' * (self.blocks > 1)}"

    def __repr__(self) -> str:
        return f"<FrameFormat: {self} of {self.waveform}, {self.samples_per_frame} samples>"


def _restore(waveform: Waveform, blocks: int, preamble: Any, gap: int, scale: float) -> FrameFormat:
    return FrameFormat(waveform, blocks, preamble, gap, scale=scale)


def _preamble_samples(preamble: ArrayLike) -> ComplexArray:
    samples = _checks.array("the preamble", preamble)
    if samples.size != max(samples.shape):
        raise ValueError(f"the preamble must have one dimension, got the shape {samples.shape}")
    _checks.integer("the preamble's length", samples.size, 0, _kernels.MAX_PREAMBLE_LENGTH)
    return samples.flatten()


def checked_frame(frame: FrameFormat) -> FrameFormat:
    """The argument, if it is a FrameFormat."""
    if not isinstance(frame, FrameFormat):
        raise TypeError(f"the frame must be a gfdm_lmmse.FrameFormat, got {type(frame).__name__}")
    return frame
