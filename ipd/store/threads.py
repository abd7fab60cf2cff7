"""Threads that stop together, on the first error or on Ctrl-C."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from ipd.model import limits
from ipd.model.numbers import whole

T = TypeVar("T")


class Stopped(Exception):
    """Unwinds a thread, and with it its transaction, because another one failed."""


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return whole("--workers", workers, 1, limits.WORKERS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Each worker holds some hundred megabytes of events.
    return min(cores or 1, 4)


class ThreadGroup:
    def __init__(self) -> None:
        self._stop, self._lock = threading.Event(), threading.Lock()

    def check(self) -> None:
        if self._stop.is_set():
            raise Stopped

    def take(self, shared: Iterator[T]) -> T | None:
        """The next item of an iterator that several threads share."""
        self.check()
        with self._lock:
            return next(shared, None)

    def run(self, tasks: Sequence[Callable[[], None]]) -> None:
        """Run each task on a thread of its own. Returns or raises once all have ended."""
        with ThreadPoolExecutor(len(tasks) or 1) as pool:
            try:
                futures = [pool.submit(task) for task in tasks]
                while (state := wait(futures, 0.2, FIRST_EXCEPTION)).not_done:
                    if any(future.exception() for future in state.done):
                        break
            finally:
                self._stop.set()
        errors = [error for future in futures if (error := future.exception())]
        if errors:
            raise min(errors, key=lambda error: isinstance(error, Stopped))
