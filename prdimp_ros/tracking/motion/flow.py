"""How the target turns and grows from frame to frame, by optical flow inside its box."""

import cmath
import math
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box, portrait, share_inside, upright_box
from prdimp_ros.tracking.motion import constants as const
from prdimp_ros.tracking.motion.bounds import scaled
from prdimp_ros.tracking.motion.similarity import fit_similarity

_STEPS = np.linspace(-1, 1, const.FLOW_POINTS)
_GRID = (_STEPS[:, None] + 1j * _STEPS).ravel()
_DISC = _GRID[np.abs(_GRID) <= 1.01]


class _View(NamedTuple):
    grey: np.ndarray
    extent: float
    """Its side in the image."""
    size: float
    """Of the target's box."""
    track_id: int
    stamp: float


class TargetFlow:
    def __init__(self) -> None:
        self._last: _View | None = None
        self._change: complex | None = None
        """Turn and scale since the last measurement, or None if the flow showed no rigid motion."""
        self.swelling = 0.0
        """The log of the factor by which the box has lately grown more than its pixels."""

    @property
    def turn(self) -> float:
        """The target's own, beyond the camera's."""
        return const.FLOW_TURN_GAIN * cmath.phase(self._change) if self._change else 0.0

    def bounded(self, measured: Box, last_size: float, usual_size: float) -> Box:
        """A box that outgrows its usual size while its pixels do not is taking in a neighbour or the background."""
        if not self._change:
            return measured
        largest = max(last_size * abs(self._change) * math.exp(const.FLOW_GROWTH), usual_size)
        return scaled(measured, largest / measured.size) if measured.size > largest else measured

    def measure(self, image: np.ndarray, box: Box, turn: float, roll: float, track_id: int, stamp: float) -> None:
        """`box` is along axes that are turned by `turn`, and `roll` is the sum of the camera's turns so far."""
        extent = const.FLOW_EXTENT * max(box.w, box.h)
        pixels = portrait(image, Box.from_center(*box.center, extent, extent), const.FLOW_SIDE, roll)
        grey = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY) if pixels.ndim == 3 and pixels.shape[2] > 1 else pixels
        last, self._last, self._change = self._last, _View(grey, extent, box.size, track_id, stamp), None
        is_whole = share_inside(upright_box(box, turn), Box(0, 0, *image.shape[1::-1])) > const.FLOW_INSIDE
        if is_whole and last and last.track_id == track_id and 0 <= stamp - last.stamp < const.FLOW_SECONDS:
            offsets = (box.w * _DISC.real + 1j * box.h * _DISC.imag) * cmath.exp(1j * (turn - roll))
            points = const.FLOW_SIDE * (const.FLOW_REACH * offsets / extent + 0.5 + 0.5j)
            if change := _rigid_change(last.grey, grey, points):
                self._change = change * extent / last.extent
                self.swelling += math.log(box.size / last.size / abs(self._change))
        self.swelling *= const.SWELLING_FADING


def _rigid_change(before: np.ndarray, after: np.ndarray, points: np.ndarray) -> complex | None:
    """The turn and scale that most of the `points` of the later picture agree on."""
    ends = points.astype(np.complex64).view(np.float32).reshape(-1, 2)
    starts, status, _ = cv2.calcOpticalFlowPyrLK(after, before, ends, ends.copy(), winSize=(9, 9), maxLevel=1)
    found, fewest = status.ravel() > 0, const.FLOW_AGREEING * len(points)
    fit = fit_similarity(starts[found], ends[found], const.FLOW_INLIER, fewest, const.FLOW_TRIALS)
    return fit.spin if fit else None
