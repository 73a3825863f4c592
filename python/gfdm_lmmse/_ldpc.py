# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code of 5G NR."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks
from ._checks import FloatArray
from .bindings import _kernels

Bits = NDArray[np.uint8]

MAX_ITERATIONS = 1000


class Ldpc:
    """One code block of 3GPP TS 38.212: k bits in, n bits out, at redundancy version 0, no CRC.

    `bits_per_symbol` sets the bit interleaver, and must divide n. `base_graph` is 1 or 2, or None
    for the standard's choice from k and the rate. Threads may share an instance.

    A soft bit is a log-likelihood ratio, ln(P(1) / P(0)), and its scale matters. Sizes above 32,
    infinity included, count as 32. NaN counts as 0, which says nothing about its bit.
    """

    def __init__(
        self, k: int, n: int, bits_per_symbol: int = 1, base_graph: int | None = None
    ) -> None:
        self._k = _checks.integer("k", k, 1, _kernels.MAX_LDPC_BITS)
        self._n = _checks.integer("n", n, 1, _kernels.MAX_LDPC_LENGTH)
        self._bits_per_symbol = _checks.integer("bits_per_symbol", bits_per_symbol, 1, 10)
        graph = 0 if base_graph is None else _checks.integer("base_graph", base_graph, 1, 2)
        self._kernel = _kernels.Ldpc(self._k, self._n, self._bits_per_symbol, graph)

    @property
    def k(self) -> int:
        return self._k

    @property
    def n(self) -> int:
        return self._n

    @property
    def bits_per_symbol(self) -> int:
        return self._bits_per_symbol

    @property
    def base_graph(self) -> int:
        return self._kernel.base_graph

    @property
    def lifting_size(self) -> int:
        """The standard's Z: how many bits a column of the base graph stands for."""
        return self._kernel.lifting_size

    def encode(self, bits: ArrayLike) -> Bits:
        """Zeros and ones of shape (..., k) to the bits to send, of shape (..., n)."""
        whole = isinstance(bits, np.ndarray) and bits.dtype in (np.uint8, np.bool_)
        values = _checks.array("bits", bits, np.uint8 if whole else np.float64)
        shape = _checks.leading_shape("bits", values, (self._k,))
        wrong = values > 1 if whole else (values != 0) & (values != 1)
        if wrong.any():
            raise ValueError(f"bits must be 0 or 1, got {values[wrong][0]:g}")
        sent = np.empty((*shape, self._n), np.uint8)
        self._kernel.encode(values, sent)
        return sent

    def decode(self, llr: ArrayLike, iterations: int = 20) -> tuple[Bits, NDArray[np.bool_]]:
        """Soft bits of shape (..., n) to the bits (..., k), and `ok` of shape (...).

        A word's iterations stop once it is ok: its checks hold, and none of its bits is a mere
        guess. So soft bits that are all 0 give zeros that are not ok.
        """
        values, iterations = self._checked(llr, iterations)
        bits = np.empty((*values.shape[:-1], self._k), np.uint8)
        ok = np.empty(values.shape[:-1], np.bool_)
        self._kernel.decode(values, iterations, bits, ok)
        return bits, ok[()]

    def extrinsic(self, llr: ArrayLike, iterations: int = 20) -> FloatArray:
        """What the other soft bits of its word say about each bit, in the shape of `llr`.

        These are an equalizer's priors in a turbo loop. They are always finite, and all the
        iterations are run.
        """
        values, iterations = self._checked(llr, iterations)
        result = np.empty(values.shape, np.float32)
        self._kernel.extrinsic(values, iterations, result)
        return result

    def _checked(self, llr: ArrayLike, iterations: int) -> tuple[FloatArray, int]:
        values = _checks.array("llr", llr, np.float32)
        _checks.leading_shape("llr", values, (self._n,))
        return values, _checks.integer("iterations", iterations, 1, MAX_ITERATIONS)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._k, self._n, self._bits_per_symbol, self.base_graph)

    def __repr__(self) -> str:
        return (
            f"Ldpc(k={self._k}, n={self._n}, bits_per_symbol={self._bits_per_symbol}, "
            f"base_graph={self.base_graph})"
        )
