"""Lines and captions in continuous pixel coordinates, sized for the picture and safe far outside it."""

import math

import cv2
import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import ImageError
from prdimp_ros.geometry import Box, iou
from prdimp_ros.tracking.result import State

Color = tuple[int, int, int]

BLACK, WHITE = (0, 0, 0), (255, 255, 255)
STATE_COLORS: dict[State, Color] = {
    State.TRACKING: (120, 235, 60),
    State.UNCERTAIN: (0, 200, 255),
    State.LOST: (100, 100, 255),
}

_FONT = cv2.FONT_HERSHEY_SIMPLEX
_FRACTION_BITS = 4


def bgr_copy(image: np.ndarray) -> np.ndarray:
    """A new BGR image from a uint8 grey, BGR or BGRA one."""
    if not isinstance(image, np.ndarray):
        raise ImageError(f"an image to draw on must be a NumPy array, not {type(image).__name__}")
    channels = math.prod(image.shape[2:]) if image.ndim in (2, 3) else 0
    if image.dtype != np.uint8 or channels not in (1, 3, 4) or not image.size:
        raise ImageError(f"an image to draw on must be uint8 grey, BGR or BGRA, not {image.dtype} {image.shape}")
    if channels == 3:
        return image.copy()
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR if channels == 1 else cv2.COLOR_BGRA2BGR)


class Canvas:
    """Draws on a BGR image in place. Shapes that are not finite are left out."""

    def __init__(self, image: np.ndarray) -> None:
        self.image = image
        self.height, self.width = image.shape[:2]
        self.unit = max(math.sqrt(self.width * self.height / (854 * 480)), 0.75)
        """The width of a thin line: one pixel at 480p."""
        self._reach = math.hypot(self.width, self.height)
        self._captions: list[Box] = []

    def lines(self, paths: ArrayLike, color: Color, weight: float = 1.0) -> None:
        """(N, P, 2) open paths, edged in black so that they show on any background."""
        points = np.asarray(paths, np.float64)
        if not points.size or not np.isfinite(points).all():
            return
        points = points.clip(-self._reach, 2 * self._reach) - 0.5  # OpenCV counts from pixel centres
        fixed = list(np.rint(points * 2**_FRACTION_BITS).astype(np.int32))
        thickness = max(round(weight * self.unit), 1)
        edge = max(round(self.unit), 1)
        for ink, width in ((BLACK, thickness + edge), (color, thickness)):
            cv2.polylines(self.image, fixed, False, ink, width, cv2.LINE_AA, _FRACTION_BITS)

    def rectangle(self, box: Box, color: Color, weight: float = 1.0) -> None:
        self.lines([_corners(box)[[0, 1, 2, 3, 0]]], color, weight)

    def brackets(self, box: Box, color: Color, weight: float = 1.0) -> None:
        """Only the corners of a rectangle, which hide less of the picture."""
        if not np.isfinite(box).all():
            return
        corners = _corners(box)
        arms = np.minimum(np.array([box.w, box.h]) / 4, 12 * self.unit) * [(1, 1), (-1, 1), (-1, -1), (1, -1)]
        self.lines(np.stack([corners + arms * (1, 0), corners, corners + arms * (0, 1)], 1), color, weight)

    def ellipse(self, center: ArrayLike, spread: ArrayLike, color: Color) -> None:
        """The points `p` with `(p − center)ᵀ · spread⁻¹ · (p − center) = 1`."""
        matrix = np.asarray(spread, np.float64)
        if not np.isfinite(matrix).all():
            return
        squares, axes = np.linalg.eigh(matrix)
        radii = np.sqrt(squares.clip(0, (4 * self._reach) ** 2))  # longer looks the same from inside
        angles = np.linspace(0, 2 * np.pi, 97)
        self.lines([(np.stack([np.cos(angles), np.sin(angles)], 1) * radii) @ axes.T + center], color)

    def caption(self, text: str, beside: Box, ink: Color, paper: Color, size: float = 1.0) -> None:
        """Text on a plate above or below `beside`, inside the picture and clear of earlier captions."""
        if not np.isfinite(beside).all():
            return
        text = "".join(letter if letter.isprintable() else "?" for letter in text)  # lone surrogates crash OpenCV
        scale, thickness = 0.5 * size * self.unit, max(round(size * self.unit), 1)
        (text_width, _), _ = cv2.getTextSize(text, _FONT, scale, thickness)
        margin, height = round(3 * self.unit), round(18 * size * self.unit)
        plate = self._free_place(beside, text_width + 2 * margin, height)
        x, y, width = int(plate.x), int(plate.y), int(plate.w)
        self.image[y : y + height, x : x + width] = paper
        origin = (x + margin, y + round(0.76 * height))
        cv2.putText(self.image, text, origin, _FONT, scale, ink, thickness, cv2.LINE_AA)

    def _free_place(self, beside: Box, width: int, height: int) -> Box:
        x = round(max(min(beside.x, self.width - width), 0))
        above, below = beside.y - height - 2 * self.unit, beside.y + beside.h + 2 * self.unit
        rows = [above, below] if above >= 0 or below + height > self.height else [below, above]
        tops = [round(max(min(row, self.height - height), 0)) for row in rows]
        tops += [tops[0] + (height + 1) * step * side for step in range(1, 9) for side in (-1, 1)]
        places = [Box(x, top, width, height) for top in tops if 0 <= top <= max(self.height - height, 0)]
        free = (place for place in places if not self._captions or not iou(place, self._captions).any())
        self._captions.append(next(free, places[0]))
        return self._captions[-1]


def _corners(box: Box) -> np.ndarray:
    """Clockwise from the top left."""
    right, bottom = box.x + box.w, box.y + box.h
    return np.array([(box.x, box.y), (right, box.y), (right, bottom), (box.x, bottom)], np.float64)
