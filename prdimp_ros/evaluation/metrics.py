"""Tracking and calibration measures, as plain functions of arrays. Shares are from 0 to 1.

Boxes are (N, 4) `x, y, w, h`. Frames whose truth is NaN are left out; a NaN prediction is a miss.
A measure with nothing to count is NaN.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.geometry import iou, to_center_form

OVERLAP_THRESHOLDS = np.linspace(0, 1, 21)
PIXEL_THRESHOLDS = np.arange(51.0)
NORMALISED_THRESHOLDS = np.arange(51) / 100
CHI2_90 = 7.779440339734858
"""The 90% point of χ² with four degrees of freedom."""


def mean(values: ArrayLike) -> float:
    """The mean of the values that are not NaN."""
    values = np.asarray(values, np.float64)
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else math.nan


def overlaps(boxes: ArrayLike, truth: ArrayLike) -> np.ndarray:
    """IoU a frame: NaN without a label, 0 without a prediction."""
    return np.where(np.isnan(np.asarray(truth, np.float64)).any(-1), np.nan, np.nan_to_num(iou(boxes, truth)))


def center_errors(boxes: ArrayLike, truth: ArrayLike, normalised: bool = False) -> np.ndarray:
    """Centre distance a frame, in pixels or in true widths and heights; infinite without a prediction."""
    true = to_center_form(truth)
    offset = (to_center_form(boxes) - true)[:, :2] / (true[:, 2:] if normalised else 1)
    distance = np.hypot(*offset.T)
    return np.where(np.isnan(true).any(-1), np.nan, np.where(np.isnan(distance), np.inf, distance))


def _shares(passed: np.ndarray, values: np.ndarray) -> np.ndarray:
    known = passed[~np.isnan(values)]
    return known.mean(0) if len(known) else np.full(passed.shape[1], np.nan)


def success_curve(boxes: ArrayLike, truth: ArrayLike) -> np.ndarray:
    """The share of frames with IoU strictly above each of `OVERLAP_THRESHOLDS`."""
    values = overlaps(boxes, truth)
    return _shares(values[:, None] > OVERLAP_THRESHOLDS, values)


def success_auc(boxes: ArrayLike, truth: ArrayLike) -> float:
    return float(success_curve(boxes, truth).mean())


def precision_curve(boxes: ArrayLike, truth: ArrayLike, normalised: bool = False) -> np.ndarray:
    """The share of frames with a centre error up to each of `PIXEL_` or `NORMALISED_THRESHOLDS`."""
    errors = center_errors(boxes, truth, normalised)
    return _shares(errors[:, None] <= (NORMALISED_THRESHOLDS if normalised else PIXEL_THRESHOLDS), errors)


def bootstrap_interval(
    per_sequence_values: ArrayLike,
    level: float = 0.95,
    resamples: int = 5000,
    seed: int = 0,
    videos: Sequence[str] | None = None,
) -> tuple[float, float]:
    """The percentile interval of the mean over sequences. Pass differences for a paired comparison.

    Sequences that share one of `videos` are not independent, and are resampled together.
    """
    values = np.asarray(per_sequence_values, np.float64)
    return ratio_interval(np.nan_to_num(values), ~np.isnan(values), videos, level, resamples, seed)


def ratio_interval(
    counts: ArrayLike,
    out_of: ArrayLike,
    videos: Sequence[str] | None = None,
    level: float = 0.95,
    resamples: int = 5000,
    seed: int = 0,
) -> tuple[float, float]:
    """The percentile interval of `sum(counts) / sum(out_of)`, over resampled videos."""
    pairs = np.column_stack([counts, out_of]).astype(np.float64)
    totals = np.array([pairs[rows].sum(0) for rows in rows_by_video(videos or range(len(pairs)))]).reshape(-1, 2)
    totals = totals[totals[:, 1] > 0]
    if len(totals) < 2:
        return math.nan, math.nan
    draws = np.random.default_rng(seed).integers(len(totals), size=(resamples, len(totals)))
    low, high = np.quantile(totals[draws, 0].sum(1) / totals[draws, 1].sum(1), [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)


def rows_by_video(videos: Iterable[Hashable]) -> list[list[int]]:
    """The places of each video's entries, in order of first appearance."""
    rows: dict[Hashable, list[int]] = {}
    for row, video in enumerate(videos):
        rows.setdefault(video, []).append(row)
    return list(rows.values())


class ReliabilityBins(NamedTuple):
    """Equal-width bins of confidence. The means of an empty bin are NaN."""

    frames: np.ndarray
    confidence: np.ndarray
    hit_rate: np.ndarray


def reliability_bins(confidence: ArrayLike, hit: ArrayLike, bins: int = 10) -> ReliabilityBins:
    confidence = np.asarray(confidence, np.float64)
    index = np.clip((confidence * bins).astype(int), 0, bins - 1)
    frames = np.bincount(index, minlength=bins)
    divisor = np.where(frames > 0, frames, np.nan)
    hits = np.bincount(index, np.asarray(hit, np.float64), bins)
    return ReliabilityBins(frames, np.bincount(index, confidence, bins) / divisor, hits / divisor)


def expected_calibration_error(confidence: ArrayLike, hit: ArrayLike, bins: int = 10) -> float:
    frames, stated, observed = reliability_bins(confidence, hit, bins)
    return float(np.nansum(frames * np.abs(stated - observed)) / frames.sum()) if frames.any() else math.nan


def auroc(score: ArrayLike, hit: ArrayLike) -> float:
    """The chance that a hit scores above a miss; ties count half."""
    score, hit = np.asarray(score, np.float64), np.asarray(hit, bool)
    hits, misses = score[hit], np.sort(score[~hit])
    if not len(hits) or not len(misses):
        return math.nan
    below = np.searchsorted(misses, hits, "left") + np.searchsorted(misses, hits, "right")
    return float(below.mean() / 2 / len(misses))


def squared_mahalanobis(errors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Of (N, 4) errors under (N, 4, 4) covariances; up to `CHI2_90` is inside the 90% region."""
    return (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(-1)


def log_likelihood(errors: np.ndarray, covariances: np.ndarray) -> float:
    """The mean Gaussian log-density of (N, 4) errors, in nats."""
    spread = np.linalg.slogdet(2 * np.pi * covariances)[1]
    return mean(-(squared_mahalanobis(errors, covariances) + spread) / 2)


def constant_log_likelihood(errors: np.ndarray, boxes: np.ndarray) -> float:
    """The same under the best constant covariance, scaled by each predicted box's `(w, h, w, h)`.

    It is fitted on these very errors, which favours it.
    """
    scale = np.tile(boxes[:, 2:], 2)
    relative = errors / scale
    if len(errors) < 5 or np.linalg.matrix_rank(relative) < 4:
        return math.nan
    constant = relative.T @ relative / len(relative)
    return log_likelihood(errors, constant * scale[:, :, None] * scale[:, None, :])


class LongTermScore(NamedTuple):
    f_score: float
    precision: float
    recall: float
    threshold: float


def long_term_score(sequences: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> LongTermScore:
    """VOT-LT's best F over confidence thresholds, from each sequence's `(overlap, confidence, present)`.

    Precision is the mean overlap of the frames at or above the threshold, 1 if there are none; recall is
    their summed overlap over the frames where the target is present. Both are averaged over sequences.
    """
    sequences = [sequence for sequence in sequences if sequence[2].any()]
    if not sequences:
        return LongTermScore(*[math.nan] * 4)
    thresholds = np.unique(np.concatenate([confidence for _, confidence, _ in sequences]))
    thresholds = thresholds[np.unique(np.linspace(0, len(thresholds) - 1, 2000).round().astype(int))]
    precision, recall = np.zeros((2, len(thresholds)))
    for overlap, confidence, present in sequences:
        order = np.argsort(-confidence)
        kept = np.searchsorted(-confidence[order], -thresholds, "right")
        total = np.concatenate([[0], np.cumsum(overlap[order])])[kept]
        precision += np.where(kept > 0, total / np.maximum(kept, 1), 1) / len(sequences)
        recall += total / present.sum() / len(sequences)
    scores = 2 * precision * recall / np.maximum(precision + recall, 1e-12)
    best = int(scores.argmax())
    return LongTermScore(*(float(values[best]) for values in (scores, precision, recall, thresholds)))
