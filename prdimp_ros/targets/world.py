"""Named targets in a frame that stands still, and what that tells their trackers. For the node and for bags alike."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from prdimp_ros.errors import NoFixError, TransformError
from prdimp_ros.options import option
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.world import Camera, Fix, Locator, LocatorSettings
from prdimp_ros.world.measurement import Measurement

AHEAD_SECONDS = (
    0.15  # tracking waits for no transform, but extrapolates one this far: a period of a 10 Hz pose and more
)
TRAIL_STEP_METRES = 0.25  # between two points of a trail, so that a target that stands does not use it up
TRAIL_POINTS = 120  # 30 m of it
_ABSENCE_SECONDS = 0.5  # after a longer one, a look-alike that shows itself first may be taken for the target
_PROBATION_SECONDS = 0.75  # so such a find is not followed for this long, in which the target usually shows itself too
_SLIP_SECONDS = 1.0  # a look-alike that crosses in front may carry the box along for this long, and so bend the course
_MOST_RECENT = 1000  # fixes; it bounds the memory if the stamps stand still
_SAME_TIME = 1e-3  # seconds: above the rounding of stamps, and below any camera's period

Lookup = Callable[[str, str, int, float], np.ndarray]
"""As `TransformBuffer.lookup`."""
Expectation = tuple[float, float, float, float, float]


@dataclass(frozen=True)
class WorldSettings(LocatorSettings):
    target_frame: str = option("", "The tf frame to locate targets in, which stands still with z up; empty is off")
    ground_height: float = option(0.0, "The ground's z in `target_frame`, in metres", -1e5, 1e5)
    on_ground: bool = option(True, "The targets stand on that ground; false for those that fly, or in hills")
    target_height: float = option(0.0, "The target's height in metres, which gives its range; 0 is off", 0.0, 1e3)
    target_height_error: float = option(0.1, "Standard deviation of that height, as a share of it", 0.0, 1.0)
    target_pose_error: float = option(3.0, "Most metres of standard deviation for `~/target_pose`", 0.0, 1e5)

    def locator(self, camera: Camera) -> Locator:
        errors = {each.name: getattr(self, each.name) for each in dataclasses.fields(LocatorSettings)}
        return Locator(camera, self.ground_height if self.on_ground else None, self.target_height, **errors)


class View(NamedTuple):
    """The camera as it took one image."""

    camera: Camera
    pose: np.ndarray


class Seen(NamedTuple):
    """One target in one image."""

    serial: int
    """Differs after each start, also under the same id."""
    result: TrackResult
    depth: float | None = None
    depth_deviation: float = 0.0


class Placement(NamedTuple):
    fix: Fix | None
    status: str
    """Where the fix is from, or why there is none."""
    doubt: str = "there is no fix"
    """Why a robot should not drive toward it. Empty if it may."""
    bearing: float = 0.0
    """From the camera to the target, in radians about z."""
    trail: tuple[np.ndarray, ...] = ()


@dataclass
class _Located:
    serial: int
    settings: WorldSettings
    locator: Locator
    track_id: int = 0
    last_counted: float = math.inf
    found_at: float = -math.inf
    """The stamps of the last box that counted, and of the first one after an absence."""
    trail: deque[np.ndarray] = field(default_factory=lambda: deque(maxlen=TRAIL_POINTS))
    recent: deque[Fix] = field(default_factory=lambda: deque(maxlen=_MOST_RECENT))
    """The fixes of the last `_SLIP_SECONDS` in which boxes counted."""

    def remember(self, fix: Fix) -> None:
        self.recent.append(fix)
        while not 0 <= fix.stamp - self.recent[0].stamp <= _SLIP_SECONDS:
            self.recent.popleft()

    def was_heading_for(self, found: Measurement, stamp: float) -> bool:
        """Before its last boxes, which may have slipped. No turn is allowed for, or a look-alike would fit as well."""
        course = dataclasses.replace(self.recent[0].predict(stamp), since_seen=0.0)
        return course.can_reach(found.position, found.covariance)


def _counted(located: _Located, seen: Seen, view: View) -> tuple[Fix | None, str]:
    """The fix with a `tracking` box, and the reason if that did not count."""
    locator, result, depth = located.locator, seen.result, (seen.depth, seen.depth_deviation)
    locator.camera = view.camera
    if result.track_id != located.track_id:
        if coasted := locator.update(None, None, None, result.stamp):
            try:
                found = locator.measure(result.box, result.covariance, view.pose, *depth)
            except NoFixError as error:
                return coasted, str(error)
            is_in_reach = coasted.can_reach(found.position, found.covariance)
            if not (is_in_reach or located.was_heading_for(found, result.stamp)):
                return coasted, "the box is on something that is too far from where the target was heading"
        locator.reset()
        located.track_id = result.track_id
        if result.stamp - located.last_counted > _ABSENCE_SECONDS:
            located.found_at = result.stamp
    located.last_counted = result.stamp
    if fix := locator.update(result.box, result.covariance, view.pose, result.stamp, *depth):
        located.remember(fix)
    return fix, locator.reason


class WorldTargets:
    """One thread may `update` it, while others ask for hints."""

    def __init__(self, settings: Callable[[], WorldSettings], lookup: Lookup) -> None:
        self._settings, self._lookup = settings, lookup
        self._located: dict[str, _Located] = {}

    def pose(self, frame_id: str, stamp: int, ahead: float = 0.0) -> np.ndarray:
        """Of an image's frame, or a `TransformError` that names both frames."""
        target_frame = self._settings().target_frame
        try:
            return self._lookup(target_frame, frame_id, stamp, ahead)
        except TransformError as error:
            raise TransformError(f"no transform from {target_frame!r} to {frame_id!r}: {error}") from None

    def keep_only(self, names: Container[str]) -> None:
        self._located = {name: each for name, each in self._located.items() if name in names}

    def update(self, name: str, seen: Seen, view: View | str) -> Placement:
        """In place of a `View`, give the reason why there is none. The target then coasts."""
        settings, located, result = self._settings(), self._located.get(name), seen.result
        if located is None or located.serial != seen.serial or located.settings != settings:
            if isinstance(view, str):
                self._located.pop(name, None)
                return Placement(None, f"none: {view}")
            located = self._located[name] = _Located(seen.serial, settings, settings.locator(view.camera))
        locator, fix = located.locator, None
        # An `uncertain` box may be on a stranger.
        cause = view if isinstance(view, str) else "" if result.state is State.TRACKING else f"it is {result.state}"
        # A picture that repeats was not taken from this pose.
        if not cause and isinstance(view, View) and not (result.since_seen and located.trail):
            fix, cause = _counted(located, seen, view)
        if (fix := fix or locator.update(None, None, None, result.stamp)) is None:
            located.trail.clear()
            return Placement(None, f"none: {cause or locator.reason}")
        if not located.trail or (not cause and math.dist(fix.position, located.trail[-1]) > TRAIL_STEP_METRES):
            located.trail.append(fix.position)
        if not cause and fix.since_seen > result.since_seen + _SAME_TIME:
            cause = "the picture repeats"
        status, doubt, bearing = f"coasting: {cause}" if cause else f"from {' and '.join(fix.cues)}", cause, 0.0
        if not cause and isinstance(view, View):
            bearing = math.atan2(fix.position[1] - view.pose[1, 3], fix.position[0] - view.pose[0, 3])
            if (deviation := fix.deviation) > settings.target_pose_error:
                doubt = f"its error of {deviation:.1f} m is past target_pose_error"
            elif 0 <= result.stamp - located.found_at < _PROBATION_SECONDS:
                doubt = "it has only just been found again"
        return Placement(fix, status, doubt, bearing, tuple(located.trail))

    def camera_motion(self, last: TrackResult, camera: Camera, frame_id: str, stamp: int) -> np.ndarray | None:
        """The 2×3 map near the box that the camera's turn makes, from a result's image to a later one, if tf has it."""
        earlier = round(last.stamp * 1e9)
        try:
            before, now = (self.pose(frame_id, each, AHEAD_SECONDS)[:3, :3] for each in (earlier, stamp))
        except TransformError:
            return None
        return camera.turned_by(before.T @ now, last.box.center) if stamp > earlier else None

    def expected(self, name: str, serial: int, frame_id: str, stamp: int) -> Expectation | None:
        """Where a target should be in an image, as `Tracker.update` takes it."""
        located = self._located.get(name)
        if located is None or located.serial != serial:
            return None
        try:
            return located.locator.expected(self.pose(frame_id, stamp, AHEAD_SECONDS), stamp / 1e9)
        except TransformError:
            return None
