"""Labelled tracks, whichever tool they come from or go to."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box, checked_box
from prdimp_ros.io.labels.constants import MAX_TRACK_FRAMES, MAX_TRACKS, MAX_WRITTEN_KEYFRAMES


class Maker(str, Enum):
    PERSON = "person"
    MODEL = "model"


@dataclass(frozen=True, eq=False)
class Clip:
    """What a label file needs to know of its footage."""

    name: str
    """The video's file name, path or URL."""
    size: tuple[int, int]
    """Width and height."""
    count: int
    rate: float
    times: np.ndarray | None = None
    """Of a video file, each frame's seconds from the first."""


@dataclass(frozen=True, eq=False)
class LabelledTrack:
    """One object. In each frame it has a box, or is absent, or is unlabelled."""

    id: int
    label: str
    boxes: np.ndarray
    """(N, 4) `x, y, w, h`; NaN where it is absent or unlabelled."""
    absent: np.ndarray
    by_model: np.ndarray
    """(N,) has a box that a model made."""
    occluded: np.ndarray

    @classmethod
    def blank(cls, count: int, id: int = 0, label: str = "target") -> "LabelledTrack":
        """Unlabelled throughout."""
        absent, by_model, occluded = np.zeros((3, count), bool)
        return cls(id, label, np.full((count, 4), np.nan), absent, by_model, occluded)

    @property
    def has_box(self) -> np.ndarray:
        return ~np.isnan(self.boxes[:, 0])

    @property
    def unlabelled(self) -> np.ndarray:
        return ~self.has_box & ~self.absent

    def maker(self, frame: int) -> Maker | None:
        """None where there is no box."""
        if np.isnan(self.boxes[frame, 0]):
            return None
        return Maker.MODEL if self.by_model[frame] else Maker.PERSON

    def set_box(self, frame: int, box: Box, maker: Maker, occluded: bool = False) -> None:
        self.boxes[frame] = checked_box(box)
        self.absent[frame], self.by_model[frame], self.occluded[frame] = False, maker == Maker.MODEL, occluded

    def set_absent(self, frames: int | slice | np.ndarray) -> None:
        self.set_unlabelled(frames)
        self.absent[frames] = True

    def set_unlabelled(self, frames: int | slice | np.ndarray) -> None:
        self.boxes[frames] = np.nan
        self.absent[frames] = self.by_model[frames] = self.occluded[frames] = False


def check_extent(path: object, tracks: int, frames: int) -> None:
    if tracks > MAX_TRACKS or tracks * frames > MAX_TRACK_FRAMES:
        raise DataError(
            f"{path}: {tracks:,} tracks of {frames:,} frames are past the limit of {MAX_TRACKS:,} tracks, "
            f"or {MAX_TRACK_FRAMES:,} tracks times frames"
        )


def writable(path: object, clip: Clip, tracks: list[LabelledTrack]) -> list[LabelledTrack]:
    """The tracks that have a box, as the tools know no others. Refuses what could not be read again."""
    tracks = [track for track in tracks if track.has_box.any()]
    check_extent(path, len(tracks), clip.count)
    if any(len(track.boxes) != clip.count for track in tracks):
        raise DataError(f"cannot write {path}: each track must have the {clip.count} frames of {clip.name}")
    if len({track.id for track in tracks}) < len(tracks):
        raise DataError(f"cannot write {path}: two tracks have the same id")
    if sum(len(changes(track)) for track in tracks) > MAX_WRITTEN_KEYFRAMES:
        raise DataError(f"cannot write {path}: more than the limit of {MAX_WRITTEN_KEYFRAMES:,} keyframes")
    return tracks


def changes(track: LabelledTrack) -> np.ndarray:
    """The frames that have a box, or that begin an absent or an unlabelled stretch."""
    has_box = track.has_box
    return np.flatnonzero(has_box | np.r_[True, has_box[:-1] | (track.absent[1:] != track.absent[:-1])])
