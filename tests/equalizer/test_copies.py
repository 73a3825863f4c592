# SPDX-License-Identifier: GPL-3.0-or-later
"""The NumPy objects in other processes, and the interpreter's exit while they are at work."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from oracle import gaussian, rayleigh, time_sampled

WF = gl.Waveform(16, 5, active_subcarriers=range(-6, 6), cp_len=4)
COPIES = {
    "pickle": lambda thing: pickle.loads(pickle.dumps(thing)),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
}


@pytest.fixture(params=COPIES)
def duplicate(request):
    return COPIES[request.param]


def test_a_copy_of_a_modulator_gives_the_same_bits(rng, duplicate):
    modulator, symbols = gl.Modulator(WF), gaussian(rng, 2, 60)
    assert np.array_equal(duplicate(modulator).modulate(symbols), modulator.modulate(symbols))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("wf", "options"),
    [
        (WF, {"streams": 2, "constellation": [2, -2, 2j, -2j], "iterations": 2}),
        (WF, {"unbiased": False, "solver": "explicit"}),
        (WF, {"receiver": "zf", "response_format": "active", "max_taps": 3}),
        (gl.Waveform(16, 5, time_sampled("rc", 16, 5, 0.5), cp_len=4), {}),
    ],
)
def test_a_copy_of_an_equalizer_has_the_same_options_and_a_channel_of_its_own(
    rng, duplicate, wf, options
):
    original, samples = gl.Equalizer(wf, antennas=2, **options), gaussian(rng, 3, 2, 84)
    links = (2, 2) if "streams" in options else (2,)
    original.set_channel(rayleigh(rng, 4, *links), [0.1, 0.03])
    expected, twin = original.equalize(samples), duplicate(original)
    assert np.array_equal(twin.equalize(samples), expected)

    responses = gaussian(rng, 3, *links, 12 if "max_taps" in options else 80)
    changed = twin.equalize(samples, responses)
    assert np.array_equal(original.equalize(samples), expected)
    assert np.array_equal(original.equalize(samples, responses), changed)
    assert np.array_equal(duplicate(original).equalize(samples[-1]), changed[-1])


def test_a_copy_still_tells_of_a_noise_variance_that_was_never_set(duplicate):
    with pytest.warns(UserWarning, match="never set"):
        duplicate(gl.Equalizer(WF)).sinr()


@pytest.mark.parametrize(
    "call",
    [
        "equalizer.equalize(samples)",
        "modulator.modulate(samples)",
        "gl.estimate_channel(samples.ravel()[:9000], samples.ravel()[:9000], 64)",
    ],
)
def test_the_interpreter_exits_with_status_0_while_threads_are_in_a_kernel(call):
    program = f"""
import threading, time, numpy as np
from gnuradio import gfdm_lmmse as gl
wf, samples = gl.Waveform(16, 5), np.random.default_rng(1).normal(size=(500, 80)).astype("F")
equalizer, modulator, busy = gl.Equalizer(wf), gl.Modulator(wf), threading.Event()
equalizer.set_noise_variance(0.1)
def work():
    while True:
        {call}
        busy.set()
for _ in range(3):
    threading.Thread(target=work, daemon=True).start()
assert busy.wait(50)
time.sleep(0.02)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, b"")
