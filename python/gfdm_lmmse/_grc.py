# SPDX-License-Identifier: GPL-3.0-or-later
"""What the block descriptions in grc/ compute, and the code that GRC generates from them calls."""

from __future__ import annotations

import ast
import functools
import logging
from collections.abc import Mapping
from typing import Any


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
