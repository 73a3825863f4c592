# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-ins for gr-uhd's blocks. No device is ever created: install() replaces the real classes.

The sink follows usrp_sink_impl::tag_work() and notes every breach of its rules. A call is accepted
only if gr-uhd's own binding has a method of that name that takes so many arguments. Like a radio,
a device clips its settings without a word, and it has the worst habits of every model:

- A change of the time or clock source makes it forget frequency and gain, but not say so.
- The GPSDO tells a time of its own until it has a fix.
- The source gives one packet in each call.
- The sink reads tags from its first input alone, starts several channels together only if their
  burst has a time, and drops a late burst packet by packet.
- Without a length tag's key, the sink's first send takes the flags of an empty one before it.
"""

import re
import time
from types import SimpleNamespace

import numpy as np
import pmt
from flowgraphs import tag
from gnuradio import gr, uhd

_REAL = {"sink": uhd.usrp_sink, "source": uhd.usrp_source}
_ACCEPTED = {"int": int, "float": (int, float), "str": str, "bool": bool}
devices = {}
air = np.zeros((2, 0), np.complex64)
overflow_at = None
cables = {"reference", "pps", "gps antenna"}
time_source_sets_clock = False
"""As on an N3xx or X4xx."""
link_delay = 0.0
"""Seconds that samples take to reach the sink's radio."""

_FREQUENCIES, _GAINS, _MASTER_CLOCK = (70e6, 6e9), (0, 76), 100e6
_PACKET = 1996


def _fits(method, args, kwargs):
    for signature in re.findall(r"\(self: [^,)]*(.*)\) ->", method.__doc__):
        # pybind11 3 names a number by its protocol.
        signature = re.sub(r"typing.Supports(Float|Int)", lambda kind: kind[1].lower(), signature)
        parameters = re.findall(r", (\w+): ([\w.:]+)(?:\[.*?\])?( =)?", signature)
        given = {**dict(zip((name for name, _, _ in parameters), args)), **kwargs}
        if len(given) == len(args) + len(kwargs) and all(
            isinstance(
                given[name], _ACCEPTED.get(kind) or getattr(uhd, re.split("[.:]", kind)[-1], object)
            )
            if name in given
            else default
            for name, kind, default in parameters
        ):
            return True
    return False


class _Device(gr.sync_block):
    SOURCES = ("internal", "external", "gpsdo")
    step_at = time_step = 0

    def _open(self, kind, args, kwargs):
        assert _fits(_REAL[kind].__init__, args, kwargs)
        channels = [np.complex64] * max(1, len(args[1].channels))
        assert args[1].cpu_format == "fc32"
        vars(self).update(kind=kind, address=args[0], calls={}, opened=time.monotonic())
        vars(self).update(sources={"clock": "internal", "time": "internal"}, forgotten=set())
        super().__init__(f"usrp_{kind}", *((channels, []) if kind == "sink" else ([], channels)))
        devices[kind] = self

    def asked(self, setter, default=None):
        return self.calls.get(setter, [[default]])[-1][0]

    def now(self):
        """The radio's time, whose whole seconds are those of the pulse per second."""
        running = 100 + time.monotonic() - self.opened
        return running + (self.time_step if running >= self.step_at else 0)

    def _target(self):
        request = self.asked("set_center_freq")
        return getattr(request, "target_freq", request)

    def _select(self, what, source):
        if source not in self.SOURCES:
            raise RuntimeError("RuntimeError: unknown source")
        if source != self.sources[what]:
            for name in ("set_center_freq", "set_gain"):
                calls = self.calls.get(name, [])
                self.forgotten |= {(name, args[1] if len(args) > 1 else 0) for args in calls}
        self.sources[what] = source
        if what == "time" and source != "internal" and time_source_sets_clock:
            self.sources["clock"] = source

    def _answer(self, name, args):
        if name == "set_time_next_pps":
            self.step_at = int(self.now()) + 1
            self.time_step = args[0].get_full_secs() - self.step_at
        if name in ("set_clock_source", "set_time_source"):
            self._select(name.split("_")[1], args[0])
        if name in ("set_center_freq", "set_gain"):
            self.forgotten.discard((name, args[1] if len(args) > 1 else 0))
        answers = {
            "get_time_now": lambda: uhd.time_spec(self.now()),
            "get_time_last_pps": lambda: uhd.time_spec(float(int(self.now()) * ("pps" in cables))),
            "get_samp_rate": lambda: (
                _MASTER_CLOCK / round(_MASTER_CLOCK / self.asked("set_samp_rate"))
            ),
            "get_center_freq": lambda: np.clip(self._target(), *_FREQUENCIES) + 0.01,
            "get_freq_range": lambda: uhd.meta_range_t(*_FREQUENCIES),
            "get_gain": lambda: float(np.clip(round(self.asked("set_gain")), *_GAINS)),
            "get_gain_range": lambda: uhd.meta_range_t(*_GAINS, 1),
            "get_clock_sources": lambda: self.SOURCES,
            "get_time_sources": lambda: self.SOURCES,
            "get_clock_source": lambda: self.sources["clock"],
            "get_time_source": lambda: self.sources["time"],
            "get_mboard_sensor_names": lambda: ["ref_locked", "gps_locked", "gps_time"],
            "get_mboard_sensor": lambda: SimpleNamespace(
                to_bool=lambda: (
                    {"ref_locked": "reference", "gps_locked": "gps antenna"}[args[0]] in cables
                ),
                to_int=lambda: 1_500_000_000 if "gps antenna" in cables else 1_136_073_600,
            ),
        }
        return answers[name]() if name.startswith("get_") else None

    def __getattr__(self, name):
        if name == "gateway":
            raise AttributeError(name)
        if hasattr(self.gateway, name):
            return getattr(self.gateway, name)
        method = getattr(_REAL[self.kind], name)

        def call(*args, **kwargs):
            assert _fits(method, args, kwargs), f"gr-uhd has no {name}{args}"
            self.calls.setdefault(name, []).append(args)
            return self._answer(name, args)

        return call


class Sink(_Device):
    def __init__(self, *args, **kwargs):
        self._open("sink", args, kwargs)
        self.length_key = args[2] if len(args) > 2 else ""
        self.samples, self.seen, self.dropped = [], [], []
        self.channels = [self.samples, *([] for _ in args[1].channels[1:])]
        self.lost_ends = []
        self._last_timed, self._unsent, self._late = None, 0, False
        self.message_port_register_out(pmt.intern("async_msgs"))

    def start(self):
        self._flags_held = not self.length_key
        return True

    def work(self, input_items, output_items):
        """One send, which ends where a burst does."""
        first, count, ends = self.nitems_read(0), len(input_items[0]), False
        tags = sorted(self.get_tags_in_window(0, 0, count), key=lambda each: each.offset)
        for each in tags:
            key, at = str(each.key), each.offset - first
            if at >= count:
                break
            if key in (self.length_key or "tx_sob", "tx_time") and at:
                count = at
            elif key == self.length_key:
                self._unsent = pmt.to_long(each.value)
            elif key == "tx_eob" and not self.length_key:
                count, ends = at + 1, pmt.to_bool(each.value)
        if self._unsent:
            count = min(count, self._unsent)
            self._unsent -= count
            ends = not self._unsent
        if ends and self._flags_held:
            self.lost_ends.append(first + count)
        self._flags_held = False

        for channel, items in zip(self.channels, input_items):
            channel.append(items[:count].copy())
        for each in tags:
            if each.offset < first + count and not pmt.is_false(each.value):
                if str(each.key) == "tx_time" and "set_samp_rate" in self.calls:
                    self._admit(each.offset, sum(pmt.to_python(each.value)))
                self.seen.append(each)
        for _ in range(0, count * self._late, _PACKET):
            self._report("time_error")
        self._late &= not ends
        return count

    def _admit(self, offset, due):
        """Drops a burst whose time has passed, or will have when those before it have ended."""
        free = self.now() + link_delay
        if self._last_timed:
            last_offset, last_due = self._last_timed
            dropped = [first for first in self.dropped if first > last_offset]
            length = min([offset, *dropped]) - last_offset
            free = max(free, last_due + length / self._answer("get_samp_rate", ()))
        if due >= free:
            self._last_timed = offset, due
            return
        self.dropped.append(offset)
        self._late = True

    def _report(self, code):
        codes = pmt.list1(pmt.intern(code))
        event = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), codes)
        self.message_port_pub(
            pmt.intern("async_msgs"), pmt.cons(pmt.intern("uhd_async_msg"), event)
        )

    def bursts(self, channel=0):
        """(time or None, samples) of each burst that went on the air. Fails on broken tags."""
        samples, found = np.concatenate([[], *self.channels[channel]]), []
        assert not self.forgotten, "the radio is not tuned"
        assert not self.lost_ends, "the first burst has lost its end"
        assert abs(samples.view(float)).max(initial=0) <= 1
        at = lambda key: {t.offset: t.value for t in self.seen if str(t.key) == key}  # noqa: E731
        if self.length_key:
            spans = [
                (first, first + pmt.to_long(n)) for first, n in sorted(at(self.length_key).items())
            ]
            assert not at("tx_sob") and not at("tx_eob")
        else:
            assert all(map(pmt.to_bool, [*at("tx_sob").values(), *at("tx_eob").values()]))
            spans = list(
                zip(sorted(at("tx_sob")), sorted(end + 1 for end in at("tx_eob")), strict=True)
            )
        edges = [0, *np.ravel(spans), len(samples)]
        assert edges[::2] == edges[1::2], "samples outside a burst"
        times = at("tx_time")
        assert set(times) <= {first for first, _ in spans}, "tx_time inside a burst"
        for first, end in spans:
            due = times.get(first)
            if due is not None:
                assert pmt.is_tuple(due) and pmt.is_uint64(pmt.tuple_ref(due, 0))
                assert 0 <= pmt.to_double(pmt.tuple_ref(due, 1)) < 1
                due = sum(pmt.to_python(due))
            assert not (self.length_key and found and found[-1][0] and due is None), "stale time"
            assert due is not None or len(self.channels) == 1, "the channels are not aligned"
            if first not in self.dropped:
                found.append((due, samples[first:end]))
        return found


class Source(_Device):
    """Plays `air`, then silence. At `overflow_at`, one second of samples has been lost."""

    def __init__(self, *args, **kwargs):
        self._open("source", args, kwargs)

    def work(self, input_items, output_items):
        first, rate = self.nitems_written(0), self._answer("get_samp_rate", ())
        count = min(len(output_items[0]), _PACKET)
        for offset, lost in ((0, 0), (overflow_at, 1)):
            if offset is not None and first <= offset < first + count:
                stamp = pmt.make_tuple(pmt.from_uint64(100 + lost), pmt.from_double(offset / rate))
                for port in range(len(output_items)):
                    self.add_item_tag(port, tag(offset, "rx_time", stamp))
                    self.add_item_tag(port, tag(offset, "rx_rate", float(rate)))
        for output, samples in zip(output_items, air[:, first : first + count]):
            output[:count] = 0 if self.forgotten else np.pad(samples, (0, count - len(samples)))
        time.sleep(count / rate)
        return count


def install(set_attribute=setattr):
    devices.clear()
    set_attribute(uhd, "usrp_sink", Sink)
    set_attribute(uhd, "usrp_source", Source)
