"""The features that the confidence is a logistic function of.

Model files store the weights under the features' names, so those never change. One that a file lacks has weight zero.
"""

import math

import numpy as np

from prdimp_ros.geometry import Box, iou
from prdimp_ros.tracking.association.summary import AssociationSummary
from prdimp_ros.tracking.confidence import constants as const
from prdimp_ros.tracking.confidence.modes import Modes
from prdimp_ros.tracking.logistic import logit
from prdimp_ros.tracking.refinement.estimate import Estimate, Verdict
from prdimp_ros.tracking.result import Evidence

POSITIVE_FEATURES = (
    "quality",
    "high_quality",
    "recent_quality",
    "slow_quality",
    "slow_first_gap",
    "slow_log_peak",
    "agreement",
    "belief",
    "recent_belief",
    "lowest_belief",
    "likeness",
    "slow_likeness",
    "first_likeness",
    "first_quality",
    "log_size",
    "slow_agreement",
)
"""The features that speak for the box as they rise. The others speak against it."""
FEATURES = (
    *POSITIVE_FEATURES,
    *("weakness", "missed", "doubt", "entropy", "crossing", "size_change", "offset", "box_spread", "estrangement"),
    "outside",
    "company",
    "reshaping",
    "jitter",
    "swelling",
    "shrinking",
)
IDENTITY_FEATURES = ("belief", "recent_belief", "lowest_belief", "doubt", "missed")


def entropy(density: np.ndarray) -> float:
    return float(-(density * np.log(density + 1e-30)).sum())


class ConfidenceFeatures:
    """Measures each frame's features, some of which remember how the recent frames went."""

    def __init__(self, first_box: Box) -> None:
        self._first_size = self._last_size = self._slow_size = np.log([first_box.w, first_box.h])
        self._means: dict[str, float] = {}
        self._crossing, self._lowest_belief = 0.0, math.inf

    def evidence(
        self, estimate: Estimate, modes: Modes, summary: AssociationSummary, usual_strength: float, doubt: int
    ) -> Evidence:
        """`estimate` is along the image's axes, and `doubt` counts the frames since the last clear one."""
        # The long memories skip frames that show no target, or a recovery would stay in doubt for seconds.
        is_clear = doubt == 0
        features = {
            **self._of_the_association(summary, is_clear),
            **self._of_the_response(estimate, usual_strength, is_clear),
            **self._of_the_box(estimate, modes, is_clear),
            "doubt": math.log1p(min(doubt, 30)),
        }
        refined, unit = estimate.refined, (estimate.box.w, estimate.box.h)
        return Evidence(features, refined.covariance, modes.covariance / np.outer(unit, unit), refined.disagreement)

    def clear_doubt(self) -> None:
        self._means, self._crossing, self._lowest_belief = {}, 0.0, math.inf

    def _of_the_association(self, summary: AssociationSummary, is_clear: bool) -> dict[str, float]:
        belief = logit(summary.belief, const.SUREST)
        self._lowest_belief = min(belief, self._lowest_belief + const.BELIEF_RECOVERY)
        return {
            "belief": belief,
            "lowest_belief": max(self._lowest_belief, 0.0),
            "outside": summary.outside,
            "swelling": min(max(summary.swelling, 0.0), 1.0),
            "shrinking": min(max(-summary.swelling, 0.0), 1.0),
            "company": summary.distractor_level,
            "first_likeness": summary.first_similarity,
            "first_quality": min(max(summary.first_iou_logit, -3.0), 3.0),
            "likeness": summary.similarity,
            "estrangement": max(summary.similarity_drop, 0.0),
            **self._running_means(const.RECENT_RATE, recent_belief=belief),
            **self._running_means(const.SLOW_RATE * is_clear, slow_likeness=summary.similarity),
        }

    def _of_the_response(self, estimate: Estimate, usual_strength: float, is_clear: bool) -> dict[str, float]:
        response, peak, logits = estimate.response, estimate.peak, estimate.response.iou_logits
        iou_logit = 0.0 if logits is None else float(logits[peak.row, peak.column].clip(-5, 5))
        first_score = response.first_scores[response.nearest_cell(estimate.box.center)]
        return {
            "weakness": min(max(usual_strength - peak.strength, -2.0), 10.0),
            "missed": float(estimate.verdict is Verdict.MISSED),
            "quality": iou_logit,
            "high_quality": max(iou_logit - 0.5, 0.0),
            "entropy": entropy(response.density),
            **self._running_means(const.RECENT_RATE, recent_quality=iou_logit),
            **self._running_means(
                const.SLOW_RATE * is_clear,
                slow_quality=iou_logit,
                slow_first_gap=float(first_score - response.first_scores.max()),
                slow_log_peak=math.log(response.density.max()),
            ),
        }

    def _of_the_box(self, estimate: Estimate, modes: Modes, is_clear: bool) -> dict[str, float]:
        box, refined = estimate.box, estimate.refined
        unit = np.array([box.w, box.h])
        if is_clear:
            distances = (math.dist((mode.x, mode.y), box.center) / box.size for mode in modes.secondary)
            passes = [const.CROSSING_REACH - distance for distance in distances]
            self._crossing = max([const.CROSSING_FADING * self._crossing, *passes])
        size, agreement = np.log(unit), float(iou(box, refined.measured))
        size_change, (wider, higher) = size - self._slow_size, (size - self._first_size).tolist()
        step, self._last_size = float(np.abs(size - self._last_size).sum()), size
        self._slow_size = self._slow_size + const.SIZE_RATE * size_change
        history = self._running_means(const.SLOW_RATE, reshaping=(wider - higher) ** 2, jitter=step)
        return {
            "log_size": min(math.log(box.size), const.LARGE_TARGET),
            "reshaping": math.log(history["reshaping"] + const.LEAST_RESHAPING),
            "jitter": math.log(history["jitter"] + const.LEAST_JITTER),
            **self._running_means(const.AGREEMENT_RATE, slow_agreement=agreement),
            "crossing": self._crossing,
            "size_change": min(float(np.abs(size_change).sum()), 1.5),
            "offset": min(float(np.linalg.norm((estimate.peak.center - box.center) / unit)), 1.0),
            "agreement": agreement,
            "box_spread": float(np.linalg.slogdet(refined.covariance)[1]) / 8,
        }

    def _running_means(self, rate: float, **values: float) -> dict[str, float]:
        means = {name: (1 - rate) * self._means.get(name, value) + rate * value for name, value in values.items()}
        self._means |= means
        return means
