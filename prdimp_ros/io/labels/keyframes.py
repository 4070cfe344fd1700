"""Tracks as the labelling tools store them: keyframes, with linear interpolation between."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.labels.boxes import without_empty
from prdimp_ros.io.labels.constants import LARGEST_NUMBER
from prdimp_ros.io.labels.tracks import Clip, LabelledTrack

Warn = Callable[[str], object]


class Shows(IntEnum):
    BOX = 0
    ABSENT = 1
    UNLABELLED = 2


class Keyframe(NamedTuple):
    frame: int
    x: float
    y: float
    w: float
    h: float
    degrees: float
    """Clockwise."""
    now: Shows
    then: Shows
    """In the frames up to the next keyframe."""
    by_model: bool
    occluded: bool = False


@dataclass(frozen=True, eq=False)
class KeyedTrack:
    id: int
    label: str
    keys: np.ndarray
    """A row for each `Keyframe`, in the order of their frames."""
    alias: str = ""
    """The tool's own id, where that is no number."""

    @classmethod
    def of(cls, where: str, id: int, label: str, keys: list[Keyframe], alias: str = "") -> "KeyedTrack":
        rows = np.array(keys, float)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        if (repeats := np.diff(rows[:, 0]) == 0).any():
            raise DataError(f"{where} has two boxes in frame {rows[repeats.argmax(), 0]:.0f}")
        return cls(id, label, rows, alias)

    @property
    def frames(self) -> np.ndarray:
        return self.keys[:, 0].astype(np.int64)

    @property
    def box_frames(self) -> np.ndarray:
        return self.frames[self.keys[:, Keyframe._fields.index("now")] == Shows.BOX]

    def spread(
        self, frames: np.ndarray, wanted: np.ndarray, pivot: float, unit: tuple[float, float] = (1, 1)
    ) -> LabelledTrack:
        """The labels of the `wanted` frames, with the keyframes standing on `frames`. Before the first it is absent.

        `unit` is the pixels in a unit of x and y. A box turns about `pivot`, a share of its sides from the top left.
        """
        _, x, y, w, h, degrees, now, then, by_model, occluded = self.keys.T
        latest = np.searchsorted(frames, wanted, "right") - 1
        before, after = latest.clip(0), (latest + 1).clip(max=len(frames) - 1)
        is_key = frames[before] == wanted
        shows = np.where(latest < 0, Shows.ABSENT, np.where(is_key, now[before], then[before]))
        share = (wanted - frames[before]) / np.maximum(frames[after] - frames[before], 1)
        sides = np.stack([x, y, w, h], 1) * np.tile(unit, 2)
        boxes = sides[before] + share[:, None] * (sides[after] - sides[before])
        shortest_turn = (degrees[after] - degrees[before] + 180) % 360 - 180
        boxes = _enclosing(without_empty(boxes), np.radians(degrees[before] + share * shortest_turn), pivot)
        boxes[shows != Shows.BOX] = np.nan
        has_box = ~np.isnan(boxes[:, 0])
        is_models = (by_model[before] > 0) | ((by_model[after] > 0) & ~is_key)
        absent = ~has_box & (shows != Shows.UNLABELLED)
        return LabelledTrack(self.id, self.label, boxes, absent, has_box & is_models, has_box & (occluded[before] > 0))


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """One video's part of an export."""

    path: Path
    names: list[str]
    """What the export calls the video: paths, URLs or titles."""
    tracks: list[KeyedTrack]
    notes: list[str]

    @abstractmethod
    def place(self, tracks: list[KeyedTrack], clip: Clip, warn: Warn) -> list[LabelledTrack]:
        """Some of its tracks, on the footage's own frames and pixels."""


def number(value: object, name: str, where: str) -> float:
    try:
        found = float(value) if isinstance(value, str | int | float) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        found = math.nan
    if not abs(found) <= LARGEST_NUMBER:
        problem = "is missing" if value is None else f"must be a number, not {str(value)[:40]!r}"
        raise DataError(f"{where}: {name} {problem}")
    return found


def whole(value: object, name: str, where: str) -> int:
    if (found := number(value, name, where)) < 0 or not found.is_integer():
        raise DataError(f"{where}: {name} must be a whole number from 0, not {found:g}")
    return int(found)


def flag(value: object, name: str, where: str) -> bool:
    if (word := str(value).strip().lower()) not in ("0", "1", "false", "true"):
        raise DataError(f"{where}: {name} must be 0, 1, false or true, not {word[:40]!r}")
    return word in ("1", "true")


def _enclosing(boxes: np.ndarray, radians: np.ndarray, pivot: float) -> np.ndarray:
    cos, sin, (w, h) = np.cos(radians), np.sin(radians), boxes[:, 2:].T
    sides = np.stack([np.abs(cos) * w + np.abs(sin) * h, np.abs(sin) * w + np.abs(cos) * h], 1)
    to_center = (0.5 - pivot) * np.stack([cos * w - sin * h, sin * w + cos * h], 1)
    return np.hstack([boxes[:, :2] + (pivot * boxes[:, 2:] + to_center - sides / 2), sides])
