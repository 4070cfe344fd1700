"""What a mask says about the tracks of its frame, and about the tracks that have come from those."""

from collections.abc import Sequence

import numpy as np

from prdimp_ros.geometry import overlap, upright_box
from prdimp_ros.tracking.association.associator import Assignment
from prdimp_ros.tracking.association.track import ELSEWHERE, Track
from prdimp_ros.tracking.opinion import constants as const
from prdimp_ros.tracking.result import Mask


class Lineage:
    """The hypotheses of one frame, and how much of each later one's belief has come from each of them."""

    def __init__(self, hypotheses: Sequence[Track], turn: float) -> None:
        self.boxes = [upright_box(track.box, turn) for track in hypotheses]
        self._shares = dict(zip((track.id for track in hypotheses), np.eye(len(hypotheses)), strict=True))

    def follow(self, assignment: Assignment, after: Sequence[Track]) -> None:
        flows = np.zeros((len(after), len(assignment.sources)))
        np.add.at(flows, (assignment.destinations, np.arange(flows.shape[1])[:, None]), assignment.flow)
        shares = flows @ np.array([self.shares(each) for each in assignment.sources])
        shares /= flows.sum(1, keepdims=True) + 1e-300
        self._shares = dict(zip((track.id for track in after), shares, strict=True))

    def shares(self, track_id: int) -> np.ndarray:
        """Of a track of now: one for each hypothesis of that frame."""
        return self._shares.get(track_id, np.zeros(len(self.boxes)))


def opinion_cues(lineage: Lineage, mask: Mask, has_lost_sight: bool) -> np.ndarray:
    """(T, K) values of `OPINION_CUES`.

    They ask only whether box and mask are on one object: SAM may outline the rider and not the bicycle.
    """
    agreement = np.minimum(np.array([overlap(box, mask.box) for box in lineage.boxes]) / const.SAME_OBJECT, 1)
    cues = np.c_[agreement, (1 - agreement) * (not has_lost_sight), (1 - agreement) * has_lost_sight]
    cues[ELSEWHERE] = 0
    return mask.predicted_iou * cues
