# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-ins for gr-uhd's blocks. No device is ever created: install() replaces the real classes.

The sink follows usrp_sink_impl::tag_work() and notes every breach of its rules. A call is accepted
only if gr-uhd's own binding has a method of that name that takes so many arguments.
"""

import re
import time

import numpy as np
import pmt
from flowgraphs import tag
from gnuradio import gr, uhd

_REAL = {"sink": uhd.usrp_sink, "source": uhd.usrp_source}
_ACCEPTED = {"int": int, "float": (int, float), "str": str, "bool": bool}
devices = {}
air = np.zeros((2, 0), np.complex64)
overflow_at = None


def _fits(method, args, kwargs):
    for signature in re.findall(r"\(self: [^,)]*(.*)\) ->", method.__doc__):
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
    def _open(self, kind, args, kwargs):
        assert _fits(_REAL[kind].__init__, args, kwargs)
        channels = [np.complex64] * max(1, len(args[1].channels))
        assert args[1].cpu_format == "fc32"
        vars(self).update(kind=kind, address=args[0], calls={}, opened=time.monotonic())
        super().__init__(kind, *((channels, []) if kind == "sink" else ([], channels)))
        devices[kind] = self

    def __getattr__(self, name):
        if name == "gateway":
            raise AttributeError(name)
        if hasattr(self.gateway, name):
            return getattr(self.gateway, name)
        method = getattr(_REAL[self.kind], name)

        def call(*args, **kwargs):
            assert _fits(method, args, kwargs), f"gr-uhd has no {name}{args}"
            self.calls.setdefault(name, []).append(args)
            if name == "get_time_now":
                return uhd.time_spec(100 + time.monotonic() - self.opened)
            return self.calls["set_samp_rate"][-1][0] if name == "get_samp_rate" else None

        return call


class Sink(_Device):
    def __init__(self, *args, **kwargs):
        self._open("sink", args, kwargs)
        self.length_key = args[2] if len(args) > 2 else ""
        self.samples, self.seen = [], []

    def work(self, input_items, output_items):
        self.samples.append(input_items[0].copy())
        self.seen += self.get_tags_in_window(0, 0, len(input_items[0]))
        return len(input_items[0])

    def bursts(self):
        """(time or None, samples) of each burst. Fails where a radio would drop or mistime any."""
        samples, found = np.concatenate([[], *self.samples]), []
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
            found.append((due, samples[first:end]))
        return found


class Source(_Device):
    """Plays `air`, then silence. At `overflow_at`, one second of samples has been lost."""

    def __init__(self, *args, **kwargs):
        self._open("source", args, kwargs)

    def work(self, input_items, output_items):
        first, count, rate = self.nitems_written(0), len(output_items[0]), self.get_samp_rate()
        for offset, lost in ((0, 0), (overflow_at, 1)):
            if offset is not None and first <= offset < first + count:
                stamp = pmt.make_tuple(pmt.from_uint64(100 + lost), pmt.from_double(offset / rate))
                for port in range(len(output_items)):
                    self.add_item_tag(port, tag(offset, "rx_time", stamp))
                    self.add_item_tag(port, tag(offset, "rx_rate", float(rate)))
        for output, samples in zip(output_items, air[:, first : first + count]):
            output[:] = np.pad(samples, (0, count - len(samples)))
        time.sleep(count / rate)
        return count


def install(set_attribute=setattr):
    devices.clear()
    set_attribute(uhd, "usrp_sink", Sink)
    set_attribute(uhd, "usrp_source", Source)
