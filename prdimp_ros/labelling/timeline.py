"""A target's labels in every frame, from a person's marks and the passes so far."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import iou
from prdimp_ros.io.labels.tracks import LabelledTrack, Maker
from prdimp_ros.labelling import constants as const
from prdimp_ros.labelling.marks import Start, Target
from prdimp_ros.labelling.opinions import NO_OPINIONS, RULE, Rule


class Kind(IntEnum):
    UNREACHED = 0
    AGREED = 1
    ABSENT = 2
    DISPUTED = 3
    GIVEN = 4


class Timeline(NamedTuple):
    track: LabelledTrack
    kinds: np.ndarray
    """(N,) each frame's `Kind`."""

    def counts(self) -> dict[str, int]:
        return {kind.name.lower(): int((self.kinds == kind).sum()) for kind in Kind}

    def runs(self) -> list[tuple[int, str]]:
        """The first frame and the kind of each stretch."""
        firsts = np.flatnonzero(np.diff(self.kinds, prepend=-1))
        return [(first, Kind(self.kinds[first]).name.lower()) for first in firsts.tolist()]


def timeline(target: Target, passes: Mapping[Start, np.ndarray], rule: Rule = RULE) -> Timeline:
    """Between two given boxes a frame has two passes. If both label it they must agree, and the nearer counts more."""
    track, kinds = LabelledTrack.blank(target.count, target.id, target.name), np.zeros(target.count, np.int8)
    for first, last in target.absent:
        track.set_absent(slice(first, last + 1))
    boxes, distances = np.full((2, target.count, 4), np.nan), np.ones((2, target.count, 1))
    for start, length in target.passes.items():
        rows, way = passes.get(start, NO_OPINIONS)[:length], int(start.step < 0)
        steps = np.arange(1, len(rows) + 1)
        frames = start.frame + start.step * steps
        boxes[way, frames] = _without_strangers(rule.boxes(rows), track.absent[frames])
        distances[way, frames, 0], kinds[frames] = steps, Kind.DISPUTED
    forward, backward = np.where(np.isnan(boxes), boxes[::-1], boxes)
    is_agreed = (iou(forward, backward) >= const.LEAST_OVERLAP_OF_PASSES) & ~track.absent
    track.boxes[is_agreed] = (forward + (backward - forward) * distances[0] / distances.sum(0))[is_agreed]
    track.by_model[is_agreed], kinds[is_agreed], kinds[track.absent] = True, Kind.AGREED, Kind.ABSENT
    for frame, given in target.boxes.items():
        track.set_box(frame, given.box, given.maker)
        kinds[frame] = Kind.GIVEN if given.maker is Maker.PERSON else Kind.AGREED
    return Timeline(track, kinds)


def _without_strangers(boxes: np.ndarray, is_absent: np.ndarray) -> np.ndarray:
    """What a pass follows while the target is absent is something else, for as long as it follows it unbroken."""
    rows = np.arange(len(boxes))
    last_break = np.maximum.accumulate(np.where(np.isnan(boxes[:, 0]), rows, -1))
    last_absence = np.maximum.accumulate(np.where(is_absent, rows, -1))
    return np.where((last_absence > last_break)[:, None], np.nan, boxes)
