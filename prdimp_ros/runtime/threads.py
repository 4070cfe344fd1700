"""One bound for the thread pools of every library in the process."""

import os
import sys

import cv2
from threadpoolctl import threadpool_limits

from prdimp_ros.options import Option

_THREADS = Option("threads", 1, "Most threads to compute on", 1, 1024)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def limit_threads(threads: int) -> int:
    """Bound OpenCV, BLAS, OpenMP and, if it is loaded, PyTorch. Returns the checked count."""
    threads = _THREADS.parse(threads)
    cv2.setNumThreads(threads)
    threadpool_limits(threads)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(threads)
    return threads
