"""The box density near a box: its maximum, its moments, and slices through it."""

import math
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import AnyCrop, Box, rotation, upright_box
from prdimp_ros.runtime.runtime import BoxScorer
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.measurement.response_map import softmax
from prdimp_ros.tracking.refinement import constants as const
from prdimp_ros.tracking.result import BoxDensity, Density

_NEIGHBOURHOOD = np.eye(4) / 16  # each sample stands for this much round it, so a covariance is positive definite


class Refinement(NamedTuple):
    box: Box
    """The one that is reported."""
    measured: Box
    """The box density's mean in this frame alone."""
    covariance: np.ndarray
    """Over `(cx / w, cy / h, log w, log h)`."""

    @property
    def disagreement(self) -> np.ndarray:
        """The measured box less the reported one, in the covariance's units."""
        (cx, cy), (mx, my), box, measured = self.box.center, self.measured.center, self.box, self.measured
        gaps = (mx - cx) / box.w, (my - cy) / box.h, math.log(measured.w / box.w), math.log(measured.h / box.h)
        return np.array([min(max(gap, -1.0), 1.0) for gap in gaps])

    def upright(self, turn: float) -> "Refinement":
        """In the image's axes, from those of a turned crop."""
        if not turn:
            return self
        box, matrix = upright_box(self.box, turn), rotation(turn)
        change = np.zeros((4, 4))
        change[:2, :2] = matrix * self.box[2:] / np.array(box[2:])[:, None]
        change[2:, 2:] = change[:2, :2] ** 2
        # At an eighth of a turn both sides depend alike on width and height, which alone would be singular.
        floor = np.diag([0, 0, 1, 1]) * (const.SIGMA / 4 * matrix[0, 0] * matrix[0, 1]) ** 2
        return Refinement(box, upright_box(self.measured, turn), change @ self.covariance @ change.T + floor)


def ascend(
    scorer: BoxScorer, start: Box, unit: tuple[float, float], settings: TrackerSettings, rng: np.random.Generator
) -> Box:
    """The paper's refinement: climb from jittered copies of `start`, and average the best three."""
    jitter = rng.uniform(-1, 1, (const.ASCENT_COPIES, 4)) * start.size
    sizes = np.maximum((start.w, start.h) + const.SIZE_JITTER * jitter[:, 2:], min(start.w, start.h) / 3)
    copies = np.c_[start.center + const.CENTER_JITTER * jitter[:, :2] - sizes / 2, sizes]
    boxes = scorer.ascend(np.vstack([start, copies]), unit, settings.ascent_steps, settings.ascent_length)
    boxes = boxes[np.isfinite(boxes).all(1) & (boxes[:, 2:].max(1) < const.LONGEST_ASPECT * boxes[:, 2:].min(1))]
    if not len(boxes):
        return start
    return Box(*boxes[np.argsort(-scorer.scores(boxes))[: const.BEST_BOXES]].mean(0).tolist())


def displaced(box: Box, offsets: np.ndarray) -> np.ndarray:
    """(K, 4) boxes, from offsets in `(cx / w, cy / h, log w, log h)`."""
    size = np.array([box.w, box.h])
    sizes = size * np.exp(offsets[:, 2:])
    return np.concatenate([box.center + size * offsets[:, :2] - sizes / 2, sizes], 1)


def sample(scorer: BoxScorer, crop: AnyCrop, start: Box, sigma: float, prior: float = 0.0) -> Refinement:
    """The box density's moments, by importance sampling round `start`.

    With `prior` 0 they are the density's own; with 1, the sampling Gaussian acts as a prior.
    """
    in_patch = crop.box_to_patch(start)
    moments = scorer.moments(in_patch, sigma, prior).astype(np.float64)
    mean = sigma * moments[0]
    covariance = sigma**2 * (moments[1:] + _NEIGHBOURHOOD) - mean[:, None] * mean
    (x, y), (across, down, wider, higher) = in_patch.center, mean.tolist()
    w, h = in_patch.w * math.exp(wider), in_patch.h * math.exp(higher)
    measured = Box.from_center(x + across * in_patch.w, y + down * in_patch.h, w, h)
    return Refinement(start, crop.box_to_image(measured), covariance)


def density_slices(scorer: BoxScorer, crop: AnyCrop, box: Box, cells: int = 25) -> BoxDensity:
    """The box density over centres and over sizes, each within 40% of `box`, along the image's axes."""
    steps = const.SLICE_SPAN * ((np.arange(cells) + 0.5) / cells - 0.5)
    grid = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)

    def density(offsets: np.ndarray) -> np.ndarray:
        return softmax(scorer.scores(displaced(crop.box_to_patch(box), offsets))).reshape(cells, cells)

    shown, matrix = upright_box(box, crop.turn), rotation(crop.turn)
    moves, growths = (grid * shown[2:]) @ matrix / box[2:], np.log1p(grid) @ matrix**2
    w, h = const.SLICE_SPAN * shown.w, const.SLICE_SPAN * shown.h
    centers = Density(density(np.c_[moves, 0 * grid]), Box.from_center(*box.center, w, h))
    return BoxDensity(centers, Density(density(np.c_[0 * grid, growths]), Box.from_center(shown.w, shown.h, w, h)))
