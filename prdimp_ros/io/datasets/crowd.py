"""Many targets in one video, labelled in MOTChallenge's rows or as a tool's tracks. Each identity is a sequence."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets.folders import holding
from prdimp_ros.io.datasets.labels import Labels
from prdimp_ros.io.datasets.sequence import SHORTEST_RUN, Sequence, Unusable
from prdimp_ros.io.labels.boxes import parse_boxes, read_box_file
from prdimp_ros.io.labels.exports import choose_track, placed
from prdimp_ros.io.labels.headers import read_header
from prdimp_ros.io.labels.keyframes import Task
from prdimp_ros.io.labels.mot import MotRows, is_mot, parse_mot
from prdimp_ros.io.labels.table import read_table
from prdimp_ros.io.labels.tracks import LabelledTrack
from prdimp_ros.io.text import read_lines
from prdimp_ros.io.video.frames import Frame

RUN_ON = 20
"""Frames that a run goes on for after its target has left."""
_SETTLING = 5
_MOST_COVERED, _LEAST_INSIDE, _SMALLEST_SIDE = 0.1, 0.95, 2
_OCCLUDED_VISIBILITY = 0.25  # stands for CVAT's `occluded`: mostly hidden, but not absent


def targets_of(sequence: Sequence, target_id: str | None = None) -> list[Sequence]:
    """Each identity, if the labels are a crowd's; or the one that is asked for. Else the sequence itself."""
    sequence.target_id = target_id
    if sequence.label_path is None:
        return [sequence]
    try:
        if task := sequence.exported_task():
            return _exported_targets(sequence, task)
        table = read_table(sequence.label_path)
        header = read_header(table)
        if not (header.is_mot if header else is_mot(table)):
            return [sequence]
        crowd = Crowd(sequence.name, sequence.media, sequence.label_path, parse_mot(table))
        crowd.apply_exif, crowd.target_id = sequence.apply_exif, target_id
        if target_id is None and len(np.unique(crowd.rows.ids)) > 1:
            return _everyone(crowd)
        return [ChosenIdentity(crowd, int(parse_boxes(table, target_id).numbers("id")[0]))]
    except DataError as error:
        return [Unusable(sequence.media, error, sequence.name)]


def _exported_targets(sequence: Sequence, task: Task) -> list[Sequence]:
    is_one = sequence.target_id is not None or len(task.tracks) <= 1
    chosen = choose_track(task, sequence.target_id) if is_one else None
    if len(task.tracks) == 1:
        return [sequence]
    crowd = ExportedCrowd(sequence, task)
    return [ChosenIdentity(crowd, chosen.id)] if chosen else _everyone(crowd)


def _everyone(crowd: "Crowd") -> list[Sequence]:
    return [*crowd.identities()] or [Unusable(crowd.media, "no target is flagged to be used and in view")]


def find_mot(root: Path, split: str) -> list[Sequence]:
    root = root / (split or ("train" if (root / "train").is_dir() else ""))
    folders = [folder for folder in holding(root, "gt", 1) if (folder / "img1").is_dir()]
    return [Sequence(folder.name, folder / "img1", folder / "gt" / "gt.txt") for folder in folders]


class Crowd(Sequence):
    """The footage, with no target of its own."""

    layout = "mot"
    origin = 1

    def __init__(self, name: str, media: Path, rows_path: Path, rows: MotRows) -> None:
        super().__init__(name, media, None)
        self.rows_path, self.rows = rows_path, rows
        self.rate = _stated_rate(media.with_name("seqinfo.ini")) or self.rate

    @cached_property
    def video(self) -> str:
        """MOT17 has each video three times, once for each of its detectors."""
        return re.sub(r"-(DPM|FRCNN|SDP)$", "", self.name)

    def stamps(self) -> np.ndarray:
        return self._stamps

    @cached_property
    def _stamps(self) -> np.ndarray:
        """Every identity asks, and a video must be decoded to answer."""
        return super().stamps()

    def identities(self) -> list["Identity"]:
        """Those that are not flagged to be ignored, and that can be seen at some time."""
        shown = self.rows.flags & ~Labels.is_mostly_hidden(self.visibility)
        shown &= (self.rows.boxes[:, 2:] >= _SMALLEST_SIDE).all(1)
        return [Identity(self, number) for number in np.unique(self.rows.ids[shown]).tolist()]

    def labels_of(self, number: int) -> Labels:
        return Labels.of_identity(self.rows_path, self.rows, number, len(self.boxes), self.visibility)

    @property
    def visibility(self) -> np.ndarray:
        """For each row. Where the labels do not say, whoever stands lower in the picture is taken to be in front."""
        return self._views[0]

    @property
    def in_plain_view(self) -> np.ndarray:
        """For each row, whether pointing at its box could mean nobody else."""
        return self._views[1]

    @cached_property
    def _views(self) -> tuple[np.ndarray, np.ndarray]:
        rows, picture = self.rows, np.array([[0, 0, *(self.image_size or (0, 0))]])
        stated = ~np.isnan(rows.visibility)
        inside, (in_front, overlapped) = _shares_covered(rows.boxes, picture)[:, 0], np.zeros((2, len(rows.ids)))
        order = np.argsort(rows.frames, kind="stable")
        for together in filter(len, np.split(order, np.flatnonzero(np.diff(rows.frames[order])) + 1)):
            boxes = rows.boxes[together]
            shares, feet = _shares_covered(boxes, boxes), boxes[:, 1] + boxes[:, 3]
            np.fill_diagonal(shares, 0)
            in_front[together] = (shares * (feet > feet[:, None])).max(1)
            # A stated visibility allows for the ignored boxes, of which many are scenery behind the people.
            overlapped[together] = (shares * (rows.flags[together] | ~stated[together, None])).max(1)
        visibility = np.where(stated, rows.visibility, inside * (1 - in_front))
        clear = (overlapped < _MOST_COVERED) & (inside > _LEAST_INSIDE) & (visibility > 1 - 2 * _MOST_COVERED)
        return visibility, clear & rows.flags


class ExportedCrowd(Crowd):
    """Several tracks from CVAT or Label Studio."""

    layout = "plain"
    origin = 0

    def __init__(self, footage: Sequence, task: Task) -> None:
        self.tracks = {track.id: track for track in placed(task, task.tracks, footage.clip(), footage.note)}
        super().__init__(footage.name, footage.media, task.path, _as_rows([*self.tracks.values()]))
        self.apply_exif, self.target_id, self.notes = footage.apply_exif, footage.target_id, footage.notes
        self.known_task = task

    def labels_of(self, number: int) -> Labels:
        labels, own = Labels.of_track(self.tracks[number]), self.rows.ids == number
        occluded = labels.occluded.copy()
        occluded[self.rows.frames[own]] = Labels.is_mostly_hidden(self.visibility[own])
        return replace(labels, occluded=occluded)


def _as_rows(tracks: list[LabelledTrack]) -> MotRows:
    each = [
        (np.flatnonzero(shown), np.full(shown.sum(), track.id), track.boxes[shown], track.occluded[shown])
        for track, shown in ((track, track.has_box) for track in tracks)
    ]
    frames, ids, boxes, occluded = map(np.concatenate, zip(*each, strict=True))
    visibility, count = np.where(occluded, _OCCLUDED_VISIBILITY, np.nan), len(frames)
    return MotRows(frames, ids, boxes, np.ones(count, bool), np.full(count, -1), visibility, np.full(count, np.nan), 0)


class Identity(Sequence):
    """One target, over all of its crowd's frames."""

    layout = "mot"
    origin = 1

    def __init__(self, crowd: Crowd, number: int) -> None:
        super().__init__(f"{crowd.name}.{number}", crowd.media, crowd.rows_path)
        self.crowd, self.number, self.rate, self.notes = crowd, number, crowd.rate, crowd.notes
        self.layout, self.origin, self.known_task = crowd.layout, crowd.origin, crowd.known_task

    @property
    def footage(self) -> Sequence:
        return self.crowd

    @cached_property
    def video(self) -> str:
        return self.crowd.video

    @cached_property
    def labels(self) -> Labels:
        return self.crowd.labels_of(self.number)

    @cached_property
    def image_size(self) -> tuple[int, int] | None:
        return self.crowd.image_size

    def others(self, frame: int) -> np.ndarray:
        """(n, 4) boxes of the other targets in a frame, without those that are ignored or mostly hidden."""
        rows = self.crowd.rows
        chosen = np.flatnonzero((rows.frames == frame) & (rows.ids != self.number) & rows.flags)
        return rows.boxes[chosen[~Labels.is_mostly_hidden(self.crowd.visibility[chosen])]]

    def fair_starts(self, backward: bool = False) -> np.ndarray:
        """In plain view, a little after entering and well before leaving."""
        rows, count = self.crowd.rows, len(self.boxes)
        frames = np.unique(rows.frames[(rows.ids == self.number) & self.crowd.in_plain_view])[:: -1 if backward else 1]
        entry, leaving = np.flatnonzero(~self.absent)[[-1, 0] if backward else [0, -1]]
        settled = np.abs(frames - entry) >= min(_SETTLING, count // 6)
        return frames[settled & (np.abs(leaving - frames) >= min(SHORTEST_RUN, count // 2))]

    def last_frame(self, backward: bool = False) -> int:
        first, last = np.flatnonzero(~np.isnan(self.boxes[:, 0]))[[0, -1]].tolist()
        return max(first - RUN_ON, 0) if backward else min(last + RUN_ON, len(self.boxes) - 1)

    def start(self) -> tuple[int, Box]:
        for frame in self.fair_starts()[:1].tolist():
            return frame, Box(*self.boxes[frame].tolist())
        raise DataError(f"{self.label_path}: id {self.number} is never in plain view for long enough to start on")

    def frames(self) -> Iterator[Frame]:
        return self.crowd.frames()

    def frames_at(self, indices: Collection[int]) -> Iterator[Frame]:
        return self.crowd.frames_at(indices)

    def stamps(self) -> np.ndarray:
        return self.crowd.stamps()


class ChosenIdentity(Identity):
    """The one target that the user named, or the only one: followed from its first label, as any sequence is."""

    fair_starts, last_frame, start = Sequence.fair_starts, Sequence.last_frame, Sequence.start

    def __init__(self, crowd: Crowd, number: int) -> None:
        super().__init__(crowd, number)
        self.name, self.target_id = crowd.name, crowd.target_id


def refuse_several(identity: Identity) -> None:
    """Raises the error that says that the labels have several targets, and lists them."""
    if task := identity.exported_task():
        choose_track(task, None)
    else:
        read_box_file(identity.crowd.rows_path)


def is_in_a_crowd(sequence: Sequence) -> bool:
    return isinstance(sequence, Identity) and not isinstance(sequence, ChosenIdentity)


def _shares_covered(boxes: np.ndarray, covers: np.ndarray) -> np.ndarray:
    """(boxes, covers): the share of each box that lies in each cover; 0 for a box with no area."""
    a, b = boxes[:, None], covers[None]
    sides = np.minimum(a[..., :2] + a[..., 2:], b[..., :2] + b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])
    return np.nan_to_num(sides.clip(0).prod(2) / np.maximum(a[..., 2:].prod(2), 1e-9))


def _stated_rate(path: Path) -> float | None:
    for number, line in enumerate(read_lines(path) if path.is_file() else (), 1):
        if match := re.fullmatch(r"\s*frameRate\s*[=:]\s*(.*?)\s*([;#].*)?", line, re.IGNORECASE):
            try:
                rate = float(match[1].replace(",", "."))
            except ValueError:
                rate = math.nan
            if not 0 < rate <= 10_000:
                raise DataError(f"{path}:{number}: frameRate must be frames a second, not {match[1][:40]!r}")
            return rate
    return None
