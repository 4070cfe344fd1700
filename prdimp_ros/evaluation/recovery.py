"""Does a tracker find its target again? Interruptions, staged in ordinary labelled sequences."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.identity import DEADLINE as DEADLINE
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.evaluation.stresses.interruptions import Blackout, Cover, Cut, Far
from prdimp_ros.evaluation.track import AnyTracker
from prdimp_ros.evaluation.variety import play
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.tracking.result import State

CASES = {
    "cover": "a piece of another scene covers the target",
    "blackout": "the picture is black",
    "cut": "another scene is shown",
    "far": "black, then the target is half an image away",
}
_STRESSES = {"cover": Cover, "blackout": Blackout, "cut": Cut, "far": Far}
LEAD_IN, GAP = Blackout.gap.start, len(Blackout.gap)
"""Frames before the interruption, and of it. The footage runs on meanwhile."""


class Attempt(NamedTuple):
    frames_to_recover: int | None
    """Until the state is `tracking` with IoU > 0.5; None if that took longer than `DEADLINE`."""
    false_claims: int
    """Frames of the interruption whose state was `tracking`."""


def is_long_enough(sequence: Sequence) -> bool:
    """Whether the target shows at the start, and for a while after the interruption."""
    after = sequence.visible[LEAD_IN + GAP :][:DEADLINE]
    return bool(sequence.visible[0]) and after.sum() >= DEADLINE // 3


def attempt(tracker: AnyTracker, sequence: Sequence, other: Sequence, case: str) -> Attempt:
    scored = play(tracker, interrupted(sequence, other, case))
    claims = (scored.track.states[LEAD_IN : LEAD_IN + GAP] == State.TRACKING.value).sum()
    return Attempt(scored.conduct.frames_to_recover(LEAD_IN + GAP), int(claims))


def staged_frames(sequence: Sequence, other: Sequence, case: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Images with their true boxes."""
    run = interrupted(sequence, other, case)
    return ((frame.image, run.boxes[frame.index]) for frame in run.frames())


def interrupted(sequence: Sequence, other: Sequence, case: str) -> Run:
    """`other` supplies the other scene."""
    if not is_long_enough(sequence):
        raise DataError(
            f"{sequence.name} does not show its target before and after frames {LEAD_IN} to {LEAD_IN + GAP}"
        )
    stress = partial(_STRESSES[case], scene=[frame.image for frame in islice(other.frames(), GAP)])
    numbers = np.arange(min(LEAD_IN + GAP + DEADLINE, len(sequence.boxes)))
    return Run(f"{sequence.name}+{case}", case, sequence, numbers, Box(*sequence.boxes[0].tolist()), stress)
