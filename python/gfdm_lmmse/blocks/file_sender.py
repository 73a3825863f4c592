# SPDX-License-Identifier: GPL-3.0-or-later
"""A file to numbered pieces."""

from __future__ import annotations

import os
import weakref

import numpy as np
from gnuradio import gr

from ..link.pieces import DEFAULT_PACKET_SIZE, Cutter
from .base import Block, Ports


class file_sender(Block, gr.sync_block):
    """Gives a file's pieces as a stream of bytes, `passes` times over, and then ends.

    The stream is for a burst_transmitter with the same `packet_size`, which is from 27 to 4,096. It
    is read only as fast as the bursts leave. "pieces" counts those given so far.
    """

    def __init__(
        self, path: str | os.PathLike[str], packet_size: int = DEFAULT_PACKET_SIZE, passes: int = 1
    ) -> None:
        stream = open(os.fspath(path), "rb")  # noqa: SIM115
        weakref.finalize(self, stream.close)
        self._packets = iter(Cutter(stream, os.fspath(path), packet_size, passes))
        self._packet_size = int(packet_size)
        super().__init__("gfdm_file_sender", [], [np.uint8])
        self._prepare(["pieces"])
        # The transmitter would send half a piece if the rest kept it waiting.
        self._buffer_items = self._packet_size
        self.set_output_multiple(self._packet_size)

    def start(self) -> bool:
        started = super().start()
        self.set_output_multiple(self._packet_size)
        return started

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        *port, items = port_and_items
        super().set_max_output_buffer(
            *port, max(items, 2 * self._packet_size) if items > 0 else items
        )

    def work(self, input_items: Ports, output_items: Ports) -> int:
        size, written = self._packet_size, 0
        try:
            for start, packet in zip(range(0, len(output_items[0]), size), self._packets):
                written = start + size
                output_items[0][start:written] = np.frombuffer(packet, np.uint8)
        except (OSError, ValueError) as error:
            self._say_once("failed", str(error))
        self._count("pieces", written // size)
        return written or int(gr.WORK_DONE)
