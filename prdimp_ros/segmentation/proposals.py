"""SAM's masks round a tap or a rough box, as boxes, and the order in which to offer them."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box, Crop, iou
from prdimp_ros.segmentation.segmenter import Segmenter
from prdimp_ros.segmentation.values import SIDE, Segment, cut

Near = Box | tuple[float, float]
"""A rough box, or a point."""

_TAP_VIEWS = 4  # a tap says nothing of the size; more views than these would take over a second on one core
_NARROWEST_VIEW = 48  # px, or an eighth of the shorter side: enlarged further, a patch is only blur
_WIDEST_VIEW = 0.9  # of the longer side
_BOX_VIEW = 1.5  # times a rough box's longer side, so that an object which it cuts is seen whole
_BOX_PROMPTS = (1.0, 0.75, 0.55)  # times its sides: SAM takes a box as tight, and people draw too large
_SPECK = 0.1  # a part of a mask that has less than this share of the largest part's area is left out
_TAP_WEIGHTS = (2.0, -1.45, -6.2, 5.1)
_BOX_WEIGHTS = (2.0, -1.45, -6.2, 5.1)


class Proposal(NamedTuple):
    box: Box
    """In the image, and clipped to it."""
    view: int
    predicted_iou: float
    is_cut: bool
    """Whether the mask reaches the patch's edge within the image, so that the object may go on."""


def propose(segmenter: Segmenter, image: np.ndarray, near: Near) -> list[Proposal]:
    height, width = image.shape[:2]
    crops, prompts = zip(*views(near, width, height), strict=True)
    found = segmenter.segment([cut(image, crop) for crop in crops], prompts)
    proposals = (
        proposal(segment, view, crops[view], width, height) for view, masks in enumerate(found) for segment in masks
    )
    return [each for each in proposals if each]


def views(near: Near, width: int, height: int) -> list[tuple[Crop, Sequence[float]]]:
    """Each crop, with the prompt in its patch."""
    if isinstance(near, Box):
        boxes = [Box.from_center(*near.center, share * near.w, share * near.h) for share in _BOX_PROMPTS]
        crops = [Crop.around(near.center, _BOX_VIEW * max(near.w, near.h, 16), SIDE) for _ in boxes]
        return [(crop, crop.box_to_patch(box)) for crop, box in zip(crops, boxes, strict=True)]
    narrowest = max(min(width, height) / 8, _NARROWEST_VIEW)
    extents = np.geomspace(narrowest, _WIDEST_VIEW * max(width, height), _TAP_VIEWS)
    return [(Crop.around(near, extent, SIDE), (SIDE / 2, SIDE / 2)) for extent in extents]


def proposal(segment: Segment, view: int, crop: Crop, width: int, height: int) -> Proposal | None:
    """None if under a pixel of the image is in the mask."""
    columns, rows = crop.point_to_image(np.arange(SIDE)[:, None] + 0.5).T
    mask = segment.pixels() & np.outer((rows > 0) & (rows < height), (columns > 0) & (columns < width))
    parts = cv2.connectedComponentsWithStats(mask.astype(np.uint8))[2][1:]
    if not len(parts):
        return None
    parts = parts[parts[:, 4] >= _SPECK * parts[:, 4].max()]
    low, high = parts[:, :2].min(0), (parts[:, :2] + parts[:, 2:4]).max(0)
    first, last = (np.clip(crop.point_to_image(corner), 0, (width, height)) for corner in (low, high))
    if (last - first).min() < 1:
        return None
    is_cut = ((low <= 1) & (first > 0)).any() or ((high >= SIDE - 1) & (last < (width, height))).any()
    return Proposal(Box.from_corners(*first, *last), view, segment.predicted_iou, bool(is_cut))


def features(proposals: Sequence[Proposal], near: Near) -> np.ndarray:
    """A row for each."""
    boxes, view = np.array([each.box for each in proposals]), np.array([each.view for each in proposals])
    middle = near.center if isinstance(near, Box) else near
    offset = np.linalg.norm((middle - boxes[:, :2]) / boxes[:, 2:] - 0.5, axis=1)
    agreement = (iou(boxes[:, None], boxes) * (view[:, None] != view)).max(1)
    return np.column_stack([[(each.predicted_iou, each.is_cut) for each in proposals], offset, agreement])


def ranked(proposals: Sequence[Proposal], near: Near) -> list[Box]:
    """The best first."""
    if not proposals:
        return []
    scores = features(proposals, near) @ (_BOX_WEIGHTS if isinstance(near, Box) else _TAP_WEIGHTS)
    return [proposals[index].box for index in np.argsort(-scores, kind="stable")]
