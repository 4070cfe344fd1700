"""What the network and the online filter make of one patch of a frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from prdimp_ros.geometry import AnyCrop, Box
from prdimp_ros.models.architecture import PROPOSED_IOU
from prdimp_ros.runtime.runtime import BoxScorer, Features


@dataclass(frozen=True, eq=False)
class ResponseMap:
    """Its maps have one cell for each `stride` pixels of the patch."""

    crop: AnyCrop
    patch: np.ndarray
    features: Features
    """On the fast path, both are only of the part that was seen."""
    scores: np.ndarray
    """The learned filter's scores, above their mean."""
    first_scores: np.ndarray
    """The same of the filter as it was on the first frame."""
    density: np.ndarray
    """The softmax of `scores`: the centre density."""
    stride: int
    scorer: BoxScorer | None
    """Already made if the network has proposals, which locating needs."""
    proposals: np.ndarray | None
    """(5, H, W): see `PROPOSAL_REACH`."""

    @property
    def iou_logits(self) -> np.ndarray | None:
        """The logit of the IoU that the network predicts for each cell's box."""
        return None if self.proposals is None else self.proposals[PROPOSED_IOU]

    @property
    def region(self) -> Box:
        """The part of the image that was searched, without its turn."""
        crop = self.crop.upright
        return Box(crop.x, crop.y, crop.extent, crop.extent)

    @property
    def middle(self) -> tuple[float, float]:
        return self.crop.side / 2, self.crop.side / 2

    def upright_density(self) -> np.ndarray:
        """The density on the grid of `crop.upright`."""
        if not self.crop.turn:
            return self.density
        matrix = cv2.getRotationMatrix2D((self.crop.side / 2 / self.stride,) * 2, -math.degrees(self.crop.turn), 1)
        values = cv2.warpAffine(self.density, matrix, self.density.shape) + 1e-12
        return values / values.sum()

    def cell_to_image(self, column: float, row: float) -> np.ndarray:
        return self.crop.point_to_image((column * self.stride, row * self.stride))

    def nearest_cell(self, point: tuple[float, float]) -> tuple[int, int]:
        """Row and column."""
        column, row = (self.crop.point_to_patch(point) / self.stride).tolist()
        last = len(self.scores) - 1
        return round(min(max(row, 0), last)), round(min(max(column, 0), last))


def softmax(scores: np.ndarray) -> np.ndarray:
    values = np.exp(scores - scores.max(), dtype=np.float64)
    return values / values.sum()


def best_view_of(box: Box, responses: Sequence[ResponseMap]) -> ResponseMap:
    """The one that has a box nearest to its middle."""
    return min(responses, key=lambda each: math.dist(each.crop.point_to_patch(box.center), each.middle))
