"""Which of its earlier patches SAM is given with a new one."""

import math

from prdimp_ros.segmentation.values import Memory
from prdimp_ros.tracking.opinion import constants as const
from prdimp_ros.tracking.result import Mask


class MemoryBank:
    """The last patches before a target hides show only slivers of it, so clear ones are kept to find it again by."""

    def __init__(self) -> None:
        self.prompted: list[Memory] = []
        """The first, and the latest."""
        self._clear: list[Memory] = []
        self._recent: list[Memory] = []
        self._usual_area, self._usual_iou, self._clear_age = 0.0, 0.0, 0.0

    @property
    def before(self) -> list[Memory]:
        """Those that SAM takes for the frames just before."""
        return [*self._clear, *self._recent][-const.MEMORIES :]

    def start(self, memory: Memory, mask: Mask) -> None:
        self.prompted, self._clear, self._recent = [*self.prompted[:1], memory], [], []
        self._usual_area, self._usual_iou = _area(mask), mask.predicted_iou

    def add(self, memory: Memory, mask: Mask, seconds: float) -> None:
        """`seconds` have passed since the last one."""
        area, iou = _area(mask), mask.predicted_iou
        self._recent, self._clear_age = [*self._recent, memory][1 - const.MEMORIES :], self._clear_age + seconds
        is_clear = area > const.CLEAR_AREA * self._usual_area and iou > const.CLEAR_IOU * self._usual_iou
        if is_clear and mask.agrees and self._clear_age > const.CLEAR_SECONDS:
            self._clear, self._clear_age = [*self._clear, memory][-const.MEMORIES :], 0.0
        rate = -math.expm1(-min(seconds, const.LONGEST_GAP) / const.USUAL_SECONDS)
        self._usual_area += rate * (area - self._usual_area)
        self._usual_iou += rate * (iou - self._usual_iou)

    def miss(self) -> None:
        self._recent = []


def _area(mask: Mask) -> float:
    return float(mask.values.mean()) * mask.box.w * mask.box.h
