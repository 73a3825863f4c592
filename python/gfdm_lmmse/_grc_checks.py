# SPDX-License-Identifier: GPL-3.0-or-later
"""What GRC checks of every block of ours, so that one which it shows as valid runs.

An assertion is given only the block's parameters, and can give only a fixed text. So each block's
imports template leaves GRC's own block among them as `grc_block`, and the faults found here are
added to its errors. If a later GRC loses it on the way, the other assertions are all there is.
"""

from __future__ import annotations

import ast
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_OURS = "gfdm_lmmse_"
# These take the count of streams from the block of ours before them.
_FOLLOWERS = (f"{_OURS}equalizer_vcvc", f"{_OURS}burst_deframer")

_made_before: set[int] = set()


def check(parameters: Mapping[str, Any]) -> bool:
    """The last assertion of every block. It speaks only if the others have found nothing."""
    block = parameters.get("grc_block")
    if (
        block is None
        or block._error_messages
        or not all(p.is_valid() for p in block.params.values())
    ):
        return True
    for find in (_no_expression, _sizes_a_pad, _other_streams, _unknown_sink, _cannot_be_made):
        if fault := find(block):
            block.add_error_message(fault)
            break
    return True


def _value(block: Any, parameter: str) -> Any:
    return block.params[parameter].get_evaluated() if parameter in block.params else None


def _no_expression(block: Any) -> str | None:
    """GRC evaluates an empty field, 1k and a comment, but puts their text into the program."""
    for parameter in block.params.values():
        if parameter.dtype in ("raw", "bool", "int", "real"):
            try:
                ast.parse(f"({parameter.get_value().strip() or '?'})")
            except SyntaxError:
                return f"{parameter.name} must be a Python expression, without a comment or a unit."
    return None


def _sizes_a_pad(block: Any) -> str | None:
    """The generated code needs the lengths of a hierarchical block's pads before any variable."""
    if block.is_variable and any(
        re.search(rf"\b{re.escape(block.name)}\b", pad.params["vlen"].value)
        for pad in block.parent_flowgraph.iter_enabled_blocks()
        if pad.key in ("pad_source", "pad_sink")
    ):
        return (
            f"A pad's Vector Length cannot use the variable {block.name}. Take that as a "
            "Parameter, and let the pads carry plain streams, as in the example hier_receiver."
        )
    return None


def _other_streams(block: Any) -> str | None:
    if block.key not in _FOLLOWERS or _value(block, "estimate_input"):
        return None
    own = _value(block, "streams")
    for writer in _ours_before(block, set()):
        theirs = _value(writer, "streams") or getattr(_value(writer, "frame"), "streams", own)
        if theirs != own:
            return f"Streams is {own}, but {writer.name} before it has {theirs}. Make them equal."
    return None


def _ours_before(block: Any, seen: set[Any]) -> Iterator[Any]:
    """The nearest blocks of ours whose tags reach this one."""
    flowgraph = block.parent_flowgraph
    writers = [
        connection.source_block
        for connection in flowgraph.get_enabled_connections()
        if connection.sink_block is block and connection.sink_port.domain == "stream"
    ]
    if block.key == "virtual_source":
        writers = [
            each
            for each in flowgraph.iter_enabled_blocks()
            if each.key == "virtual_sink"
            and _value(each, "stream_id") == _value(block, "stream_id")
        ]
    for writer in writers:
        if writer not in seen:
            seen.add(writer)
            if writer.key.startswith(_OURS) and not writer.get_bypassed():
                yield writer
            elif writer.key != "blocks_tag_gate":
                yield from _ours_before(writer, seen)


def _unknown_sink(block: Any) -> str | None:
    name = _value(block, "timed_by")
    if name and name not in (each.name for each in block.parent_flowgraph.iter_enabled_blocks()):
        return f"Timed By must be the ID of a USRP Sink, but no block has the ID {name}."
    return None


def _cannot_be_made(block: Any) -> str | None:
    """Makes the block as the generated program will."""
    code = block.templates.render("var_make") or block.templates.render("make")
    with np.printoptions(threshold=sys.maxsize):
        key = hash((code, repr([param.get_evaluated() for param in block.params.values()])))
    # GRC checks every block after every edit. A file may exist only where the flowgraph will run.
    if key in _made_before or any(p.dtype.startswith("file") for p in block.params.values()):
        return None
    try:
        statement: Any = ast.parse(code).body[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            block.parent_flowgraph.evaluate(
                ast.unparse(statement.value), {**block.parent.namespace}
            )
    except Exception as error:
        return f"The block cannot be made: {error}"
    _made_before.add(key)
    return None
