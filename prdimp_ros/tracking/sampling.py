"""The small copies of a whole image, made once for all the stages and targets that need them."""

import math
from functools import cached_property

import cv2
import numpy as np

SAMPLES = (128, 96)  # px; a fixed count keeps the cost apart from the image's size
_GREY_PIXELS = 24_000  # px²; the same for the thumbnail


class Sampled:
    """Both copies read the same few rows, since fetching the pixels from memory is most of their cost."""

    def __init__(self, image: np.ndarray) -> None:
        self.image, (height, width) = image, image.shape[:2]
        scale = min(math.sqrt(_GREY_PIXELS / (width * height)), 1.0)
        self._size = max(round(width * scale), 16), max(round(height * scale), 16)
        self._rows = image[:: max(height // (2 * self._size[1]), 1)]

    @cached_property
    def pixels(self) -> np.ndarray:
        """Single ones, with the image's channels and all of the sensor's noise."""
        return cv2.resize(self._rows, SAMPLES, interpolation=cv2.INTER_NEAREST)

    @cached_property
    def thumbnail(self) -> np.ndarray:
        """Grey, with the image's shape. Each pixel is the mean of four."""
        (width, height), rows = self._size, self._rows
        if rows.ndim == 3 and rows.shape[2] > 1:
            rows = cv2.cvtColor(rows, cv2.COLOR_BGR2GRAY if rows.shape[2] == 3 else cv2.COLOR_BGRA2GRAY)
        sampled = cv2.resize(rows, (2 * width, 2 * height), interpolation=cv2.INTER_NEAREST)
        return cv2.resize(sampled, self._size, interpolation=cv2.INTER_AREA)
