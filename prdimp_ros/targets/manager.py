"""Which targets there are, and which frame each needs next. No tracking happens here.

A target is `waiting` until its first frame has come, `starting` until it has caught up with the newest, and then live,
in its tracker's state.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from prdimp_ros.errors import BoxError, PrdimpError
from prdimp_ros.geometry import Box, checked_box, clip_box
from prdimp_ros.targets.detections import Detections, DetectorHistory, Found
from prdimp_ros.targets.history import HOLD_SECONDS, Frame, History
from prdimp_ros.targets.ids import DEFAULT_ID, checked_id
from prdimp_ros.tracking.result import State, TrackResult

STAMP_WAIT_SECONDS = 5.0  # a box that stays ahead of the frames for longer was stamped on another clock
_KEPT_TRACKS = 64  # of a target, for an answer that comes late: more than it can take while a person decides

ErrorHandler = Callable[[str], AbstractContextManager[object]]
"""Given what is being done, a context that reports an error in it and goes on."""


class TargetLimitError(PrdimpError):
    """There are as many targets as `Limits` allows."""


@dataclass(frozen=True)
class Limits:
    max_targets: int = 8
    """Each costs a run of the network on every frame."""
    catch_up_frames: int = 30
    """Most past frames that a late box is tracked through: a second of most cameras."""
    buffer_mb: float = 64.0
    """Megabytes of frames kept for late boxes: over two seconds of 640×480 colour at 30 Hz."""
    stale_seconds: float = math.inf
    """If no frame has come for longer, the answer to a start gives the age. A recording's frames never grow stale."""


@dataclass(eq=False)
class Target:
    id: str
    box: Box
    stamp: int
    class_id: str
    steps_left: int
    """How many more past frames it may be tracked through before it joins the newest."""
    first_frame: Frame | None = None
    deadline: float = math.inf
    tracker: Any = None
    result: TrackResult | None = None
    number: int = 0
    """That of the last frame it saw."""
    trail: list[Frame] = field(default_factory=list)
    """The frames from before the history that it has yet to pass."""
    tracker_seconds: float = 0.0
    """Its share of the time that its last frame took."""
    detector_restarts: int = 0
    """Since someone started it."""
    is_replaceable: bool = True
    """Whether a detector may restart it. Not once it was loaded, or has heard a "no": that would be forgotten."""
    track_id: int = 0
    """The result's track as clients know it. Each tracker counts from 1, so the manager numbers the tracks anew."""
    tracks: dict[int, int] = field(default_factory=dict)
    """Its latest tracks: the tracker's own number, and the manager's."""
    track_numbers: Iterator[int] = field(default_factory=lambda: count(1))
    serial: int = field(default_factory=count(1).__next__)
    """Tells it from an earlier target of the same id."""

    def record(self, frame: Frame, result: TrackResult, tracker_seconds: float) -> None:
        self.result, self.number, self.tracker_seconds = result, frame.number, tracker_seconds
        self.first_frame = None
        self.trail = self.trail[self.trail.index(frame) + 1 :] if frame in self.trail else []
        self.track_id = 0
        if own := getattr(result, "track_id", 0):  # a program's own tracker of the first release has none
            self.track_id = self.tracks[own] = self.tracks.pop(own, 0) or next(self.track_numbers)
            if len(self.tracks) > _KEPT_TRACKS:
                del self.tracks[next(iter(self.tracks))]


class TargetManager:
    """Any thread may call it. `changed` guards it and is never held while a frame is tracked, so it answers at once.

    A request gives its answer in words, or raises the reason why not.
    """

    def __init__(self, limits: Limits | None = None, caught: ErrorHandler = nullcontext) -> None:
        """`caught` hears of a waiting box that is given up. Without it, `add_frame` raises that."""
        self.limits, self._caught = limits or Limits(), caught
        self.changed = threading.Condition()
        self.history, self.detections = History(), DetectorHistory()
        self._track_numbers = count(1)
        self.live: dict[str, Target] = {}
        self.starting: dict[str, Target] = {}
        """A target stays here until it has caught up. Meanwhile a live one of the same id goes on."""

    def add_frame(self, frame: Frame) -> None:
        with self.changed:
            self.history.add(frame, self.limits.buffer_mb * 1e6)
            for target in list(self.starting.values()):
                if target.first_frame is None and target.tracker is None:
                    with self._caught(f"cannot start {target.id!r}"):
                        self._place_waiting(target, frame)
            self.changed.notify()

    def start(self, target_id: str, box: Box, stamp: int = 0, class_id: str = "", trail: Sequence[Frame] = ()) -> str:
        """Start a target, or restart the one of that id, on the frame nearest to `stamp`; zero is the newest.

        A caller that keeps past frames itself gives a `trail` instead: the box's frame, and any that lead from there to
        the history's oldest.
        """
        target_id = checked_id(target_id or DEFAULT_ID)
        target = Target(target_id, checked_box(box), stamp, class_id, self.limits.catch_up_frames, trail=list(trail))
        with self.changed:
            self._check_room(target_id)
            frame = trail[0] if trail else self.history.find(stamp)
            if frame is not None:
                clip_box(box, *frame.size)
                self.history.release(frame)
            target.first_frame = frame
            self._add(target)
            newest, now = self.history.newest, time.monotonic()
        answer = f"{target_id!r} " + ("starts" if frame else "will start when its image arrives")
        if newest and now - newest.arrival > self.limits.stale_seconds:
            which = "its image" if frame else "the newest image"
            answer += f", but {which} is {now - (frame or newest).arrival:.1f} s old"
        return answer

    def add_detections(self, message: Detections) -> Detections:
        """Gives the message with the ids that `start_on_detection` takes."""
        with self.changed:
            if message.restarts:
                self.changed.notify()
            return self.detections.add(message)

    def start_on_detection(self, target_id: str, detection_id: str, stamp: int = 0) -> str:
        with self.changed:
            newest = self.history.newest
            found, stamp = self.detections.find(detection_id, stamp, newest.arrival if newest else time.monotonic())
            return self.start(target_id, found.box, stamp, found.class_id)

    def replaceable(self, target_id: str) -> Target | None:
        """That target, if it is lost and a detector may restart it."""
        with self.changed:
            target = self.live.get(target_id)
            is_free = target and target.is_replaceable and target_id not in self.starting
            return target if is_free and self.needs_box(target_id) else None

    def restart(self, lost: Target, found: Found, stamp: int) -> None:
        """On a detector's box, unless someone has started or stopped the target meanwhile."""
        with self.changed:
            if self.replaceable(lost.id) is lost:
                self.start(lost.id, found.box, stamp, found.class_id)
                self.starting[lost.id].detector_restarts = lost.detector_restarts + 1

    def add_loaded(self, target_id: str, tracker: Any, result: TrackResult) -> None:
        """A tracker that has its target already. It joins on the newest frame."""
        target = Target(checked_id(target_id), result.box, 0, "", 0, tracker=tracker, result=result)
        target.is_replaceable = False
        with self.changed:
            self._check_room(target_id)
            self._add(target)

    def running(self, target_id: str) -> Target:
        """The live target of that id."""
        target_id = target_id or DEFAULT_ID
        with self.changed:
            self._check_exists(target_id)
            if target_id not in self.live:
                raise PrdimpError(f"{target_id!r} has no result yet")
            return self.live[target_id]

    def hold(self, stamp: int) -> str:
        """Keep a frame while someone draws a box on it."""
        with self.changed:
            if (frame := self.history.find(stamp)) is None:
                raise PrdimpError("that image has not arrived")
            self.history.hold(frame)
        return f"the image is kept for {HOLD_SECONDS:.0f} s"

    def stop(self, target_id: str) -> str:
        target_id = target_id or DEFAULT_ID
        with self.changed:
            self._check_exists(target_id)
            self.live.pop(target_id, None)
            self.starting.pop(target_id, None)
        return f"{target_id!r} stopped"

    def reset(self) -> str:
        with self.changed:
            stopped = len(self.states())
            self.live.clear()
            self.starting.clear()
        return f"{stopped} stopped"

    def states(self) -> dict[str, str]:
        with self.changed:
            live = {name: str(t.result.state) for name, t in self.live.items() if t.result}
            return live | {
                name: "starting" if t.first_frame or (t.tracker and self.history.newest) else "waiting"
                for name, t in self.starting.items()
            }

    def needs_box(self, target_id: str) -> bool:
        return self.states().get(target_id, State.LOST) == State.LOST

    def tracked_on(self, frame: Frame) -> list[Target]:
        """The live targets whose result is for `frame`, oldest first."""
        with self.changed:
            return [target for target in self.live.values() if target.number == frame.number]

    def next_frame(self, target: Target) -> Frame | None:
        """For a starting target: its first frame, then past ones, and None once only the newest is left.

        The backlog is spread over the steps that are left, so even a slow tracker arrives.
        """
        with self.changed:
            if target.tracker is None:
                return target.first_frame
            backlog = [*target.trail, *self.history.after(target.number)]
            if len(backlog) < 2 or target.steps_left <= 0:
                return None
            return backlog[(len(backlog) - 1) // (target.steps_left + 1)]

    def promote(self) -> set[str]:
        """Make live the targets that have caught up, and give their ids."""
        with self.changed:
            ready = [name for name, target in self.starting.items() if target.tracker and not self.next_frame(target)]
            self.live.update({name: self.starting.pop(name) for name in ready})
        return set(ready)

    def abandon(self, target: Target) -> None:
        """Give up a start. A live target of the same id goes on."""
        with self.changed:
            if self.starting.get(target.id) is target:
                del self.starting[target.id]

    def discard_frame(self, frame: Frame) -> None:
        """Forget a frame that would not decode. Boxes that were to start on it take the next one."""
        with self.changed:
            self.history.discard(frame)
            for target in self.starting.values():
                target.trail = [each for each in target.trail if each is not frame]
                if target.first_frame is frame:
                    later = [*target.trail, *self.history.after(frame.number)]
                    target.first_frame, target.stamp = next(iter(later), None), 0

    def _has(self, target_id: str) -> bool:
        return target_id in self.live or target_id in self.starting

    def _check_exists(self, target_id: str) -> None:
        if not self._has(target_id):
            raise PrdimpError(f"there is no target {target_id!r}; there are: {', '.join(self.states()) or 'none'}")

    def _check_room(self, target_id: str) -> None:
        if not self._has(target_id) and len({*self.live, *self.starting}) >= self.limits.max_targets:
            raise TargetLimitError(f"max_targets is {self.limits.max_targets}: stop a target first")

    def _add(self, target: Target) -> None:
        target.track_numbers = self._track_numbers  # so that an answer never reaches a track of a later start
        self.starting[target.id] = target
        self.changed.notify()

    def _place_waiting(self, target: Target, frame: Frame) -> None:
        if frame.stamp >= target.stamp or frame.stamp == 0:
            target.first_frame = frame
            return
        target.deadline = min(target.deadline, time.monotonic() + STAMP_WAIT_SECONDS)
        if frame.arrival > target.deadline:
            self.abandon(target)
            raise BoxError(
                f"the box is stamped {(target.stamp - frame.stamp) / 1e9:.2f} s after the newest image: "
                "use the image's stamp, or zero"
            )
