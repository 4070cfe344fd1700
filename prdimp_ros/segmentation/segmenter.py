"""One copy of SAM for a whole program, in its own process or beside it."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from prdimp_ros.errors import PrdimpError, SamError, first_line
from prdimp_ros.runtime.devices import import_torch
from prdimp_ros.runtime.processes import LibraryWorker, Worker, WorkerCrashError
from prdimp_ros.runtime.threads import usual_threads
from prdimp_ros.segmentation import source
from prdimp_ros.segmentation.values import Memory, Segment

Value = TypeVar("Value")
_STARTING = threading.Lock()
_NICENESS = 5  # the tracker goes first, but a tap is still answered on a machine that is fully busy


class Segmenter:
    """`SamNetwork`'s calls, one at a time from any thread. Get one from `shared_segmenter`.

    With `is_beside`, the network runs in a process of low priority, which is started again after a crash.
    """

    def __init__(self, folder: str, device: str, is_beside: bool) -> None:
        self._key, self._lock = (folder, device, is_beside), threading.Lock()
        self._path: Path | None = None
        self._worker: Worker | None = None
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] | None = None
        self.is_beside, self.is_loaded = is_beside, False

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_segmenter, self._key

    def find(self, may_download: bool = False) -> Path:
        """Its folder, without loading it. Raises a `SamError` that says what is missing."""
        self._path = self._path or source.find(self._key[0], may_download)
        return self._path

    def prepare(self) -> None:
        """Download it if need be, and load it. Beside a live tracker this returns at once, and never raises."""
        steps = self.submit(functools.partial(self.find, may_download=True)), self.submit(self.load)
        for step in () if self.is_beside else steps:
            step.result()

    def submit(self, call: Callable[[], Value]) -> Future[Value]:
        """Make one of the calls below. Beside a live tracker it waits its turn on a thread, and else is done now."""
        future: Future[Value] = Future()
        if not self.is_beside:
            _fulfil(call, future)
            return future
        with _STARTING:
            if self._calls is None:
                self._calls = SimpleQueue()
                # A pool's thread would hold up the program's end for the length of a download.
                threading.Thread(target=_serve, args=(self._calls,), name="sam", daemon=True).start()
        self._calls.put((call, future))
        return future

    def load(self) -> None:
        """The first call of any kind does this, which takes seconds."""
        self._call("")

    def segment(self, patches: Sequence[np.ndarray], prompts: Sequence[Sequence[float]]) -> list[list[Segment]]:
        return self._call("segment", patches, prompts)

    def start(self, patch: np.ndarray, box: Sequence[float]) -> tuple[Segment, Memory]:
        return self._call("start", patch, box)

    def follow(self, patch: np.ndarray, first: Sequence[Memory], recent: Sequence[Memory]) -> tuple[Segment, Memory]:
        return self._call("follow", patch, first, recent)

    def _call(self, method: str, *arguments: Any) -> Any:
        value = self._dispatch(method, *arguments)
        self.is_loaded = True
        return value

    def _dispatch(self, method: str, *arguments: Any) -> Any:
        (_, device, is_beside), path = self._key, self.find()
        with self._lock:
            if not is_beside:
                return _run(path, device, method, *arguments)
            try:
                if self._worker is None:
                    self._worker = LibraryWorker()
                    self._worker.submit(_yield_to_others)
                    self._worker.result()
                self._worker.submit(_run, path, device, method, *arguments)
                return self._worker.result()
            except WorkerCrashError:
                if self._worker:
                    self._worker.close()
                self._worker, self.is_loaded = None, False
                raise SamError("SAM's process crashed, or ran out of memory") from None


@functools.cache
def shared_segmenter(folder: str, device: str, is_beside: bool, /) -> Segmenter:
    """An empty `folder` stands for Hugging Face's cache."""
    return Segmenter(folder, device, is_beside)


def _serve(calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]]]) -> None:
    while True:
        _fulfil(*calls.get())


def _fulfil(call: Callable[[], Value], future: Future[Value]) -> None:
    try:
        future.set_result(call())
    except PrdimpError as error:
        future.set_exception(error)
    except Exception as error:  # as when no process can be started
        future.set_exception(SamError(f"SAM cannot run: {error}"))


def _yield_to_others() -> None:
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
    import_torch().set_num_threads(max(usual_threads() - 1, 1))


def _run(path: Path, device: str, method: str, *arguments: Any) -> Any:
    try:
        network = _network(path, device)
        return getattr(network, method)(*arguments) if method else None
    except PrdimpError:
        raise
    except Exception as error:  # those of PyTorch, transformers and safetensors share no base class
        raise SamError(f"SAM in {path} cannot run: {first_line(error)}") from error


@functools.cache
def _network(path: Path, device: str) -> Any:
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"  # read as the library is imported
    import_torch()
    from prdimp_ros.segmentation.network import SamNetwork

    return SamNetwork(path, device)
