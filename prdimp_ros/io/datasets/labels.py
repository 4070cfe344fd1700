"""What is known of one target in each frame."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.labels.boxes import without_empty
from prdimp_ros.io.labels.mot import MotRows
from prdimp_ros.io.labels.tracks import LabelledTrack


@dataclass(frozen=True, eq=False)
class Labels:
    boxes: np.ndarray
    absent: np.ndarray
    occluded: np.ndarray
    polygons: dict[int, np.ndarray] = field(default_factory=dict)
    """The (n, 2) corners of the frames that were labelled with more than a box."""
    by_model: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    """(N,) the label file says that a model made the box. By default, none."""

    def __post_init__(self) -> None:
        if not len(self.by_model):
            object.__setattr__(self, "by_model", np.zeros(len(self.boxes), bool))

    @classmethod
    def of_track(cls, track: LabelledTrack) -> "Labels":
        return cls(track.boxes, track.absent, track.occluded, by_model=track.by_model)

    @classmethod
    def of(cls, boxes: np.ndarray, absent: np.ndarray | None = None, occluded: np.ndarray | None = None) -> "Labels":
        """By default, a frame without a box is one where the target is absent."""
        absent = np.isnan(boxes[:, 0]) if absent is None else absent
        occluded = np.zeros(len(boxes), bool) if occluded is None else occluded
        return cls(np.where(absent[:, None], np.nan, boxes), absent, occluded)

    @classmethod
    def sparse(cls, count: int, frames: np.ndarray, boxes: np.ndarray) -> "Labels":
        """Labels for some of `count` frames; frame -1 is left out. The others are unlabelled, not absent."""
        frames, boxes = frames[frames >= 0], boxes[frames >= 0]
        spread, absent = np.full((count, 4), np.nan), np.zeros(count, bool)
        spread[frames], absent[frames] = boxes, np.isnan(boxes[:, 0])
        return cls.of(spread, absent)

    @classmethod
    def of_identity(
        cls, path: Path, rows: MotRows, number: int, count: int, visibility: np.ndarray | None = None
    ) -> "Labels":
        """One id's rows. It is absent where it has none or is wholly hidden, and unlabelled where it is ignored.

        `visibility` is an estimate for each row, which only marks frames as occluded.
        """
        if (last := int(rows.frames.max())) >= count:
            raise DataError(f"{path} labels frame {last + rows.first_frame}, but the footage has {count} frames")
        own = np.flatnonzero(rows.ids == number)
        frames, repeats = np.unique(rows.frames[own], return_counts=True)
        if (repeats > 1).any():
            raise DataError(f"{path}: id {number} has two boxes in frame {frames[repeats.argmax()] + rows.first_frame}")
        # Some files label only every few frames, and say nothing of the rest.
        stride = max(int(np.gcd.reduce(rows.frames - last)), 1)
        boxes, occluded = np.full((count, 4), np.nan), np.zeros(count, bool)
        absent = (np.arange(count) - last) % stride == 0
        absent[frames] = False
        own = own[rows.flags[own]] if rows.flags[own].any() else own
        frames, boxes[rows.frames[own]] = rows.frames[own], without_empty(rows.boxes[own])
        absent[frames] = np.isnan(boxes[frames, 0]) | (rows.visibility[own] == 0)
        occluded[frames] = cls.is_mostly_hidden((rows.visibility if visibility is None else visibility)[own])
        return cls.of(boxes, absent, occluded)

    @staticmethod
    def is_mostly_hidden(visibility: np.ndarray) -> np.ndarray:
        return visibility < 0.5
