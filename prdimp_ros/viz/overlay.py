"""The tracker's results drawn over the image."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.viz.canvas import BLACK, STATE_COLORS, WHITE, Canvas, bgr_copy
from prdimp_ros.viz.heat import blend_density

COVERAGE = 0.9
"""The probability inside the error ellipse, and inside the interval of each side."""
RIVAL_COLOR = (255, 210, 90)
MAX_RIVALS = 3
MAX_LABEL_LETTERS = 24

_ELLIPSE_CHI_SQUARE = -2 * math.log(1 - COVERAGE)
_INTERVAL_DEVIATIONS = NormalDist().inv_cdf((1 + COVERAGE) / 2)


def draw_overlay(image: np.ndarray, results: Mapping[Any, TrackResult]) -> np.ndarray:
    """A BGR copy of a uint8 BGR, grey or BGRA image, with each labelled result on it.

    - The box is green while tracking and amber while uncertain; while lost, only its corners show, in red.
    - The glow is the centre density, and the white ellipse holds the true centre with 90% probability.
    - White corners inside and outside the box span the 90% intervals of its width and height.
    - Blue rings are the heaviest rival peaks, each with its share of the density.
    - The caption gives the label, which may be empty, the state and the confidence.
    """
    canvas = Canvas(bgr_copy(image))
    # In layers, so that one target's glow never covers another's caption.
    for result in results.values():
        blend_density(canvas.image, result.density, 0.3 if result.state == State.LOST else 0.6)
    for result in results.values():
        _draw_rivals(canvas, result)
    for result in results.values():
        _draw_estimate(canvas, result)
    for label, result in results.items():
        beside = result.box if result.state == State.LOST else _size_interval(result)[1]
        canvas.caption(_caption(label, result), _near(beside, result.box), BLACK, STATE_COLORS[result.state])
    return canvas.image


def _draw_estimate(canvas: Canvas, result: TrackResult) -> None:
    if result.state == State.LOST:
        canvas.brackets(result.box, STATE_COLORS[result.state], 2)
    else:
        for bound in _size_interval(result):
            if bound.w > 0 and bound.h > 0:
                canvas.brackets(bound, WHITE)
        canvas.rectangle(result.box, STATE_COLORS[result.state], 2)
    canvas.ellipse(result.box.center, _ELLIPSE_CHI_SQUARE * result.covariance[:2, :2], WHITE)


def _size_interval(result: TrackResult) -> tuple[Box, Box]:
    """The smallest and the largest likely box, at the reported centre."""
    box = result.box
    dw, dh = (_INTERVAL_DEVIATIONS * np.sqrt(result.covariance.diagonal()[2:].clip(0))).tolist()
    return (Box.from_center(*box.center, box.w - dw, box.h - dh), Box.from_center(*box.center, box.w + dw, box.h + dh))


def _near(outer: Box, box: Box) -> Box:
    """`outer`, unless it is so large that a caption beside it would seem to belong elsewhere."""
    return outer if outer.w < 3 * box.w and outer.h < 3 * box.h else box


def _draw_rivals(canvas: Canvas, result: TrackResult) -> None:
    radius = 7 * canvas.unit
    for rival in result.rivals[:MAX_RIVALS]:
        if 0 <= rival.x <= canvas.width and 0 <= rival.y <= canvas.height:
            canvas.ellipse((rival.x, rival.y), radius**2 * np.eye(2), RIVAL_COLOR)
            ring = Box.from_center(rival.x, rival.y, 2 * radius, 2 * radius)
            canvas.caption(f"{rival.mass:.0%}", ring, RIVAL_COLOR, BLACK, 0.9)


def _caption(label: Any, result: TrackResult) -> str:
    name = " ".join(str(label).split())
    if len(name) > MAX_LABEL_LETTERS:  # keep both ends: labels tend to differ at the last
        half = (MAX_LABEL_LETTERS - 2) // 2
        name = f"{name[:half]}..{name[-half:]}"
    caption = f"{result.state} {result.confidence:.2f}" + ("" if result.calibrated else " (uncalibrated)")
    return f"{name}: {caption}" if name else caption
