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
        streams: from 1 to 4, each sent from an antenna of its own. With several, each antenna
            sends the preamble with a small cyclic delay, and training blocks precede the data.
    """

    waveform: Waveform
    blocks: int
    preamble: ComplexArray
    """As it is sent, with a row for each stream if there are several."""
    gap: int
    scale: float
    streams: int
    training_blocks: int
    samples_per_frame: int
    _users_preamble: ComplexArray | None
    _training: ComplexArray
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
        streams: int = 1,
    ) -> None:
        blocks = _checks.integer("blocks", blocks, 1, MAX_BLOCKS)
        gap = _checks.integer("gap", gap, 0, MAX_GAP)
        scale = _checks.real("scale", scale, 1e-6, 1e6)
        streams = _checks.integer("streams", streams, 1, _kernels.MAX_STREAMS)
        given = None if preamble is None else _preamble_samples(preamble)
        # The kernel takes the scale for part of the channel.
        unscaled = None if given is None else [complex(sample) / scale for sample in given]
        kernel = _kernels.FrameFormat(checked(waveform)._kernel, blocks, unscaled, gap, streams)
        if given is None:
            sent = np.array([kernel.preamble(stream) for stream in range(streams)])
            sent *= np.float32(scale)
        else:
            sent = np.array([np.roll(given, kernel.delay(stream)) for stream in range(streams)])
        sent.flags.writeable = False
        training = kernel.training().reshape(-1, streams, waveform.symbols_per_block)
        all_blocks = len(training) + blocks
        vars(self).update(
            waveform=waveform,
            blocks=blocks,
            preamble=sent if streams > 1 else sent[0],
            gap=gap,
            scale=scale,
            streams=streams,
            training_blocks=len(training),
            samples_per_frame=sent.shape[1] + gap + all_blocks * waveform.samples_per_block,
            _users_preamble=given,
            _training=training,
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
        With several streams it maps (blocks, streams, symbols_per_block), or a row for each
        stream, to (streams, samples_per_frame). Axes before those give several frames."""
        values = self._by_stream(_checks.array("symbols", symbols))
        opening, leading = self._opening(), values.shape[:-2]
        samples = np.empty((*leading, self.samples_per_frame), np.complex64)
        samples[..., : opening.shape[1]] = opening if self.streams > 1 else opening[0]
        samples[..., opening.shape[1] :] = self._modulated(values)
        return samples

    def _by_stream(self, values: ComplexArray) -> ComplexArray:
        """A user's symbols as (..., [streams,] blocks, symbols_per_block)."""
        size = self.waveform.symbols_per_block
        streams = (self.streams,) if self.streams > 1 else ()
        shape, in_rows = (self.blocks, *streams, size), (*streams, self.blocks * size)
        if values.shape[-len(shape) :] != shape and values.shape[-len(in_rows) :] == in_rows:
            return values.reshape(*values.shape[:-1], self.blocks, size)
        _checks.leading_shape("symbols", values, shape)
        return values.swapaxes(-3, -2) if streams else values

    def _modulated(self, symbols: ComplexArray) -> ComplexArray:
        """Maps (..., blocks, symbols_per_block) to those blocks in a row, as they are sent."""
        samples = self._modulator.modulate(symbols)
        samples *= np.float32(self.scale)
        return samples.reshape(*samples.shape[:-2], samples.shape[-2] * samples.shape[-1])

    def _opening(self) -> ComplexArray:
        """All that precedes the data, with a row for each stream."""
        gap = np.zeros((self.streams, self.gap), np.complex64)
        training = self._modulated(self._training.swapaxes(0, 1))
        return np.concatenate([np.atleast_2d(self.preamble), gap, training], axis=1)

    def __reduce__(self) -> tuple[Any, ...]:
        layout = self.blocks, self._users_preamble, self.gap
        return _restore, (self.waveform, *layout, self.scale, self.streams)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a FrameFormat is immutable: make a new one to change {name}")

    def __str__(self) -> str:
        # Short enough for a block in GNU Radio Companion.
        streams = f", {self.streams} streams" * (self.streams > 1)
        return f"{self.blocks} block{'s' * (self.blocks > 1)}{streams}"

    def __repr__(self) -> str:
        return f"<FrameFormat: {self} of {self.waveform}, {self.samples_per_frame} samples>"


def _restore(
    waveform: Waveform, blocks: int, preamble: Any, gap: int, scale: float, streams: int = 1
) -> FrameFormat:
    return FrameFormat(waveform, blocks, preamble, gap, scale=scale, streams=streams)


def _preamble_samples(preamble: ArrayLike) -> ComplexArray:
    samples = _checks.array("the preamble", preamble)
    if samples.size != max(samples.shape):
        raise ValueError(
            f"the preamble must have one dimension, even for several streams, which all send it: "
            f"got the shape {samples.shape}"
        )
    _checks.integer("the preamble's length", samples.size, 0, _kernels.MAX_PREAMBLE_LENGTH)
    return samples.flatten()


def checked_frame(frame: FrameFormat) -> FrameFormat:
    """The argument, if it is a FrameFormat."""
    if not isinstance(frame, FrameFormat):
        raise TypeError(f"the frame must be a gfdm_lmmse.FrameFormat, got {type(frame).__name__}")
    return frame
