"""Carrying the target by its place and its edges into a look that cannot be undone, such as infrared after colour."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box, share_inside, warp
from prdimp_ros.tracking.motion.bounds import scaled
from prdimp_ros.tracking.picture import constants as const
from prdimp_ros.tracking.picture.thumbnail import edges


class _Sighting(NamedTuple):
    """From when the target was last followed."""

    pixels: np.ndarray
    box: Box
    """In those pixels."""
    place: Box
    """Where in the picture it is expected."""


class Carrier:
    """A camera that switches takes some frames to find its exposure, so the look may be learned twice."""

    def __init__(self) -> None:
        self._seen: _Sighting | None = None
        self._unseen_frames = self._frames_left = 0
        self._learned_brightness: float | None = None
        self._brightness, self._was_found = 0.0, False

    @property
    def is_active(self) -> bool:
        return self._frames_left > 0

    def remember(self, image: np.ndarray, box: Box) -> None:
        """A frame in which the target is followed."""
        x, y, w, h = scaled(box, const.TEMPLATE_MARGIN)
        left, top = max(int(x), 0), max(int(y), 0)
        pixels = image[top : int(y + h) + 2, left : int(x + w) + 2].copy()
        self._seen = _Sighting(pixels, Box(box.x - left, box.y - top, box.w, box.h), box) if pixels.size else None
        self._unseen_frames = 0

    def start(self, shift: complex) -> None:
        """The look has just changed, and the scene has moved by `shift` pixels."""
        self._frames_left, self._learned_brightness = const.SETTLING_FRAMES, None
        self._was_found = False
        self.move(lambda box: box._replace(x=box.x + shift.real, y=box.y + shift.imag))

    def move(self, moved: Callable[[Box], Box]) -> None:
        self._seen = self._seen and self._seen._replace(place=moved(self._seen.place))

    def stop(self) -> None:
        self._frames_left = 0

    def miss(self) -> None:
        """A frame in which it is not."""
        self._unseen_frames += 1
        if self._unseen_frames > const.CARRY_FRAMES:
            self._seen = None

    def carried(self, image: np.ndarray, brightness: float) -> Box | None:
        """Where the target is, if its look is to be learned from this image."""
        learned, last, self._brightness = self._learned_brightness, self._brightness, brightness
        was_found, self._was_found = self._was_found, False
        self._frames_left -= 1
        if learned is not None:
            is_steady = abs(brightness - last) <= const.STEADY_EXPOSURE * last
            if not is_steady or abs(brightness - learned) < const.OTHER_EXPOSURE * learned:
                return None
        is_next = learned is None and (was_found or not self._unseen_frames)  # the same look must match well
        least = const.NEXT_MATCH if is_next else const.LATER_MATCH
        box = _found(self._seen, image, least) if self._seen else None
        self._was_found = box is not None
        if not (self._seen and box):
            return None
        self._seen = self._seen._replace(place=box)
        if const.SETTLING_FRAMES - self._frames_left <= const.FLASH_FRAMES:
            return None
        self._learned_brightness = brightness
        return box


def _cut(image: np.ndarray, box: Box, side: int) -> np.ndarray:
    """A square round the box, at the template's scale along each axis."""
    across, down = (const.TEMPLATE_SIDE / const.TEMPLATE_MARGIN / length for length in (box.w, box.h))
    x, y = box.center
    return warp(image, np.array([[across, 0, side / 2 - across * x], [0, down, side / 2 - down * y]]), side)


def _found(seen: _Sighting, image: np.ndarray, least: float) -> Box | None:
    reach, box, known = const.CARRY_REACH, seen.place, edges(_cut(seen.pixels, seen.box, const.TEMPLATE_SIDE))
    if not known.std():  # a flat template would match anything
        return None
    scores = cv2.matchTemplate(edges(_cut(image, box, const.TEMPLATE_SIDE + 2 * reach)), known, cv2.TM_CCOEFF_NORMED)
    distances = np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) / reach
    _, score, _, (column, row) = cv2.minMaxLoc(scores - const.CARRY_DISTANCE_COST * distances)
    step = const.TEMPLATE_MARGIN / const.TEMPLATE_SIDE
    moved = box._replace(x=box.x + (column - reach) * step * box.w, y=box.y + (row - reach) * step * box.h)
    is_in_view = share_inside(moved, Box(0, 0, *image.shape[1::-1])) > 0.5
    return moved if score > least and is_in_view else None
