"""What is learned of the robot's detector: how often it sees this target, and how it draws the target's box."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from prdimp_ros.geometry import Box, iou, share_inside
from prdimp_ros.tracking.measurement import constants as const
from prdimp_ros.tracking.measurement.candidates import Detection


class DetectorModel:
    def __init__(self) -> None:
        self._hits = self._runs = 0.0
        self._margins, self._pairs = np.zeros(4), 0
        """From a detection to the target's box: the centre's shift in its sides, and the logs of their ratios."""

    @property
    def hit_rate(self) -> float:
        """It starts at 0, so a detector that does not know the target's class changes nothing."""
        return self._hits / (self._runs + const.DETECTOR_PRIOR_MISSES)

    def as_target(self, detections: Sequence[Detection]) -> list[Detection]:
        """With each box drawn as the target's would be."""
        dx, dy, wider, higher = self._margins.tolist()

        def redrawn(box: Box) -> Box:
            x, y = box.center
            return Box.from_center(x + dx * box.w, y + dy * box.h, box.w * math.exp(wider), box.h * math.exp(higher))

        return [each._replace(box=redrawn(each.box)) for each in detections]

    def learn(self, box: Box, detection: Box | None) -> None:
        """From a settled frame on which the detector ran. `detection` is from `as_target`."""
        keep = 1 - const.HIT_RATE_RATE
        self._hits, self._runs = keep * self._hits + (detection is not None), keep * self._runs + 1
        if detection and self._pairs < const.MARGIN_PAIRS:
            self._pairs += 1
            shift = np.subtract(box.center, detection.center) / (detection.w, detection.h)
            self._margins += np.r_[shift, np.log([box.w / detection.w, box.h / detection.h])] / self._pairs


def matched(boxes: Sequence[Box], detections: Sequence[Box]) -> list[Box | None]:
    """The detection that shows what is in each box, if any. None is used twice."""
    found: list[Box | None] = [None] * len(boxes)
    if not detections:
        return found
    overlaps = iou(np.array(boxes)[:, None], np.array(detections))
    while overlaps.max() > const.DETECTED_IOU:
        row, column = np.unravel_index(overlaps.argmax(), overlaps.shape)
        found[row], overlaps[row], overlaps[:, column] = detections[int(column)], 0, 0
    return found


def cover(box: Box, own: Box | None, detections: Sequence[Box]) -> float:
    """The largest share of `box` that is in another's detection. It counts less if the box has its `own` too."""
    share = largest_share(box, (other for other in detections if other is not own))
    return share * (const.COVER_OF_A_DETECTED if own else 1)


def largest_share(box: Box, detections: Iterable[Box]) -> float:
    """Of `box`, that is inside any one detection."""
    return max((share_inside(box, other) for other in detections), default=0.0)


def fused(measured: Box, detection: Box | None, hit_rate: float) -> Box:
    """The network's box, drawn toward the detection as far as they agree."""
    if detection is None:
        return measured
    share = const.DETECTION_SHARE * hit_rate * min(float(iou(measured, detection)) / const.AGREEING_IOU, 1.0) ** 2
    return Box(*(own + share * (other - own) for own, other in zip(measured, detection, strict=True)))
