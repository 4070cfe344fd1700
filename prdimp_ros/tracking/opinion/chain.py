"""SAM's own track of the target: what it remembers, and where it looks next."""

import math
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from prdimp_ros.geometry import Box, Crop
from prdimp_ros.segmentation.segmenter import Segmenter
from prdimp_ros.segmentation.values import SIDE, Memory, Segment, cut
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.opinion import constants as const
from prdimp_ros.tracking.result import Mask

Call = Callable[[], tuple[Segment, Memory]]


class MaskChain:
    """Points are complex, and move with the camera. The patch is not put on the tracker's box, since SAM tends to take
    what is in the middle, and would then only repeat the tracker's choice."""

    def __init__(self, box: Box) -> None:
        self._first: list[Memory] = []
        self._recent: list[Memory] = []
        self._place, self._velocity, self._extent = complex(*box.center), 0j, _extent(box)
        """Of the last mask."""
        self._offset: complex | None = 0j
        """From the tracker's box to the last mask, if they agreed."""
        self._unseen, self._waited, self._moved = 0.0, 0.0, CameraMotion()
        """Seconds since the last mask's frame and the last question's, and the camera's motion since the latter."""

    def move_on(self, camera: CameraMotion, seconds: float) -> None:
        self._place, self._velocity = camera.moved(self._place), camera.spin * self._velocity
        self._moved = CameraMotion(camera.spin * self._moved.spin, camera.moved(self._moved.shift))
        self._unseen += const.COASTING_SECONDS if camera.is_cut else seconds
        self._waited += seconds

    def question(self, segmenter: Segmenter, image: np.ndarray, box: Box) -> tuple[Crop, Call]:
        """The patch of this frame, in which the tracker reports `box`, and the call that segments it."""
        self._waited, self._moved = 0.0, CameraMotion()
        if not self._first:
            crop = Crop.around(box.center, _extent(box), SIDE)
            return crop, partial(segmenter.start, cut(image, crop), crop.box_to_patch(box))
        place, center = self._place + self._velocity * self._unseen, complex(*box.center)
        if self._offset is not None:
            slack = place - center - self._offset
            place -= slack * max(1 - const.LEASH * box.size / (abs(slack) + 1e-9), 0)
            self._extent = _extent(box)
        elif self._unseen > const.COASTING_SECONDS:
            place, self._extent = center, _extent(box)
        crop = Crop.around((place.real, place.imag), self._extent, SIDE)
        return crop, partial(segmenter.follow, cut(image, crop), self._first, self._recent)

    def take(self, mask: Mask | None, memory: Memory, box: Box) -> None:
        """The answer to the last question. A patch without the target is not remembered."""
        self._offset = None
        if mask is None:
            return
        center, seconds = complex(*mask.box.center), self._unseen - self._waited
        place = self._moved.moved(center)
        if not self._first:
            self._first = [memory]
        else:
            self._recent = [*self._recent, memory][-const.RECENT_MEMORIES :]
            measured = (place - self._place) / seconds if 0 < seconds <= const.COASTING_SECONDS else 0j
            self._velocity += (measured - self._velocity) * -math.expm1(-seconds / const.VELOCITY_SECONDS)
        self._place, self._unseen = place, self._waited
        if mask.agrees:
            self._offset = center - complex(*box.center)


def mask_of(segment: Segment, crop: Crop, stamp: float) -> Mask | None:
    """None if SAM does not see the target."""
    count, parts, facts, _ = cv2.connectedComponentsWithStats(segment.pixels().astype(np.uint8))
    if count < 2:
        return None
    areas = facts[:, cv2.CC_STAT_AREA] * (np.arange(count) > 0)
    pixels = (areas >= const.SMALLEST_PART * areas.max())[parts]
    x, y, w, h = cv2.boundingRect(pixels.astype(np.uint8))
    values = pixels[y : y + h, x : x + w].copy()
    values.flags.writeable = False
    return Mask(values, crop.box_to_image((x, y, w, h)), segment.predicted_iou, stamp)


def _extent(box: Box) -> float:
    return max(const.PATCH_SIZES * box.size, const.PATCH_LENGTHS * max(box.w, box.h))
