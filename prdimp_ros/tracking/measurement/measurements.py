"""What the association is given of one frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.measurement.candidates import Candidate
from prdimp_ros.tracking.measurement.scores import Baseline


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement(Candidate):
    """A candidate, with how it looks."""

    embedding: np.ndarray
    scores: np.ndarray
    """Read them with `Scores.of`."""
    distractor_similarity: float
    """To the nearest known distractor."""
    background_similarity: float
    """To what was in its place while the target was in sight; 0 if that is not known."""
    is_ruled_out: bool = False
    """Whether it gets none of the belief, since it is too unlike a loaded target that has yet to be found."""
    bystander_similarity: float = 0.0
    """To the nearest of what stood elsewhere in the picture while the target was in sight."""
    detection: Box | None = None
    """The detector's box that shows the same object."""
    cover: float = 0.0
    """From 0 to 1, how surely the detector sees something else in its place."""


class Measurements(NamedTuple):
    items: list[Measurement]
    baseline: Baseline
    """What their scores are compared with."""
    regions: list[Box]
    """Where the network looked."""
    image_size: tuple[int, int]
    detections: Sequence[Box] = ()
    """All of the detector's boxes, each drawn as the target's would be."""
    hit_rate: float = 0.0
    """How often the detector has been seeing the target; 0 in a frame on which it did not run."""
    is_near: bool = True
    """Whether the target is known to have been in this place, which a loaded one is not."""
