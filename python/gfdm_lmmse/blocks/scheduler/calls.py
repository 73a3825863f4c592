# SPDX-License-Identifier: GPL-3.0-or-later
"""A quicker way from the scheduler into a sync block's work().

GNU Radio's own way defines a class for each buffer on every call, which costs a tenth of the
equalizer's time. If the scheduler stops calling handle_general_work(), that way is used again.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import values
from .membership import Member
from .throttling import Backlog


def _views(
    capsules: Sequence[Any], types: Iterable[np.dtype[Any]], count: int
) -> list[NDArray[Any]]:
    return [values.view(capsule, item, count) for capsule, item in zip(capsules, types)]


class SyncCalls(Member):
    """Mixed into a sync block. It also holds the block back before a throttle."""

    _backlog: Backlog | None = None

    def stop(self) -> bool:
        self._backlog = None
        return super().stop()

    def _look_for_throttle(self) -> None:
        self._backlog = self._backlog_before_throttle()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asked for more, the scheduler halves its request and calls into Python until it fits.
        return [1] * ninputs

    def handle_general_work(
        self, noutput_items: int, ninput_items: Sequence[int], inputs: Any, outputs: Any
    ) -> int:
        count = min([noutput_items, *ninput_items])
        if self._backlog and not (count := min(count, self._backlog.wait_for_room(self))):
            return 0
        done: int = self.work(
            _views(inputs, self.in_sig(), count), _views(outputs, self.out_sig(), count)
        )
        self.consume_items(done)
        return done
