# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer's kernel behind named methods, for Equalizer, the blocks and the commands."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _checks, _pulses
from ._checks import ComplexArray, FloatArray
from ._constellations import constellation_points
from ._responses import ResponseFormat
from ._waveform import Waveform, checked
from .bindings import _kernels

# The quantities that a Change can set.
TAPS, RESPONSE, NOISE_VARIANCE = _kernels.TAPS, _kernels.RESPONSE, _kernels.NOISE_VARIANCE

# Both in the order of the kernel's enumerations.
SOLVERS = ("auto", "factored", "explicit", "iterative")
RECEIVERS = ("lmmse", "zf", "mf")
_RECEIVER_ALIASES = {"mmse": "lmmse", "zero_forcing": "zf", "matched_filter": "mf"}

# The factor and the limit of each scaling of soft bits. gr-fec maps 48 x + 128 to a byte, and
# before 3.10.10 its asynchronous decoder wraps around beyond 2.65.
Scaling = tuple[float, float]
_SCALINGS = {"llr": (1.0, float(np.finfo(np.float32).max)), "fec": (0.25, 2.6)}

# Taps that went through a transform end in rounding errors, far below this share of their energy.
_NEGLIGIBLE_ENERGY = 1e-6

# The block from which it holds, the antenna, the quantity, and its value: a float, or the taps or
# N bins of one stream after another. A plain tuple, as a block makes one for every tag.
Change = tuple[int, int, int, Any]


class Filter:
    """A receiver and the channel in force. Threads may share one. See Equalizer for the arguments.

    An antenna's estimate is one flat row here, which holds one stream's values after another.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        unbiased: bool = True,
        antennas: int = 1,
        streams: int = 1,
        constellation: Any = None,
        iterations: int = 0,
        solver: str = "auto",
        receiver: str = "lmmse",
        response_format: str = "bins",
        max_taps: int | None = None,
    ) -> None:
        self.waveform = checked(waveform)
        self.unbiased = bool(unbiased)
        self.antennas = _checks.integer("antennas", antennas, 1, _kernels.MAX_ANTENNAS)
        self.streams = _checks.integer("streams", streams, 1, _kernels.MAX_STREAMS)
        self.format = ResponseFormat(waveform, response_format, max_taps)
        self.points = None if constellation is None else constellation_points(constellation).copy()
        self.iterations = _checked_iterations(iterations)
        solver = _checks.choice("solver", solver, SOLVERS, {"paper": "explicit"})
        receiver = _checks.choice("receiver", receiver, RECEIVERS, _RECEIVER_ALIASES)
        self.receiver = receiver
        self._kernel = _kernels.Equalizer(
            waveform._kernel,
            unbiased=self.unbiased,
            antennas=self.antennas,
            streams=self.streams,
            points=[] if self.points is None else list(self.points),
            iterations=self.iterations,
            solver=SOLVERS.index(solver),
            receiver=RECEIVERS.index(receiver),
        )
        self.solver = SOLVERS[self._kernel.solver()]
        if (solver, self.solver) == ("auto", "explicit"):
            warnings.warn(_slow_solver_advice(waveform), stacklevel=3)
        self.bits_per_symbol = self._kernel.bits_per_symbol
        # Public arrays leave out an axis of antennas or streams if there is only one.
        self.antenna_axis = (self.antennas,) if self.antennas > 1 else ()
        self.stream_axis = (self.streams,) if self.streams > 1 else ()

    def __getstate__(self) -> dict[str, Any]:
        options = {
            "unbiased": self.unbiased,
            "antennas": self.antennas,
            "streams": self.streams,
            "constellation": self.points,
            "iterations": self.iterations,
            "solver": self.solver,
            "receiver": self.receiver,
            "response_format": self.format.name,
            "max_taps": self.format.max_taps,
        }
        return {"waveform": self.waveform, "options": options, "channel": self._kernel.channel()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Filter.__init__(self, state["waveform"], **state["options"])
        for antenna, (response, noise) in enumerate(state["channel"]):
            self.apply([(0, antenna, RESPONSE, response), (0, antenna, NOISE_VARIANCE, noise)])

    def set_iterations(self, iterations: int) -> None:
        """Changes the number of soft passes, and keeps the channel."""
        iterations = _checked_iterations(iterations)
        self._kernel.set_iterations(iterations)
        self.iterations = iterations

    def uses_noise(self, soft: bool) -> bool:
        """Whether the output depends on the noise variance. `soft` is for soft bits or a SINR."""
        return soft or self.receiver == "lmmse"

    def scaling(self, name: str) -> Scaling:
        """What run() takes for soft bits of the scaling "llr" or "fec"."""
        if not self.bits_per_symbol:
            raise ValueError("soft bits need a constellation with 2, 4, 8 ... 1024 points")
        return _SCALINGS[_checks.choice("the scaling of soft bits", name, _SCALINGS)]

    def changes(
        self, quantity: int, value: Any, form: ResponseFormat | None = None
    ) -> list[Change]:
        """A user's value for all antennas as changes. Only the kernel checks the numbers."""
        rows: Any
        if quantity == NOISE_VARIANCE:
            rows = _checks.array("noise_variance", value, np.float64)
            if rows.shape not in ((1,), (self.antennas,)):
                raise ValueError(
                    f"noise_variance must be one number, or one for each of {self.antennas} "
                    f"antenna(s), got the shape {rows.shape}"
                )
            rows = np.broadcast_to(rows, self.antennas).tolist()
        elif quantity == TAPS:
            rows = self._antenna_rows("taps", value).reshape(self.antennas, -1)
        else:
            rows = (form or self.format).to_bins(self._antenna_rows("the response", value))
            rows = rows.reshape(self.antennas, -1)
        return [(0, antenna, quantity, row) for antenna, row in enumerate(rows)]

    def apply(self, changes: list[Change]) -> None:
        """Makes all the changes now, or raises ValueError and makes none."""
        self._kernel.change(changes)

    def to_bins(self, rows: ComplexArray, form: ResponseFormat | None = None) -> ComplexArray:
        """Maps flat responses, (..., streams * length), to (..., streams * N)."""
        form = form or self.format
        if self.streams == 1:
            return form.to_bins(rows)
        if rows.shape[-1] != self.streams * form.length:
            raise ValueError(
                f"an antenna's responses in the format {form.name!r} must have {form.length} "
                f"values for each of {self.streams} streams, got {rows.shape[-1]} in all"
            )
        leading = rows.shape[:-1]
        bins = form.to_bins(rows.reshape(*leading, self.streams, form.length))
        return bins.reshape(*leading, self.streams * bins.shape[-1])

    def overhang(self, changes: list[Change]) -> str | None:
        """A warning if any taps reach past the part of the prefix that the ramp leaves."""
        prefix, ramp = self.waveform.cp_len, self.waveform.ramp
        covered = prefix - ramp + 1
        for _, _, quantity, taps in changes if prefix else ():
            if quantity != TAPS or len(taps) % self.streams:
                continue
            length = len(taps) // self.streams
            if length > covered:
                length = echo_length(np.reshape(taps, (-1, length)))
            if length > covered:
                less = f", less the ramp of {ramp}," if ramp else ""
                return (
                    f"{length} taps are longer than the prefix of {prefix} samples{less} covers, "
                    f"so blocks interfere: use a cp_len of {length - 1 + ramp} or more"
                )
        return None

    def run(
        self,
        samples: list[ComplexArray],
        symbols: ComplexArray,
        *,
        responses: Sequence[ComplexArray] = (),
        taps: Sequence[ComplexArray] = (),
        changes: Sequence[Change] = (),
        sinr: FloatArray | None = None,
        soft_bits: FloatArray | None = None,
        scaling: Scaling | None = None,
        priors: FloatArray | None = None,
        strict: bool = False,
    ) -> tuple[int, list[str]]:
        """Equalizes a batch. Returns the number of non-finite blocks, and why estimates were bad.

        Args:
            samples: (blocks, samples_per_block) for each antenna.
            symbols, sinr, soft_bits: contiguous outputs of (blocks, streams, values).
            responses, taps: (blocks, streams * N) or (blocks, streams * L) for each antenna.
            changes: sorted by block.
            priors: a log-likelihood ratio for each of the soft bits, which are then extrinsic.
            strict: a bad response or row of taps raises ValueError before any work is done.
        """
        return self._kernel.equalize(
            samples,
            list(taps or responses),
            TAPS if taps else RESPONSE,
            list(changes),
            strict,
            symbols,
            sinr,
            soft_bits,
            *(scaling or _SCALINGS["llr"]),
            priors,
        )

    def run_if_ready(self, samples: object, responses: object, symbols: object) -> bool:
        """A strict run() on a user's arguments, if they need no conversion and no error message.

        Checking them in Python takes longer than equalizing a block of 1,000 samples.
        """
        in_bins = responses is None or self.format.name == "bins"
        return in_bins and self._kernel.equalize_ready(samples, responses, symbols)

    def sinr(self) -> FloatArray:
        """The SINR before any iteration: ([streams,] sinr_per_block)."""
        return self._kernel.sinr().reshape(*self.stream_axis, -1)

    def zak_coefficients(self) -> ComplexArray:
        """The subblocks D_W: ([antennas,] M, K, Kon)."""
        shape = (*self.antenna_axis, self.waveform.subsymbols, self.waveform.subcarriers, -1)
        return self._kernel.zak_coefficients().reshape(shape)

    def updates(self) -> int:
        """How often the filter has been computed."""
        return self._kernel.filter_updates()

    def _antenna_rows(self, name: str, value: Any) -> ComplexArray:
        """(antennas, streams, values), from an array that may lack the axes of length one."""
        rows = _checks.array(name, value)
        wanted = (*self.antenna_axis, *self.stream_axis)
        if not wanted and rows.size == max(rows.shape):
            rows = rows.reshape(-1)
        if tuple(size for size in rows.shape[:-1] if size != 1) != wanted:
            if self.stream_axis:
                form = f"the shape ({self.antennas} antenna(s), {self.streams} streams, values)"
            else:
                form = f"{self.antennas} rows" if wanted else "one dimension"
            raise ValueError(f"{name} must have {form}, got the shape {rows.shape}")
        return rows.reshape(self.antennas, self.streams, rows.shape[-1])


def echo_length(taps: ComplexArray) -> int:
    """How many taps of (..., L) matter: those after them hold under 1e-6 of each row's energy."""
    later = np.cumsum(np.abs(taps[..., ::-1]).astype(float) ** 2, axis=-1)
    return int(np.count_nonzero(later > _NEGLIGIBLE_ENERGY * later[..., -1:], axis=-1).max())


def _slow_solver_advice(waveform: Waveform) -> str:
    outside = _pulses.band_limit(waveform._spectrum, waveform.subsymbols)[1]
    return (
        f"{100 * outside:.2g} % of this pulse's energy lies beyond the neighbouring subcarriers, "
        "so the equalizer uses the explicit solver, which can be thousands of times slower for "
        "each new channel: use a band-limited pulse such as 'rrc', or band_limit=True in the "
        "Waveform of both ends. In an Equalizer, solver='explicit' keeps it without this warning"
    )


def _checked_iterations(iterations: int) -> int:
    return _checks.integer("iterations", iterations, 0, _kernels.MAX_ITERATIONS)
