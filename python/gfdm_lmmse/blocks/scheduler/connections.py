# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets a block see what it is being connected to.

A block must know that before the buffers are made, or it would enlarge one that its user has
limited. connect() tells it nothing, but it has just packed its endpoints into a tuple, which is
among the young objects that Python's collector lists. A block that finds none leaves the buffer
before it at GNU Radio's default, and is slower for it.
"""

from __future__ import annotations

import gc
import itertools
import operator
from collections.abc import Iterator
from typing import Any

from gnuradio import gr

_BLOCKS = (gr.gateway.gateway_block, gr.hier_block2, gr.gr_python.basic_block)
_ORDER = 1 if gc.get_referents((1, 2)) == [1, 2] else -1


def being_made(block: Any) -> Iterator[tuple[Any, int, Any]]:
    """The writer, its output and the reader, of each connection in a call that names the block."""
    # One call into C copies the tuples' items: another thread fails if it is still filling a tuple
    # and finds that we hold it.
    copies = list(map(gc.get_referents, _young_tuples()))
    # The list is a young object too, and could hold itself and the blocks in a cycle.
    while copies:
        items = copies.pop()
        ends = list(itertools.takewhile(bool, map(_endpoint, items[::_ORDER])))
        if len(ends) == len(items) and any(end and end[0] is block for end in ends):
            for first, second in itertools.pairwise(filter(None, ends)):
                yield *first, second[0]


def _young_tuples() -> Iterator[Any]:
    """By their types alone, since isinstance() would run other objects' code."""
    young = itertools.chain.from_iterable(map(gc.get_objects, (0, 1)))
    runs = filter(operator.methodcaller("count", tuple), itertools.groupby(young, type))
    return itertools.chain.from_iterable(map(operator.itemgetter(1), runs))


def _endpoint(item: Any) -> tuple[Any, int] | None:
    block, port = item if type(item) in (tuple, list) and len(item) == 2 else (item, 0)
    return (block, port) if issubclass(type(block), _BLOCKS) and type(port) is int else None
