"""One target in the world, from its boxes and the camera's poses."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import NoFixError, PrdimpError, SettingError
from prdimp_ros.geometry import Box, checked_box
from prdimp_ros.options import override
from prdimp_ros.world import constants as const
from prdimp_ros.world.camera import Camera
from prdimp_ros.world.fix import Fix, checked_seconds
from prdimp_ros.world.measurement import Cues, Measurement, measure
from prdimp_ros.world.motion import MotionFilter
from prdimp_ros.world.settings import LocatorSettings

_FAR_OUTSIDE = 1e5  # pixels: where a target is put that the camera cannot see at all
_NOT_SEEN = "the target has not been located yet"


class _View(NamedTuple):
    """How the target looked when it was last measured."""

    box: Box
    metres: float
    center: np.ndarray
    """From its foot."""


class Locator:
    """Estimates where one target stands and how it moves.

    `ground_height` is the z of the ground that it stands on, and `target_height` its height, in metres. Leave out what
    you do not know, or what does not hold: a flying target has no ground. Further keywords are `LocatorSettings`.
    """

    def __init__(
        self, camera: Camera, ground_height: float | None = None, target_height: float | None = None, **settings: Any
    ) -> None:
        if not isinstance(camera, Camera):
            raise PrdimpError(f"a Locator needs a Camera, not {camera!r}")
        self.camera = camera
        """It may be replaced between two frames, as when the lens zooms."""
        self.settings = override(LocatorSettings(), settings)
        self._ground_height = _metres("ground_height", ground_height, -math.inf)
        self._target_height = _metres("target_height", target_height, 0.0) or None
        self.reason = _NOT_SEEN
        """Why the last `update` gave no fix, or did not count its box. Otherwise it is empty."""
        self._filter: MotionFilter | None = None
        self._last: tuple[Fix, _View] | None = None
        self._jumps = 0

    def update(
        self,
        box: Iterable[float] | None,
        covariance: ArrayLike | None,
        pose: ArrayLike | None,
        stamp: float,
        depth: float | None = None,
        depth_deviation: float = 0.0,
    ) -> Fix | None:
        """The fix after one more frame, or None, with the cause in `reason`.

        `box` is `x, y, w, h` in pixels, and `covariance` that of its `cx, cy, w, h`; None takes 5% of its sides. `pose`
        is the 4×4 transform from the optical frame to the world, whose z is up, and `stamp` is in seconds. `depth` is
        the target's distance along the optical axis in metres; zero or NaN is none.

        Give None for the box if the target is hidden, or if the box may be on something else. The fix then coasts, for
        up to `coast_seconds`. A box that has no usable cue gives None, but the estimate is kept for the next frame.
        """
        stamp = checked_seconds(stamp)
        if box is None:
            return self._coast(stamp)
        box, pose = checked_box(box), _checked_pose(pose)
        try:
            measurement = self._measure(box, covariance, pose, depth, depth_deviation)
        except NoFixError as error:
            self.reason = str(error)
            return None
        motion = self._advanced(stamp)
        if motion and not motion.correct(measurement):
            self._jumps += 1
            if self._jumps < const.JUMP_FRAMES and stamp > motion.seen:
                self.reason = "the box is too far from where the target was"
                return motion.fix()
            motion = None
        self._filter, self._jumps, self.reason = motion or MotionFilter(measurement, stamp), 0, ""
        fix, metres = self._filter.fix(), math.dist(measurement.center, pose[:3, 3])
        self._last = fix, _View(box, metres, measurement.center - measurement.position)
        return fix

    def measure(
        self,
        box: Iterable[float],
        covariance: ArrayLike | None,
        pose: ArrayLike,
        depth: float | None = None,
        depth_deviation: float = 0.0,
    ) -> Measurement:
        """What this frame alone says, or a `NoFixError`. It has the foot's `position` and its 3×3 `covariance`."""
        return self._measure(checked_box(box), covariance, _checked_pose(pose), depth, depth_deviation)

    def expected(self, pose: ArrayLike, stamp: float) -> tuple[float, float, float, float, float] | None:
        """Where a camera at `pose` should see the target: `x, y, w, h`, and the deviation of the centre, in pixels.

        The box may be far outside the image. It is None where `update` could not coast. Any thread may ask.
        """
        last, camera, pose = self._last, self.camera, _checked_pose(pose)
        if last is None or not 0 <= checked_seconds(stamp) - last[0].stamp <= self.settings.coast_seconds:
            return None
        fix, view = last[0].predict(stamp), last[1]
        rotation = pose[:3, :3]
        center = (fix.position + view.center - pose[:3, 3]) @ rotation - camera.origin
        metres = max(math.hypot(*center), 1e-3)
        step, scale = metres * 1e-4, view.metres / metres
        pixels = camera.pixels(center + step * np.eye(4, 3, -1))
        if not abs(pixels).max() < _FAR_OUTSIDE:
            return _FAR_OUTSIDE, _FAR_OUTSIDE, view.box.w, view.box.h, view.box.size
        slope = (pixels[1:] - pixels[0]).T / step @ rotation.T
        turn = math.radians(math.hypot(self.settings.mounting_error, self.settings.pose_noise)) * metres
        spread = slope @ (fix.covariance[:3, :3] + turn**2 * np.eye(3)) @ slope.T
        box = Box.from_center(pixels[0, 0], pixels[0, 1], view.box.w * scale, view.box.h * scale)
        return *box, math.sqrt(np.linalg.eigvalsh(spread)[-1])

    def reset(self) -> None:
        """Forget the estimate. Call it when the boxes move to another object, which has its own velocity."""
        self._filter = self._last = None
        self.reason = _NOT_SEEN

    def _measure(
        self, box: Box, covariance: ArrayLike | None, pose: np.ndarray, depth: float | None, deviation: float
    ) -> Measurement:
        cues = Cues(self._ground_height, self._target_height, _checked_depth(depth), deviation)
        with np.errstate(all="ignore"):  # an absurd box ends as NaN, which is no fix
            return measure(self.camera, box, _checked_covariance(covariance, box), pose, cues, self.settings)

    def _coast(self, stamp: float) -> Fix | None:
        motion = self._advanced(stamp)
        if motion:
            self.reason = ""
        return motion.fix() if motion else None

    def _advanced(self, stamp: float) -> MotionFilter | None:
        """The filter at `stamp`, if it is still of use."""
        if self._filter and stamp < self._filter.stamp:
            self.reset()  # a recording looped, or the clock was set
        if self._filter and stamp - self._filter.seen > self.settings.coast_seconds:
            self.reset()
            self.reason = f"the target has not been located for over {self.settings.coast_seconds:g} s"
        if self._filter:
            self._filter.predict(stamp)
        return self._filter


def _metres(name: str, value: object, least: float) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise SettingError(f"{name} must be a finite number of metres or None, not {value!r}")
    if float(value) < least:
        raise SettingError(f"{name} must be at least {least:g}, not {value}")
    return float(value)


def _checked_depth(depth: object) -> float | None:
    if depth is not None and not isinstance(depth, numbers.Real):
        raise PrdimpError(f"a depth is one number of metres, not a {type(depth).__name__}")
    return float(depth) if depth is not None and 0 < float(depth) < math.inf else None


def _four_by_four(values: Any, what: str) -> np.ndarray:
    try:
        matrix = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise PrdimpError(f"{what} must be a 4×4 matrix of finite numbers")
    return matrix


def _checked_covariance(covariance: ArrayLike | None, box: Box) -> np.ndarray:
    if covariance is None:
        return np.diag(np.square(const.USUAL_BOX_ERROR * np.array([box.w, box.h, box.w, box.h])))
    return _four_by_four(covariance, "the box's covariance")


def _checked_pose(pose: ArrayLike | None) -> np.ndarray:
    matrix = _four_by_four(pose, "the pose")
    (a, b, c, _), (d, e, f, _), (g, h, i, _), last = matrix.tolist()
    volume = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    # Only a rotation has both this volume and this norm.
    is_rotation = abs(volume - 1) < 0.02 and abs(math.hypot(a, b, c, d, e, f, g, h, i) - math.sqrt(3)) < 0.01
    if not is_rotation or math.dist(last, (0, 0, 0, 1)) > 1e-6:
        raise PrdimpError("the pose must hold a rotation, with the camera's place in its last column")
    return matrix
