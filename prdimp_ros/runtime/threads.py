"""One bound for the thread pools of every library in the process."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ContextDecorator, contextmanager
from contextvars import ContextVar

import cv2

from prdimp_ros.options import Option

try:
    import threadpoolctl
except ImportError:  # the light install; OPENBLAS_NUM_THREADS then bounds BLAS
    threadpoolctl = None

_MOST_THREADS = 4
_THREADS = Option("threads", 1, "Most threads to compute on", 1, 1024)
_SIDE_BY_SIDE = ContextVar("side_by_side", default=False)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usual_threads() -> int:
    """For a user who has named no count."""
    return min(available_cores(), _MOST_THREADS)


def limit_threads(threads: int) -> int:
    """Bound OpenCV, BLAS, OpenMP and, if it is loaded, PyTorch. Returns the checked count."""
    threads = _THREADS.parse(threads)
    cv2.setNumThreads(threads)
    if threadpoolctl:
        threadpoolctl.threadpool_limits(threads)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)
    return threads


@contextmanager
def side_by_side() -> Iterator[None]:
    """Says that other targets keep the other cores busy, so this thread is faster without helpers."""
    token = _SIDE_BY_SIDE.set(True)
    try:
        yield
    finally:
        _SIDE_BY_SIDE.reset(token)


def is_side_by_side() -> bool:
    return _SIDE_BY_SIDE.get()


class _OneBlasThread(ContextDecorator):
    """For products too small to gain from threads, after each of which BLAS's threads would spin.

    The limit is the whole process's, so the first thread to enter sets it and the last to leave lifts it.
    """

    def __init__(self) -> None:
        pools = threadpoolctl and threadpoolctl.ThreadpoolController().select(user_api="blas")
        self._libraries = pools.lib_controllers if pools else []
        self._lock, self._users = threading.Lock(), 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._before = [library.get_num_threads() for library in self._libraries]
                self._set([1] * len(self._libraries))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._set(self._before)

    def _set(self, counts: list[int]) -> None:
        for library, count, before in zip(self._libraries, counts, self._before, strict=True):
            if before != 1:
                library.set_num_threads(count)


on_one_blas_thread = _OneBlasThread()
