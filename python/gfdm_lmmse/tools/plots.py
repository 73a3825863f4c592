# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures of the commands. They go to files, so no display is needed."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._checks import ComplexArray
from .._waveform import Waveform
from ..link.decoder import Packet
from . import optional, output


def literal(text: str) -> str:
    """For a title or a label that holds a file's name: Matplotlib takes $ for a formula's start,
    and leaves a label that begins with _ out of the legend."""
    return " " * text.startswith("_") + output.shown(text).replace("$", r"\$")


@contextlib.contextmanager
def figure(name: str, force: bool, size: tuple[float, float]) -> Iterator[Any]:
    """An empty figure that is saved at the end. What can go wrong with the file shows at once."""
    kind = _checks.choice(f"the ending of {name}", Path(name).suffix[1:], ("png", "pdf", "svg"))
    drawing = optional.load("matplotlib.figure").Figure(size, constrained_layout=True)
    with output.created(name, force) as stream:
        yield drawing
        drawing.savefig(stream, format=kind, dpi=100)


class Overview:
    """Gathers, in constant memory, what `rx --plot` shows."""

    _BINS = 512
    _SYMBOLS = 20_000

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._power, self._segments = np.zeros(self._BINS), 0
        self._symbols: ComplexArray = np.zeros(0, np.complex64)
        self._last: Packet | None = None

    def add_samples(self, samples: ComplexArray) -> None:
        segments: ComplexArray = samples[0, : samples.shape[1] // self._BINS * self._BINS].reshape(
            -1, self._BINS
        )
        segments = segments[np.isfinite(segments).all(axis=1)]
        window = np.blackman(self._BINS)
        self._power += np.sum(np.abs(np.fft.fft(segments * window / window.sum())) ** 2, axis=0)
        self._segments += len(segments)

    def add_packet(self, packet: Packet) -> None:
        assert packet.symbols is not None
        if self._last and self._last.modulation != packet.modulation:
            self._symbols = self._symbols[:0]
        self._symbols = np.append(self._symbols, packet.symbols)[-self._SYMBOLS :]
        self._last = packet

    def draw(self, drawing: Any) -> None:
        spectrum, channel, constellation = drawing.subplots(1, 3)
        count, subsymbols = self._waveform.subcarriers, self._waveform.subsymbols
        power = np.fft.fftshift(self._power) / max(self._segments, 1)
        spectrum.plot(
            np.fft.fftshift(np.fft.fftfreq(self._BINS, 1 / count)), 10 * np.log10(power + 1e-20)
        )
        spectrum.set(title="Spectrum", xlabel="frequency, subcarriers", ylabel="dB of full scale")
        if self._last and self._last.response is not None:
            active = self._waveform._frequencies
            gain = np.abs(np.atleast_2d(self._last.response)[:, active * subsymbols])
            channel.plot(active, 20 * np.log10(gain.T + 1e-12), ".-")
        channel.set(title="Channel of the last packet", xlabel="subcarrier", ylabel="gain, dB")
        constellation.plot(
            self._symbols.real, self._symbols.imag, ".", markersize=1, rasterized=True
        )
        constellation.set(title="Constellation", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect=1)
        for axes in (spectrum, channel, constellation):
            axes.grid(alpha=0.3)
