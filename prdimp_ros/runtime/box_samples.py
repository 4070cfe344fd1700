"""Where the box density is sampled."""

from functools import cache
from statistics import NormalDist

import numpy as np

_SAMPLES = 48  # enough for a mean and a covariance in four dimensions, in one pass


@cache
def normal_points() -> np.ndarray:
    """Evenly spread points of a 4-D standard normal, in mirrored pairs and with exactly unit covariance."""
    root = 1.1673039782614187  # of x⁵ = x + 1: its powers give a low-discrepancy sequence in four dimensions
    rows = [[(0.5 + (row + 1) / root**power) % 1 for power in range(1, 5)] for row in range(_SAMPLES // 2)]
    half = np.array([[NormalDist().inv_cdf(value) for value in row] for row in rows])
    points = np.vstack([half, -half])
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / _SAMPLES)).T
