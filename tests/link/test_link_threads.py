# SPDX-License-Identifier: GPL-3.0-or-later
"""The decoder's threads start when they are needed, and keep to their limit of memory."""

import subprocess
import sys

SCRIPT = """
import os, resource
import numpy as np
from gnuradio import gfdm_lmmse as gl

def measure():
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(megabytes, len(os.listdir("/proc/self/task")))

wf = gl.Waveform(1024, 15, "rrc", 0.2, [*range(-416, 0), *range(1, 417)], cp_len=256)
burst = gl.BurstEncoder(wf, "64qam").encode(bytes(1000))
samples = np.tile(np.concatenate([burst] * 40), (8, 1))
measure()
decoder = gl.BurstDecoder(wf, 8, threads=64)
measure()
assert len(decoder.decode(samples) + decoder.flush()) == 40
measure()
"""


def test_many_threads_on_large_blocks_stay_within_a_gibibyte():
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT], timeout=200).splitlines()
    (before, threads), (idle, idle_threads), (busy, busy_threads) = (
        map(int, line.split()) for line in lines
    )
    assert idle - before < 150
    assert idle_threads == threads
    assert busy - idle < 1024
    assert threads < busy_threads < threads + 16
