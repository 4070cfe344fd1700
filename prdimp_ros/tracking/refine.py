"""From a rough box to the box density's best one, and that density's spread. Boxes are in patch pixels."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.runtime.runtime import BoxScorer
from prdimp_ros.tracking.appearance import softmax
from prdimp_ros.tracking.knobs import K
from prdimp_ros.tracking.settings import TrackerSettings

_COPIES, _CENTER_JITTER, _SIZE_JITTER = 9, 0.05, 0.25
_LONGEST_ASPECT, _BEST = 6, 3
_SAMPLES = 48


class Spread(NamedTuple):
    mean: Box
    covariance: np.ndarray
    """Over `(cx / w, cy / h, log w, log h)`."""
    sharpness: float
    """How far the best sample's log-density stands above the average one's."""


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


def sample(scorer: BoxScorer, start: Box, sigma: float, trust: float = 0.0) -> Spread:
    """The box density's moments, by importance sampling round `start`.

    With `trust` 0 they are the density's own; with 1, the sampling Gaussian acts as a prior.
    """
    points = _normal_points(int(K.get("n", _SAMPLES)))
    offsets = points * sigma
    scores = scorer.scores(displaced(start, offsets))
    weights = softmax(scores * K.get("temp", 1) + (1 - trust) * (points**2).sum(1) / 2)
    mean = weights @ offsets
    centred = offsets - mean
    # Each sample stands for its neighbourhood, which keeps the covariance positive definite.
    covariance = (centred.T * weights) @ centred + (sigma / 4) ** 2 * np.eye(4)
    return Spread(Box(*displaced(start, mean[None])[0].tolist()), covariance, float(scores.max() - scores.mean()))
