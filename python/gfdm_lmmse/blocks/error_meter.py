# SPDX-License-Identifier: GPL-3.0-or-later
"""Compares received symbols with the sent ones."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._checks import ComplexArray
from .._constellations import BITS, constellation_points
from .._scores import Scorer, Scores
from .._waveform import Waveform, checked
from .base import Block, Ports, vector
from .scheduler.either_input import EitherInput
from .sent_blocks import SentBlocks

# Sent symbols are on a constellation if they miss it by less than this share of its power.
_MISFIT = 1e-4
# Among blocks that do not resemble the sent ones, the first few start a search, and then every
# so-manieth, and each that begins a frame.
_EAGER_SEARCHES, _BLOCKS_BETWEEN_SEARCHES = 4, 64
_FRAME_KEY = pmt.intern("frame")
# How long the received input must be silent before old sent blocks make room for new ones.
_SECONDS_OF_PATIENCE = 0.5


class error_meter_vc(Block, EitherInput, gr.basic_block):
    """Takes the sent symbols and the equalized ones, and counts "symbols" and "symbol_errors".

    The two optional outputs give each received block's symbol error rate, and its measured SINR in
    dB. The meter says once if the sent symbols are not those of its constellation.

    It finds each received block among the sent ones by its symbols, so it stays in step when blocks
    are lost. It reads up to 4,194,304 sent symbols ahead. When nothing is received and the source
    feeds other blocks too, it forgets the oldest of them, so as not to hold the source up.

    Attributes:
        lost_blocks: the sent blocks that were passed over. They are in neither counter.
    """

    def __init__(self, waveform: Waveform, constellation: Any = "qpsk") -> None:
        self._scorer = Scorer(constellation_points(constellation))
        self._size = checked(waveform).symbols_per_block
        self._sent = SentBlocks(self._size)
        self.lost_blocks = 0
        # The newest sent block is consumed only once it has been compared, or else the scheduler
        # would end the meter as soon as that stream ends.
        self._holding = False
        self._recent: ComplexArray = np.zeros((0, self._size), np.complex64)
        self._unread = self._recent  # sent blocks in the scheduler's buffer, during a call
        self._doubtful = 0  # blocks in a row
        self._last_heard, self._may_forget, self._misfit_told = 0.0, True, False
        super().__init__(
            "gfdm_error_meter",
            [vector(self._size)] * 2,
            gr.gateway.py_io_signature(0, 2, [np.float32] * 2),
        )
        self._prepare(["symbols", "symbol_errors"])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._allow_reading_ahead()

    def start(self) -> bool:
        # What was read ahead is out of date after stop(), but not after lock(). The two look alike
        # here, so it stays within reach of a search.
        self._sent.tail -= self._holding
        self._sent.head = self._sent.tail
        self._holding, self._doubtful, self._last_heard = False, 0, time.monotonic()
        self._attempt("errors", self._look_upstream)
        return super().start()

    def _look_upstream(self) -> None:
        self._may_forget = self._holds_others_up()

    def _in_outage(self) -> bool:
        return self._may_forget and time.monotonic() - self._last_heard > _SECONDS_OF_PATIENCE

    def _reads_ahead(self) -> bool:
        return bool(self._sent.room) or self._in_outage()

    def general_work(self, input_items: Ports, output_items: Ports) -> int:
        (sent, received), queue = input_items, self._sent
        new = sent[int(self._holding) :]
        if len(received):
            self._last_heard = time.monotonic()
        elif not queue.room and self._in_outage():
            self._pass_over(min(len(new), len(queue) // 8 + 1))
        new, self._unread = new[: queue.room], new[queue.room :]
        queue.push(new)

        received = received[: min([len(queue), *map(len, output_items)])]
        count = len(received)
        if count:
            try:
                count = self._measure(received, output_items)
            except Exception as error:
                self._report("errors", error)
                for port in output_items:
                    port[:count] = 0
        read, self._holding = self._holding + len(new), bool(queue)
        self.consume(0, read - self._holding)
        self.consume(1, count)
        return count

    def _measure(self, received: ComplexArray, outputs: Ports) -> int:
        """Returns how many blocks it has compared: fewer than all if the sent ones run out."""
        queue, done = self._sent, 0
        while done < len(received) and queue:
            sent = queue.peek(len(received) - done)
            scores = self._scorer.score(sent, received[done : done + len(sent)])
            count, shift = self._in_step(received, done, scores)
            self._tally(sent[:count], scores, [port[done:] for port in outputs])
            queue.head += count
            done += count
            self._pass_over(shift)
        kept = queue.probe_blocks - 1
        self._recent = np.concatenate([self._recent, received[max(0, done - kept) : done]])
        self._recent = self._recent[max(0, len(self._recent) - kept) :]
        return done

    def _in_step(self, received: ComplexArray, first: int, scores: Scores) -> tuple[int, int]:
        """How many of the scored blocks, which begin at received[first], were rightly paired, and
        how many sent blocks are missing after them."""
        # Unrelated symbols are twice their power apart, so the sum falls from where a gap is.
        evidence = np.cumsum(0.5 - np.fmin(scores.error, 1))
        sure = int(evidence.argmax()) + 1 if evidence.max() > 0 else 0
        if sure:
            self._doubtful = 0
        tags = self.get_tags_in_window(1, first + sure, first + len(evidence), _FRAME_KEY)
        frames = {tag.offset - self.nitems_read(1) - first for tag in tags}
        for block in range(sure, len(evidence)):
            self._doubtful += 1
            eager = self._doubtful < _EAGER_SEARCHES + self._sent.probe_blocks
            due = eager or block in frames or self._doubtful % _BLOCKS_BETWEEN_SEARCHES == 0
            if due and (shift := self._search(received, first + block, self._sent.head + block)):
                return block, shift
        return len(evidence), 0

    def _search(self, received: ComplexArray, block: int, expected: int) -> int:
        """How far after the expected sent block the true one lies."""
        queue = self._sent
        probe = received[block : block + queue.probe_blocks]
        missing = queue.probe_blocks - len(probe)
        earlier = np.concatenate([self._recent, received[max(0, block - missing) : block]])
        earlier = earlier[max(0, len(earlier) - missing) :]
        expected -= len(earlier)
        return queue.find(np.concatenate([earlier, probe]), expected, self._unread) - expected

    def _pass_over(self, count: int) -> None:
        self._sent.head += count
        self.lost_blocks = max(0, self.lost_blocks + count)
        if count > 0:
            self._say_once(
                "lost",
                "some sent blocks were never received. The meter passes over them and stays in "
                "step, so its error rate leaves them out: its lost_blocks has their number.",
            )

    def _tally(self, sent: ComplexArray, scores: Scores, outputs: Ports) -> None:
        errors, _, error, misfit = (values[: len(sent)] for values in scores)
        self._count("symbols", sent.size)
        self._count("symbol_errors", int(errors.sum()))
        for port, result in zip(outputs, (errors / self._size, -10 * np.log10(error + 1e-20))):
            port[: len(sent)] = result
        if not self._misfit_told and (misfit > _MISFIT).any():
            self._misfit_told = True
            self._say_once("constellation", _misfit_advice(sent[misfit > _MISFIT]))


def _misfit_advice(sent: ComplexArray) -> str:
    cure = "give it the source's constellation, with the power that is sent, and check that the "
    cure += "sent symbols go to its first input"
    for name in BITS:
        if Scorer(constellation_points(name)).score(sent, sent).misfit.max() <= _MISFIT:
            cure = f"they are '{name}', so set its constellation to that"
    return f"the sent symbols are not on the meter's constellation, so it counts wrongly: {cure}"
