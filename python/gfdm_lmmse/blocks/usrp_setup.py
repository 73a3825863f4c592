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


def _lock_clock(device: Any, name: str) -> None:
    source = _checks.choice("this radio's clock source", name, device.get_clock_sources(0))
    device.set_clock_source(source, 0)
    sensor = "mimo_locked" if source == "mimo" else "ref_locked"
    if source != "internal" and sensor in device.get_mboard_sensor_names(0):
        _wait(
            lambda: device.get_mboard_sensor(sensor, 0).to_bool(),
            _LOCK_SECONDS,
            f"the radio does not lock to the clock source {source}: check its 10 MHz reference",
        )


def _set_time(device: Any, name: str) -> None:
    """Radios that share a pulse per second then agree, if their hosts do to half a second."""
    source = _checks.choice("this radio's time source", name, device.get_time_sources(0))
    device.set_time_source(source, 0)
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

    def open_sink(self) -> Any:
        """Refuses a radio that would not transmit exactly as asked."""
        sink = self._open(uhd.usrp_sink, 1)
        if deviations := self._deviations(sink, 1):
            raise ValueError("; ".join(deviations) + ". Nothing was sent")
        return sink

    def open_source(self, channels: int) -> Any:
        """Listening at another rate or gain harms nobody, so that only warns."""
        source = self._open(uhd.usrp_source, channels)
        for deviation in self._deviations(source, channels):
            warnings.warn(deviation, stacklevel=1)
        return source

    def _open(self, device_class: Any, channels: int) -> Any:
        device = device_class(
            self.address, uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        )
        if self.clock_source:
            _lock_clock(device, self.clock_source)
        device.set_samp_rate(self.sample_rate)
        for channel in range(channels):
            device.set_center_freq(uhd.tune_request(self.frequency, self.lo_offset), channel)
            device.set_gain(self.gain, channel)
            if self.antenna:
                device.set_antenna(self.antenna, channel)
            self._check_frequency(device, channel)
        # Last, since a new rate can change the radio's master clock, and with it the time.
        if self.time_source:
            _set_time(device, self.time_source)
        return device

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
