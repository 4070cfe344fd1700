"""A labelled sequence. Nothing is read from disk until it is asked for."""

import logging
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets.labels import Labels as Labels
from prdimp_ros.io.images import list_frames
from prdimp_ros.io.labels.boxes import BoxFile, read_box_file
from prdimp_ros.io.labels.detections import ByFrame, Timeline, read_detections
from prdimp_ros.io.labels.exports import choose_task, choose_track, is_export, placed, read_tasks
from prdimp_ros.io.labels.keyframes import Task
from prdimp_ros.io.labels.stamps import frame_period, numbered_frames, stamped_frames
from prdimp_ros.io.labels.tracks import Clip
from prdimp_ros.io.recorded_detections import DetectorChoices, RecordedDetections
from prdimp_ros.io.text import read_integers
from prdimp_ros.io.video.frames import (
    DEFAULT_RATE,
    NANOSECONDS,
    Frame,
    ImageSeries,
    image_stamps,
    video_facts,
    video_frames,
    video_stamps,
)

_log = logging.getLogger(__name__)
SHORTEST_RUN = 20
"""Frames that must follow a start other than the sequence's own."""


class Sequence:
    """Frames in a folder or a video, with a box file. Each benchmark's quirks are a subclass."""

    layout = "plain"
    rate = DEFAULT_RATE
    origin = 0
    """The coordinate of the first pixel in the benchmark's own files."""
    apply_exif = False
    """Whether image files are turned as their EXIF orientation says. Set it before anything is read."""
    target_id: str | None = None
    """Chooses among the identities of the label file. Set it before anything is read."""
    detector: DetectorChoices | None = None
    """Where the footage's detections are. `attach_detections` sets it, before anything is read."""
    world: Any = None
    """For a bag whose target is to be placed in the world, its `BagWorld`."""
    known_task: Task | None = None
    """Saves reading an export again."""
    _last_readable: int | None = None
    """Of a video, once it has been read to its end."""

    def __init__(self, name: str, media: Path, label_path: Path | None, first_box: Box | None = None) -> None:
        self.name, self.media, self.label_path, self.first_box = name, media, label_path, first_box
        self.notes: list[str] = []
        """Warnings about this sequence so far."""

    def __repr__(self) -> str:
        return f"<{self.layout} sequence {self.name}>"

    @property
    def footage(self) -> "Sequence":
        """The sequence that has the pictures, which several targets and runs may share."""
        return self

    @cached_property
    def video(self) -> str:
        """Equal for sequences that were cut from one recording, and so are not independent. It may be set."""
        return self.name

    @property
    def toolkit_start(self) -> int:
        """The frame on which the benchmark's own toolkit starts, and so the result files that it writes."""
        return 0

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
            self.check_count(self.label_path, len(labels.boxes), self._frame_count())
        return labels

    @cached_property
    def image_size(self) -> tuple[int, int] | None:
        """The first frame's width and height."""
        return next(((f.image.shape[1], f.image.shape[0]) for f in self._stream()), None)

    def start(self) -> tuple[int, Box]:
        """The frame and box that a tracker starts on."""
        if self.first_box is not None:
            return 0, self.first_box
        labelled = np.flatnonzero(~np.isnan(self.boxes[:, 0]))
        if not len(labelled):
            raise DataError(f"{self.label_path or self.media}: no first box; give --box X,Y,W,H")
        # Video that is damaged at its start, or begins between key frames, has labels before its first picture.
        first = int(next(iter(labelled[labelled >= self.footage.first_readable]), labelled[0]))
        return first, Box(*self.boxes[first].tolist())

    def fair_starts(self, backward: bool = False) -> np.ndarray:
        """The frames on which the target could be pointed at, in the order of playing."""
        visible = np.flatnonzero(self.visible)
        if backward:
            return visible[::-1]
        first = self.start()[0]
        return np.r_[first, visible[visible > first]]

    def last_frame(self, backward: bool = False) -> int:
        """Where a run ends."""
        return 0 if backward else len(self.boxes) - 1

    def frames(self) -> Iterator[Frame]:
        """Streams the frames that can be read. A video's true length is only known, and checked, at its end."""
        expected, count = len(self.boxes), 0
        for frame in self._stream():
            count = frame.index + 1
            if count <= expected:
                yield frame
        if count != expected:  # fewer may be right, if the last frames are damaged
            self.check_count(self.label_path, expected, count if count > expected else self._frame_count())

    def frames_at(self, indices: Collection[int]) -> Iterator[Frame]:
        """Only these frames, in order."""
        if (paths := self.image_paths) is not None:
            yield from map(self._series(paths).frame, sorted(indices))
        elif indices:
            for frame in self._stream():
                if frame.index in indices:
                    yield frame
                if frame.index >= max(indices):
                    return

    def stamps(self) -> np.ndarray:
        """Each frame's stamp in nanoseconds, whether or not it can be read."""
        if self.media.is_file():
            stamps, self._last_readable = video_stamps(self.media, self.note)
            return np.array(stamps, np.int64)
        return np.array(image_stamps(self._frame_names(), self.rate), np.int64)

    def clip(self) -> Clip:
        """What the readers and writers of labelled tracks need to know. A video is decoded to count its frames."""
        stamps = self.stamps()
        if not len(stamps) or self.image_size is None:
            raise DataError(f"{self.media} has no frames")
        is_video = self.layout != "bag" and self.media.is_file()
        rate = video_facts(self.media)[1] if is_video else NANOSECONDS / frame_period(stamps)
        times = (stamps - stamps[0]) / NANOSECONDS if is_video else None
        return Clip(self.media.name, self.image_size, len(stamps), rate, times)

    def exported_task(self) -> Task | None:
        """This footage's part of the label file, if that is an export of CVAT or Label Studio."""
        if self.label_path is None or not is_export(self.label_path):
            return None
        if self.known_task is None or self.known_task.path != self.label_path:
            self.known_task = choose_task(read_tasks(self.label_path), self.media, self.name)
        return self.known_task

    def detections(self, frame: int) -> np.ndarray | None:
        """A frame's `detections` for `Tracker.update`; None if there is no detector, or it did not run on the frame."""
        if (recorded := self.footage.recorded_detections) is None:
            return None
        recorded.compare_with_labels(self.boxes)
        return recorded.at(frame)

    @cached_property
    def recorded_detections(self) -> RecordedDetections | None:
        if self.detector is None:
            return None
        found, count = self._read_detections(self.detector), self._stated_count()
        if count and (last := max(found, default=0)) >= count:
            self.note(
                f"{self.detector.source} reaches frame {last}, counted from 0, but {self.media} has {count} frames. "
                "Are these detections of other footage, or of another frame rate?"
            )
        return RecordedDetections(found, self.detector, self.image_size or (1, 1), self.note)

    def signature(self) -> list[object]:
        """Facts that change when the pictures do."""
        stats = [(str(path), path.stat()) for path in self._media_files()]
        return [*((path, stat.st_size, stat.st_mtime_ns) for path, stat in stats), *["EXIF"] * self.apply_exif]

    def place(self, file: BoxFile, count: int) -> np.ndarray | None:
        """The frame of each row of a file that names its frames, or -1; None if it has a row a frame."""
        if "stamp" in file.columns and ("frame" not in file.columns or self._trusts_stamps()):
            frames = stamped_frames(file, self.stamps)
            self.note_unmatched(file.table.path, frames)
            return frames
        return numbered_frames(file, count) if "frame" in file.columns else None

    def note(self, warning: str) -> None:
        if warning not in self.notes:
            self.notes.append(warning)
            _log.warning("%s", warning)

    def note_unmatched(self, source: object, frames: np.ndarray) -> None:
        if unmatched := int((frames < 0).sum()):
            self.note(f"{source}: {unmatched} of {len(frames)} stamps have no frame of their own")

    def check_count(self, path: Path | None, boxes: int, frames: int) -> None:
        if path == self.label_path and self._last_readable is not None and self._last_readable < boxes <= frames:
            return  # a video that is cut short may have been labelled before that or after
        if boxes != frames:
            raise DataError(
                f"{path} has {boxes} boxes, but {self.media} has {frames} frames. Give one line a frame, "
                "or for only some frames a header frame,x,y,w,h or stamp,x,y,w,h"
            )

    @cached_property
    def first_readable(self) -> int:
        """It warns of nothing, as whoever goes on to read the frames is told."""
        return next(video_frames(self.media, lambda _: None)).index if self.media.is_file() else 0

    def _trusts_stamps(self) -> bool:
        """Whether stamps are the camera's own, and so better than frame numbers."""
        return False

    def _stream(self) -> Iterator[Frame]:
        if (paths := self.image_paths) is None:
            return video_frames(self.media, self.note)
        return map(self._series(paths).frame, range(len(paths)))

    def _series(self, paths: list[Path]) -> ImageSeries:
        return ImageSeries(paths, self.rate, self.apply_exif, self.note)

    def _media_files(self) -> list[Path]:
        return self.image_paths or [self.media]

    def _frame_names(self) -> list[str]:
        return list_frames(self.media)

    def _frame_count(self) -> int:
        return len(self.stamps()) if self.media.is_file() else len(self._frame_names())

    def _stated_count(self) -> int | None:
        """Without decoding a video, and so perhaps only an estimate."""
        return video_facts(self.media)[0] if self.media.is_file() else self._frame_count()

    def _read_detections(self, choices: DetectorChoices) -> ByFrame:
        return read_detections(Path(choices.source), Timeline(self._stated_count, self.stamps, self.note), choices.key)

    def _box_file(self) -> BoxFile:
        assert self.label_path is not None
        return read_box_file(self.label_path, self.target_id)

    def _read_labels(self) -> Labels:
        if self.label_path is None:
            return Labels.sparse(self._frame_count(), np.zeros(0, int), np.zeros((0, 4)))
        if task := self.exported_task():
            return Labels.of_track(placed(task, [choose_track(task, self.target_id)], self.clip(), self.note)[0])
        file = self._box_file()
        if (guesses := file.guesses()).any():
            self.note(f"{self.label_path}: its {guesses.sum()} lost or uncertain rows count as unlabelled")
        if len(file.boxes) > 1 and not {"frame", "stamp"} & set(file.columns):
            labels = Labels.sparse(len(guesses), np.where(guesses, -1, np.arange(len(guesses))), file.boxes)
            labels.polygons.update({row: corners for row, corners in file.polygons.items() if not guesses[row]})
            return labels
        count = self._frame_count()
        frames = self.place(file, count)
        # One bare row is only the first box, as in a test set.
        return Labels.sparse(count, np.where(guesses, -1, 0 if frames is None else frames), file.boxes)

    def _flags(self, name: str, count: int, default: int = 0) -> np.ndarray:
        """A file of one number a frame beside the boxes."""
        assert self.label_path is not None
        path = self.label_path.with_name(name)
        values = np.array(read_integers(path)) if path.is_file() else np.full(count, default)
        if len(values) != count:
            raise DataError(f"{path}: {len(values)} flags for {count} boxes")
        return values


class Unusable(Sequence):
    """Listed, so that its fault is reported while the other sequences go on."""

    def __init__(self, media: Path, problem: str | DataError, name: str = "") -> None:
        super().__init__(name or media.name, media, None)
        self._message = str(problem) if isinstance(problem, DataError) else f"{media}: {problem}"

    def _frame_names(self) -> list[str]:
        raise DataError(self._message)

    def _frame_count(self) -> int:
        raise DataError(self._message)
