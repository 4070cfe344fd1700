"""Boxes and crops: the one place that knows the pixel convention.

Coordinates are continuous, with the origin at the top-left corner of the top-left pixel. The centre of
pixel `[row, column]` is therefore `(column + 0.5, row + 0.5)`, and a box's centre is `x + w / 2`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import BoxError

Edges = tuple[int, int, int, int]
"""Left, top, right and bottom, in pixels."""


class Box(NamedTuple):
    """An upright box in pixels, as a named tuple `x, y, w, h`: its left edge, top edge, width and height.

    The origin is the top-left corner of the top-left pixel, so `Box(0, 0, 1, 1)` is that pixel.
    """

    x: float
    y: float
    w: float
    h: float

    @classmethod
    def from_center(cls, cx: float, cy: float, w: float, h: float) -> "Box":
        """From its centre, width and height."""
        return cls(float(cx - w / 2), float(cy - h / 2), float(w), float(h))

    @classmethod
    def from_corners(cls, x1: float, y1: float, x2: float, y2: float) -> "Box":
        """From two opposite corners in any order, as detectors and a dragged mouse give them."""
        (left, right), (top, bottom) = sorted(map(float, (x1, x2))), sorted(map(float, (y1, y2)))
        return cls(left, top, right - left, bottom - top)

    @classmethod
    def from_pixels(cls, rows: ArrayLike, columns: ArrayLike) -> "Box":
        """The smallest box that holds the pixels with these indices, as in `Box.from_pixels(*mask.nonzero())`."""
        rows, columns = np.asarray(rows, float), np.asarray(columns, float)
        if not rows.size or not columns.size:
            raise BoxError("a box needs at least one pixel")
        return cls.from_corners(columns.min(), rows.min(), columns.max() + 1, rows.max() + 1)

    def to_pixels(self, width: int | None = None, height: int | None = None) -> tuple[int, int, int, int]:
        """`x, y, w, h` as whole numbers, for OpenCV and for slicing. Each edge goes to the nearest pixel boundary.

        With an image's `width` and `height` it is clipped to that image. It is always at least one pixel.
        """

        def span(start: float, end: float, limit: int | None) -> tuple[int, int]:
            first, last = math.floor(start + 0.5), math.floor(end + 0.5)
            if limit is not None:
                first, last = min(max(first, 0), limit - 1), min(last, limit)
            return first, max(last - first, 1)

        left, top, right, bottom = checked_box(self).corners
        (x, w), (y, h) = span(left, right, width), span(top, bottom, height)
        return x, y, w, h

    @property
    def corners(self) -> tuple[float, float, float, float]:
        """Left, top, right and bottom."""
        return self.x, self.y, self.x + self.w, self.y + self.h

    @property
    def center(self) -> tuple[float, float]:
        """`x` and `y` of its middle."""
        return self.x + self.w / 2, self.y + self.h / 2

    @property
    def size(self) -> float:
        """The side of a square of the same area."""
        return math.sqrt(self.w * self.h)


def checked_box(values: Iterable[float]) -> Box:
    """`values` as a finite box that is not empty."""
    try:
        if isinstance(values, str | bytes):
            raise TypeError
        box = Box(*(float(value) for value in values))
    except (TypeError, ValueError, OverflowError):
        raise BoxError(f"a box is four numbers x, y, w, h, not {values!r}") from None
    if not all(math.isfinite(value) for value in box):
        raise BoxError(f"the box {_spell(box)} is not finite")
    if box.w <= 0 or box.h <= 0:
        raise BoxError(f"the box {_spell(box)} is empty: its width and height must be positive")
    return box


def clip_box(values: Iterable[float], width: int, height: int) -> Box:
    """The part of a box inside an image, which must be at least a pixel wide and high."""
    box = checked_box(values)
    left, top = max(box.x, 0.0), max(box.y, 0.0)
    right, bottom = min(box.x + box.w, float(width)), min(box.y + box.h, float(height))
    if left >= width or top >= height or right <= 0 or bottom <= 0:
        raise BoxError(f"the box {_spell(box)} is outside the {width}x{height} image")
    if min(right - left, bottom - top) < 1 - 1e-6:
        raise BoxError(f"the box {_spell(box)} is empty: under a pixel of the image is in it (units are pixels)")
    return Box(left, top, right - left, bottom - top)


def _spell(box: Box) -> str:
    return ",".join(f"{value:g}" for value in box)


def to_center_form(boxes: ArrayLike) -> np.ndarray:
    """(..., 4) boxes from `x, y, w, h` to `cx, cy, w, h`."""
    boxes = np.asarray(boxes, np.float64)
    return np.concatenate([boxes[..., :2] + boxes[..., 2:] / 2, boxes[..., 2:]], -1)


def iou(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Intersection over union of (..., 4) boxes, broadcast. NaN where either box has one."""
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    extent = np.minimum(a[..., :2] + a[..., 2:], b[..., :2] + b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])
    shared = np.maximum(extent, 0).prod(-1)
    union = a[..., 2:].prod(-1) + b[..., 2:].prod(-1) - shared
    return np.clip(shared / np.maximum(union, 1e-12), 0, 1)


def overlap(first: Box, second: Box) -> float:
    """`iou` of two boxes, without the cost of arrays."""
    shared = _shared_area(first, second)
    return shared and shared / (first.w * first.h + second.w * second.h - shared)


def share_inside(box: Box, region: Box) -> float:
    return _shared_area(box, region) / (box.w * box.h)


def _shared_area(first: Box, second: Box) -> float:
    (x, y, w, h), (left, top, across, down) = first, second
    if x >= left + across or left >= x + w or y >= top + down or top >= y + h:
        return 0.0
    return (min(x + w, left + across) - max(x, left)) * (min(y + h, top + down) - max(y, top))


def warp(image: np.ndarray, to_patch: Any, side: int, part: Edges | None = None) -> np.ndarray:
    """A square patch or a `part` of it, edges repeated. `to_patch` (2×3) maps continuous image to patch coordinates."""
    ((a, b, x), (c, d, y)), (left, top, right, bottom) = to_patch, part or (0, 0, side, side)
    # OpenCV counts from pixel centres.
    matrix = np.array([[a, b, x + (a + b - 1) / 2 - left], [c, d, y + (c + d - 1) / 2 - top]], np.float64)
    size = right - left, bottom - top
    return cv2.warpAffine(image, matrix, size, flags=cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def portrait(image: np.ndarray, box: Box, side: int, angle: float = 0.0) -> np.ndarray:
    """What is in a box, turned about its centre by `angle`, stretched to a square."""
    fine = 2 * side if max(box.w, box.h) > 1.5 * side else side  # averaged afterwards, against aliasing
    (x, y), cos, sin = box.center, math.cos(angle), math.sin(angle)
    rows = (fine / box.w * cos, fine / box.w * sin), (-fine / box.h * sin, fine / box.h * cos)
    pixels = warp(image, [(a, b, fine / 2 - a * x - b * y) for a, b in rows], fine)
    return pixels if fine == side else cv2.resize(pixels, (side, side), interpolation=cv2.INTER_AREA)


def rotation(angle: float) -> np.ndarray:
    """From x toward y, which is clockwise on the screen."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


class Crop(NamedTuple):
    """A square of the image, resampled to a patch of `side` pixels."""

    x: float
    y: float
    scale: float
    """Image pixels per patch pixel."""
    side: int

    @classmethod
    def around(cls, center: Iterable[float], extent: float, side: int) -> "Crop":
        cx, cy = center
        return cls(float(cx - extent / 2), float(cy - extent / 2), float(extent / side), side)

    @property
    def extent(self) -> float:
        return self.scale * self.side

    @property
    def turn(self) -> float:
        return 0.0

    @property
    def upright(self) -> "Crop":
        return self

    @property
    def matrix(self) -> np.ndarray:
        """The 2×3 map from image to patch coordinates."""
        return np.array([[1, 0, -self.x], [0, 1, -self.y]]) / self.scale

    def moved_inside(self, width: int, height: int, max_shrink: float = 1.5) -> "Crop":
        """Shrunk if it exceeds both image sides, then slid inside; centred where it cannot fit."""
        extent = self.extent / min(max(self.extent / max(width, height), 1.0), max_shrink)

        def slide(start: float, limit: int) -> float:
            if extent > limit:
                return (limit - extent) / 2
            return min(max(start + (self.extent - extent) / 2, 0.0), limit - extent)

        return Crop(slide(self.x, width), slide(self.y, height), extent / self.side, self.side)

    def cut(self, image: np.ndarray, part: Edges | None = None) -> np.ndarray:
        zoom = 1 / self.scale
        return warp(image, ((zoom, 0, -zoom * self.x), (0, zoom, -zoom * self.y)), self.side, part)

    def point_to_image(self, points: ArrayLike) -> np.ndarray:
        return np.asarray(points) * self.scale + (self.x, self.y)

    def point_to_patch(self, points: ArrayLike) -> np.ndarray:
        return (np.asarray(points) - (self.x, self.y)) / self.scale

    def box_to_image(self, box: Iterable[float]) -> Box:
        (x, y, w, h), scale = map(float, box), self.scale
        return Box(x * scale + self.x, y * scale + self.y, w * scale, h * scale)

    def box_to_patch(self, box: Box) -> Box:
        (x, y, w, h), scale = box, self.scale
        return Box((x - self.x) / scale, (y - self.y) / scale, w / scale, h / scale)


@dataclass(frozen=True)
class TurnedCrop:
    """A crop that is turned about its centre. Boxes in the image are turned with it, about their own centres."""

    upright: Crop
    turn: float

    @property
    def scale(self) -> float:
        return self.upright.scale

    @property
    def side(self) -> int:
        return self.upright.side

    @cached_property
    def _middle(self) -> np.ndarray:
        return self.upright.point_to_image((self.side / 2, self.side / 2))

    def cut(self, image: np.ndarray, part: Edges | None = None) -> np.ndarray:
        linear = rotation(-self.turn) / self.scale
        return warp(image, np.column_stack([linear, self.side / 2 - linear @ self._middle]), self.side, part)

    def point_to_image(self, points: ArrayLike) -> np.ndarray:
        return (np.asarray(points) - self.side / 2) @ (self.scale * rotation(-self.turn)) + self._middle

    def point_to_patch(self, points: ArrayLike) -> np.ndarray:
        return (np.asarray(points) - self._middle) @ (rotation(self.turn) / self.scale) + self.side / 2

    def box_to_image(self, box: Iterable[float]) -> Box:
        x, y, w, h = box
        cx, cy = self.point_to_image((x + w / 2, y + h / 2))
        return Box.from_center(cx, cy, w * self.scale, h * self.scale)

    def box_to_patch(self, box: Box) -> Box:
        cx, cy = self.point_to_patch(box.center)
        return Box.from_center(cx, cy, box.w / self.scale, box.h / self.scale)


AnyCrop = Crop | TurnedCrop


def turned(crop: Crop, turn: float) -> AnyCrop:
    return TurnedCrop(crop, turn) if turn else crop


def upright_box(box: Box, turn: float) -> Box:
    """The box round the ellipse in a turned box. That round its corners would be mostly empty."""
    if not turn:
        return box
    cos, sin = math.cos(turn), math.sin(turn)
    return Box.from_center(*box.center, math.hypot(cos * box.w, sin * box.h), math.hypot(sin * box.w, cos * box.h))
