# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples and a channel to symbols."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import ComplexArray, FloatArray
from ._constellations import constellation_points
from ._responses import ResponseFormat
from ._waveform import Waveform, checked
from .bindings import _kernels
from .bindings._kernels import NOISE_VARIANCE, RESPONSE, TAPS

# Both in the order of the kernel's enumerations.
SOLVERS = ("auto", "factored", "explicit")
RECEIVERS = ("lmmse", "zf", "mf")
_RECEIVER_ALIASES = {"mmse": "lmmse", "zero_forcing": "zf", "matched_filter": "mf"}

# The factor and the limit of each scaling of soft bits. gr-fec maps 48 x + 128 to a byte, and
# before 3.10.10 its asynchronous decoder wraps around beyond 2.65.
SCALINGS = {"llr": (1.0, float(np.finfo(np.float32).max)), "fec": (0.25, 2.6)}

# The block from which it holds, the antenna, the kernel's code for the quantity, and its value.
Change = tuple[int, int, int, Any]


class Equalizer:
    """The exact LMMSE receiver for y = HAd + w = Gd + w:

        estimate = (G^H G + noise_variance I)^-1 G^H y

    It starts with a flat channel and no noise. Noise below -80 dB of the received signal is raised
    to that floor. Bad input raises an error and leaves the channel as it was. Threads may share an
    instance.

    Args:
        unbiased: divides each subcarrier by its gain, so that constellations keep their size.
        antennas: from 1 to 8. With more than one, samples, taps and responses have an antenna axis
            before the last, and the noise variance may differ by antenna.
        constellation: a name, points or a GNU Radio constellation, at the power that is
            transmitted. Without one, symbols have unit power.
        iterations: from 0 to 32 passes of soft interference cancellation.
        solver: "factored" is O(N) and needs a band-limited pulse. "explicit" is the paper's, with
            M subblocks of K x Kon. "auto" takes the first where it can.
        receiver: "lmmse", or for comparison "zf" or "mf", each after one-tap equalization.
        response_format: what a frequency response holds: N "bins", K "subcarriers", each DC first
            or with "_centered"; or Kon values as "active" (in the order of the waveform's list),
            "active_dc_first" or "active_centered".
        max_taps: the longest impulse response to expect when interpolating between subcarriers.
            The default is cp_len + 1, or K/4 + 1 without a prefix.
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
    ) -> None:
        self._waveform = checked(waveform)
        self._antennas = _checks.integer("antennas", antennas, 1, _kernels.MAX_ANTENNAS)
        self._antenna_axis = (self._antennas,) if self._antennas > 1 else ()
        self._format = ResponseFormat(waveform, response_format, max_taps)
        self._kernel = _kernels.Equalizer(
            waveform._kernel,
            bool(unbiased),
            self._antennas,
            [] if constellation is None else list(constellation_points(constellation)),
            _checks.integer("iterations", iterations, 0, _kernels.MAX_ITERATIONS),
            SOLVERS.index(_checks.choice("solver", solver, SOLVERS, {"paper": "explicit"})),
            RECEIVERS.index(_checks.choice("receiver", receiver, RECEIVERS, _RECEIVER_ALIASES)),
        )

    def set_channel(self, taps: ArrayLike, noise_variance: ArrayLike) -> None:
        """Sets an impulse response of 1 to N taps, and the noise variance per complex sample."""
        changes = self._changes(TAPS, taps)
        self._kernel.change(changes + self._changes(NOISE_VARIANCE, noise_variance))
        if overhang := self._overhang(changes):
            warnings.warn(overhang, stacklevel=2)

    def set_frequency_response(self, response: ArrayLike, noise_variance: ArrayLike) -> None:
        """Sets a response in `response_format`: by default numpy.fft.fft(taps, N)."""
        changes = self._changes(RESPONSE, response)
        self._kernel.change(changes + self._changes(NOISE_VARIANCE, noise_variance))

    def equalize(
        self,
        samples: ArrayLike,
        responses: ArrayLike | None = None,
        out: ComplexArray | None = None,
        *,
        sinr_out: FloatArray | None = None,
    ) -> ComplexArray:
        """Maps (..., cp_len + N) samples to (..., Kon*M) symbols. A non-finite block gives zeros.

        Args:
            responses: one frequency response for each block. The last stays in force.
            out: receives the symbols.
            sinr_out: (..., Kon), receives each block's SINR after the last iteration.
        """
        return self._run(samples, responses, out, sinr_out, None)[0]

    def soft_bits(
        self, samples: ArrayLike, responses: ArrayLike | None = None, *, scaling: str = "llr"
    ) -> FloatArray:
        """Equalizes, and returns (..., Kon*M*bits) soft bits: positive for 1, highest bit first.

        Args:
            scaling: "llr" for log-likelihood ratios, "fec" for the range of gr-fec's decoders.
        """
        soft_bits = self._run(samples, responses, None, None, self._scaling(scaling))[1]
        assert soft_bits is not None
        return soft_bits

    def sinr(self) -> FloatArray:
        """The linear SINR of each active subcarrier, before any iteration: (Kon,)."""
        return self._kernel.sinr()

    def zak_coefficients(self) -> ComplexArray:
        """The biased LMMSE filter's subblocks D_W: (M, K, Kon), after an axis for any antennas."""
        waveform = self._waveform
        shape = (*self._antenna_axis, waveform.subsymbols, waveform.subcarriers, -1)
        return self._kernel.zak_coefficients().reshape(shape)

    def filter_coefficients(self) -> ComplexArray:
        """W_s, the columns of W for subsymbol 0: (N, Kon). The others are these shifted by mK."""
        columns = np.fft.ifft(self.zak_coefficients(), axis=-3).astype(np.complex64)
        return columns.reshape(*self._antenna_axis, self._waveform._bins, -1)

    def frequency_coefficients(self) -> ComplexArray:
        """The receive filters in the frequency domain, the plain DFT of W_s's columns: (N, Kon)."""
        return np.fft.fft(self.filter_coefficients(), axis=-2).astype(np.complex64)

    @property
    def filter_updates(self) -> int:
        """How often the filter has been computed: once for each channel that was used."""
        return self._kernel.filter_updates()

    def _scaling(self, name: str) -> tuple[float, float]:
        if not self._kernel.bits_per_symbol:
            raise ValueError("soft bits need a constellation with 2, 4, 8 ... 1024 points")
        return SCALINGS[_checks.choice("the scaling of soft bits", name, SCALINGS)]

    def _changes(
        self, quantity: int, value: Any, form: ResponseFormat | None = None
    ) -> list[Change]:
        """A user's value for all antennas as changes for the kernel, which checks the numbers."""
        rows: Any
        if quantity == NOISE_VARIANCE:
            rows = _checks.array("noise_variance", value, np.float64)
            if rows.shape not in ((1,), (self._antennas,)):
                raise ValueError(
                    f"noise_variance must be one number, or one for each of {self._antennas} "
                    f"antenna(s), got the shape {rows.shape}"
                )
            rows = np.broadcast_to(rows, self._antennas).tolist()
        else:
            name = "taps" if quantity == TAPS else "the response"
            rows = _checks.array(name, value)
            if self._antennas == 1 and rows.size == max(rows.shape):
                rows = rows.reshape(1, -1)
            if rows.shape[:-1] != (self._antennas,):
                wanted = f"{self._antennas} rows" if self._antenna_axis else "one dimension"
                raise ValueError(f"{name} must have {wanted}, got the shape {rows.shape}")
            if quantity == RESPONSE:
                rows = (form or self._format).to_bins(rows)
        return [(0, antenna, quantity, row) for antenna, row in enumerate(rows)]

    def _overhang(self, changes: list[Change]) -> str | None:
        """A warning if any taps reach past the prefix."""
        prefix = self._waveform.cp_len
        for _, _, quantity, taps in changes if prefix else ():
            if quantity == TAPS and len(taps) > prefix + 1 and np.any(taps[prefix + 1 :]):
                return (
                    f"{len(taps)} taps are longer than the prefix of {prefix} samples covers, so "
                    f"blocks interfere: use a cp_len of {len(taps) - 1} or more"
                )
        return None

    def _rows(self, values: ComplexArray) -> list[ComplexArray]:
        """(..., [antennas,] width) as one array of (blocks, width) for each antenna."""
        if self._antennas == 1:
            return [values.reshape(-1, values.shape[-1])]
        return list(values.reshape(-1, *values.shape[-2:]).swapaxes(0, 1))

    def _run(
        self,
        samples: ArrayLike,
        responses: ArrayLike | None,
        out: ComplexArray | None,
        sinr: FloatArray | None,
        scaling: tuple[float, float] | None,
    ) -> tuple[ComplexArray, FloatArray | None]:
        waveform = self._waveform
        blocks = _checks.array("samples", samples)
        trailing = (*self._antenna_axis, waveform.samples_per_block)
        leading = _checks.leading_shape("samples", blocks, trailing)
        symbols = _checks.output("out", out, (*leading, waveform.symbols_per_block), np.complex64)
        if np.may_share_memory(blocks, symbols):
            blocks = blocks.copy()

        estimates = []
        if responses is not None:
            values = _checks.array("responses", responses)
            shape = (*leading, *self._antenna_axis, self._format.length)
            if values.shape != shape:
                raise ValueError(
                    f"responses must have the shape {shape}, one for each block in the format "
                    f"{self._format.name!r}, got {values.shape}"
                )
            if np.may_share_memory(values, symbols):
                values = values.copy()
            estimates = self._rows(self._format.to_bins(values))
        if sinr is not None:
            shape = (*leading, len(waveform.active_subcarriers))
            _checks.output("sinr_out", sinr, shape, np.float32)
        soft_bits = None
        if scaling:
            count = waveform.symbols_per_block * self._kernel.bits_per_symbol
            soft_bits = np.empty((*leading, count), np.float32)

        scale, clip = scaling or SCALINGS["llr"]
        self._kernel.equalize(
            self._rows(blocks), estimates, RESPONSE, [], True, symbols, sinr, soft_bits, scale, clip
        )
        return symbols, soft_bits
