# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer block."""

from __future__ import annotations

from operator import itemgetter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from .. import _checks
from .._equalizer import SCALINGS, Change, Equalizer
from .._responses import ResponseFormat
from .._waveform import Waveform
from ..bindings._kernels import NOISE_VARIANCE, RESPONSE, TAPS
from . import values
from .base import Ports, SyncBlock, vector

_QUANTITIES = {
    values.TAPS_KEY: TAPS,
    values.RESPONSE_KEY: RESPONSE,
    values.OFDM_KEY: RESPONSE,
    values.NOISE_KEY: NOISE_VARIANCE,
}


class equalizer_vcvc(SyncBlock):
    """Turns items of cp_len + N samples into items of Kon*M symbols with the exact LMMSE filter.

    The inputs are one stream of blocks for each antenna, then optionally one stream of channel
    estimates for each. The channel also comes from the setters; from the tags chan_taps, chan_freq,
    ofdm_sync_chan_taps and noise_var, for the antenna and from the item that they are on; and from
    a dictionary with those keys on the message port "channel". Other tags pass through.

    A bad estimate is logged, counted in "bad_estimates" and ignored: a setter then returns False.
    A non-finite block gives zeros and counts in "bad_blocks". "filter_updates" counts how often
    the filter was computed.

    Args:
        taps, noise_variance: the first channel, for all antennas or with a row for each.
        stream_taps: if not 0, the estimate streams hold this many taps instead of responses.
        soft_bits: "llr" or "fec" adds an output of Kon*M*bits floats.
        sinr_output: adds a last output with the linear SINR of each active subcarrier.

    The other arguments are those of Equalizer.
    """

    def __init__(
        self,
        waveform: Waveform,
        taps: ArrayLike = (1,),
        noise_variance: ArrayLike = 1e-3,
        unbiased: bool = True,
        antennas: int = 1,
        constellation: Any = None,
        iterations: int = 0,
        *,
        solver: str = "auto",
        receiver: str = "lmmse",
        response_format: str = "bins",
        max_taps: int | None = None,
        stream_taps: int = 0,
        soft_bits: str | None = None,
        sinr_output: bool = False,
    ) -> None:
        self._equalizer = equalizer = Equalizer(
            waveform,
            unbiased,
            antennas,
            constellation,
            iterations,
            solver=solver,
            receiver=receiver,
            response_format=response_format,
            max_taps=max_taps,
        )
        self._antennas = antennas = equalizer._antennas
        self._ofdm_format = ResponseFormat(waveform, "subcarriers_centered", max_taps, sparse=True)
        self._stream_taps = _checks.integer("stream_taps", stream_taps, 0, waveform._bins)
        self._scaling = equalizer._scaling(soft_bits) if soft_bits else None
        equalizer.set_channel(self._for_each_antenna(taps), noise_variance)

        inputs = [vector(waveform.samples_per_block)] * antennas
        inputs += [vector(self._stream_taps or equalizer._format.length)] * antennas
        outputs = [vector(waveform.symbols_per_block)]
        if self._scaling:
            bits = waveform.symbols_per_block * equalizer._kernel.bits_per_symbol
            outputs.append(vector(bits, np.float32))
        if sinr_output:
            outputs.append(vector(len(waveform.active_subcarriers), np.float32))
        super().__init__(
            "gfdm_equalizer",
            gr.gateway.py_io_signature(antennas, 2 * antennas, inputs),
            gr.gateway.py_io_signature(1, len(outputs), outputs),
        )
        self._prepare(["bad_estimates", "bad_blocks"], waveform.samples_per_block)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._listen(pmt.intern("channel"), self._on_channel)

    def set_taps(self, taps: ArrayLike) -> bool:
        return self._set({values.TAPS_KEY: taps})

    def set_noise_variance(self, noise_variance: ArrayLike) -> bool:
        return self._set({values.NOISE_KEY: noise_variance})

    def set_channel(self, taps: ArrayLike, noise_variance: ArrayLike) -> bool:
        return self._set({values.TAPS_KEY: taps, values.NOISE_KEY: noise_variance})

    def set_frequency_response(
        self, response: ArrayLike, noise_variance: ArrayLike | None = None
    ) -> bool:
        noise = {} if noise_variance is None else {values.NOISE_KEY: noise_variance}
        return self._set({values.RESPONSE_KEY: response, **noise})

    def sinr(self) -> _checks.FloatArray:
        """The linear SINR of each active subcarrier for the channel in force."""
        return self._equalizer.sinr()

    def counters(self) -> dict[str, int]:
        return {**super().counters(), "filter_updates": self._equalizer.filter_updates}

    def _for_each_antenna(self, taps: ArrayLike) -> _checks.ComplexArray:
        rows = _checks.array("taps", taps)
        return np.tile(rows, (self._antennas, 1)) if rows.ndim == 1 else rows

    def _set(self, settings: dict[str, Any]) -> bool:
        return self._attempt("bad_estimates", self._apply, settings)

    def _apply(self, settings: dict[str, Any]) -> None:
        """Changes all that `settings` names, or nothing."""
        changes = []
        for key, value in settings.items():
            if key == values.TAPS_KEY:
                value = self._for_each_antenna(value)
            form = self._ofdm_format if key == values.OFDM_KEY else None
            changes += self._equalizer._changes(_QUANTITIES[key], value, form)
        self._equalizer._kernel.change(changes)
        self._check_prefix(changes)

    def _on_channel(self, message: Any) -> None:
        self._attempt("bad_estimates", self._apply_message, message)

    def _apply_message(self, message: Any) -> None:
        found = values.entries(message)
        settings = {key: values.plain(found[key]) for key in _QUANTITIES if key in found}
        if not settings:
            raise ValueError(f"a channel message needs one of the keys {', '.join(_QUANTITIES)}")
        self._apply(settings)

    def _check_prefix(self, changes: list[Change]) -> None:
        if overhang := self._equalizer._overhang(changes):
            self._warn("prefix", overhang)

    def _tag_value(self, key: str, value: Any) -> Any:
        """The value of any channel tag in the form that the kernel takes."""
        if key == values.NOISE_KEY:
            return _checks.real(key, values.plain(value), 0)
        estimate = _checks.array(key, values.plain(value))
        if estimate.ndim != 1:
            raise ValueError(f"{key} must be one vector, for the antenna of its port")
        if key == values.TAPS_KEY:
            return estimate
        form = self._ofdm_format if key == values.OFDM_KEY else self._equalizer._format
        return form.to_bins(estimate)

    def _read_tags(self, inputs: int, outputs: int, count: int) -> list[Change]:
        """Passes foreign tags on, and returns the changes that the others ask for, in order."""
        changes: list[Change] = []
        first = self.nitems_written(0)
        ports_seen: dict[tuple[int, str], int] = {}
        for port in range(inputs):
            antenna, start = port % self._antennas, self.nitems_read(port)
            for tag in self.get_tags_in_window(port, 0, count):
                key, value, block = pmt.write_string(tag.key), tag.value, tag.offset - start
                if key == values.TAPS_KEY and pmt.is_c32vector(value):
                    changes.append((block, antenna, TAPS, pmt.c32vector_elements(value)))
                elif key == values.NOISE_KEY and pmt.is_real(value):
                    changes.append((block, antenna, NOISE_VARIANCE, pmt.to_double(value)))
                elif key in _QUANTITIES:
                    try:
                        estimate = self._tag_value(key, value)
                        changes.append((block, antenna, _QUANTITIES[key], estimate))
                    except (TypeError, ValueError) as error:
                        self._report("bad_estimates", f"{key}: {error}")
                # A radio puts the same rx_time on every antenna.
                elif ports_seen.setdefault((block, key), port) == port:
                    for output in range(outputs):
                        self.add_item_tag(output, first + block, tag.key, value, tag.srcid)
        changes.sort(key=itemgetter(0))
        self._check_prefix(changes)
        return changes

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        samples, estimates = list(inputs[: self._antennas]), list(inputs[self._antennas :])
        changes = self._read_tags(len(inputs), len(outputs), len(outputs[0]))
        if not self._stream_taps:
            estimates = [self._equalizer._format.to_bins(stream) for stream in estimates]
        elif estimates:
            self._check_prefix([(0, 0, TAPS, np.abs(stream).max(axis=0)) for stream in estimates])
        extra = iter(outputs[1:])
        soft_bits = next(extra, None) if self._scaling else None
        bad_blocks, refusals = self._equalizer._kernel.equalize(
            samples,
            estimates,
            TAPS if self._stream_taps else RESPONSE,
            changes,
            False,
            outputs[0],
            next(extra, None),
            soft_bits,
            *(self._scaling or SCALINGS["llr"]),
        )
        if refusals:
            self._report("bad_estimates", refusals[-1], len(refusals))
        if bad_blocks:
            self._report("bad_blocks", "non-finite samples gave zeros", bad_blocks)
