"""What a mask says about the tracks of its frame, and about the tracks that have come from those."""

from collections.abc import Sequence

import numpy as np

from prdimp_ros.geometry import Box, overlap, share_inside, upright_box
from prdimp_ros.tracking.association.associator import Assignment
from prdimp_ros.tracking.association.track import ELSEWHERE, Track
from prdimp_ros.tracking.opinion import constants as const
from prdimp_ros.tracking.result import Mask


class Lineage:
    """The hypotheses of one frame, and how much of each later one's belief has come from each of them."""

    def __init__(self, hypotheses: Sequence[Track], turn: float) -> None:
        self.boxes = [upright_box(track.box, turn) for track in hypotheses]
        self.seen = np.array([track.measurement is not None for track in hypotheses])
        self._shares = dict(zip((track.id for track in hypotheses), np.eye(len(hypotheses)), strict=True))

    def follow(self, assignment: Assignment, after: Sequence[Track]) -> None:
        flows = np.zeros((len(after), len(assignment.sources)))
        np.add.at(flows, (assignment.destinations, np.arange(flows.shape[1])[:, None]), assignment.flow)
        unknown = np.zeros(len(self.boxes))
        shares = flows @ np.array([self._shares.get(each, unknown) for each in assignment.sources])
        shares /= flows.sum(1, keepdims=True) + 1e-300
        self._shares = dict(zip((track.id for track in after), shares, strict=True))

    def passed_on(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """From a row for each hypothesis of that frame, to one for each of now, by its id."""
        return {track_id: shares @ values for track_id, shares in self._shares.items()}


def agreement(box: Box, mask: Mask) -> float:
    """From 0 to 1. It asks only whether both are on one object: SAM may outline the rider and not the bicycle."""
    return min(max((overlap(box, mask.box) - const.APART) / (const.TOGETHER - const.APART), 0.0), 1.0)


def opinion_cues(lineage: Lineage, mask: Mask | None, patch: Box) -> np.ndarray:
    """(T, K) values of `OPINION_CUES`."""
    seconded, disputed, unmasked = cues = np.zeros((3, len(lineage.boxes)))
    if mask is None:
        unmasked += lineage.seen * [share_inside(box, patch) for box in lineage.boxes]
    else:
        agreements = np.array([agreement(box, mask) for box in lineage.boxes])
        agreements[ELSEWHERE] = 0
        seconded += mask.predicted_iou * agreements
        disputed += mask.predicted_iou * lineage.seen * (1 - agreements)
    return cues.T
