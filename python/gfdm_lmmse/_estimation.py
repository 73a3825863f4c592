# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel from samples that are known."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import ComplexArray
from .bindings import _kernels


def estimate_channel(
    received: ArrayLike, sent: ArrayLike, max_taps: int
) -> tuple[ComplexArray, Any]:
    """Returns the taps and the noise variance that best explain

        received[n] = sum over l of taps[l] sent[n - l] + noise

    It uses only those n at which all of the sum is known, so it does not matter what was sent
    before and after, or whether the convolution was circular. Taps that explain no more than noise
    would are set to zero. A carrier offset must have been removed.

    Args:
        received: at least as many samples as were sent, or a row of them for each antenna. The
            taps then have as many rows, and each antenna has its noise variance.
        sent: at least 2 * max_taps samples, and at most 4,194,304.
        max_taps: from 1 to 1,024.
    """
    taps = _checks.integer("max_taps", max_taps, 1, _kernels.MAX_ESTIMATED_TAPS)
    known, rows = _checks.array("sent", sent), _checks.array("received", received)
    if known.ndim != 1:
        raise ValueError(f"sent must have one dimension, got the shape {known.shape}")
    _checks.integer(
        f"the length of sent, for {taps} taps,", len(known), 2 * taps, _kernels.MAX_BLOCK_LENGTH
    )
    if rows.ndim > 2 or not rows.size or rows.shape[-1] < len(known):
        raise ValueError(
            f"received must have at least the {len(known)} samples that were sent, in one row or "
            f"a row for each antenna, got the shape {rows.shape}"
        )
    observed = np.atleast_2d(rows)[:, taps - 1 : len(known)]
    if not (np.isfinite(known).all() and np.isfinite(observed).all()):
        raise ValueError("sent and received must be finite")
    if not known.any():
        raise ValueError("sent is all zero, so it says nothing about the channel")

    # At unit size, no square leaves the range of single precision.
    size = float(np.abs(known).max())
    sizes = np.maximum(np.abs(observed).max(axis=1).astype(float), 1e-37)
    fits = _kernels.estimate_channel(observed / sizes[:, None], known / size, taps)
    estimates = (np.array([fit[0] for fit in fits]) * (sizes[:, None] / size)).astype(np.complex64)
    variances = np.array([fit[1] for fit in fits]) * sizes**2
    return (estimates, variances) if rows.ndim == 2 else (estimates[0], float(variances[0]))
