"""What a person has said of a target. All its labels follow from this, and from the passes that it calls for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from prdimp_ros.geometry import Box
from prdimp_ros.io.labels.tracks import Maker

Span = tuple[int, int]
"""The first and the last frame."""


class GivenBox(NamedTuple):
    box: Box
    maker: Maker = Maker.PERSON
    """A model, if it was offered for a point and nobody looked at it."""


class Start(NamedTuple):
    """Names a pass: the models' run from a given box, in one direction."""

    frame: int
    box: Box
    step: int
    """1 forward, or -1 backward."""

    def frame_of(self, row: int) -> int:
        """A pass has no row for the frame that it starts on."""
        return self.frame + self.step * (row + 1)


@dataclass(frozen=True)
class Target:
    id: int
    name: str
    count: int
    """The footage's frames."""
    boxes: Mapping[int, GivenBox] = field(default_factory=dict)
    """By frame, the latest last."""
    absent: tuple[Span, ...] = ()
    """In order. None touches another, or holds a box."""

    def cleared(self, first: int, last: int) -> "Target":
        boxes = {frame: given for frame, given in self.boxes.items() if not first <= frame <= last}
        parts = (part for a, b in self.absent for part in ((a, min(b, first - 1)), (max(a, last + 1), b)))
        return replace(self, boxes=boxes, absent=tuple((a, b) for a, b in parts if a <= b))

    def with_box(self, frame: int, given: GivenBox) -> "Target":
        cleared = self.cleared(frame, frame)
        return replace(cleared, boxes={**cleared.boxes, frame: given})

    def with_absence(self, first: int, last: int) -> "Target":
        touched = [(first, last), *((a, b) for a, b in self.absent if a <= last + 1 and first <= b + 1)]
        whole = min(a for a, _ in touched), max(b for _, b in touched)
        cleared = self.cleared(*whole)
        return replace(cleared, absent=tuple(sorted((*cleared.absent, whole))))

    @cached_property
    def passes(self) -> dict[Start, int]:
        """The length of each pass, the latest box's last. It ends before the next box, or an absence next to that."""
        frames = sorted(self.boxes)
        before = dict(zip(frames, [-1, *frames], strict=False))
        after = dict(zip(frames, [*frames[1:], self.count], strict=False))
        firsts, lasts = {last: first for first, last in self.absent}, dict(self.absent)
        lengths = {}
        for frame, given in self.boxes.items():
            lengths[Start(frame, given.box, -1)] = frame - lasts.get(before[frame] + 1, before[frame]) - 1
            lengths[Start(frame, given.box, 1)] = firsts.get(after[frame] - 1, after[frame]) - frame - 1
        return {start: length for start, length in lengths.items() if length}
