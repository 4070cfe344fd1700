"""The five numbers by which a candidate is compared with the target, and what is usual for them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from prdimp_ros.tracking.measurement import constants as const


class Scores(NamedTuple):
    """Names the last axis of an array of scores. Each field is a number, or an array of them."""

    strength: Any
    """`Peak.strength`, in nats."""
    first_strength: Any
    """The score of the first frame's filter, in nats."""
    iou_logit: Any
    similarity: Any
    """Of the embedding to its nearest in the gallery."""
    first_similarity: Any
    """The same to the gallery's first few, which no later mistake can sway."""

    @classmethod
    def of(cls, values: np.ndarray) -> "Scores":
        return cls(*(values.T if values.ndim < 3 else np.moveaxis(values, -1, 0)))


STRENGTH = Scores._fields.index("strength")


def stacked(rows: Iterable[np.ndarray]) -> np.ndarray:
    """(N, 5), also for no rows."""
    return np.array(list(rows)).reshape(-1, len(Scores._fields))


class Baseline(NamedTuple):
    """Running means of scores."""

    usual: np.ndarray
    """Of the target."""
    best_distractor: np.ndarray
    """Of the strongest distractors that were lately seen beside it."""

    @property
    def usual_strength(self) -> float:
        return self.usual.item(STRENGTH)

    @property
    def distractor_level(self) -> float:
        """From 0 for a target that has had nothing like it near, to 1 for one among its twins."""
        gap = self.usual_strength - self.best_distractor.item(STRENGTH)
        return min(max(1 - gap / const.LONE_STRENGTH_GAP, 0.0), 1.0)
