"""Fitting a `Calibration` to frames whose true box is known."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.calibration.courses import Course
from prdimp_ros.evaluation.calibration.covariance import fit_covariance
from prdimp_ros.evaluation.calibration.opinion import fit_opinion
from prdimp_ros.evaluation.calibration.regression import regression_weights, sigmoid
from prdimp_ros.evaluation.identity import ASTRAY
from prdimp_ros.geometry import iou
from prdimp_ros.tracking.confidence.calibration import SPREAD_PARTS, SPREADS, Calibration
from prdimp_ros.tracking.confidence.features import FEATURES, IDENTITY_FEATURES, POSITIVE_FEATURES

FEWEST_OF_EACH = 20
_ASTRAY_COST = 5  # good frames that one frame on a distractor outweighs
_RIDGE = 0.1


class Samples(NamedTuple):
    """One row for each frame of a sequence."""

    judged: np.ndarray
    """Whether the frame has a label."""
    cues: np.ndarray
    hits: np.ndarray
    """IoU > 0.5; an absent target is a miss."""
    parts: np.ndarray
    """`spread_parts` of each frame."""
    errors: np.ndarray
    """In `(cx, cy, w, h)`, over the box's size. NaN where the target is absent or the tracker was lost."""
    course: Course | None = None
    model_labelled: int = 0
    """How many of the judged frames have a box that a model made."""
    opinions: np.ndarray | None = None
    """The values of `OPINION_CUES`."""


def fit_calibration(sequences: Sequence[Samples], cue_names: Sequence[str], tracking_from: float) -> Calibration:
    """The covariance is fitted on the frames that are on the target, with an identity of `tracking_from` or more."""
    columns = (name for name in Samples._fields if name not in Samples._field_defaults)
    joined: dict[str, Any] = {name: np.concatenate([getattr(each, name) for each in sequences]) for name in columns}
    samples = Samples(**joined)
    hits, misses = int((samples.judged & samples.hits).sum()), int((samples.judged & ~samples.hits).sum())
    if min(hits, misses) < FEWEST_OF_EACH:
        advice = "add footage, also some that is hard"
        if any(each.model_labelled for each in sequences):
            advice += ". A model labels only the frames that it found easy, so correct disputed ones, or add --stress"
        raise DataError(
            f"calibration needs at least {FEWEST_OF_EACH} frames each with IoU above and below 0.5, and these "
            f"sequences give {hits} and {misses}: {advice}"
        )
    signs = np.where(np.isin(cue_names, POSITIVE_FEATURES), 1, -1)
    bias, weights = fit_monotone(samples.cues[samples.judged], samples.hits[samples.judged], signs)
    overlaps = _overlaps(samples.errors)
    used = (overlaps > ASTRAY) & _is_claimed(samples, cue_names, tracking_from)
    if used.sum() < FEWEST_OF_EACH:
        used = overlaps > ASTRAY
    # The belief speaks of who it is, and not of how well the box fits.
    box_cues = samples.cues[used] * ~np.isin(cue_names, IDENTITY_FEATURES)
    spreads, spread_weights = fit_covariance(samples.parts[used], samples.errors[used], box_cues, signs)
    spread_weights *= box_cues.any(0)
    cues, spread_cues = (dict(zip(cue_names, values.tolist(), strict=True)) for values in (weights, spread_weights))
    named_spreads = dict.fromkeys(SPREADS, 0.0) | dict(zip(SPREAD_PARTS, spreads.tolist(), strict=True))
    return Calibration(bias, cues, named_spreads, 0.0, spread_cues=spread_cues)


def opinion_weights(sequences: Sequence[Samples], start: Mapping[str, float]) -> Mapping[str, float]:
    """Fitted on the frames in which the box was seen. Without a second opinion, they stay at `start`."""
    rows = []
    for each in sequences:
        if each.opinions is not None and each.opinions.any():
            used = each.judged & _is_claimed(each, FEATURES, 0.0) & each.opinions.any(1)
            beliefs, is_on_target = each.cues[:, FEATURES.index("belief")], _overlaps(each.errors) > ASTRAY
            rows.append((beliefs[used], each.opinions[used], is_on_target[used]))
    if not rows:
        return start
    beliefs, cues, is_on_target = map(np.concatenate, zip(*rows, strict=True))
    return fit_opinion(beliefs, cues, is_on_target, start)


def usefulness(sequences: Sequence[Samples], calibration: Calibration, tracking_from: float) -> float:
    """Claimed frames that are on the target, less a multiple of those that are on something else.

    The association alone decides what is claimed, so `calibration` is ignored.
    """
    total = 0
    for each in sequences:
        is_claimed, is_astray = (
            each.judged & _is_claimed(each, FEATURES, tracking_from),
            _overlaps(each.errors) < ASTRAY,
        )
        total += int((is_claimed & ~is_astray).sum() - _ASTRAY_COST * (is_claimed & is_astray).sum())
    return total


def _is_claimed(samples: Samples, cue_names: Sequence[str], tracking_from: float) -> np.ndarray:
    cues = dict(zip(cue_names, samples.cues.T, strict=True))
    is_seen = np.equal(cues.get("missed", 0), 0)
    return is_seen & (sigmoid(cues.get("belief", np.full(len(samples.cues), np.inf))) >= tracking_from)


def _overlaps(errors: np.ndarray) -> np.ndarray:
    """With the true box, where the reported one is a unit square about the origin. 0 where there is none."""
    truth = np.c_[errors[:, :2] - (1 + errors[:, 2:]) / 2, 1 + errors[:, 2:]]
    return np.nan_to_num(iou((-0.5, -0.5, 1, 1), truth))


def fit_monotone(
    cues: np.ndarray, hits: np.ndarray, signs: np.ndarray, ridge: float = _RIDGE
) -> tuple[float, np.ndarray]:
    """A logistic fit without the cues whose weights come out against their `signs`.

    Such weights cancel each other on the fitted footage, and raise the confidence on worse, such as a black image.
    """
    kept = np.ones(len(signs), bool)
    while True:
        weights = np.zeros(len(signs))
        bias, weights[kept] = fit_logistic(cues[:, kept], hits, ridge)
        effects = weights * signs * (cues.std(0) + 1e-2)
        if effects.min() >= 0:
            return bias, weights
        kept[effects.argmin()] = False


def fit_logistic(cues: np.ndarray, hits: np.ndarray, ridge: float = _RIDGE) -> tuple[float, np.ndarray]:
    """Bias and weights. Frames of a sequence are far from independent, hence the ridge."""
    center, scale = cues.mean(0), cues.std(0) + 1e-2
    design = np.c_[np.ones(len(cues)), (cues - center) / scale]
    precision = np.r_[1e-6, np.full(cues.shape[1], ridge)] * len(cues)
    weights = regression_weights(design, hits, np.zeros(len(precision)), precision)
    return float(weights[0] - weights[1:] @ (center / scale)), weights[1:] / scale
