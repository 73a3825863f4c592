# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated channel for loopbacks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _checks, _fading
from .._waveform import Waveform, checked
from . import values
from .base import Ports, SyncBlock, vector


class block_fading_channel_vcvc(SyncBlock):
    """Rayleigh block fading and noise. Tags its true taps and noise variance for the equalizer.

    The convolution is circular, as it is behind a long enough prefix. With a prefix set, the taps
    end where it does.

    Args:
        snr_db: Es/N0 for symbols of unit power, from -100 to 200.
        delay_spread: the samples in which the taps' mean power falls by 1/e. At 0 there is no
            fading, only noise.
        hold: the number of blocks for which each draw of taps stays.
    """

    def __init__(
        self,
        waveform: Waveform,
        snr_db: float = 25,
        delay_spread: float = 2,
        hold: int = 1,
        seed: int = 0,
    ) -> None:
        self._waveform = checked(waveform)
        self._use_snr(snr_db)
        self._use_spread(delay_spread)
        self._hold = _checks.integer("hold", hold, 1)
        seeds = np.random.SeedSequence(_checks.integer("seed", seed, 0)).spawn(2)
        self._tap_rng, self._noise_rng = (np.random.default_rng(each) for each in seeds)
        self._blocks_left = 0
        self._tagged_noise: float | None = None
        self._drawn_spread: float | None = None
        self._response: NDArray[Any] = np.ones(waveform._bins, np.complex128)
        port = [vector(waveform.samples_per_block)]
        super().__init__("gfdm_block_fading_channel", port, port)
        self._prepare(["bad_settings"], waveform.samples_per_block)

    def set_snr_db(self, snr_db: float) -> bool:
        return self._attempt("bad_settings", self._use_snr, snr_db)

    def set_delay_spread(self, delay_spread: float) -> bool:
        return self._attempt("bad_settings", self._use_spread, delay_spread)

    def _use_snr(self, snr_db: float) -> None:
        self._noise_variance = 10 ** (-_checks.real("snr_db", snr_db, -100, 200) / 10)

    def _use_spread(self, delay_spread: float) -> None:
        self._spread = _checks.real("delay_spread", delay_spread, 0, self._waveform._bins)

    def _draw(self, spread: float, offset: int) -> None:
        bins, prefix = self._waveform._bins, self._waveform.cp_len
        profile = _fading.exponential_profile(spread, min(prefix + 1, bins) if prefix else bins)
        taps = np.ones(1, np.complex64)
        if spread:
            taps = (_fading.gaussian(self._tap_rng, len(profile)) * profile**0.5).astype(taps.dtype)
        self.add_item_tag(0, offset, pmt.intern(values.TAPS_KEY), values.complex_vector(taps))
        self._response = np.fft.fft(taps.astype(np.complex128), bins)
        self._drawn_spread, self._blocks_left = spread, self._hold

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        first, prefix = self.nitems_written(0), self._waveform.cp_len
        noise_variance, spread = self._noise_variance, self._spread
        if noise_variance != self._tagged_noise:
            self.add_item_tag(
                0, first, pmt.intern(values.NOISE_KEY), pmt.from_double(noise_variance)
            )
            self._tagged_noise = noise_variance
        responses = []
        for block in range(len(inputs[0])):
            if self._blocks_left == 0 or spread != self._drawn_spread:
                self._draw(spread, first + block)
            self._blocks_left -= 1
            responses.append(self._response)
        faded = _fading.convolve(inputs[0][:, prefix:], np.array(responses))
        noise = _fading.gaussian(self._noise_rng, *faded.shape) * np.float32(noise_variance**0.5)
        outputs[0][:, prefix:] = faded + noise
        outputs[0][:, :prefix] = outputs[0][:, self._waveform._bins :]
