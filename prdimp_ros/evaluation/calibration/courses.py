"""What a run records for the fit of the association's weights. The processes that track need no PyTorch for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import iou
from prdimp_ros.tracking.association.costs import AssociationCosts

_ASTRAY, _ON_TARGET = 0.05, 0.4  # overlaps between which a box counts in part
_HIDDEN_CREDIT, _CLEARLY_ANOTHER = 0.4, 0.2
_UNSEEN_CREDIT, _NEGLIGIBLE = 0.5, 1e-3


class Course(NamedTuple):
    """A run's weighings, with a row for each option of each track in each frame."""

    cues: np.ndarray
    gaps: np.ndarray
    frames: np.ndarray
    sources: np.ndarray
    destinations: np.ndarray
    credits: np.ndarray
    """(frames, tracks): from 0 to 1, how right it is to believe in each track after the frame."""
    beliefs: np.ndarray
    """(frames, tracks): those that the run had before the frame."""


def course_of(
    weighings: Sequence[AssociationCosts], truth: np.ndarray, judged: np.ndarray, others: Sequence[np.ndarray]
) -> Course:
    """`truth` has a box for each weighing, NaN where the target is absent or the frame is not `judged`.

    `others` has the (n, 4) boxes of what is known to be something else.
    The course ends where the tracker started anew, as after a change of palette: a replay cannot follow that.
    """
    restarts = (n for n in range(1, len(weighings)) if len(weighings[n].destinations) != len(weighings[n - 1].seen))
    weighings = weighings[: next(restarts, None)]
    most = max(len(weighing.seen) for weighing in weighings)
    credits, beliefs = np.ones((len(weighings), most), np.float32), np.zeros((len(weighings) + 1, most), np.float32)
    beliefs[0, 1], were_right, rows = 1, np.array([0]), []
    for frame, (cues, destinations, boxes, seen, after) in enumerate(weighings):
        beliefs[frame + 1, : len(seen)] = after
        if judged[frame]:
            credits[frame, : len(seen)] = _credits(boxes, seen, truth[frame], others[frame])
        tracks = np.union1d(np.flatnonzero(beliefs[frame] > _NEGLIGIBLE), were_right)
        were_right = np.r_[0, np.flatnonzero(seen & (credits[frame, : len(seen)] > 0.3))]
        sources = tracks.repeat(destinations.shape[1])
        values = np.concatenate([cues.moves, cues.looks], 2)[tracks].reshape(len(sources), -1).astype(np.float16)
        rows.append((values, cues.gaps[sources], np.full(len(sources), frame), sources, destinations[tracks].ravel()))
    cue_rows, gaps, *indices = map(np.concatenate, zip(*rows, strict=True))
    frames, sources, destinations = (values.astype(np.int32) for values in indices)
    return Course(cue_rows, gaps.astype(np.float32), frames, sources, destinations, credits, beliefs[:-1])


def _credits(boxes: np.ndarray, seen: np.ndarray, truth: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Not to see the target is right as far as no box is on it, and only in part while it is in plain view."""
    own = np.nan_to_num(iou(boxes, truth))
    near = ((own - _ASTRAY) / (_ON_TARGET - _ASTRAY)).clip(0, 1)
    # Crowds label hidden people too, and a box on whoever is in front is not right.
    right = near * (1 + (own - iou(boxes[:, None], others).max(1, initial=0)) / _CLEARLY_ANOTHER).clip(0, 1)
    unseen = np.maximum(1 - right[seen].max(), _HIDDEN_CREDIT * near)
    is_hidden = np.isnan(truth[0]) or iou(truth, others).max(initial=0) > _ASTRAY
    return np.where(seen, right, unseen if is_hidden else _UNSEEN_CREDIT * unseen)
