# SPDX-License-Identifier: GPL-3.0-or-later
"""Threads that work ahead on a sequence of jobs, and give the results in order."""

from __future__ import annotations

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

import numpy as np

Tools = TypeVar("Tools")
Result = TypeVar("Result")

_SECONDS_TO_STOP = 0.7


def available_cores() -> int:
    return len(os.sched_getaffinity(0))


def _keep_freed_memory() -> None:
    """glibc gives freed memory back to the system once that is over twice the largest block ever
    freed, up to 32 MiB. Each job would then fault its arrays in anew, at a third of its time."""
    np.empty(30 << 20, np.uint8)


class Workers(Generic[Tools]):
    """A context in which jobs run. Each is lent tools that no other is using.

    Args:
        tools, make_tools: one set, and how to make more.
    """

    def __init__(self, threads: int, tools: Tools, make_tools: Callable[[], Tools]) -> None:
        self._threads, self._idle, self._make_tools = threads, deque([tools]), make_tools
        self._pool = ThreadPoolExecutor(threads)
        self._state, self._busy, self._closed = threading.Condition(), 0, False
        self.interrupted = False
        _keep_freed_memory()

    def results(self, jobs: Iterable[Callable[[Tools], Result]]) -> Generator[Result, None, None]:
        """Closing the generator drops the jobs that have not begun."""
        ahead: deque[Future[Result]] = deque()
        try:
            for job in jobs:
                ahead.append(self._pool.submit(self._run, job))
                if len(ahead) > self._threads:
                    yield self._first_result(ahead)
            while ahead:
                yield self._first_result(ahead)
        finally:
            for future in ahead:
                future.cancel()

    def __enter__(self) -> Workers[Tools]:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        patience = _SECONDS_TO_STOP if self.interrupted or kind is KeyboardInterrupt else None
        try:
            with self._state:
                self._closed = True
                self._state.wait_for(lambda: not self._busy, patience)
            self._pool.shutdown(wait=False, cancel_futures=True)
        finally:
            # Nothing interrupts a kernel on another thread, and Python would wait for it.
            if self._busy:
                sys.stdout.flush()
                os._exit(130)

    def _first_result(self, ahead: deque[Future[Result]]) -> Result:
        # A signal that another thread takes does not end an unlimited wait.
        while not wait([ahead[0]], 0.1).done:
            pass
        return ahead.popleft().result()

    def _run(self, job: Callable[[Tools], Result]) -> Result:
        with self._state:
            if self._closed:
                raise CancelledError
            self._busy += 1
            tools = self._idle.pop() if self._idle else None
        try:
            tools = self._make_tools() if tools is None else tools
            result = job(tools)
            self._idle.append(tools)
            return result
        finally:
            with self._state:
                self._busy -= 1
                self._state.notify()
