# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer block."""

from __future__ import annotations

import itertools
import warnings
from operator import itemgetter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._filter import NOISE_VARIANCE, RESPONSE, TAPS, Change, Filter
from .._responses import ResponseFormat
from .._waveform import Waveform
from . import values
from .base import Ports, SyncBlock, vector
from .mismatch import MismatchCheck

_QUANTITIES = {
    values.TAPS_KEY: TAPS,
    values.RESPONSE_KEY: RESPONSE,
    values.OFDM_KEY: RESPONSE,
    values.NOISE_KEY: NOISE_VARIANCE,
}
_ASSUMED_NOISE_VARIANCE = 1e-3
# Of the messages that arrive during one call of work(), these many of the last.
_MESSAGES_APPLIED, _MESSAGES_READ = 32, 4096


class equalizer_vcvc(SyncBlock):
    """Turns blocks of samples into blocks of symbols with the exact LMMSE filter.

    The inputs are one stream of blocks for each antenna, then optionally one stream of channel
    estimates for each. The channel also comes from the setters; from the tags chan_taps, chan_freq,
    ofdm_sync_chan_taps and noise_var, for the antenna and from the item that they are on; and from
    a dictionary with those keys on the message port "channel". Other tags pass through.

    The outputs are the symbols of each stream, then any soft bits of each, then any SINR of each.
    An antenna's tag or estimate holds the values of one stream after another.

    With a constellation, the block logs once if its output is far worse than it predicts.
    A bad estimate is logged, counted in "bad_estimates" and ignored: a setter then returns False.
    A non-finite block gives zeros and counts in "bad_blocks". "filter_updates" counts how often
    the filter was computed.

    Args:
        taps, noise_variance: the first channel, for all antennas or with a row for each.
            With streams, taps are (antennas, streams, L), and a single row connects each stream to
            an antenna of its own. Without a noise variance from anywhere, the block assumes 0.001
            and says so once.
        stream_taps: if not 0, the estimate streams hold this many taps for each
            stream instead of responses.
        soft_bits: "llr" or "fec" adds outputs with a float for each bit.
        sinr_output: adds outputs with the waveform's sinr_per_block linear SINR values.

    The other arguments are those of Equalizer.
    """

    def __init__(
        self,
        waveform: Waveform,
        taps: ArrayLike = (1,),
        noise_variance: ArrayLike | None = None,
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
        antennas, streams, points = self._filter.antennas, self._filter.streams, self._filter.points
        self._ofdm_format = ResponseFormat(waveform, "subcarriers_centered", max_taps, sparse=True)
        bins = waveform.interpolation * waveform.subsymbols
        self._stream_taps = _checks.integer("stream_taps", stream_taps, 0, bins)
        self._scaling = self._filter.scaling(soft_bits) if soft_bits else None
        self._mismatch = None if points is None else MismatchCheck(points)
        self._set_by_hand: set[str] = set()
        self._noise_unset = noise_variance is None
        if noise_variance is None:
            noise_variance = _ASSUMED_NOISE_VARIANCE
        first = self._changes({values.TAPS_KEY: taps, values.NOISE_KEY: noise_variance})
        self._filter.apply(first)
        if overhang := self._filter.overhang(first):
            warnings.warn(overhang, stacklevel=2)

        inputs = [vector(waveform.samples_per_block)] * antennas
        inputs += [vector(streams * (self._stream_taps or self._filter.format.length))] * antennas
        outputs = [vector(waveform.symbols_per_block)] * streams
        if self._scaling:
            bits = waveform.symbols_per_block * self._filter.bits_per_symbol
            outputs += [vector(bits, np.float32)] * streams
        if sinr_output:
            outputs += [vector(waveform.sinr_per_block, np.float32)] * streams
        super().__init__(
            "gfdm_equalizer",
            gr.gateway.py_io_signature(antennas, 2 * antennas, inputs),
            gr.gateway.py_io_signature(streams, len(outputs), outputs),
        )
        self._prepare(["bad_estimates", "bad_blocks"], waveform.samples_per_block)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._listen_in_batches(pmt.intern("channel"), self._on_channel)

    def set_taps(self, taps: ArrayLike) -> bool:
        return self._set({values.TAPS_KEY: taps})

    def set_noise_variance(self, noise_variance: ArrayLike | None) -> bool:
        """None leaves it as it is."""
        return noise_variance is None or self._set({values.NOISE_KEY: noise_variance})

    def set_channel(self, taps: ArrayLike, noise_variance: ArrayLike) -> bool:
        return self._set({values.TAPS_KEY: taps, values.NOISE_KEY: noise_variance})

    def set_frequency_response(
        self, response: ArrayLike, noise_variance: ArrayLike | None = None
    ) -> bool:
        noise = {} if noise_variance is None else {values.NOISE_KEY: noise_variance}
        return self._set({values.RESPONSE_KEY: response, **noise})

    def set_iterations(self, iterations: int) -> bool:
        return self._attempt("bad_estimates", self._filter.set_iterations, iterations)

    def sinr(self) -> _checks.FloatArray:
        """The linear SINR for the channel in force, as Equalizer.sinr() gives it."""
        return self._filter.sinr()

    def counters(self) -> dict[str, int]:
        return {**super().counters(), "filter_updates": self._filter.updates()}

    def _set(self, settings: dict[str, Any]) -> bool:
        accepted = self._attempt("bad_estimates", self._apply, settings)
        if accepted:
            self._set_by_hand |= {_setting(_QUANTITIES[key]) for key in settings}
        return accepted

    def _apply(self, settings: dict[str, Any]) -> None:
        """Changes all that `settings` names, or nothing."""
        changes = self._changes(settings)
        self._filter.apply(changes)
        self._noise_unset &= values.NOISE_KEY not in settings
        self._check_prefix(changes)

    def _changes(self, settings: dict[str, Any]) -> list[Change]:
        changes = []
        for key, value in settings.items():
            if key != values.NOISE_KEY:
                value = self._for_each_link(key, value)
            changes += self._filter.changes(_QUANTITIES[key], value, self._format(key))
        return changes

    def _format(self, key: str) -> ResponseFormat | None:
        return self._ofdm_format if key == values.OFDM_KEY else None

    def _for_each_link(self, key: str, value: ArrayLike) -> _checks.ComplexArray:
        """Spreads one row of taps over the antennas, and cuts antennas' rows into their streams."""
        antennas, streams = self._filter.antennas, self._filter.streams
        rows = _checks.array("taps" if key == values.TAPS_KEY else "the response", value)
        if rows.ndim == 1 and key == values.TAPS_KEY:
            links = np.zeros((antennas, streams, len(rows)), np.complex64)
            links[range(antennas), np.arange(antennas) % streams] = rows
            return links
        flat = rows.shape[:-1] == self._filter.antenna_axis and rows.shape[-1] % streams == 0
        return rows.reshape(antennas, streams, rows.shape[-1] // streams) if flat else rows

    def _on_channel(self, messages: list[Any]) -> None:
        for message in _those_that_count(messages):
            self._attempt("bad_estimates", self._apply_message, message)

    def _apply_message(self, message: Any) -> None:
        found = values.entries(message)
        settings = {key: values.plain(found[key]) for key in _QUANTITIES if key in found}
        if not settings:
            raise ValueError(f"a channel message needs one of the keys {', '.join(_QUANTITIES)}")
        self._apply(settings)

    def _check_prefix(self, changes: list[Change]) -> None:
        if "prefix" not in self._logged and (overhang := self._filter.overhang(changes)):
            self._say_once("prefix", overhang)

    def _check_noise(self, changes: list[Change], soft: bool) -> None:
        self._noise_unset = False
        tagged = any(quantity == NOISE_VARIANCE for _, _, quantity, _ in changes)
        if not tagged and self._filter.uses_noise(soft):
            self._say_once(
                "noise",
                f"the noise variance was never set, so {_ASSUMED_NOISE_VARIANCE} is assumed, and "
                "LMMSE and soft bits are wrong at any other: give noise_variance, or send a "
                "noise_var tag or message",
            )

    def _tag_value(self, key: str, value: Any) -> Any:
        """The value of any channel tag in the form that the kernel takes."""
        if key == values.NOISE_KEY:
            return _checks.real(key, values.plain(value), 0)
        estimate = _checks.array(key, values.plain(value))
        if estimate.ndim != 1:
            raise ValueError(f"{key} must be one vector, for the antenna of its port")
        if key == values.TAPS_KEY:
            return estimate
        return self._filter.to_bins(estimate, self._format(key))

    def _read_tags(self, inputs: int, outputs: int, count: int) -> list[Change]:
        """Passes foreign tags on, and returns the changes that the others ask for, in order."""
        changes: list[Change] = []
        first = self.nitems_written(0)
        ports_seen: dict[tuple[int, str], int] = {}
        for port in range(inputs):
            antenna, start = port % self._filter.antennas, self.nitems_read(port)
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

    def _report_overrides(self, changes: list[Change], estimates: bool) -> None:
        sources = {_setting(quantity): "a tag" for _, _, quantity, _ in changes}
        if estimates:
            sources[_setting(RESPONSE)] = "the estimate input"
        for setting in self._set_by_hand & sources.keys():
            self._say_once(
                setting,
                f"{sources[setting]} overrides the {setting} that a slider or setter gave. A Tag "
                "Gate before this block keeps tags away.",
            )

    def _process(self, inputs: Ports, outputs: Ports) -> None:
        antennas, streams, count = self._filter.antennas, self._filter.streams, len(outputs[0])
        changes = self._read_tags(len(inputs), len(outputs), count)
        estimates = inputs[antennas:]
        if self._set_by_hand:
            self._report_overrides(changes, bool(estimates))
        taps = estimates if self._stream_taps else ()
        if taps:
            self._check_prefix([(0, 0, TAPS, np.abs(stream).max(axis=0)) for stream in taps])

        groups = [outputs[port : port + streams] for port in range(0, len(outputs), streams)]
        results = [_for_all_streams(group, streams) for group in groups]
        symbols, extra = results[0], iter(results[1:])
        soft_bits = next(extra, None) if self._scaling else None
        sinr = next(extra, None)
        if self._noise_unset:
            self._check_noise(changes, soft=len(groups) > 1)
        check = self._mismatch if self._mismatch and self._mismatch.due() else None
        if check and sinr is None:
            sinr = np.empty((count, streams, self._filter.waveform.sinr_per_block), np.float32)
        bad_blocks, refusals = self._filter.run(
            list(inputs[:antennas]),
            symbols,
            responses=() if taps else [self._filter.to_bins(stream) for stream in estimates],
            taps=taps,
            changes=changes,
            sinr=sinr,
            soft_bits=soft_bits,
            scaling=self._scaling,
        )
        if streams > 1:
            for group, result in zip(groups, results):
                for stream, port in enumerate(group):
                    port[:] = result[:, stream]

        if refusals:
            self._report("bad_estimates", refusals[-1], len(refusals))
        if bad_blocks:
            self._report("bad_blocks", "non-finite samples gave zeros", bad_blocks)
        if check and sinr is not None:
            complaint = check.complaint(symbols.reshape(count, -1), sinr.reshape(count, -1))
            if complaint:
                self._say_once("mismatch", complaint)


def _those_that_count(messages: list[Any]) -> list[Any]:
    """The last few messages, and before them the last to name each other set of keys."""
    if len(messages) <= _MESSAGES_APPLIED:
        return messages
    # A strobe sends one object again and again. Telling that is far quicker than reading it.
    newest_first = dict(zip(map(id, reversed(messages)), reversed(messages))).values()
    chosen: list[Any] = []
    seen: set[frozenset[str]] = set()
    for message in itertools.islice(newest_first, _MESSAGES_READ):
        try:
            keys = frozenset(values.entries(message).keys() & _QUANTITIES.keys())
        except ValueError:
            keys = frozenset()
        if len(chosen) < _MESSAGES_APPLIED or keys not in seen:
            chosen.append(message)
        seen.add(keys)
    return chosen[::-1]


def _setting(quantity: int) -> str:
    return "noise variance" if quantity == NOISE_VARIANCE else "channel"


def _for_all_streams(ports: Ports, streams: int) -> NDArray[Any]:
    """Where the kernel writes one kind of output. It interleaves the streams of each block."""
    first = ports[0]
    return first if streams == 1 else np.empty((len(first), streams, first.shape[1]), first.dtype)
