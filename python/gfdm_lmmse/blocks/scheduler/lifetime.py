# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps a Python block alive for as long as a flowgraph holds it, and no longer.

A flowgraph owns only the C++ half of a Python block, and crashes if the Python half is collected.
Nothing tells a block that its last flowgraph is gone, so we read the use count of the C++ half's
shared pointer. A trial on a block of our own shows whether it is where we expect it. If it is not,
a block that was once connected lives until the process ends.
"""

from __future__ import annotations

import ctypes
import functools
import gc
import sys
from typing import Any

from gnuradio import gr

_WORD = ctypes.sizeof(ctypes.c_void_p)
_OLDEST_GENERATION = 2

_kept: dict[int, Any] = {}


def keep(block: Any) -> None:
    """For a block that is about to be connected."""
    if id(block) not in _kept:
        _release_unused()
        _kept[id(block)] = block


def kept() -> list[Any]:
    return list(_kept.values())


def _holders(block: Any) -> tuple[int, int] | None:
    """The use counts of the C++ half, in C++ and in Python. connect() holds the second first."""
    if type(block.gateway).__basicsize__ < object.__basicsize__ + 3 * _WORD:
        return None
    # A pybind11 object begins with the address of its C++ object, and a shared pointer to that.
    words = (ctypes.c_size_t * 3).from_address(id(block.gateway) + object.__basicsize__)
    address, pointee, control = words
    # make_shared() puts the counts just before the object, so these checks make the read safe.
    if address != pointee or not 2 * _WORD <= address - control <= 8 * _WORD:
        return None
    return ctypes.c_int.from_address(control + _WORD).value, sys.getrefcount(block.gateway)


@functools.cache
def _holders_when_unused() -> tuple[int, int] | None:
    block, nothing = gr.basic_block("trial", [], []), gr.io_signature(0, 0, 0)
    flowgraph, alone = gr.hier_block2("trial", nothing, nothing), _holders(block)
    endpoint = block.to_basic_block()
    handed_out = _holders(block)
    del endpoint
    flowgraph.connect(block)
    connected = _holders(block)
    del flowgraph
    return alone if handed_out != alone != connected and _holders(block) == alone else None


def _release_unused() -> None:
    if _kept and (unused := _holders_when_unused()):
        for block in kept():
            if _holders(block) == unused:
                _kept.pop(id(block), None)


def _on_collection(phase: str, details: dict[str, int]) -> None:
    if details["generation"] == _OLDEST_GENERATION and not sys.is_finalizing():
        _release_unused()


gc.callbacks.append(_on_collection)
