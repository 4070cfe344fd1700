"""A run: a stretch of a sequence, in some order, under some stress, from some first box."""

import hashlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from prdimp_ros.evaluation.reel import Reel
from prdimp_ros.evaluation.stresses import Stress
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets import Labels, Sequence
from prdimp_ros.io.video.frames import Frame

MakeStress = Callable[[Labels, tuple[int, int]], Stress]
UNCHANGED = ("plain", "crowd")
"""The kinds that leave the pictures and the first box as they are."""


class Run(Sequence):
    """A sequence like any other, whose frames count from 0. `numbers` has their places in `source`."""

    def __init__(
        self,
        name: str,
        kind: str,
        source: Sequence,
        numbers: np.ndarray,
        first_box: Box,
        make_stress: MakeStress = Stress,
        reel: Reel | None = None,
    ) -> None:
        super().__init__(name, source.media, source.label_path, first_box)
        self.kind, self.source, self.numbers = kind, source, numbers
        self.layout, self.rate, self.notes = source.layout, source.rate, source.notes
        self.origin, self.target_id = source.origin, source.target_id
        self._make_stress, self._reel = make_stress, reel or Reel()

    def __repr__(self) -> str:
        return f"<run {self.name}>"

    @cached_property
    def video(self) -> str:
        return self.source.video

    @property
    def footage(self) -> Sequence:
        return self.source.footage

    @property
    def image_paths(self) -> None:
        return None

    @cached_property
    def stress(self) -> Stress:
        filmed = self.source.labels
        labels = Labels(*(values[self.numbers] for values in (filmed.boxes, filmed.absent, filmed.occluded)))
        return self._make_stress(labels, self.footage.image_size or (0, 0))

    @cached_property
    def labels(self) -> Labels:
        labels = self.stress.labels()
        return replace(labels, by_model=self.source.labels.by_model[self.numbers] & ~np.isnan(labels.boxes[:, 0]))

    @cached_property
    def image_size(self) -> tuple[int, int] | None:
        return self.stress.size if all(self.stress.size) else None

    def frames(self) -> Iterator[Frame]:
        return self.frames_at(range(len(self.numbers)))

    def frames_at(self, indices: Collection[int]) -> Iterator[Frame]:
        backward = self.numbers[0] > self.numbers[-1]
        for step in sorted(indices):
            if frame := self._reel.frame(self.footage, int(self.numbers[step])):
                stamp = self._last_stamp - frame.stamp_ns if backward else frame.stamp_ns
                yield replace(frame, image=self.stress.picture(step, frame.image), index=step, stamp_ns=stamp)

    def stamps(self) -> np.ndarray:
        stamps = self.footage.stamps()[self.numbers]
        return self._last_stamp - stamps if self.numbers[0] > self.numbers[-1] else stamps

    def detections(self, frame: int) -> np.ndarray | None:
        filmed = self.source.detections(int(self.numbers[frame]))
        return None if filmed is None else self.stress.detections(frame, filmed)

    def signature(self) -> list[object]:
        """The labels count too, as a stress follows the target."""
        facts = (self.numbers, self.stress.original.boxes, self.stress.original.absent)
        return [*self.footage.signature(), self.kind, hashlib.sha256(b"".join(v.tobytes() for v in facts)).hexdigest()]

    @cached_property
    def _last_stamp(self) -> int:
        """A backward run counts time from its first frame, which is the last to have been filmed."""
        frames = (self._reel.frame(self.footage, int(number)) for number in self.numbers)
        return next((frame.stamp_ns for frame in frames if frame), 0)
