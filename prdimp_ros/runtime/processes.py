"""Worker processes that never outlive the process that started them."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any

from prdimp_ros.errors import PrdimpError

PARENT_VARIABLE = "PRDIMP_PARENT"
"""Gives a child that is a program of its own the process id for `end_with_parent`."""
_WATCH_PERIOD = 0.25  # s; how long a worker may miss that its parent was killed
_GRACE = 2.0  # s; enough to remove a half-written file, after which a worker that hangs is killed


class WorkerCrashError(PrdimpError):
    """A worker ended without an answer."""


def end_with_parent(parent: int) -> None:
    """Call this in a child's main thread. SIGTERM, or any end of the process `parent`, then ends it as Ctrl-C would."""
    signal.signal(signal.SIGTERM, _interrupt_once)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_PERIOD)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE)
        os._exit(1)

    threading.Thread(target=watch, name="parent watch", daemon=True).start()


def _interrupt_once(*_: object) -> None:
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    raise KeyboardInterrupt


@contextmanager
def _terminal_signals_blocked() -> Iterator[None]:
    """A terminal signals the whole group, but the parent decides. A worker inherits this mask from its first line."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # its own start would unblock the signals
    before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGHUP))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Worker:
    """A process that runs one call at a time. Functions, arguments and results must pickle."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # CUDA does not survive a fork
        self.connection, theirs = context.Pipe()
        self._process: Any = context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
        with closing(theirs), _terminal_signals_blocked():
            self._process.start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        with suppress(ConnectionError):  # `result` tells of it
            self.connection.send((function, arguments))

    def result(self) -> Any:
        """Waits for the call, and raises what it raised."""
        try:
            value, error = self.connection.recv()
        except (EOFError, OSError):
            raise WorkerCrashError("a worker process crashed, or ran out of memory") from None
        if error:
            raise error from RuntimeError(f"in a worker process:\n{value}")
        return value

    def close(self) -> None:
        """Ends it, even in the middle of a call."""
        self._process.terminate()
        self._process.join(_GRACE)
        self._process.kill()
        self._process.join()
        self.connection.close()


class LibraryWorker(Worker):
    """For functions of installed modules alone. It does not import the user's script again, which would run it twice
    unless it has a `__main__` guard. On Windows it does."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            super().__init__()
            return
        self.connection, theirs = multiprocessing.Pipe()
        code = f"import {__name__} as own; own._serve(own.Connection({theirs.fileno()}), {os.getpid()})"
        with closing(theirs), _terminal_signals_blocked():
            self._process = _Program(
                [sys.executable, "-c", f"import sys; sys.path[:] = {[*map(str, sys.path)]!r}; {code}"],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        weakref.finalize(self, self._process.kill)  # also as Python exits


class _Program(subprocess.Popen[bytes]):
    def join(self, timeout: float | None = None) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.wait(timeout)


def _serve(connection: Connection, parent: int) -> None:
    with suppress(KeyboardInterrupt, EOFError, ConnectionError):
        end_with_parent(parent)
        while True:
            function, arguments = connection.recv()
            try:
                answer: tuple[Any, Exception | None] = function(*arguments), None
            except Exception as error:
                answer = traceback.format_exc(), error
            connection.send(answer)


def in_workers(
    function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], jobs: int
) -> Generator[tuple[int, Any], None, None]:
    """Each call's index and result, as they finish. Closing the generator ends the workers.

    A call whose worker dies has a `WorkerCrashError` as its result, and the other calls go on.
    """
    waiting = deque(enumerate(calls))
    busy: dict[Any, tuple[int, Worker]] = {}
    with ExitStack() as stack:
        idle: list[Worker] = []
        while waiting or busy:
            missing = min(jobs - len(busy), len(waiting)) - len(idle)
            idle += [stack.enter_context(closing(Worker())) for _ in range(missing)]
            while waiting and idle:
                (index, arguments), worker = waiting.popleft(), idle.pop()
                worker.submit(function, *arguments)
                busy[worker.connection] = index, worker
            for connection in wait(list(busy)):
                index, worker = busy.pop(connection)
                try:
                    result = worker.result()
                    idle.append(worker)
                except WorkerCrashError as crash:
                    result = crash
                yield index, result
