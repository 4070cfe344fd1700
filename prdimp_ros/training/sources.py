"""Where examples come from: each source draws several views of one target."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.io.datasets.crowd import Identity
from prdimp_ros.io.labels.coco import LabelledObject, Still
from prdimp_ros.training.images import ImageCache, unpack_video, unpack_whole
from prdimp_ros.training.recipe import Examples

_SMALLEST_SIDE, _SMALLEST_SIZE, _LONGEST_ASPECT = 6, 14, 6


class View(NamedTuple):
    image: np.ndarray
    box: Box
    category: str = ""
    outline: np.ndarray | None = None
    """(n, 2) points on the target's edge, which give its exact box after a rotation."""
    still: bool = False
    others: np.ndarray = np.zeros((0, 4))
    """Boxes of the target's like in the same picture, known not to be it."""


class Source(Protocol):
    def draw(self, rng: np.random.Generator, count: int) -> list[View]: ...


class VideoSource:
    def __init__(
        self,
        sequences: list[Sequence],
        settings: Examples,
        images: ImageCache,
        cache: Path,
        ends: Mapping[Sequence, int] | None = None,
    ) -> None:
        """Of a sequence with one of `ends` above 0, only the frames before that are drawn."""
        self._ends = ends or {}
        self._sequences, self._images, self._max_gap = sequences, images, settings.max_gap
        target_size = settings.patch_size / settings.search_factor
        self._unpacked = {
            index: unpack_video(sequence, cache, target_size)
            for index, sequence in enumerate(sequences)
            if sequence.image_paths is None and not isinstance(sequence, Identity)
        }
        crowds = {s.footage for s in sequences if s.image_paths is None and isinstance(s, Identity)}
        self._crowd_frames = {crowd: unpack_whole(crowd, cache) for crowd in crowds}
        self._readable = {crowd: np.array([p.exists() for p in paths]) for crowd, paths in self._crowd_frames.items()}
        # In a small set, a long clip has more to show than a short one.
        lengths = [_length(s) for s in sequences] if len({s.video for s in sequences}) <= 200 else [1] * len(sequences)
        self._chances = np.sqrt(np.minimum(lengths, 600))
        self._chances /= self._chances.sum()

    def draw(self, rng: np.random.Generator, count: int) -> list[View]:
        index = int(rng.choice(len(self._sequences), p=self._chances))
        sequence = self._sequences[index]
        whole = self._crowd_frames.get(sequence.footage) or sequence.image_paths or []
        paths, boxes = self._unpacked.get(index) or (whole, sequence.boxes)
        visible = np.flatnonzero(
            sequence.visible & (boxes[:, 2:] >= 2).all(1) & self._readable.get(sequence.footage, True)
        )
        if end := self._ends.get(sequence):
            visible = visible[visible < end]
        if not len(visible):
            raise DataError(f"{sequence.name} has no frame with a visible target")
        middle = rng.choice(visible)
        near = visible[np.abs(visible - middle) <= self._max_gap // 2]
        frames = rng.choice(near, count, replace=len(near) < count)
        views = [View(self._images.read(paths[frame]), Box(*boxes[frame])) for frame in frames]
        if isinstance(sequence, Identity):
            return [view._replace(others=sequence.others(frame)) for view, frame in zip(views, frames, strict=True)]
        return views


def _length(sequence: Sequence) -> float:
    """A crowd's many specks have little to teach, and a long stay in it is no long clip."""
    if not isinstance(sequence, Identity):
        return len(sequence.boxes)
    boxes = sequence.boxes[sequence.visible]
    return max(sum(is_trackable(Box(*box)) for box in boxes), 1e-6)


def is_trackable(box: Box) -> bool:
    shorter, longer = sorted((box.w, box.h))
    return shorter >= _SMALLEST_SIDE and box.size >= _SMALLEST_SIZE and longer <= _LONGEST_ASPECT * shorter


def balanced_chances(objects: list[tuple[Still, LabelledObject]]) -> np.ndarray:
    """Cumulative chances. Rare classes get more than their share; blurry little objects get less, and so do
    those that fill their photograph and leave no background."""
    counts = Counter(item.category for _, item in objects)
    rarity = np.array([max(counts[item.category], 30) ** -0.25 for _, item in objects])
    sizes = np.array([item.box.size for _, item in objects])
    room = np.sqrt([still.width * still.height for still, _ in objects]) / sizes
    chances = rarity * np.minimum(sizes, 48) ** 1.5 * np.minimum(room, 2.5) ** 1.5
    return np.cumsum(chances / chances.sum())


def pick(rng: np.random.Generator, cumulative_chances: np.ndarray) -> int:
    return min(int(np.searchsorted(cumulative_chances, rng.random())), len(cumulative_chances) - 1)


class StillSource:
    def __init__(self, stills: list[Still], settings: Examples, images: ImageCache) -> None:
        self._images, self._part_chance = images, 0.12 * settings.variety
        self._objects = [(s, item) for s in stills for item in s.objects if is_trackable(item.box)]
        if not self._objects:
            raise DataError(f"no object in the photographs is {_SMALLEST_SIZE} pixels or larger")
        self._chances = balanced_chances(self._objects)

    def draw(self, rng: np.random.Generator, count: int) -> list[View]:
        still, item = self._objects[pick(rng, self._chances)]
        image, box = self._images.read(still.path), item.box
        if box.size > 60 and rng.random() < self._part_chance:
            # Users also box a face or a wheel: the head must follow the reference, not find whole objects.
            w, h = box.size * rng.uniform(0.2, 0.4) * np.exp(rng.normal(0, 0.2, 2))
            cx, cy = box.x + box.w * rng.uniform(0.3, 0.7), box.y + box.h * rng.uniform(0.1, 0.7)
            return [View(image, Box.from_center(cx, cy, w, h), still=True)] * count
        outline = np.concatenate(item.polygons) if len(item.polygons) else None
        others = [other.box for other in still.objects if other is not item and other.category == item.category]
        return [View(image, box, item.category, outline, True, np.reshape(others, (-1, 4)))] * count
