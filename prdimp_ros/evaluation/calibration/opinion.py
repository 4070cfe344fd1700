"""Fitting what a second opinion counts for."""

from collections.abc import Mapping

import numpy as np

from prdimp_ros.evaluation.calibration.regression import regression_weights
from prdimp_ros.tracking.confidence.identity import OPINION_CUES, SUREST_BELIEF
from prdimp_ros.tracking.logistic import logit

_WRONG_COST = 3  # frames on the target that one on something else outweighs; so a dispute errs toward doubt
_PRIOR_FRAMES = 3.0  # the pull toward the weights so far; disputes are rare, and a short video may have none


def fit_opinion(
    beliefs: np.ndarray, cues: np.ndarray, is_on_target: np.ndarray, start: Mapping[str, float]
) -> dict[str, float]:
    """A logistic fit over the association's `beliefs` in logits. Each weight keeps its sign."""
    offsets, costs = np.minimum(beliefs, logit(SUREST_BELIEF)), np.where(is_on_target, 1, _WRONG_COST)
    prior = np.array([start[name] for name in OPINION_CUES])
    weights = regression_weights(cues, is_on_target, prior, np.full(len(prior), _PRIOR_FRAMES), offsets, costs)
    weights *= weights * list(OPINION_CUES.values()) > 0
    return dict(zip(OPINION_CUES, weights.tolist(), strict=True))
