# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets a USRP up, and reads back what it did: UHD clips a setting without a word."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gnuradio import uhd

from .. import _checks

# Without a length tag's key, a sink opens a burst with an empty send when it starts. UHD puts that
# send's flags in place of the next one's, so a first burst that fits into one send loses its end.
LENGTH_KEY = "burst_length"

_FREQUENCY_TOLERANCE_HZ = 100.0
_RATE_TOLERANCE = 1e-5
_GAIN_TOLERANCE_DB = 1.0  # the coarsest step of any USRP
_LOCK_SECONDS = 5.0
_PULSE_SECONDS = 1.5
_POLL_SECONDS = 0.02


def _wait(condition: Callable[[], bool], seconds: float, failure: str) -> None:
    deadline = time.monotonic() + seconds
    while True:
        too_late = time.monotonic() > deadline
        if condition():
            return
        if too_late:
            raise TimeoutError(failure)
        time.sleep(_POLL_SECONDS)


def _select(what: str, name: str, offered: list[str], setter: Callable[[str, int], None]) -> str:
    source = _checks.choice(f"this radio's {what} source", name, offered)
    setter(source, 0)
    return source


def _wait_for_lock(device: Any, source: str) -> None:
    sensor = "mimo_locked" if source == "mimo" else "ref_locked"
    if source != "internal" and sensor in device.get_mboard_sensor_names(0):
        _wait(
            lambda: device.get_mboard_sensor(sensor, 0).to_bool(),
            _LOCK_SECONDS,
            f"the radio does not lock to the clock source {source}: check its 10 MHz reference",
        )


def _wait_for_fix(device: Any) -> None:
    """Until it has one, a GPSDO counts from a date of its own."""
    _wait(
        lambda: device.get_mboard_sensor("gps_locked", 0).to_bool(),
        _LOCK_SECONDS,
        "the GPSDO has no fix, so its time is not that of GPS: check that its antenna sees the "
        "sky, and try again in some minutes",
    )


def _set_time(device: Any, source: str) -> None:
    """Radios that share a pulse per second then agree, if their hosts do to half a second."""
    if source in ("none", "internal", "mimo"):
        return

    def wait_for_pulse() -> None:
        last = device.get_time_last_pps(0).get_real_secs()
        _wait(
            lambda: device.get_time_last_pps(0).get_real_secs() != last,
            _PULSE_SECONDS,
            f"the time source {source} gives no pulse per second: check its PPS cable",
        )

    wait_for_pulse()
    now = round(time.time())
    if source == "gpsdo":
        now = device.get_mboard_sensor("gps_time", 0).to_int()
    device.set_time_next_pps(uhd.time_spec(now + 1.0))
    wait_for_pulse()


@dataclass(frozen=True)
class Radio:
    address: str
    sample_rate: float
    frequency: float
    lo_offset: float
    gain: float
    antenna: str | None
    clock_source: str | None
    time_source: str | None

    def open_sink(self, channels: int = 1) -> Any:
        """Refuses a radio that would not transmit exactly as asked."""
        sink = self._open(uhd.usrp_sink, channels, LENGTH_KEY)
        if deviations := self._deviations(sink, channels):
            raise ValueError("; ".join(deviations) + ". Nothing was sent")
        return sink

    def open_source(self, channels: int) -> Any:
        """Listening at another rate or gain harms nobody, so that only warns."""
        source = self._open(uhd.usrp_source, channels)
        for deviation in self._deviations(source, channels):
            warnings.warn(deviation, stacklevel=1)
        return source

    def _open(self, device_class: Any, channels: int, *more: str) -> Any:
        stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        device = device_class(self.address, stream, *more)
        # First, since an N300 or N310 forgets its frequency and gain when a source changes.
        time_source = self._select_sources(device)
        device.set_samp_rate(self.sample_rate)
        for channel in range(channels):
            device.set_center_freq(uhd.tune_request(self.frequency, self.lo_offset), channel)
            device.set_gain(self.gain, channel)
            if self.antenna:
                device.set_antenna(self.antenna, channel)
            self._check_frequency(device, channel)
        # Last, since a new rate can change the radio's master clock, and with it the time.
        if time_source:
            _set_time(device, time_source)
        return device

    def _select_sources(self, device: Any) -> str | None:
        """Returns the time source, if one was asked for."""
        clock = pulse = None
        if self.clock_source:
            offered = device.get_clock_sources(0)
            clock = _select("clock", self.clock_source, offered, device.set_clock_source)
        if self.time_source:
            offered = device.get_time_sources(0)
            pulse = _select("time", self.time_source, offered, device.set_time_source)
            # On an N3xx or X4xx the time source can take the clock source with it.
            actual = device.get_clock_source(0)
            if clock and actual != clock:
                raise ValueError(
                    f"with the time source {pulse}, this radio takes the clock source {actual} and "
                    f"not {clock}: ask for {actual}, or for another time source"
                )
            clock = actual
        if clock:
            _wait_for_lock(device, clock)
        if pulse == "gpsdo":
            _wait_for_fix(device)
        return pulse

    def _check_frequency(self, device: Any, channel: int) -> None:
        actual = device.get_center_freq(channel)
        if abs(actual - self.frequency) <= _FREQUENCY_TOLERANCE_HZ:
            return
        span = device.get_freq_range(channel)
        hint = ""
        if span.start() <= self.frequency <= span.stop():
            hint = ": try a smaller LO offset"
        for unit in (6, 9):
            if not hint and span.start() <= self.frequency * 10**unit <= span.stop():
                hint = (
                    f": the frequency is in hertz, so perhaps you meant {self.frequency:g}e{unit}"
                )
        raise ValueError(
            f"the radio tuned to {actual / 1e6:.10g} MHz when asked for {self.frequency:.10g} Hz. "
            f"Its range is {span.start() / 1e6:g} to {span.stop() / 1e6:g} MHz{hint}"
        )

    def _deviations(self, device: Any, channels: int) -> list[str]:
        found = []
        rate = device.get_samp_rate()
        if abs(rate / self.sample_rate - 1) > _RATE_TOLERANCE:
            found.append(
                f"the radio cannot run at a rate of {self.sample_rate:.10g} samples a second: "
                f"the nearest is {rate:.10g}"
            )
        for channel in range(channels):
            if abs((gain := device.get_gain(channel)) - self.gain) > _GAIN_TOLERANCE_DB:
                span = device.get_gain_range(channel)
                found.append(
                    f"the radio set a gain of {gain:g} dB when asked for {self.gain:g}: "
                    f"its range is {span.start():g} to {span.stop():g} dB"
                )
        return found
