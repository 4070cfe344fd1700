"""Boxes to offer for a tap or a rough box: SAM's, or else a detector's, or else one to adjust."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from prdimp_ros.errors import BoxError, ModelError
from prdimp_ros.geometry import Box, clip_box, overlap, share_inside
from prdimp_ros.segmentation.proposals import Near, propose, ranked
from prdimp_ros.segmentation.segmenter import Segmenter

MOST_OFFERS = 3  # as many as a person takes in at a glance
_SAME_IOU = 0.5  # above it, two offers would start the same track
_GUESS_SHARE = 1 / 8  # of the image's shorter side: a square that a finger can take hold of
_LEAST_IOU = 0.2  # of a detection with a rough box: one that is drawn twice too large has 0.25


class Offers(list[Box]):
    """A list of one to three `Box`es, the best first, which also says where they come from."""

    source: str
    """`sam`, `detector`, or `guess`: a square round the point or the rough box itself, which wants adjusting."""
    reason: str
    """Why they are not SAM's, in words for the user. Empty if they are."""

    def __init__(self, boxes: Iterable[Box] = (), source: str = "sam", reason: str = "") -> None:
        super().__init__(boxes)
        self.source, self.reason = source, reason


def checked_near(values: Iterable[float], width: int, height: int) -> Near:
    """A point in an image of that size, or a rough box that is clipped to it."""
    try:
        if isinstance(values, str | bytes):
            raise TypeError
        numbers = [float(value) for value in values]
        if len(numbers) not in (2, 4):
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise BoxError(f"give a point x, y or a rough box x, y, w, h, not {values!r}") from None
    if len(numbers) == 4:
        return clip_box(numbers, width, height)
    x, y = numbers
    if not (0 <= x <= width and 0 <= y <= height):
        raise BoxError(f"the point {x:g},{y:g} is outside the {width}x{height} image")
    return x, y


def suggest(
    segmenter: Segmenter,
    image: np.ndarray,
    near: Iterable[float],
    detections: Sequence[Box] = (),
    may_download: bool = False,
    on_loading: Callable[[], object] | None = None,
) -> Offers:
    """`image` is 8-bit BGR, BGRA or grey."""
    height, width = image.shape[:2]
    place = checked_near(near, width, height)
    try:
        load(segmenter, may_download, on_loading)
        # In its turn, so that a second opinion which keeps SAM busy cannot shut it out.
        boxes = distinct(ranked(segmenter.submit(partial(propose, segmenter, image, place)).result(), place))
    except ModelError as error:
        return without_sam(place, width, height, detections, str(error))
    return Offers(boxes) if boxes else without_sam(place, width, height, detections, "SAM finds no object there")


def load(segmenter: Segmenter, may_download: bool = False, on_loading: Callable[[], object] | None = None) -> None:
    """`on_loading` is called only if SAM is there and has yet to be loaded."""
    if not segmenter.is_loaded:
        segmenter.find(may_download)
        if on_loading:
            on_loading()
        segmenter.submit(segmenter.load).result()


def distinct(boxes: Iterable[Box]) -> list[Box]:
    """Non-maximum suppression of boxes that come the best first."""
    kept: list[Box] = []
    for box in boxes:
        if len(kept) < MOST_OFFERS and all(overlap(box, other) <= _SAME_IOU for other in kept):
            kept.append(box)
    return kept


def without_sam(near: Near, width: int, height: int, detections: Iterable[Box], reason: str) -> Offers:
    shown = []
    for detection in detections:
        with suppress(BoxError):  # outside the image
            shown.append(clip_box(detection, width, height))
    if isinstance(near, Box):
        rough = near
        found = [box for box in shown if overlap(box, rough) >= _LEAST_IOU and share_inside(box, rough) > 0.5]
        found.sort(key=lambda box: -overlap(box, rough))
        guess = rough
    else:
        x, y = near
        found = [box for box in shown if box.x <= x <= box.x + box.w and box.y <= y <= box.y + box.h]
        found.sort(key=lambda box: box.size)  # a large box can be tapped elsewhere
        side = max(math.ceil(_GUESS_SHARE * min(width, height)), 2)
        guess = clip_box(Box.from_center(x, y, side, side), width, height)
    return Offers(distinct(found), "detector", reason) if found else Offers([guess], "guess", reason)
