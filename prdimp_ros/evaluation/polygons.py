"""VOT's rotated boxes."""

import numpy as np

from prdimp_ros.geometry import Box


def corners(box: Box | np.ndarray) -> np.ndarray:
    x, y, w, h = box
    return np.array([[x, y], [x + w, y], [x + w, y + h], [x, y + h]], np.float64)


def area(polygon: np.ndarray) -> float:
    x, y = polygon.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def _clipped(polygon: np.ndarray, box: Box | np.ndarray) -> np.ndarray:
    """The part of a polygon inside a box, cut one side at a time."""
    x, y, w, h = box
    for axis, limit, sign in ((0, x, 1), (0, x + w, -1), (1, y, 1), (1, y + h, -1)):
        depth, kept = (polygon[:, axis] - limit) * sign, []
        for index, point in enumerate(polygon):
            before, now = depth[index - 1], depth[index]
            if (before < 0) != (now < 0):
                kept.append(point + (polygon[index - 1] - point) * now / (now - before))
            if now >= 0:
                kept.append(point)
        polygon = np.reshape(kept, (-1, 2))
    return polygon


def polygon_overlap(box: Box | np.ndarray, polygon: np.ndarray, size: tuple[int, int]) -> float:
    """The IoU of what lies inside an image of this width and height."""
    if not np.isfinite(box).all():
        return 0.0
    image = Box(0, 0, *size)
    truth = _clipped(polygon, image)
    shared = area(_clipped(truth, box))
    if shared < 1e-6:  # rounding leaves slivers along a shared edge
        return 0.0
    return min(shared / (area(truth) + area(_clipped(corners(box), image)) - shared), 1.0)


def box_of_equal_area(polygon: np.ndarray) -> Box:
    """The enclosing box, shrunk to the polygon's area. A rotated target fills little of the whole one."""
    extent = np.ptp(polygon, axis=0)
    width, height = extent * np.sqrt(area(polygon) / extent.prod())
    cx, cy = polygon.min(0) + extent / 2
    return Box.from_center(cx, cy, width, height)
