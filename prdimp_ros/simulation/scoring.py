"""What happened in each frame of a flight, and how well the drone followed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prdimp_ros.geometry import Box, overlap
from prdimp_ros.simulation import constants as c
from prdimp_ros.tracking.result import State


@dataclass(frozen=True, eq=False)
class Moment:
    """Places are `x, y` on the ground."""

    frame: int
    drone: np.ndarray
    yaw: float
    target: np.ndarray
    true_boxes: dict[int, Box]
    """Of the walkers in the picture. The target's index is 0."""
    hidden: float
    """The share of the target that is behind the roof."""
    state: State
    box: Box | None
    estimate: np.ndarray | None
    """Where the tracker places the target, also while it coasts."""
    is_safe: bool
    """Whether the tracker gave that as safe to follow."""

    @property
    def distance(self) -> float:
        return math.dist(self.drone, self.target)

    @property
    def follows_look_alike(self) -> bool:
        if not (self.is_safe and self.box):
            return False
        overlaps = {index: overlap(self.box, box) for index, box in self.true_boxes.items()}
        return overlaps.pop(0, 0.0) < c.OFF_TARGET_IOU < max(overlaps.values(), default=0.0)


def score(moments: Sequence[Moment]) -> dict[str, float]:
    errors = np.abs([moment.distance - c.DISTANCE for moment in moments])
    return {
        "percent_within_tolerance": 100 * float(np.mean(errors <= c.DISTANCE_TOLERANCE)),
        "largest_distance_error_m": float(errors.max()),
        "seconds_on_a_look_alike": sum(moment.follows_look_alike for moment in moments) / c.RATE,
        "seconds_wholly_hidden": sum(moment.hidden == 1 for moment in moments) / c.RATE,
        "seconds_not_safe_to_follow": sum(not moment.is_safe for moment in moments) / c.RATE,
    }
