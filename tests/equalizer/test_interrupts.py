# SPDX-License-Identifier: GPL-3.0-or-later
"""Signal handlers run during long calls, so that Ctrl-C ends them.

The timers count this process's CPU time, which the machine's load does not change.
"""

import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, quiet_waveform, relative_error


@contextmanager
def handler_after(seconds, handler):
    before = signal.signal(signal.SIGPROF, handler)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def interrupt(call):
    """Ends a call that would take many seconds."""
    start = time.thread_time()
    with handler_after(0.1, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        call()
    assert time.thread_time() - start < 2


def slow_equalizer(rng):
    """An equalizer, and a batch that keeps it busy for a minute."""
    wf = gl.Waveform(64, 9)
    equalizer = gl.Equalizer(wf, constellation=gaussian(rng, 1024), iterations=32)
    equalizer.set_channel([1, 0.5], 0.1)
    return equalizer, gaussian(rng, 4000, 576).astype(np.complex64)


@pytest.mark.parametrize(
    ("size", "pulse", "options", "method"),
    [
        ((1280, 1), "wide", {"solver": "explicit"}, "sinr"),
        ((1280, 1), "wide", {"solver": "explicit"}, "zak_coefficients"),
        ((16384, 15), "rrc", {"receiver": "zf"}, "sinr"),
    ],
)
def test_ctrl_c_ends_a_long_update(rng, size, pulse, options, method):
    wf = quiet_waveform(*size, gaussian(rng, size[0] * size[1]) if pulse == "wide" else pulse)
    interrupt(getattr(gl.Equalizer(wf, **options), method))


def test_an_interrupted_update_is_made_again(rng):
    wf = quiet_waveform(128, 15, "rect")
    samples = gaussian(rng, 1920)
    equalizer, untouched = (gl.Equalizer(wf, solver="explicit") for _ in range(2))
    for each in (equalizer, untouched):
        each.set_channel([1, 0.5j], 0.1)
    responses = np.fft.fft(gaussian(rng, 200, 3), 1920)
    interrupt(lambda: equalizer.equalize(np.tile(samples, (200, 1)), responses))
    equalizer.set_channel([1, 0.5j], 0.1)
    np.testing.assert_array_equal(equalizer.equalize(samples), untouched.equalize(samples))


def test_ctrl_c_ends_a_long_batch_and_the_equalizer_works_on(rng):
    equalizer, samples = slow_equalizer(rng)
    expected = equalizer.equalize(samples[0])
    interrupt(lambda: equalizer.equalize(samples))
    np.testing.assert_array_equal(equalizer.equalize(samples[0]), expected)


def test_a_handler_that_uses_the_busy_object_gets_an_error_and_no_deadlock(rng):
    equalizer, samples = slow_equalizer(rng)
    with (
        handler_after(0.1, lambda *_: equalizer.sinr()),
        pytest.raises(RuntimeError, match="signal handler"),
    ):
        equalizer.equalize(samples)


def test_another_thread_can_wait_for_the_object_that_is_interrupted(rng):
    equalizer, samples = slow_equalizer(rng)
    expected, results = equalizer.sinr(), []
    other = threading.Thread(target=lambda: results.append(equalizer.sinr()))

    def start_other_and_interrupt_later(*_):
        other.start()
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_PROF, 0.1)

    with handler_after(0.1, start_other_and_interrupt_later), pytest.raises(KeyboardInterrupt):
        equalizer.equalize(samples)
    other.join()
    assert relative_error(results[0], expected) == 0
