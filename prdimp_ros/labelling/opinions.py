"""What the two models say of each frame of a pass, and whether that makes a label."""

from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import iou
from prdimp_ros.labelling import constants as const
from prdimp_ros.tracking.result import State, TrackResult

OPINION = np.dtype(
    [
        ("box", "<f4", 4),  # the tracker's; NaN while it is lost
        ("is_tracking", "?"),
        ("identity", "<f4"),
        ("confidence", "<f4"),
        ("has_sam", "?"),  # whether SAM was asked
        ("sam_box", "<f4", 4),  # NaN where it does not see the target
        ("sam_iou", "<f4"),  # as SAM predicts it for its mask
    ]
)
"""One frame. The work file holds these bytes, so a change needs a new version of it."""
NO_OPINIONS = np.zeros(0, OPINION)
_NO_BOX = (np.nan,) * 4


def opinion(result: TrackResult | None, has_sam: bool) -> np.ndarray:
    """One row. A frame that cannot be read has no result."""
    if result is None:
        return np.array([(_NO_BOX, False, 0, 0, has_sam, _NO_BOX, 0)], OPINION)
    box = _NO_BOX if result.state is State.LOST else result.box
    sam = (result.mask.box, result.mask.predicted_iou) if result.mask else (_NO_BOX, 0)
    own = box, result.state is State.TRACKING, result.identity, result.confidence
    return np.array([(*own, has_sam, *sam)], OPINION)


class Rule(NamedTuple):
    least_overlap: float = const.LEAST_OVERLAP
    least_confidence: float = const.LEAST_CONFIDENCE
    sam_share: float = const.SAM_SHARE

    def boxes(self, rows: np.ndarray) -> np.ndarray:
        """(n, 4) labels; NaN in a frame that is in dispute."""
        own, sams, has_sam = rows["box"].astype(float), rows["sam_box"].astype(float), rows["has_sam"]
        is_seconded = (iou(own, sams) >= self.least_overlap) | ~has_sam
        boxes = np.where(has_sam[:, None], own + self.sam_share * (sams - own), own)
        return np.where((self.is_sure(rows) & is_seconded)[:, None], boxes, np.nan)

    def is_sure(self, rows: np.ndarray) -> np.ndarray:
        return rows["is_tracking"] & (rows["confidence"] >= self.least_confidence)


RULE = Rule()
