"""SAM's masks round a tap or a rough box, as boxes, and the order in which to offer them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box, Crop, iou
from prdimp_ros.segmentation.segmenter import Segmenter
from prdimp_ros.segmentation.values import SIDE, Segment, cut, without_specks

Near = Box | tuple[float, float]
"""A rough box, or a point."""

_TAP_VIEWS = 4  # a tap says nothing of the size; more views than these would take over a second on one core
_NARROWEST_VIEW = 48  # px, or an eighth of the shorter side: enlarged further, a patch is only blur
_WIDEST_VIEW = 0.9  # of the longer side
_WIDEST_PROMPT = 1 / 3  # of that view: a square, because for a point SAM gives only parts of a large object
_BOX_VIEW = 1.7  # times a rough box's longer side, so that an object which it cuts is seen whole
_SMALLEST_BOX = 16  # px: the view of a smaller one is as wide as for this
_BOX_PROMPTS = (1.3, 1.0, 0.75, 0.55)  # times its sides: SAM takes a box as tight, which a rough one is not
_SPECK = 0.1  # a part of a mask that has less than this share of the largest part's area is left out
# Of `features`: a softmax over the proposals, fitted to the overlap with labelled boxes in the training sequences.
_TAP_WEIGHTS = (1.9, -0.7, -4.8, 2.8)
_BOX_WEIGHTS = (1.0, -1.2, 0.2, 2.2, -2.0, -4.1, -1.3)


class Proposal(NamedTuple):
    box: Box
    """In the image, and clipped to it."""
    view: int
    predicted_iou: float
    is_cut: bool
    """Whether the mask reaches the patch's edge within the image, so that the object may go on."""


def propose(segmenter: Segmenter, image: np.ndarray, near: Near) -> list[Proposal]:
    height, width = image.shape[:2]
    planned, proposals = views(near, width, height), []
    for length in 2, 4:  # one call takes either points or boxes
        if batch := [(view, crop, prompt) for view, (crop, prompt) in enumerate(planned) if len(prompt) == length]:
            found = segmenter.segment([cut(image, crop) for _, crop, _ in batch], [prompt for *_, prompt in batch])
            for (view, crop, _), masks in zip(batch, found, strict=True):
                proposals += [proposal(mask, view, crop, width, height) for mask in masks]
    return [each for each in proposals if each]


def views(near: Near, width: int, height: int) -> list[tuple[Crop, Sequence[float]]]:
    """Each crop, with the prompt in its patch."""
    if isinstance(near, Box):
        boxes = [Box.from_center(*near.center, share * near.w, share * near.h) for share in _BOX_PROMPTS]
        crop = Crop.around(near.center, _BOX_VIEW * max(near.w, near.h, _SMALLEST_BOX), SIDE)
        return [(crop, crop.box_to_patch(box)) for box in boxes]
    narrowest = max(min(width, height) / 8, _NARROWEST_VIEW)
    extents = np.geomspace(narrowest, _WIDEST_VIEW * max(width, height), _TAP_VIEWS)
    *narrower, widest = (Crop.around(near, extent, SIDE) for extent in extents)
    middle, side = (SIDE / 2, SIDE / 2), _WIDEST_PROMPT * SIDE
    return [*((crop, middle) for crop in narrower), (widest, Box.from_center(*middle, side, side))]


def proposal(segment: Segment, view: int, crop: Crop, width: int, height: int) -> Proposal | None:
    """None if under a pixel of the image is in the mask."""
    columns, rows = crop.point_to_image(np.arange(SIDE)[:, None] + 0.5).T
    mask = segment.pixels() & np.outer((rows > 0) & (rows < height), (columns > 0) & (columns < width))
    if not (kept := without_specks(mask, _SPECK)):
        return None
    x, y, w, h = kept[1]
    low, high = np.array([x, y]), np.array([x + w, y + h])
    first, last = (np.clip(crop.point_to_image(corner), 0, (width, height)) for corner in (low, high))
    if (last - first).min() < 1:
        return None
    is_cut = ((low <= 1) & (first > 0)).any() or ((high >= SIDE - 1) & (last < (width, height))).any()
    return Proposal(Box.from_corners(*first, *last), view, segment.predicted_iou, bool(is_cut))


def features(proposals: Sequence[Proposal], near: Near) -> np.ndarray:
    """For each: SAM's predicted IoU, `is_cut`, how far off its centre the user aimed, its best IoU in another view.

    For a rough box also the log ratio of their sizes, that squared, and how their shapes differ.
    """
    boxes, view = np.array([each.box for each in proposals]), np.array([each.view for each in proposals])
    middle = near.center if isinstance(near, Box) else near
    offset = np.linalg.norm((middle - boxes[:, :2]) / boxes[:, 2:] - 0.5, axis=1)
    agreement = (iou(boxes[:, None], boxes) * (view[:, None] != view)).max(1)
    columns = [np.array([(each.predicted_iou, each.is_cut) for each in proposals]), offset, agreement]
    if isinstance(near, Box):
        wider, taller = np.log(boxes[:, 2:] / (near.w, near.h)).T
        columns += [(wider + taller) / 2, ((wider + taller) / 2) ** 2, np.abs(wider - taller)]
    return np.column_stack(columns)


def ranked(proposals: Sequence[Proposal], near: Near) -> list[Box]:
    """The best first."""
    if not proposals:
        return []
    scores = features(proposals, near) @ (_BOX_WEIGHTS if isinstance(near, Box) else _TAP_WEIGHTS)
    return [proposals[index].box for index in np.argsort(-scores, kind="stable")]
