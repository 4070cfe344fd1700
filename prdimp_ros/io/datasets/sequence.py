"""A labelled sequence. Nothing is read from disk until it is asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.boxes import BoxFile, read_box_file
from prdimp_ros.io.frames import DEFAULT_RATE, Frame, image_frames, video_frames
from prdimp_ros.io.images import list_frames
from prdimp_ros.io.text import read_integers


@dataclass(frozen=True, eq=False)
class Labels:
    boxes: np.ndarray
    absent: np.ndarray
    occluded: np.ndarray

    @classmethod
    def of(
        cls, boxes: np.ndarray, absent: np.ndarray | None = None, occluded: np.ndarray | None = None
    ) -> "Labels":
        """By default, a frame without a box is one where the target is absent."""
        absent = np.isnan(boxes[:, 0]) if absent is None else absent
        occluded = np.zeros(len(boxes), bool) if occluded is None else occluded
        return cls(np.where(absent[:, None], np.nan, boxes), absent, occluded)

    @classmethod
    def sparse(cls, count: int, frames: np.ndarray, boxes: np.ndarray) -> "Labels":
        """Labels for some of `count` frames. The others are unlabelled, not absent."""
        spread, absent = np.full((count, 4), np.nan), np.zeros(count, bool)
        spread[frames], absent[frames] = boxes, np.isnan(boxes[:, 0])
        return cls.of(spread, absent)


class Sequence:
    """Frames in a folder or a video, with a box file. Each benchmark's quirks are a subclass."""

    layout = "plain"
    rate = DEFAULT_RATE

    def __init__(self, name: str, media: Path, label_path: Path | None) -> None:
        self.name, self.media, self.label_path = name, media, label_path

    def __repr__(self) -> str:
        return f"<{self.layout} sequence {self.name}>"

    @property
    def boxes(self) -> np.ndarray:
        """(N, 4) 0-based `x, y, w, h`; NaN where there is no label or the target is absent."""
        return self.labels.boxes

    @property
    def absent(self) -> np.ndarray:
        """(N,) known to be hidden or out of view, as opposed to unlabelled."""
        return self.labels.absent

    @property
    def visible(self) -> np.ndarray:
        """(N,) labelled, present and not occluded."""
        return ~np.isnan(self.boxes[:, 0]) & ~self.labels.occluded

    @property
    def image_paths(self) -> list[Path] | None:
        """A path a frame, or None for a video. Built on each access, as a large set's would fill memory."""
        return None if self.media.is_file() else [self.media / name for name in self._frame_names()]

    @cached_property
    def labels(self) -> Labels:
        labels = self._read_labels()
        if not self.media.is_file():
            self._check_count(len(labels.boxes), self._frame_count())
        return labels

    def frames(self) -> Iterator[Frame]:
        """Streams the frames. A video's true length is only known, and checked, at its end."""
        expected, count = len(self.boxes), 0
        paths = self.image_paths
        for frame in video_frames(self.media) if paths is None else image_frames(paths, self.rate):
            count += 1
            if count <= expected:
                yield frame
        self._check_count(expected, count)

    def media_files(self) -> list[Path]:
        """The files that hold the pictures."""
        return self.image_paths or [self.media]

    def _frame_names(self) -> list[str]:
        return list_frames(self.media)

    def _frame_count(self) -> int:
        if not self.media.is_file():
            return len(self._frame_names())
        return sum(1 for _ in video_frames(self.media))

    def _box_file(self) -> BoxFile:
        if self.label_path is None:
            raise DataError(f"{self.media}: no labels; expected groundtruth.txt beside it")
        return read_box_file(self.label_path)

    def _read_labels(self) -> Labels:
        if self.label_path is None:
            return Labels.sparse(self._frame_count(), np.zeros(0, int), np.zeros((0, 4)))
        file = self._box_file()
        if "frame" in file.columns:
            count = self._frame_count()
            return Labels.sparse(count, numbered_frames(file, count), file.boxes)
        if len(file.boxes) == 1:  # only the first box, as in a test set
            return Labels.sparse(self._frame_count(), np.zeros(1, int), file.boxes)
        return Labels.of(file.boxes)

    def _flags(self, name: str, count: int, default: int = 0) -> np.ndarray:
        """A file of one number a frame beside the boxes."""
        assert self.label_path is not None
        path = self.label_path.with_name(name)
        values = np.array(read_integers(path)) if path.is_file() else np.full(count, default)
        if len(values) != count:
            raise DataError(f"{path}: {len(values)} flags for {count} boxes")
        return values

    def _check_count(self, labels: int, frames: int) -> None:
        if labels != frames:
            raise count_mismatch(self.label_path, labels, self.media, frames)


def count_mismatch(label_path: Path | None, labels: int, media: Path, frames: int) -> DataError:
    return DataError(
        f"{label_path} has {labels} boxes, but {media} has {frames} frames. Give one line a frame, "
        "or a header frame,x,y,w,h to label only some"
    )


def numbered_frames(file: BoxFile, count: int) -> np.ndarray:
    """The frame of each row, from a `frame` column that counts from 0, or from 1 if it lists every frame."""
    numbers = file.numbers("frame")
    if np.array_equal(numbers, np.arange(1, count + 1)):
        return np.arange(count)
    seen = set()
    for row, number in enumerate(numbers):
        if not (0 <= number < count and number == int(number)):
            raise file.table.error(row, f"no frame {number:g}: the frames are 0 to {count - 1}")
        if number in seen:
            raise file.table.error(row, f"frame {number:g} has a box already")
        seen.add(number)
    return numbers.astype(int)
