# SPDX-License-Identifier: GPL-3.0-or-later
"""Unwanted signals, for the link's tests and benchmark. Frequencies are in 64ths of the band."""

import numpy as np


def tone(rng, count, frequency, level_db, drift=0.0, linewidth=0.0):
    """`drift` is in cycles a sample each sample, and `linewidth` a share of the sample rate."""
    times = np.arange(count)
    phase = 2 * np.pi * (rng.random() + (frequency / 64 + drift / 2 * times) * times)
    if linewidth:
        phase += np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * linewidth), count))
    return 10 ** (level_db / 20) * np.exp(1j * phase)
