# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples and a channel to symbols."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import ComplexArray, FloatArray
from ._filter import NOISE_VARIANCE, RESPONSE, TAPS, Change, Filter, Scaling
from ._waveform import Waveform

# Python sees Ctrl-C only between two transforms.
_VALUES_AT_ONCE = 1 << 20


class Equalizer:
    """The exact LMMSE receiver for y = HAd + w = Gd + w:

        estimate = (G^H G + noise_variance I)^-1 G^H y

    It starts with a flat channel and no noise, and warns once if a result rests on a noise variance
    that was never set. Noise below -80 dB of the received signal is raised to that floor. Bad input
    raises an error and leaves the channel as it was. Threads may share an instance. A copy or a
    pickle has the same channel, and keeps it apart from the original's.

    Args:
        unbiased: divides each symbol by its gain, so that constellations keep their size.
        antennas: from 1 to 8. With more than one, samples, taps and responses have an antenna
            axis, and the noise variance may differ by antenna.
        constellation: a name, points or a GNU Radio constellation, at the power that is
            transmitted. Without one, symbols have unit power.
        iterations: from 0 to 32 passes of soft interference cancellation.
        solver: "factored" is O(N) and needs a band-limited pulse. "iterative" corrects it for a
            pulse that is nearly so. "explicit" is the paper's, with M subblocks of K x Kon. "auto"
            takes the fastest that applies, and warns if that is the last.
        receiver: "lmmse", or for comparison "zf" or "mf", each after one-tap equalization.
        response_format: what a frequency response holds: N "bins", K "subcarriers", each DC first
            or with "_centered"; or Kon values as "active" (in the order of the waveform's list),
            "active_dc_first" or "active_centered".
        max_taps: the longest impulse response to expect when interpolating between subcarriers.
            The default is cp_len + 1, or K/4 + 1 without a prefix.
        streams: from 1 to 4 transmitters, which are detected jointly. With more than one, taps,
            responses, symbols, SINR and soft bits have a stream axis before the last. At first
            antenna a hears the stream a modulo `streams` alone.
    """

    def __init__(
        self,
        waveform: Waveform,
        unbiased: bool = True,
        antennas: int = 1,
        constellation: Any = None,
        iterations: int = 0,
        *,
        solver: str = "auto",
        receiver: str = "lmmse",
        response_format: str = "bins",
        max_taps: int | None = None,
        streams: int = 1,
    ) -> None:
        self._filter = Filter(
            waveform,
            unbiased=unbiased,
            antennas=antennas,
            streams=streams,
            constellation=constellation,
            iterations=iterations,
            solver=solver,
            receiver=receiver,
            response_format=response_format,
            max_taps=max_taps,
        )
        self._noise_unset = True

    def __copy__(self) -> Equalizer:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _filter=copy.copy(self._filter))
        return twin

    def set_channel(self, taps: ArrayLike, noise_variance: ArrayLike) -> None:
        """Sets ([antennas,] [streams,] 1 to N) taps, and the noise variance per complex sample."""
        changes = self._filter.changes(TAPS, taps)
        self._set(changes, noise_variance)
        if overhang := self._filter.overhang(changes):
            warnings.warn(overhang, stacklevel=2)

    def set_frequency_response(self, response: ArrayLike, noise_variance: ArrayLike) -> None:
        """Sets a response in `response_format`: by default numpy.fft.fft(taps, N)."""
        self._set(self._filter.changes(RESPONSE, response), noise_variance)

    def set_noise_variance(self, noise_variance: ArrayLike) -> None:
        """Sets the noise variance per complex sample alone, for all antennas or for each."""
        self._set([], noise_variance)

    def equalize(
        self,
        samples: ArrayLike,
        responses: ArrayLike | None = None,
        out: ComplexArray | None = None,
        *,
        sinr_out: FloatArray | None = None,
    ) -> ComplexArray:
        """Maps (..., [antennas,] samples_per_block) to (..., [streams,] symbols_per_block).

        A non-finite block gives zeros.

        Args:
            responses: one frequency response for each block. The last stays in force.
            out: receives the symbols.
            sinr_out: (..., [streams,] sinr_per_block), receives the SINR after the last iteration.
        """
        core = self._filter
        if out is None or sinr_out is not None or not core.run_if_ready(samples, responses, out):
            out = self._run(samples, responses, out, sinr_out, None)[0]
        if self._noise_unset:
            self._check_noise(soft=sinr_out is not None)
        return out

    def soft_bits(
        self,
        samples: ArrayLike,
        responses: ArrayLike | None = None,
        *,
        scaling: str = "llr",
        priors: ArrayLike | None = None,
    ) -> FloatArray:
        """Equalizes, and returns each symbol's soft bits: positive for 1, highest bit first.

        Args:
            scaling: "llr" for log-likelihood ratios, "fec" for the range of gr-fec's decoders.
            priors: a log-likelihood ratio for each bit, in the shape of the result, such as a
                decoder's extrinsic output. They count as at most +-20. There is then at least one
                pass of soft cancellation, and the result is extrinsic: a bit's own prior is not
                part of it.
        """
        chosen = self._filter.scaling(scaling)
        soft_bits = self._run(samples, responses, None, None, chosen, priors)[1]
        assert soft_bits is not None
        self._check_noise(soft=True)
        return soft_bits

    def sinr(self) -> FloatArray:
        """The linear SINR before any iteration: ([streams,] sinr_per_block)."""
        self._check_noise(soft=True)
        return self._filter.sinr()

    def zak_coefficients(self) -> ComplexArray:
        """The biased LMMSE filter's subblocks D_W: (M, K, Kon), after an axis for any antennas."""
        return self._filter.zak_coefficients()

    def filter_coefficients(self) -> ComplexArray:
        """W_s, the columns of W for subsymbol 0: (N, Kon). The others are these shifted by mK."""
        columns = _transformed(np.fft.ifft, self.zak_coefficients(), -3)
        return columns.reshape(*columns.shape[:-3], -1, columns.shape[-1])

    def frequency_coefficients(self) -> ComplexArray:
        """The receive filters in the frequency domain, the plain DFT of W_s's columns: (N, Kon)."""
        return _transformed(np.fft.fft, self.filter_coefficients(), -2)

    @property
    def filter_updates(self) -> int:
        """How often the filter has been computed: once for each channel that was used."""
        return self._filter.updates()

    def _set(self, changes: list[Change], noise_variance: ArrayLike) -> None:
        self._filter.apply(changes + self._filter.changes(NOISE_VARIANCE, noise_variance))
        self._noise_unset = False

    def _check_noise(self, soft: bool) -> None:
        if self._noise_unset and self._filter.uses_noise(soft):
            self._noise_unset = False
            warnings.warn(
                "the noise variance was never set, so the equalizer assumes none: LMMSE then "
                "amplifies noise as zero forcing does, and soft bits and SINRs are far too sure. "
                "Call set_noise_variance() first, with 0 if there is no noise",
                stacklevel=3,
            )

    def _run(
        self,
        samples: ArrayLike,
        responses: ArrayLike | None,
        out: ComplexArray | None,
        sinr: FloatArray | None,
        scaling: Scaling | None,
        priors: ArrayLike | None = None,
    ) -> tuple[ComplexArray, FloatArray | None]:
        core, waveform = self._filter, self._filter.waveform
        blocks = _checks.array("samples", samples)
        trailing = (*core.antenna_axis, waveform.samples_per_block)
        leading = _checks.leading_shape("samples", blocks, trailing)
        rows = (*leading, *core.stream_axis)
        symbols = _checks.output("out", out, (*rows, waveform.symbols_per_block), np.complex64)
        if np.may_share_memory(blocks, symbols):
            blocks = blocks.copy()

        estimates = []
        if responses is not None:
            values = _checks.array("responses", responses)
            shape = (*leading, *core.antenna_axis, *core.stream_axis, core.format.length)
            if values.shape != shape:
                raise ValueError(
                    f"responses must have the shape {shape}, one for each block in the format "
                    f"{core.format.name!r}, got {values.shape}"
                )
            if np.may_share_memory(values, symbols):
                values = values.copy()
            estimates = self._rows(core.format.to_bins(values), core.streams * waveform._bins)
        if sinr is not None:
            _checks.output("sinr_out", sinr, (*rows, waveform.sinr_per_block), np.float32)
        soft_bits = ratios = None
        if scaling:
            count = waveform.symbols_per_block * core.bits_per_symbol
            soft_bits = np.empty((*rows, count), np.float32)
            ratios = None if priors is None else _checked_priors(priors, soft_bits.shape)

        core.run(
            self._rows(blocks, waveform.samples_per_block),
            symbols,
            responses=estimates,
            sinr=sinr,
            soft_bits=soft_bits,
            scaling=scaling,
            priors=ratios,
            strict=True,
        )
        return symbols, soft_bits

    def _rows(self, values: ComplexArray, width: int) -> list[ComplexArray]:
        """One array of (blocks, width) for each antenna."""
        if self._filter.antennas == 1:
            return [values.reshape(-1, width)]
        return list(values.reshape(-1, self._filter.antennas, width).swapaxes(0, 1))


def _checked_priors(priors: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    ratios = _checks.array("priors", priors, np.float32)
    if ratios.shape != shape:
        raise ValueError(
            f"priors must have the shape {shape}, one for each soft bit, got {ratios.shape}"
        )
    if np.isnan(ratios).any():
        raise ValueError("priors must not be NaN: give 0 for a bit of which nothing is known")
    return ratios


def _transformed(transform: Callable[..., Any], values: ComplexArray, axis: int) -> ComplexArray:
    """Transforms a contiguous array along a negative axis, in place and a slice at a time."""
    length = values.shape[axis]
    step = max(1, _VALUES_AT_ONCE // length)
    for matrix in values.reshape(-1, length, int(np.prod(values.shape[axis + 1 :]))):
        for first in range(0, matrix.shape[1], step):
            matrix[:, first : first + step] = transform(matrix[:, first : first + step], axis=0)
    return values
