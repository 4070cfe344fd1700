"""The tracker's results drawn over the image, and off the targets themselves."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import cv2
import numpy as np

from prdimp_ros.geometry import Box, Crop, overlap
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.viz.canvas import BLACK, STATE_COLORS, WHITE, Canvas, bgr_copy
from prdimp_ros.viz.heat import blend_density
from prdimp_ros.viz.masks import outline_mask

COVERAGE = 0.9
"""The probability inside the error ellipse, and inside the interval of each side."""
RIVAL_COLOR = (255, 210, 90)
MAX_RIVALS = 3
MAX_LABEL_LETTERS = 24

_ELLIPSE_CHI_SQUARE = -2 * math.log(1 - COVERAGE)
_INTERVAL_DEVIATIONS = NormalDist().inv_cdf((1 + COVERAGE) / 2)
_SMALL, _GAP = 44, 3.5  # in the canvas's units: a target's size, and from its edge to its outline
_INSET_SHARE, _INSET_REACH, _MOST_INSETS = 0.3, 1.8, 3  # of the picture's shorter side, and the target's longer


def draw_overlay(image: np.ndarray, results: Mapping[Any, TrackResult]) -> np.ndarray:
    """A BGR copy of a uint8 BGR, grey or BGRA image, with each labelled result on it.

    - The outline is green while tracking and amber while uncertain; while lost, only its corners show, in red.
    - The white ellipse holds the true centre with 90% probability, and white corners mark the largest likely box.
      A small target has these only in its magnified inset.
    - The glow is the centre density outside the boxes, and blue rings are its heaviest rival peaks.
    - A mask is outlined in white, or in magenta if SAM sees the target outside the box.
    - The caption gives the label, which may be empty, the state and the confidence.
    """
    canvas = Canvas(bgr_copy(image))
    seen = {label: r for label, r in results.items() if r.state != State.LOST and _is_drawable(r.box)}
    small = {label: result for label, result in seen.items() if result.box.size < _SMALL * canvas.unit}
    insets = _insets(canvas, small, [result.box for result in seen.values()])
    # In layers, so that one target's glow never covers another's caption.
    kept = [(window, canvas.image[window].copy()) for window in (_window(result.box) for result in seen.values())]
    for result in seen.values():
        blend_density(canvas.image, result.density, 0.5)
    for window, pixels in kept:
        canvas.image[window] = pixels
    for mask in filter(None, (result.mask for result in results.values())):
        outline_mask(canvas, mask)
    for label, result in seen.items():
        _draw_rivals(canvas, result)
        if label not in small:
            _draw_spread(canvas, result.box, result.covariance)
    for result in results.values():
        outline = canvas.brackets if result.state == State.LOST else canvas.rectangle
        outline(_widened(result.box, _GAP * canvas.unit), STATE_COLORS[result.state], 1.5)
    for place, picture in insets:
        canvas.image[_window(place)] = picture
    for label, result in results.items():
        beside = _widened(result.box, _GAP * canvas.unit)
        canvas.caption(_caption(label, result), beside, BLACK, STATE_COLORS[result.state])
    return canvas.image


def _is_drawable(box: Box) -> bool:
    return all(abs(value) < 1e6 for value in box) and min(box.w, box.h) > 0.1


def _widened(box: Box, margin: float) -> Box:
    return Box(box.x - margin, box.y - margin, box.w + 2 * margin, box.h + 2 * margin)


def _window(box: Box) -> tuple[slice, slice]:
    left, top, right, bottom = (max(round(edge), 0) for edge in (box.x, box.y, box.x + box.w, box.y + box.h))
    return slice(top, bottom), slice(left, right)


def _draw_spread(canvas: Canvas, box: Box, covariance: np.ndarray) -> None:
    dw, dh = (_INTERVAL_DEVIATIONS * np.sqrt(covariance.diagonal()[2:].clip(0))).tolist()
    if max(dw, dh) > 4 * _GAP * canvas.unit:  # or they would only blur the outline
        canvas.brackets(Box.from_center(*box.center, box.w + dw, box.h + dh), WHITE)
    canvas.ellipse(box.center, _ELLIPSE_CHI_SQUARE * covariance[:2, :2], WHITE)


def _draw_rivals(canvas: Canvas, result: TrackResult) -> None:
    radius = 7 * canvas.unit
    for rival in result.rivals[:MAX_RIVALS]:
        ring = Box.from_center(rival.x, rival.y, 2 * radius, 2 * radius)
        if 0 <= rival.x <= canvas.width and 0 <= rival.y <= canvas.height and not overlap(ring, result.box):
            canvas.ellipse((rival.x, rival.y), radius**2 * np.eye(2), RIVAL_COLOR)


def _insets(canvas: Canvas, small: Mapping[Any, TrackResult], boxes: list[Box]) -> list[tuple[Box, np.ndarray]]:
    """Close-ups, each in the first corner that has no target in it."""
    side, margin = round(_INSET_SHARE * min(canvas.width, canvas.height)), round(4 * canvas.unit)
    if side < 1.5 * _SMALL * canvas.unit:
        return []
    lefts, tops = (canvas.width - side - margin, margin), (margin, canvas.height - side - margin)
    corners = [Box(left, top, side, side) for top in tops for left in lefts]
    free = [c for c in corners if not any(overlap(c, _widened(box, 20 * canvas.unit)) for box in boxes)]
    insets = []
    for place, (label, result) in zip(free[:_MOST_INSETS], small.items(), strict=False):
        crop = Crop.around(result.box.center, _INSET_REACH * max(result.box.w, result.box.h, 8), side)
        inset, box = Canvas(crop.cut(canvas.image)), crop.box_to_patch(result.box)
        inset.unit = canvas.unit
        _draw_spread(inset, box, result.covariance / crop.scale**2)
        inset.rectangle(_widened(box, _GAP * inset.unit), STATE_COLORS[result.state], 1.5)
        cv2.rectangle(inset.image, (0, 0), (side - 1, side - 1), WHITE, max(round(inset.unit), 1))
        if len(boxes) > 1:
            inset.caption(_name(label), Box(0, 0, 0, side), BLACK, WHITE, 0.8)
        insets.append((place, inset.image))
    return insets


def _name(label: Any) -> str:
    name, half = " ".join(str(label).split()), (MAX_LABEL_LETTERS - 2) // 2
    return f"{name[:half]}..{name[-half:]}" if len(name) > MAX_LABEL_LETTERS else name  # labels differ at their ends


def _caption(label: Any, result: TrackResult) -> str:
    caption = f"{result.state} {result.confidence:.2f}" + ("" if result.calibrated else " (uncalibrated)")
    return f"{_name(label)}: {caption}" if _name(label) else caption
