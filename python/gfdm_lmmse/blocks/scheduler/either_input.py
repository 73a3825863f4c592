# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets a block with two inputs read the first one ahead while the second is silent.

A forecast can only ask for items on all inputs together. But while it is not met, the scheduler
halves the number of outputs and asks again, so one round of forecasts can hold two requests. Only
the last, for one output, decides whether the block waits or ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import values
from . import top_blocks
from .membership import Member


class EitherInput(Member):
    """Mixed into a general block, which runs if both inputs have an item, or if the first has two
    and _reads_ahead() is true."""

    def _reads_ahead(self) -> bool:
        raise NotImplementedError

    def _allow_reading_ahead(self) -> None:
        """Keeps a flowgraph's limit of one item a call from cutting the round short."""
        self.set_max_noutput_items(1 << 20)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [2, 0] if noutput_items in (2, 3) and self._reads_ahead() else [1, 1]

    def handle_general_work(
        self, noutput_items: int, ninput_items: Sequence[int], inputs: Any, outputs: Any
    ) -> int:
        """Quicker than GNU Radio's own, as in calls.py."""
        room = [noutput_items] * len(outputs)
        done: int = self.general_work(
            list(map(values.view, inputs, self.in_sig(), ninput_items)),
            list(map(values.view, outputs, self.out_sig(), room)),
        )
        return done

    def _holds_others_up(self) -> bool:
        """For start(): whether leaving the first input unread starves blocks of another kind."""
        top = self._top_block()
        edges, own = top_blocks.edges(top) if top else [], self.alias()
        upstream = {writer for writer, _, reader, port in edges if (reader, port) == (own, 0)}
        while more := {writer for writer, _, reader, _ in edges if reader in upstream} - upstream:
            upstream |= more
        others = {reader for writer, _, reader, _ in edges if writer in upstream} - upstream
        kinds = {name.rstrip("0123456789") for name in others - {own}}
        return not upstream or bool(kinds - {self.name()})
