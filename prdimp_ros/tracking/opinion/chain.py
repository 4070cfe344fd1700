"""SAM's own track of the target: what it remembers, and where it looks next."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from prdimp_ros.geometry import Box, Crop
from prdimp_ros.segmentation.segmenter import Segmenter
from prdimp_ros.segmentation.values import SIDE, Memory, Segment, cut, without_specks
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.opinion import constants as const
from prdimp_ros.tracking.opinion.memory_bank import MemoryBank
from prdimp_ros.tracking.result import Mask

Call = Callable[[], tuple[Segment, Memory]]


class MaskChain:
    """Points are complex, and move with the camera.

    The patch is not put on the tracker's box, since SAM tends to take what is in the middle, and would only repeat the
    tracker's choice. Once the chain has broken, SAM takes look-alikes too readily, so it may only rejoin that box.
    """

    def __init__(self) -> None:
        self._memories, self._is_starting = MemoryBank(), True
        self.is_broken = True
        """Whether SAM missed the target in the last patch."""
        self.has_lost_sight = False
        """Whether SAM has missed the target in any patch since it was prompted."""
        self._place, self._velocity, self._extent = 0j, 0j, 0.0
        """Of the last mask."""
        self._offset: complex | None = None
        """From the tracker's box to the last mask, if they agreed."""
        self._unseen, self._waited, self._moved = 0.0, 0.0, CameraMotion()
        """Seconds since the last mask's frame and the last question's, and the camera's motion since the latter."""

    def move_on(self, camera: CameraMotion, seconds: float) -> None:
        self._place, self._velocity = camera.moved(self._place), camera.spin * self._velocity
        self._moved = CameraMotion(camera.spin * self._moved.spin, camera.moved(self._moved.shift))
        self._unseen, self._waited = self._unseen + seconds, self._waited + seconds

    def start(self, segmenter: Segmenter, image: np.ndarray, box: Box) -> tuple[Crop, Call]:
        """The patch round a box, and the call that segments what is in it."""
        self._waited, self._moved, self._is_starting = 0.0, CameraMotion(), True
        self._extent = _extent(box)
        crop = Crop.around(box.center, self._extent, SIDE)
        return crop, partial(segmenter.start, cut(image, crop), crop.box_to_patch(box))

    def follow(self, segmenter: Segmenter, image: np.ndarray, box: Box) -> tuple[Crop, Call]:
        """The same for a later frame, in which the tracker reports `box`."""
        self._waited, self._moved, self._is_starting = 0.0, CameraMotion(), False
        place, center = self._place + self._velocity * self._unseen, complex(*box.center)
        if self._offset is not None:
            slack = place - center - self._offset
            place -= slack * max(1 - const.LEASH * box.size / (abs(slack) + 1e-9), 0)
            self._extent = _extent(box)
        elif self.is_broken and self._unseen > const.COASTING_SECONDS:
            place, self._extent = center, _extent(box)
        crop = Crop.around((place.real, place.imag), self._extent, SIDE)
        return crop, partial(segmenter.follow, cut(image, crop), self._memories.prompted, self._memories.before)

    def take(self, mask: Mask | None, memory: Memory, box: Box) -> Mask | None:
        """The answer about the frame in which the tracker reported `box`. Returns the mask, if it is accepted."""
        self._offset, seconds = None, self._unseen - self._waited
        if mask is None or (self.is_broken and not mask.agrees):
            self._memories.miss()
            self.is_broken = self.has_lost_sight = True
            return None
        center = complex(*mask.box.center)
        place = self._moved.moved(center)
        if self._is_starting:
            self._memories.start(memory, mask)
            self.has_lost_sight = False
        else:
            self._memories.add(memory, mask, seconds)
        if self._is_starting or self.is_broken:
            self._velocity = 0j
        else:
            rate = -math.expm1(-seconds / const.VELOCITY_SECONDS)
            self._velocity += rate * ((place - self._place) / (seconds + 1e-9) - self._velocity)
        self._place, self._unseen, self.is_broken = place, self._waited, False
        if mask.agrees:
            self._offset = center - complex(*box.center)
        return mask

    @property
    def is_started(self) -> bool:
        return bool(self._memories.prompted)


def mask_of(segment: Segment, crop: Crop, stamp: float) -> Mask | None:
    """None if SAM does not see the target."""
    if not (kept := without_specks(segment.pixels(), const.SMALLEST_PART)):
        return None
    values, box = kept
    values.flags.writeable = False
    return Mask(values, crop.box_to_image(box), segment.predicted_iou, stamp)


def _extent(box: Box) -> float:
    return max(const.PATCH_SIZES * box.size, const.PATCH_LENGTHS * max(box.w, box.h))
