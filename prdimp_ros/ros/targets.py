"""Which targets there are, and the images that they wait for. No ROS and no tracking happen here.

The node's callbacks change this under `changed`, which is never held while an image is processed. That is why
services can answer at once.
"""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any

from prdimp_ros.errors import BoxError, PrdimpError
from prdimp_ros.geometry import Box, checked_box, clip_box
from prdimp_ros.io.messages import DEFAULT_ID
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.history import HOLD_SECONDS, Frame, History
from prdimp_ros.ros.settings import NodeSettings
from prdimp_ros.tracking.result import State, TrackResult

MAX_ID_LENGTH = 128
STAMP_WAIT_SECONDS = 5.0


@dataclass(eq=False)
class Target:
    id: str
    box: Box
    stamp: int
    class_id: str
    steps_left: int
    """How many more buffered images it may be tracked through before it joins the newest."""
    first_frame: Frame | None = None
    deadline: float = math.inf
    tracker: Any = None
    result: TrackResult | None = None
    number: int = 0
    """That of the last image it saw."""


class Targets:
    def __init__(self, settings: NodeSettings, faults: Faults) -> None:
        self.settings, self._faults = settings, faults
        self.changed = threading.Condition()
        self.history = History()
        self.live: dict[str, Target] = {}
        self.starting: dict[str, Target] = {}
        """A target stays here until it has caught up. Meanwhile a live one of the same id goes on."""

    def add_frame(self, frame: Frame) -> None:
        with self.changed:
            self.history.add(frame, self.settings.buffer_mb * 1e6)
            for target in list(self.starting.values()):
                if target.first_frame is None and target.tracker is None:
                    with self._faults.caught(f"cannot start {target.id!r}"):
                        self._place_waiting(target, frame)
            self.changed.notify()

    def start(self, target_id: str, box: Box, stamp: int = 0, class_id: str = "") -> str:
        """Accept a box and say what will happen, or raise the reason why not."""
        target_id = target_id or DEFAULT_ID
        if len(target_id) > MAX_ID_LENGTH:
            raise PrdimpError(f"an id may have at most {MAX_ID_LENGTH} characters")
        target = Target(target_id, checked_box(box), stamp, class_id, self.settings.catch_up_frames)
        with self.changed:
            if len({target_id, *self.live, *self.starting}) > self.settings.max_targets and not self._has(target_id):
                raise PrdimpError(f"max_targets is {self.settings.max_targets}: stop a target first")
            frame = self.history.find(stamp)
            if frame is not None:
                clip_box(box, *frame.size)
                self.history.release(frame)
            target.first_frame = frame
            self.starting[target_id] = target
            self.changed.notify()
        return f"{target_id!r} " + ("starts" if frame else "will start when its image arrives")

    def hold(self, stamp: int) -> str:
        with self.changed:
            if (frame := self.history.find(stamp)) is None:
                raise PrdimpError("that image has not arrived")
            self.history.hold(frame)
        return f"the image is kept for {HOLD_SECONDS:.0f} s"

    def stop(self, target_id: str) -> str:
        target_id = target_id or DEFAULT_ID
        with self.changed:
            if not self._has(target_id):
                raise PrdimpError(f"there is no target {target_id!r}; there are: {', '.join(self.states()) or 'none'}")
            self.live.pop(target_id, None)
            self.starting.pop(target_id, None)
        return f"{target_id!r} stopped"

    def reset(self) -> str:
        with self.changed:
            count = len(self.states())
            self.live.clear()
            self.starting.clear()
        return f"{count} stopped"

    def states(self) -> dict[str, str]:
        with self.changed:
            live = {name: str(t.result.state) for name, t in self.live.items() if t.result}
            return live | {
                name: "starting" if t.first_frame or t.tracker else "waiting" for name, t in self.starting.items()
            }

    def needs_box(self, target_id: str) -> bool:
        return self.states().get(target_id, State.LOST) == State.LOST

    def abandon(self, target: Target) -> None:
        with self.changed:
            if self.starting.get(target.id) is target:
                del self.starting[target.id]

    def discard_frame(self, frame: Frame) -> None:
        """Forget an image that would not decode. Boxes that were to start on it take the next one."""
        with self.changed:
            self.history.discard(frame)
            for target in self.starting.values():
                if target.first_frame is frame:
                    target.first_frame, target.stamp = next(iter(self.history.after(frame.number)), None), 0

    def _has(self, target_id: str) -> bool:
        return target_id in self.live or target_id in self.starting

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
