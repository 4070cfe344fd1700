"""The thread that tracks. It always takes the newest image, so a fast camera costs frames and not time."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from prdimp_ros.options import override
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.history import Frame
from prdimp_ros.ros.targets import Target, Targets
from prdimp_ros.runtime.threads import usual_threads
from prdimp_ros.tracking.result import TrackResult
from prdimp_ros.tracking.tracker import Tracker, submit_together


@dataclass(frozen=True, eq=False)
class Outcome:
    frame: Frame
    image: np.ndarray
    results: dict[str, TrackResult]
    """Of every live target, oldest first."""
    classes: dict[str, str]
    fresh: set[str]
    """The ids whose results have not been published yet."""
    repeated: bool
    """The image was published before, and a target has since started on it."""
    began: float
    tracker_seconds: float


class Worker:
    def __init__(
        self,
        model: Tracker,
        targets: Targets,
        decode: Callable[[Any], np.ndarray],
        publish: Callable[[Outcome], None],
        faults: Faults,
        topic: str,
        decode_past: Callable[[Any], np.ndarray] | None = None,
        gyro: Callable[[TrackResult, Frame], np.ndarray | None] | None = None,
    ) -> None:
        """`decode_past` takes the place of `decode` for images no newer than the last one published.

        `gyro` gives the camera's motion from a result to a frame, if it knows it.
        """
        threads = targets.settings.threads or usual_threads()
        self._gyro, self._pool = gyro, ThreadPoolExecutor(threads, "target") if threads > 1 else None
        self._model, self._targets, self._decode, self._publish = model, targets, decode, publish
        self._faults, self._topic, self._decode_past = faults, topic, decode_past or decode
        self._changes: dict[str, Any] = {}
        self._decoded: tuple[Frame, np.ndarray] | None = None
        self._published = targets.history.received
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="tracker", daemon=True)
        self._thread.start()

    def configure(self, changes: dict[str, Any]) -> None:
        """Check tracker settings now, and apply them between two images."""
        with self._targets.changed:
            override(self._model.settings, self._changes | changes)
            self._changes |= changes
            self._targets.changed.notify()

    def stop(self) -> None:
        with self._targets.changed:
            self._stopping = True
            self._targets.changed.notify()
        self._thread.join()
        if self._pool:
            self._pool.shutdown()
        self._apply_changes()

    def _has_work(self) -> bool:
        newest = self._targets.history.newest
        if self._stopping or self._changes or (newest and newest.number > self._published):
            return True
        return any(t.first_frame or (t.tracker and newest) for t in self._targets.starting.values())

    def _run(self) -> None:
        while True:
            with self._targets.changed:
                self._targets.changed.wait_for(self._has_work)
                if self._stopping:
                    return
                starting = list(self._targets.starting.values())
            with self._faults.caught("parameters"):
                self._apply_changes()
            # One step for each newcomer, then the newest image: live targets never wait for a whole catch-up.
            for target in starting:
                with self._faults.caught(f"cannot start {target.id!r}"):
                    self._advance(target)
            with self._faults.caught(self._topic):
                self._process_newest()

    def _apply_changes(self) -> None:
        with self._targets.changed:
            changes, self._changes = self._changes, {}
            if changes:
                self._model.configure(**changes)
                for target in (*self._targets.live.values(), *self._targets.starting.values()):
                    if target.tracker:
                        target.tracker.configure(**changes)

    def _image(self, frame: Frame) -> np.ndarray | None:
        if self._decoded is None or self._decoded[0] is not frame:
            self._decoded = None
            decode = self._decode if frame.number > self._published else self._decode_past
            with self._faults.caught(self._topic):
                self._decoded = frame, decode(frame.message)
        if self._decoded is None:
            self._targets.discard_frame(frame)
            return None
        return self._decoded[1]

    def _advance(self, target: Target) -> None:
        """Start a target on its image, or take it one step toward the newest."""
        with self._targets.changed:
            frame = self._next_step(target) if target.tracker else target.first_frame
        try:
            if frame is None or (image := self._image(frame)) is None:
                return
            if target.tracker:
                target.result = self._answers([target], frame, image)[0]()
                target.steps_left -= 1
            else:
                tracker = self._model.spawn()
                target.result = tracker.init(image, target.box, stamp=frame.seconds)
                target.tracker, target.first_frame = tracker, None
            target.number = frame.number
        except Exception:
            self._targets.abandon(target)
            raise

    def _next_step(self, target: Target) -> Frame | None:
        """The backlog is spread over the steps that are left, so even a slow tracker arrives."""
        backlog = self._targets.history.after(target.number)
        if len(backlog) < 2 or target.steps_left <= 0:
            return None
        return backlog[(len(backlog) - 1) // (target.steps_left + 1)]

    def _process_newest(self) -> None:
        targets, began = self._targets, time.monotonic()
        with targets.changed:
            frame = targets.history.newest
            if frame is None:
                return
            fresh = {t.id for t in targets.starting.values() if t.tracker and not self._next_step(t)}
            targets.live.update({name: targets.starting.pop(name) for name in list(targets.starting) if name in fresh})
            live = list(targets.live.values())
        repeated = frame.number <= self._published
        if repeated and not fresh:
            return
        if (image := self._image(frame)) is None:
            return
        self._published = max(self._published, frame.number)
        decoded = time.monotonic()
        behind = [target for target in live if target.number < frame.number]
        for target, answer in zip(behind, self._answers(behind, frame, image), strict=True):
            fresh.discard(target.id)
            with self._faults.caught(f"cannot track {target.id!r}"):
                target.result, target.number = answer(), frame.number
                fresh.add(target.id)
        tracker_seconds = time.monotonic() - decoded
        with targets.changed:  # a target may have been stopped meanwhile
            current = [t for t in live if targets.live.get(t.id) is t and t.number == frame.number]
        results = {t.id: t.result for t in current if t.result}
        classes = {t.id: t.class_id for t in current}
        self._publish(Outcome(frame, image, results, classes, fresh, repeated, began, tracker_seconds))

    def _answers(self, targets: list[Target], frame: Frame, image: np.ndarray) -> list[Callable[[], TrackResult]]:
        if not targets:
            return []
        given: dict[str, Any] = {"stamp": frame.seconds}
        if self._gyro and (last := targets[0].result) and (motion := self._gyro(last, frame)) is not None:
            given["camera_motion"] = motion
        if len(targets) == 1:
            return [partial(targets[0].tracker.update, image, **given)]
        futures = submit_together([target.tracker for target in targets], image, pool=self._pool, **given)
        return [future.result for future in futures]
