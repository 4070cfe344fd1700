"""From pixels to rays and metres, in the camera's optical frame: x right, y down, z forward."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import ImageError, PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.world.lens import Lens

MIN_VALID_DEPTH = 0.2
_LEAST_AHEAD = 0.3  # of a turned ray's z: further aside, the picture's motion is no similarity
_COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
_shared_lens = lru_cache(maxsize=4)(Lens)  # a `Camera` may be made for every image, but its lens seldom changes


@dataclass(frozen=True, eq=False, init=False)
class Camera:
    """A calibrated camera: `Camera(fx=…, fy=…, cx=…, cy=…)` in pixels as OpenCV counts them, or `Camera.from_info`.

    Give `size=(width, height)` too, so that a box which the image's edge cuts is known as such.
    """

    matrix: np.ndarray
    """The 3×3 intrinsics of the full sensor."""
    distortion: np.ndarray
    """OpenCV's coefficients: four for a fisheye, and otherwise eight."""
    fisheye: bool
    """Whether the lens is `equidistant`."""
    binning: np.ndarray
    """The sensor's pixels in one of the image's, across and down."""
    offset: np.ndarray
    """Of the image on the sensor."""
    origin: np.ndarray
    """Where the rays start: not zero for the second camera of a rectified stereo pair."""
    size: tuple[int, int]
    """Of the images that this describes."""

    def __init__(
        self,
        matrix: ArrayLike | None = None,
        distortion: ArrayLike = (),
        fisheye: bool = False,
        binning: ArrayLike = (1, 1),
        offset: ArrayLike = (0.0, 0.0),
        origin: ArrayLike = (0.0, 0.0, 0.0),
        size: tuple[int, int] = (0, 0),
        *,
        fx: float | None = None,
        fy: float | None = None,
        cx: float | None = None,
        cy: float | None = None,
    ) -> None:
        if matrix is None:
            matrix = _intrinsics(fx, fy, cx, cy)
        elif (fx, fy, cx, cy) != (None,) * 4:
            raise PrdimpError("a Camera takes either a matrix or fx, fy, cx and cy")
        given, count = np.asarray(distortion, np.float64).ravel(), 4 if fisheye else 8
        if given[count:].any():
            raise PrdimpError(f"a lens has at most {count} distortion coefficients, not {len(given)}")
        arrays = {"matrix": matrix, "binning": binning, "offset": offset, "origin": origin}
        arrays["distortion"] = np.concatenate([given, np.zeros(count)])[:count]
        vars(self).update({name: np.asarray(each) for name, each in arrays.items()}, fisheye=fisheye, size=tuple(size))

    @classmethod
    def from_info(cls, info: Any, rectified: bool) -> "Camera":
        """From a `sensor_msgs/CameraInfo`."""
        projection = np.array(info.p, np.float64).reshape(3, 4)
        matrix = projection[:, :3] if rectified else np.array(info.k, np.float64).reshape(3, 3)
        distortion = np.array([] if rectified else info.d, np.float64)
        shift = projection[:2, 3] if rectified else np.zeros(2)
        if info.k[0] == 0 or min(matrix[0, 0], matrix[1, 1]) <= 0:
            raise PrdimpError("the camera is uncalibrated (its focal length is 0), so there is no ray or pose")
        if not all(np.isfinite(values).all() for values in (matrix, distortion, shift)):
            raise PrdimpError("the calibration is not finite")
        fisheye = not rectified and info.distortion_model == "equidistant"
        count = _COEFFICIENTS.get(info.distortion_model, 0)
        if distortion[count:].any():
            raise PrdimpError(
                f"the distortion model {info.distortion_model!r} with {len(distortion)} coefficients is not "
                "supported: track on rectified images and set `rectified`"
            )
        roi, binning = info.roi, np.maximum([int(info.binning_x), int(info.binning_y)], 1)
        width, height = np.array([roi.width or info.width, roi.height or info.height]) // binning
        return cls(
            np.ascontiguousarray(matrix),
            distortion[:count],
            fisheye,
            binning,
            np.array([roi.x_offset, roi.y_offset], np.float64),
            np.array([*(-shift / np.diag(matrix)[:2]), 0.0]),
            (int(width), int(height)),
        )

    def check_size(self, size: tuple[int, int]) -> None:
        """Raises if it describes images of another width and height."""
        if all(self.size) and self.size != size:
            raise PrdimpError("it describes {}x{} images, but they are {}x{}".format(*self.size, *size))

    @cached_property
    def _lens(self) -> Lens:
        return _shared_lens(tuple(self.distortion), self.fisheye)

    @cached_property
    def _in_image(self) -> list[float]:
        """`fx, fy, cx, cy` in the image's own pixels. Intrinsics count from a pixel's centre, boxes from its corner."""
        center = self.matrix[:2, 2] + 0.5 - self.offset
        return (np.array([np.diag(self.matrix)[:2], center]) / self.binning).ravel().tolist()

    def directions(self, points: ArrayLike) -> np.ndarray:
        """(n, 3) directions, of no set length, through (n, 2) image points. NaN where the lens model has no inverse."""
        (fx, fy, cx, cy), (x, y) = self._in_image, np.asarray(points, np.float64).reshape(-1, 2).T
        return self._lens.unproject((x - cx) / fx + (y - cy) * (1j / fy))

    def rays(self, points: ArrayLike) -> np.ndarray:
        """The `directions` with z = 1. NaN too for those that are not in front of the camera."""
        directions = self.directions(points)
        return directions / _positive(directions[:, 2:])

    def pixels(self, rays: np.ndarray) -> np.ndarray:
        """The inverse of `directions` and of `rays`."""
        (fx, fy, cx, cy), plane = self._in_image, self._lens.project(np.asarray(rays, np.float64))
        return np.column_stack([cx + fx * plane.real, cy + fy * plane.imag])

    def bearing(self, point: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Azimuth to the right and elevation upward, in radians, and their 2×2 derivative by the point; or NaN."""
        steps = 0.05 * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
        x, y, z = self.directions(np.asarray(point) + steps).T
        angles = np.column_stack([np.arctan2(x, z), np.arctan2(-y, np.hypot(x, z))])
        changes = angles[1:3] - angles[3:]
        changes -= 2 * np.pi * np.round(changes / (2 * np.pi))  # the azimuth jumps behind the camera
        return angles[0], changes.T / 0.1

    def turned(self, rotation: np.ndarray, point: ArrayLike) -> np.ndarray | None:
        """How the picture near a point moves as the camera turns by a rotation vector: a 2×3 similarity.

        None if that place is not in front of the camera, before or after.
        """
        return self.turned_by(cv2.Rodrigues(np.asarray(rotation, np.float64))[0], point)

    def turned_by(self, rotation: np.ndarray, point: Any) -> np.ndarray | None:
        """The same for a 3×3 rotation, whose columns are the camera's new axes in its old ones."""
        reach, center = float(self.matrix[0, 0]) / 20, complex(*point)
        x, y = self.binning.tolist()
        steps = reach / x, 1j * reach / y, -reach / x, -1j * reach / y
        if (ends := self._after_turn(rotation, [center + step for step in steps])) is None:
            return None
        spin = sum(step.conjugate() * end for step, end in zip(steps, ends, strict=True))
        spin /= sum(abs(step) ** 2 for step in steps)
        shift = sum(ends) / len(ends) - spin * center
        matrix = np.array([[spin.real, -spin.imag, shift.real], [spin.imag, spin.real, shift.imag]])
        return matrix if 0.2 < abs(spin) < 5 and abs(shift) < 1e6 else None

    def _after_turn(self, rotation: np.ndarray, points: list[complex]) -> list[complex] | None:
        if not self._lens.is_pinhole:
            rays = self.rays([(point.real, point.imag) for point in points]) @ rotation
            return (self.pixels(rays) @ (1, 1j)).tolist() if (rays[:, 2] > _LEAST_AHEAD).all() else None
        # This runs before each frame is tracked, and plain floats take a tenth of the time that such small arrays do.
        (fx, fy, cx, cy), (a, b, c, d, e, f, g, h, i), ends = self._in_image, rotation.ravel().tolist(), []
        for point in points:
            x, y = (point.real - cx) / fx, (point.imag - cy) / fy
            if not (z := c * x + f * y + i) > _LEAST_AHEAD:
                return None
            ends.append(complex(cx + fx * (a * x + d * y + g) / z, cy + fy * (b * x + e * y + h) / z))
        return ends

    def at_depth(self, values: np.ndarray) -> np.ndarray:
        """(n, 3) positions from rows of `cx, cy, w, h, depth`."""
        directions = self.directions(values[:, :2])
        if (directions[:, 2] <= 0).any():
            raise PrdimpError("a depth is measured along the axis, so it gives no position 90° or more from that")
        return self.origin + directions / directions[:, 2:] * values[:, 4:]

    def at_height(self, values: np.ndarray) -> np.ndarray:
        """(n, 3) positions from rows of `cx, cy, w, h, metres high`, for an upright target and a level camera."""
        centers, half = values[:, :2], values[:, 3:4] * (0, 0.5)
        directions = self.directions(np.vstack([centers - half, centers, centers + half]))
        top, middle, bottom = np.split(directions / np.hypot(directions[:, :1], directions[:, 2:]), 3)
        return self.origin + middle * values[:, 4:] / _positive((bottom - top)[:, 1:2])


def _intrinsics(fx: Any, fy: Any, cx: Any, cy: Any) -> np.ndarray:
    values = fx, fy, cx, cy
    if not all(isinstance(value, numbers.Real) and math.isfinite(value) for value in values) or min(fx, fy) <= 0:
        raise PrdimpError(f"a Camera needs fx, fy, cx and cy as finite numbers, with fx and fy above 0, not {values}")
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], np.float64)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def locate(
    place: Callable[[np.ndarray], np.ndarray], box: Box, covariance: np.ndarray, metres: float, deviation: float
) -> tuple[np.ndarray, np.ndarray]:
    """A position and its 3×3 covariance, to first order. `place` is `at_depth` or `at_height`."""
    mean = np.array([*box.center, box.w, box.h, metres])
    spread = np.zeros((5, 5))
    spread[:4, :4], spread[4, 4] = covariance, deviation**2
    steps = np.array([0.05, 0.05, box.w * 1e-3, box.h * 1e-3, metres * 1e-3])
    placed = place(np.vstack([mean, mean + np.diag(steps), mean - np.diag(steps)]))
    jacobian = (placed[1:6] - placed[6:]).T / (2 * steps)
    carried = jacobian @ spread @ jacobian.T
    if not np.isfinite(placed).all():
        raise PrdimpError("the calibration gives no position for this part of the image")
    return placed[0], (carried + carried.T) / 2


def depth_in_box(depth: np.ndarray, unit: float, box: Box, image_size: tuple[int, int]) -> tuple[float, float]:
    """The median depth in metres in the middle half of a box, and its robust standard deviation."""
    scale = np.array(depth.shape[::-1]) / image_size
    center, reach = np.array(box.center) * scale, np.array([box.w, box.h]) * scale / 4
    left, top = np.maximum(np.floor(center - reach), 0).astype(int)
    right, bottom = np.maximum(np.ceil(center + reach), 0).astype(int)
    stride = max(1, math.isqrt((right - left) * (bottom - top) // 1024))
    return _robust_depth(depth[top:bottom:stride, left:right:stride].astype(np.float64) * unit)


def depth_at(depth: np.ndarray, unit: float, points: np.ndarray, image_size: tuple[int, int]) -> tuple[float, float]:
    """The same at (N, 2) points of the image, such as a mask's."""
    inside = points[((points >= 0) & (points < image_size)).all(1)]
    columns, rows = (inside * depth.shape[::-1] // image_size).astype(int).T
    return _robust_depth(depth[rows, columns].astype(np.float64) * unit)


def _robust_depth(values: np.ndarray) -> tuple[float, float]:
    valid = values[np.isfinite(values) & (values > 0)]
    if valid.size <= MIN_VALID_DEPTH * values.size:
        raise ImageError(f"the depth is full of holes: {valid.size} of {values.size} pixels on the target are valid")
    median = float(np.median(valid))
    return median, 1.4826 * float(np.median(np.abs(valid - median)))
