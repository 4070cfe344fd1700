"""One tracker's answers on one sequence, and their stored form."""

import inspect
import math
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from prdimp_ros.files import atomic_path
from prdimp_ros.geometry import Box
from prdimp_ros.io.track_csv import HEADER, csv_row
from prdimp_ros.tracking.result import State, TrackResult

FORMAT_VERSION = 1
NO_STAMP = np.iinfo(np.int64).min
_OPTIONAL = ("motion", "identity", "track_ids")  # the fields that earlier releases did not store


class Answer(NamedTuple):
    """The part of a `TrackResult` that other trackers give too."""

    box: Box
    state: State | None = None
    confidence: float = math.nan
    covariance: np.ndarray | None = None


class AnyTracker(Protocol):
    """Both calls return an `Answer`, or anything with its fields.

    Either may also take `stamp`, in seconds, and `update` may take `detections`, as `Tracker`'s does.
    """

    def init(self, image: np.ndarray, box: Box) -> Any: ...

    def update(self, image: np.ndarray) -> Any: ...


class Stamped:
    """Gives a tracker each frame's stamp, if it takes one."""

    def __init__(self, tracker: AnyTracker) -> None:
        self.init, self.update = _taking_stamp(tracker.init), _taking_stamp(tracker.update)


def takes_detections(tracker: AnyTracker) -> bool:
    return _takes(tracker.update, "detections")


def takes_hints(tracker: AnyTracker) -> bool:
    """Those that the world gives: `camera_motion` and `expected`."""
    return _takes(tracker.update, "expected")


def _takes(method: Callable[..., Any], keyword: str) -> bool:
    try:
        return keyword in inspect.signature(method).parameters
    except ValueError:  # compiled code need not have a signature
        return False


def _taking_stamp(method: Callable[..., Any]) -> Callable[..., Any]:
    return method if _takes(method, "stamp") else lambda *arguments, stamp, **others: method(*arguments, **others)


class Event(IntEnum):
    NOT_RUN = 0
    """Before the first box, or while waiting for a restart. Not scored."""
    INIT = 1
    FAILURE = 2
    """The restart protocol found no overlap."""
    UPDATE = 3
    DROPPED = 4
    """The tracker never saw the frame. It is scored with the last box, as a consumer would have had."""


@dataclass(frozen=True, eq=False)
class Track:
    """Arrays with an entry a frame: NaN, or an empty state, where the tracker gave nothing."""

    events: np.ndarray
    boxes: np.ndarray
    states: np.ndarray
    confidence: np.ndarray
    covariance: np.ndarray
    ms: np.ndarray
    stamps: np.ndarray
    motion: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """The velocity's two axes, and their deviation."""
    identity: np.ndarray = field(default_factory=lambda: np.zeros(0))
    track_ids: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name in _OPTIONAL:
            if len(values := getattr(self, name)) != len(self.events):
                object.__setattr__(self, name, np.full((len(self.events), *values.shape[1:]), np.nan))

    @classmethod
    def blank(cls, count: int) -> "Track":
        return cls(
            events=np.zeros(count, np.int8),
            boxes=np.full((count, 4), np.nan),
            states=np.full(count, "", "U9"),
            confidence=np.full(count, np.nan),
            covariance=np.full((count, 4, 4), np.nan),
            ms=np.full(count, np.nan),
            stamps=np.full(count, NO_STAMP),
        )

    def record(self, frame: int, event: Event, answer: Any) -> None:
        self.events[frame], self.confidence[frame] = event, answer.confidence
        self.boxes[frame] = np.nan if answer.box is None else answer.box
        self.states[frame] = answer.state.value if answer.state else ""
        self.covariance[frame] = np.nan if answer.covariance is None else answer.covariance
        self.identity[frame] = getattr(answer, "identity", np.nan)
        self.track_ids[frame] = getattr(answer, "track_id", np.nan)
        if isinstance(answer, TrackResult):
            self.motion[frame] = *answer.velocity, answer.velocity_deviation

    def hold_gaps(self, start: int) -> None:
        """Mark the frames from `start` on that have no answer as dropped."""
        for frame in start + np.flatnonzero(self.events[start:] == Event.NOT_RUN):
            self.events[frame] = Event.DROPPED
            if frame > start:
                for values in (self.boxes, self.confidence):
                    values[frame] = values[frame - 1]

    def at(self, frames: np.ndarray) -> "Track":
        return Track(**{name: values[frames] for name, values in vars(self).items()})

    def as_csv(self, numbers: np.ndarray | None = None) -> str:
        """The frames that the tracker answered, in the columns of `prdimp track`. `numbers` renumbers them."""
        rows = [HEADER]
        for i in np.flatnonzero(~np.isin(self.events, (Event.NOT_RUN, Event.DROPPED))).tolist():
            stamp = None if self.stamps[i] == NO_STAMP else int(self.stamps[i])
            answer = (self.states[i], self.confidence[i], self.boxes[i], self.covariance[i], self.ms[i])
            extras = (self.motion[i, :2], self.identity[i], self.track_ids[i])
            rows.append(csv_row(i if numbers is None else int(numbers[i]), stamp, *answer, *extras))
        return "\n".join(rows) + "\n"

    def save(self, path: Path, notes: list[str]) -> None:
        with atomic_path(path) as scratch:
            np.savez_compressed(scratch, version=FORMAT_VERSION, notes=np.array(notes, str), **vars(self))

    @classmethod
    def load(cls, path: Path) -> tuple["Track", list[str]] | None:
        """A saved track with its warnings; None if the file is missing, damaged or of another version."""
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                if saved["version"] != FORMAT_VERSION:
                    return None
                return cls(
                    **{f.name: saved[f.name] for f in fields(cls) if f.name not in _OPTIONAL or f.name in saved}
                ), saved["notes"].tolist()
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return None
