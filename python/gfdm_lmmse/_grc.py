# SPDX-License-Identifier: GPL-3.0-or-later
"""What the block descriptions in grc/ compute, and the code that GRC generates from them calls."""

from __future__ import annotations

import ast
import functools
import inspect
import logging
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._constellations import constellation_points
from ._responses import ResponseFormat
from ._waveform import Waveform


def singular(parameters: Mapping[str, Any]) -> bool:
    """Whether the parameters of a Waveform block give a singular waveform."""
    names = inspect.signature(Waveform).parameters
    arguments = {name: parameters[name] for name in names if name in parameters}
    arguments["interpolation"] = arguments["interpolation"] or None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Waveform(**arguments)._singular
    except (TypeError, ValueError):
        return False


def taps_fit(taps: Any, waveform: Waveform, antennas: int, streams: int) -> bool:
    """Whether the equalizer block takes these initial taps."""
    taps = np.atleast_1d(taps)
    links = 1 if taps.ndim == 1 else antennas * streams
    rows = [size for size in taps.shape[:-1] if size > 1]
    shapes = ([size for size in shape if size > 1] for shape in ([antennas], [antennas, streams]))
    shaped = taps.ndim == 1 or links == 1 or rows in shapes
    length, rest = divmod(taps.size, links)
    return bool(shaped and np.isfinite(taps).all() and not rest and 1 <= length <= waveform._bins)


def response_length(waveform: Waveform, response_format: str) -> int:
    return ResponseFormat(waveform, response_format, None).length


def bits_per_symbol(constellation: Any) -> int:
    """0 if the number of points is no power of two."""
    points = len(constellation_points(constellation))
    return points.bit_length() - 1 if points.bit_count() == 1 else 0


class _ForSetter(ast.NodeTransformer):
    """Words an expression so that GRC puts `self.` before each variable, and nowhere else. It
    would miss the one in `waveform.cp_len`, and take a keyword argument's name for one."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name):
            return ast.Attribute(ast.Name(f"({node.value.id})"), node.attr)
        return self.generic_visit(node)

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        value = self.visit(node.value)
        return ast.keyword(None, ast.Dict([ast.Constant(node.arg)], [value]) if node.arg else value)


def live(argument: Any) -> str:
    """A parameter's expression as one argument of a callback."""
    return f"({ast.unparse(_ForSetter().visit(ast.parse(str(argument).strip(), mode='eval')))})"


def fixed_except(context: Any, *live: str) -> str:
    """A callback for all of a block's parameters but the `live` ones: it says that they are fixed.

    GRC underlines a parameter as live if a callback's template holds its name, so the fixed ones
    come from the template's `context`. GRC puts the callback into the setter of each variable that
    it mentions, which is all that the lambda is for. The setter's locals() tell which one was set.
    """
    users: dict[str, list[str]] = {}
    for parameter, argument in context.kwargs.items():
        if isinstance(argument, str) and parameter not in live:
            for name in _names(argument):
                users.setdefault(name, []).append(parameter)
    block = str(context["id"])
    return (
        f"from {__name__} import report_fixed\n"
        f"report_fixed({block!r}, {users}, locals(), lambda: (self.__class__, {', '.join(users)}))"
    )


def _names(argument: Any) -> list[str]:
    """The names in a parameter's expression. IDs, comments and menu choices are no expressions."""
    text, value = str(argument).strip(), argument()
    if not text or (isinstance(value, str) and value.strip() == text):
        return []
    nodes = ast.walk(ast.parse(text, mode="eval"))
    return sorted({node.id for node in nodes if isinstance(node, ast.Name)})


def report_fixed(
    block: str, users: Mapping[str, list[str]], changed: Mapping[str, Any], _mention: object
) -> None:
    """Logs, once for each, the parameters of a block that use a variable which has changed."""
    for variable in users.keys() & changed.keys():
        for parameter in users[variable]:
            _log_once(
                f"{block}: the parameter {parameter} cannot change while the flowgraph runs, so it "
                f"does not follow {variable}. Set the value in GRC and run the flowgraph again."
            )


@functools.cache
def _log_once(message: str) -> None:
    logging.getLogger(__name__).warning(message)
