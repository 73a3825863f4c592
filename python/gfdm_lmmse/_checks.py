# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns users' arguments into plain values, or says what is wrong with them."""

from __future__ import annotations

import math
import numbers
import re
import reprlib
import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

ComplexArray = NDArray[np.complex64]
FloatArray = NDArray[np.float32]


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from low to high."""
    if isinstance(value, (np.ndarray, np.generic)) and value.size == 1:
        value = value.item()
    if not issubclass(type(value), numbers.Real):
        raise TypeError(f"{name} must be a real number, got {reprlib.repr(value)}")
    # The comparisons come first: an integer may be too large for a float.
    if not (low <= value <= high and abs(value) <= sys.float_info.max):
        if math.isfinite(high):
            span = f"from {low:.10g} to {high:.10g}"
        else:
            span = f"finite and at least {low:.10g}" if math.isfinite(low) else "finite"
        raise ValueError(f"{name} must be {span}, got {reprlib.repr(value)}")
    return float(value)


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """A whole number from low to high; 64.0 counts."""
    number = real(name, value, low, high)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def choice(
    name: str, value: Any, options: Collection[str], aliases: Mapping[str, str] | None = None
) -> str:
    """The option that a text names, whatever its letter case and separators."""

    def bare(text: str) -> str:
        return re.sub(r"[\s_-]", "", text.lower())

    known = {bare(option): option for option in options}
    known.update({bare(alias): option for alias, option in (aliases or {}).items()})
    if not isinstance(value, str) or bare(value) not in known:
        listed = ", ".join(repr(option) for option in options)
        raise ValueError(f"{name} must be one of {listed}, got {reprlib.repr(value)}")
    return known[bare(value)]


def array(name: str, value: Any, dtype: DTypeLike = np.complex64) -> NDArray[Any]:
    """A contiguous array of at least one dimension. It is not copied if it is one already."""
    if type(value) is np.ndarray and value.dtype == dtype:
        return np.ascontiguousarray(value)
    try:
        values = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length") from None
    complex_allowed = np.dtype(dtype).kind == "c"
    if values.dtype.kind not in ("biufc" if complex_allowed else "biuf"):
        kind = "numbers" if complex_allowed else "real numbers"
        raise TypeError(f"{name} must hold {kind}, got {reprlib.repr(value)}")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, dtype=dtype)


def leading_shape(name: str, values: NDArray[Any], trailing: tuple[int, ...]) -> tuple[int, ...]:
    """The shape before the `trailing` axes, which must be there."""
    if values.shape[-len(trailing) :] != trailing:
        wanted = ", ".join(str(size) for size in trailing)
        raise ValueError(f"{name} must have the shape (..., {wanted}), got {values.shape}")
    return tuple(values.shape[: -len(trailing)])


def output(name: str, out: Any, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """The user's output array if it fits, or a new one if there is none."""
    if out is None:
        return np.empty(shape, dtype)
    if isinstance(out, np.ndarray):
        if out.shape == shape and out.dtype == dtype and out.flags.carray:
            return out
        found = f"{out.dtype} of shape {out.shape}"
    else:
        found = type(out).__name__
    raise ValueError(
        f"{name} must be a writable, contiguous {np.dtype(dtype)} array of shape {shape}, "
        f"got {found}"
    )
