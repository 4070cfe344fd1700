"""Runs the trackers of a manager's targets: starting ones through past frames, and live ones on the newest."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import BoxError, PrdimpError
from prdimp_ros.geometry import Box, clip_box
from prdimp_ros.runtime.heap import trim_heap
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.targets.history import Frame
from prdimp_ros.targets.ids import DEFAULT_ID
from prdimp_ros.targets.manager import Target, TargetManager
from prdimp_ros.targets.world import Expectation
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.tracker import Tracker, submit_together

_MOST_COMPARED = 32  # of a detector's best boxes, with a lost target: each costs a run of the identity network

Decode = Callable[[Frame, bool], np.ndarray | None]
"""A frame's pixels, or None if it has none. The flag is set for a frame that live targets have already passed."""
CameraMotion = Callable[[TrackResult, Frame], np.ndarray | None]
"""The 2×3 map from a result's frame to a later one, if a gyro or a transform knows it."""
Expected = Callable[[Target, Frame], Expectation | None]
"""Where in a frame the world says that a missing target is."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of the newest frame."""

    frame: Frame
    image: np.ndarray
    results: dict[str, TrackResult]
    """Of every live target, oldest first."""
    classes: dict[str, str]
    fresh: set[str]
    """The ids whose results were in no earlier outcome."""
    repeated: bool
    """The frame had an outcome before, and a target has since started on it."""
    began: float
    tracker_seconds: float
    errors: dict[str, Exception] = field(default_factory=dict)
    """Of the targets that failed on this frame. They have no result, and are tried again on the next."""
    track_ids: dict[str, int] = field(default_factory=dict)
    """Each result's track as `Updater.judge` takes it."""
    detector_restarts: dict[str, int] = field(default_factory=dict)
    serials: dict[str, int] = field(default_factory=dict)
    """Of every live target, also of one that failed on this frame."""


class Updater:
    """One thread at a time may call it. Each call returns when its tracking is done."""

    def __init__(
        self,
        model: Tracker,
        targets: TargetManager,
        decode: Decode,
        camera_motion: CameraMotion | None = None,
        threads: int = 1,
        expected: Expected | None = None,
    ) -> None:
        """Each target's tracker is spawned from `model`. Up to `threads` of them run side by side."""
        self.targets = targets
        self._model, self._decode, self._camera_motion, self._expected = model, decode, camera_motion, expected
        self._pool = ThreadPoolExecutor(threads, "target") if threads > 1 else None
        self._decoded: tuple[Frame, np.ndarray] | None = None
        self._last_number = targets.history.received

    @property
    def settings(self) -> TrackerSettings:
        return self._model.settings

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change the tracker's settings for all targets, also those yet to come."""
        with self.targets.changed:
            self._model.configure(**changes)
            for target in (*self.targets.live.values(), *self.targets.starting.values()):
                if target.tracker:
                    target.tracker.configure(**changes)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()

    def has_work(self) -> bool:
        with self.targets.changed:
            newest = self.targets.history.newest
            if newest and (newest.number > self._last_number or self.targets.detections.has_restarts(newest.stamp)):
                return True
            return any(t.first_frame or (t.tracker and newest) for t in self.targets.starting.values())

    def judge(self, target_id: str, track_id: int, is_target: bool) -> str:
        """An operator's yes or no about a track of an earlier outcome. Zero is the one that the box is on now."""
        target = self.targets.running(target_id)
        own = next((own for own, known in target.tracks.items() if known == track_id), None)
        if track_id and own is None:
            raise PrdimpError(f"{target.id!r} has no track {track_id}; it may have been restarted since")
        try:
            (target.tracker.confirm if is_target else target.tracker.reject)(own)
        except PrdimpError as error:  # whose words have the tracker's own number
            raise PrdimpError(str(error).replace(f"track {own}", f"track {track_id}")) from None
        target.is_replaceable &= is_target
        if (restart := self.targets.starting.get(target.id)) and restart.detector_restarts:
            self.targets.abandon(restart)
        track = f"track {track_id or target.track_id}"
        return f"{track} is {target.id!r}" if is_target else f"{track} is not {target.id!r}, which is searched for"

    def save(self, target_id: str, path: Path) -> str:
        target = self.targets.running(target_id)
        target.tracker.save_target(path)
        return f"{target.id!r} is saved in {path}"

    def load(self, target_id: str, path: Path) -> str:
        """A target of that id is replaced, unless the file is refused."""
        target_id, tracker = target_id or DEFAULT_ID, self._model.spawn()
        self.targets.add_loaded(target_id, tracker, tracker.load_target(path))
        return f"{target_id!r} is loaded from {path}, and is searched for"

    def restart_lost(self) -> None:
        """Restart the default target, if it is lost, on the detection that looks most like it."""
        targets = self.targets
        with targets.changed:
            newest = targets.history.newest
            message = targets.detections.take_restarts(newest.stamp) if newest else None
            if message is None or (lost := targets.replaceable(DEFAULT_ID)) is None:
                return
            frame = targets.history.find(message.stamp)
        if frame is None or (image := self._image(frame)) is None:
            return
        if shown := [each for each in message.restarts if _is_shown(each.box, frame)][:_MOST_COMPARED]:
            resemblance = lost.tracker.resemblance(image, [each.box for each in shown])
            targets.restart(lost, shown[int(np.argmax(resemblance))], message.stamp)

    def catch_up(self, target: Target) -> Frame | None:
        """Take a starting target one frame on, and give that frame; None if there is none. An error ends the start."""
        frame = self.targets.next_frame(target)
        try:
            if frame is None or (image := self._image(frame)) is None:
                return None
            began = time.monotonic()
            if target.tracker:
                result = self._submit([target], frame, image)[0]()
                target.steps_left -= 1
            else:
                target.tracker, result = self._new_tracker(target, frame, image)
        except Exception:
            self.targets.abandon(target)
            raise
        target.record(frame, result, time.monotonic() - began)
        return frame

    def update(self) -> Outcome | None:
        """Track all targets that have caught up on the newest frame, together. None if that tells nothing new."""
        targets, began = self.targets, time.monotonic()
        with targets.changed:
            if (frame := targets.history.newest) is None:
                return None
            joined = targets.promote()
            behind = [target for target in targets.live.values() if target.number < frame.number]
        repeated = frame.number <= self._last_number
        if (repeated and not joined) or (image := self._image(frame)) is None:
            return None
        self._last_number = max(self._last_number, frame.number)
        if not repeated:
            with targets.changed:
                frame.detections = frame.detections or targets.detections.take_evidence(frame.stamp, bool(behind))
        errors, tracker_seconds = self._track(behind, frame, image)
        fresh = (joined | {target.id for target in behind}) - errors.keys()
        current = targets.tracked_on(frame)  # one may have been stopped meanwhile
        results = {target.id: target.result for target in current if target.result}
        classes = {target.id: target.class_id for target in current}
        tracks, restarts = {t.id: t.track_id for t in current}, {t.id: t.detector_restarts for t in current}
        serials = {target.id: target.serial for target in (*behind, *current)}
        return Outcome(
            frame, image, results, classes, fresh, repeated, began, tracker_seconds, errors, tracks, restarts, serials
        )

    def _image(self, frame: Frame) -> np.ndarray | None:
        if self._decoded is None or self._decoded[0] is not frame:
            self._decoded = None  # so that two large images are never in memory
            if (image := self._decode(frame, frame.number <= self._last_number)) is None:
                self.targets.discard_frame(frame)
                return None
            self._decoded = frame, image
        return self._decoded[1]

    def _track(self, targets: list[Target], frame: Frame, image: np.ndarray) -> tuple[dict[str, Exception], float]:
        """The errors, each of which spares the other targets, and the seconds that all took."""
        began, results, errors = time.monotonic(), {}, {}
        for target, answer in zip(targets, self._submit(targets, frame, image), strict=True):
            try:
                results[target] = answer()
            except Exception as error:
                errors[target.id] = error
        seconds = time.monotonic() - began
        for target, result in results.items():
            target.record(frame, result, seconds / len(targets))
        return errors, seconds

    def _new_tracker(self, target: Target, frame: Frame, image: np.ndarray) -> tuple[Tracker, TrackResult]:
        tracker = self._model.spawn()
        result = tracker.init(image, target.box, stamp=frame.seconds)
        trim_heap()  # learning the first frame takes more scratch memory than any later one
        return tracker, result

    def _submit(self, targets: list[Target], frame: Frame, image: np.ndarray) -> list[Callable[[], TrackResult]]:
        """For each target, a call that gives its result or raises its error."""
        if not targets:
            return []
        given: dict[str, Any] = {"stamp": frame.seconds}
        last = targets[0].result if targets[0].number else None  # a loaded target's is of another run
        if self._camera_motion and last and (motion := self._camera_motion(last, frame)) is not None:
            given["camera_motion"] = motion
        if (message := frame.detections) and message.evidence is not None:
            given["detections"] = np.array([(*each.box, each.score) for each in message.evidence]).reshape(-1, 5)
            if frame.stamp and message.stamp not in (0, frame.stamp):
                given["detections_stamp"] = message.stamp / 10**9
        expected = [self._expectation(target, frame) for target in targets]
        if any(expected):
            given["expected"] = expected[0] if len(targets) == 1 else expected
        if len(targets) == 1:
            return [partial(targets[0].tracker.update, image, **given)]
        futures = submit_together([target.tracker for target in targets], image, pool=self._pool, **given)
        return [future.result for future in futures]

    def _expectation(self, target: Target, frame: Frame) -> Expectation | None:
        if self._expected and target.result and target.result.state is not State.TRACKING:
            return self._expected(target, frame)
        return None


def _is_shown(box: Box, frame: Frame) -> bool:
    try:
        clip_box(box, *frame.size)
    except BoxError:
        return False
    return True
