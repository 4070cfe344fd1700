"""Turning a picture upright. Photographs and videos alike are described by EXIF's eight orientations."""

import cv2
import numpy as np

# Whether to transpose, and then whether to mirror left to right and top to bottom.
_STEPS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (False, True, True),
    4: (False, False, True),
    5: (True, False, False),
    6: (True, True, False),
    7: (True, True, True),
    8: (True, False, True),
}


def upright(image: np.ndarray, orientation: int) -> np.ndarray:
    transpose, across, down = _STEPS[orientation]
    image = cv2.transpose(image) if transpose else image
    return cv2.flip(image, -1 if across and down else int(across)) if across or down else image


def matrix_orientation(a: float, b: float, c: float, d: float) -> int:
    """The orientation nearest to showing the pixel (x, y) at (ax + cy, bx + dy)."""
    steps = (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)
    return next(orientation for orientation, known in _STEPS.items() if known == steps)
