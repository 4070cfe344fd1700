"""From a rough box to the box density's best one, and that density's spread."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box, Crop
from prdimp_ros.runtime.runtime import BoxScorer
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Appearance, Look, softmax
from prdimp_ros.tracking.locate import Location
from prdimp_ros.tracking.peaks import proposed_box, trust
from prdimp_ros.tracking.result import BoxDensity, Density

_COPIES, _CENTER_JITTER, _SIZE_JITTER = 9, 0.05, 0.25
_LONGEST_ASPECT, _BEST = 6, 3
_SAMPLES, _SIGMA = 48, 0.08
_ROUGH_SIGMA = 0.15
_DOUBT_IN_A_CROWD = 0.7  # the box head takes two touching look-alikes for one object
_PEAK_SHARE = 0.2  # of the centre: the filter's peak drifts less than the box head's mean
_LARGEST_STEP, _ASPECT_RATE = 0.4, 0.7  # of the log size
_USUAL_RATE, _PULL_IN_DOUBT, _ASPECT_PULL = 0.1, 0.1, 0.08


class Refinement(NamedTuple):
    box: Box
    measured: Box
    """The box density's mean in this frame alone."""
    covariance: np.ndarray
    """Over `(cx / w, cy / h, log w, log h)`."""


def ascend(
    scorer: BoxScorer, start: Box, unit: tuple[float, float], settings: TrackerSettings, rng: np.random.Generator
) -> Box:
    """The paper's refinement: climb from jittered copies of `start`, and average the best three."""
    jitter = rng.uniform(-1, 1, (_COPIES, 4)) * start.size
    sizes = np.maximum((start.w, start.h) + _SIZE_JITTER * jitter[:, 2:], min(start.w, start.h) / 3)
    copies = np.c_[start.center + _CENTER_JITTER * jitter[:, :2] - sizes / 2, sizes]
    boxes = scorer.ascend(np.vstack([start, copies]), unit, settings.ascent_steps, settings.ascent_length)
    boxes = boxes[np.isfinite(boxes).all(1) & (boxes[:, 2:].max(1) < _LONGEST_ASPECT * boxes[:, 2:].min(1))]
    if not len(boxes):
        return start
    return Box(*boxes[np.argsort(-scorer.scores(boxes))[:_BEST]].mean(0).tolist())


@cache
def _normal_points(count: int) -> np.ndarray:
    """Evenly spread points of a 4-D standard normal, in mirrored pairs and with exactly unit covariance."""
    root = 1.1673039782614187  # of x⁵ = x + 1: its powers give a low-discrepancy sequence in four dimensions
    uniform = (0.5 + np.arange(1, count // 2 + 1)[:, None] / root ** np.arange(1, 5)) % 1
    half = np.vectorize(NormalDist().inv_cdf)(uniform)
    points = np.vstack([half, -half])
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / count)).T


def displaced(box: Box, offsets: np.ndarray) -> np.ndarray:
    """(K, 4) boxes, from offsets in `(cx / w, cy / h, log w, log h)`."""
    size = np.array([box.w, box.h])
    sizes = size * np.exp(offsets[:, 2:])
    return np.concatenate([box.center + size * offsets[:, :2] - sizes / 2, sizes], 1)


def sample(scorer: BoxScorer, crop: Crop, start: Box, sigma: float, prior: float = 0.0) -> Refinement:
    """The box density's moments, by importance sampling round `start`.

    With `prior` 0 they are the density's own; with 1, the sampling Gaussian acts as a prior.
    """
    points = _normal_points(_SAMPLES)
    offsets = points * sigma
    scores = scorer.scores(displaced(crop.box_to_patch(start), offsets))
    weights = softmax(scores + (1 - prior) * (points**2).sum(1) / 2)
    mean = weights @ offsets
    centred = offsets - mean
    # Each sample stands for its neighbourhood, which keeps the covariance positive definite.
    covariance = (centred.T * weights) @ centred + (sigma / 4) ** 2 * np.eye(4)
    measured = Box(*displaced(start, mean[None])[0].tolist())
    return Refinement(start, measured, covariance)


class Refiner:
    def __init__(self, appearance: Appearance, first_box: Box, rng: np.random.Generator) -> None:
        first_patch_box = appearance.first_look.crop.box_to_patch(first_box)
        self._usual_size = np.log(first_box[2:])
        self._appearance, self._unit, self._rng = appearance, (first_patch_box.w, first_patch_box.h), rng

    def keep(self, look: Look, box: Box) -> Refinement:
        """Leave `box` as it is, and measure the density round it."""
        return sample(self._appearance.scorer(look, box), look.crop, box, _SIGMA)

    def refine(self, look: Look, location: Location, start: Box, settings: TrackerSettings) -> Refinement:
        """`start` has the last size, at the peak."""
        scorer, crop, peak = self._appearance.scorer(look, start), look.crop, location.peak
        if settings.mode == "paper" or settings.refinement == "ascent":
            climbed = ascend(scorer, crop.box_to_patch(start), self._unit, settings, self._rng)
            return sample(scorer, crop, crop.box_to_image(climbed), _SIGMA)
        proposal = proposed_box(look, peak) if settings.proposals else None
        guess = proposal or sample(scorer, crop, start, _ROUGH_SIGMA, prior=0.5).measured
        spread = sample(scorer, crop, guess, _SIGMA, prior=0.3)
        cx, cy = (1 - _PEAK_SHARE) * np.array(spread.measured.center) + _PEAK_SHARE * peak.center
        trusted = trust(look, peak) * (1 - _DOUBT_IN_A_CROWD * location.crowding)
        w, h = self._next_size(start, spread.measured, trusted, settings.size_rate)
        return spread._replace(box=Box.from_center(cx, cy, w, h))

    def _next_size(self, last: Box, measured: Box, trusted: float, rate: float) -> list[float]:
        """Follow a trusted measurement. Else go back toward the usual size, lest the box swell over neighbours."""
        size = np.log(last[2:])
        change = np.clip(np.log(measured[2:]) - size, -_LARGEST_STEP, _LARGEST_STEP)
        change = change.mean() + _ASPECT_RATE * (change - change.mean())
        gap = self._usual_size - size
        size += rate * trusted**1.5 * change + _PULL_IN_DOUBT * (1 - trusted) * gap + _ASPECT_PULL * (gap - gap.mean())
        self._usual_size += _USUAL_RATE * trusted**2 * (size - self._usual_size)
        return np.exp(size).tolist()


def density_slices(scorer: BoxScorer, crop: Crop, box: Box, cells: int = 25) -> BoxDensity:
    """The box density over centres and over sizes, each within 40% of `box`."""
    steps = 0.8 * ((np.arange(cells) + 0.5) / cells - 0.5)
    grid = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)

    def density(offsets: np.ndarray) -> np.ndarray:
        return softmax(scorer.scores(displaced(crop.box_to_patch(box), offsets))).reshape(cells, cells)

    w, h = 0.8 * box.w, 0.8 * box.h
    centers = Density(density(np.c_[grid, 0 * grid]), Box.from_center(*box.center, w, h))
    return BoxDensity(centers, Density(density(np.c_[0 * grid, np.log1p(grid)]), Box.from_center(box.w, box.h, w, h)))
