"""The turn, zoom and shift that most of some point pairs agree on."""

from typing import NamedTuple

import cv2
import numpy as np


class Similarity(NamedTuple):
    """A point `x + iy` goes to `spin · point + shift`."""

    spin: complex
    shift: complex
    inliers: np.ndarray
    """Whether each pair agrees."""


def fit_similarity(
    before: np.ndarray, after: np.ndarray, tolerance: float, fewest: float, trials: int
) -> Similarity | None:
    """By RANSAC on (N, 2) float32 points. None unless the `fewest` pairs agree within `tolerance` pixels."""
    if len(before) < fewest:
        return None
    matrix, agrees = cv2.estimateAffinePartial2D(
        before, after, ransacReprojThreshold=tolerance, maxIters=trials, refineIters=0
    )
    if matrix is None or np.count_nonzero(inliers := agrees.ravel() > 0) < fewest:
        return None
    # Least squares in closed form, which OpenCV would reach by slow iterations.
    starts, ends = (each.view(np.complex64)[inliers, 0].tolist() for each in (before, after))
    start, end = sum(starts) / len(starts), sum(ends) / len(ends)
    offsets = [(each - start).conjugate() for each in starts]
    if not (spread := sum(abs(each) ** 2 for each in offsets)):
        return None
    spin = sum(offset * each for offset, each in zip(offsets, ends, strict=True)) / spread
    return Similarity(spin, end - spin * start, inliers)
