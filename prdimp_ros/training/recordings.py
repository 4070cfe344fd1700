"""A recipe's sequences, grouped by the recording that they show. Those of one recording are not independent."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets import Sequence, find_sequences, select_sequences
from prdimp_ros.training.recipe import Recipe, listed

_SAMPLED_BYTES = 2**16  # of a file: enough to tell two apart, and quick on a large set


@dataclass(eq=False)
class Footage:
    """One video or folder of frames, with every target that is labelled in it or in a copy of it."""

    key: str
    """From its content, so it survives a move or a new name."""
    name: str
    data: list[tuple[str, Sequence]] = field(default_factory=list)
    """Each with the name of its data set."""
    validation: list[Sequence] = field(default_factory=list)
    video: str = ""
    """Equal for footage that was cut from one recording."""

    @cached_property
    def sequences(self) -> list[Sequence]:
        """Those to judge on. A fault of one is reported by whatever trains on it."""
        return [each for each in self.validation or [own for _, own in self.data] if _has_labels(each)]

    @cached_property
    def labelled(self) -> np.ndarray:
        """The frames that show a target."""
        return np.unique([frame for each in self.sequences for frame in np.flatnonzero(each.visible)]).astype(int)


def survey(recipe: Recipe) -> list[Footage]:
    found = [
        (section, name, sequence)
        for section, datasets in (("data", recipe.data), ("validation", recipe.validation))
        for name, dataset in datasets.items()
        if dataset.has_sequences
        for sequence in find_sequences(dataset.folder(recipe.run), dataset.layout, dataset.split)
    ]
    keys = {footage: _content_key(footage) for footage in {sequence.footage for *_, sequence in found}}
    footages: dict[str, Footage] = {}
    ties: list[tuple[Hashable, str]] = []
    for section, name, sequence in found:
        key = keys[sequence.footage]
        footage = footages.setdefault(key, Footage(key, sequence.footage.name))
        if section == "data":
            footage.data.append((name, sequence))
        else:
            footage.validation.append(sequence)
        # Two data sets may each have a `flight1`, so a name counts only within its own.
        ties += [((section, name, sequence.video), key), (sequence.media.resolve(), key)]
    for pattern in listed(recipe.check.one_video):
        ties += [(pattern, keys[each.footage]) for each in select_sequences([s for *_, s in found], [pattern])]
    for key, video in _joined(ties).items():
        footages[key].video = video
    return list(footages.values())


def _joined(ties: list[tuple[Hashable, str]]) -> dict[str, str]:
    """For each key, the least of those that it is tied to, directly or through others."""
    parents = {key: key for _, key in ties}

    def root(key: str) -> str:
        while parents[key] != key:
            key = parents[key]
        return key

    firsts: dict[Hashable, str] = {}
    for tie, key in ties:
        low, high = sorted((root(key), root(firsts.setdefault(tie, key))))
        parents[high] = low
    return {key: root(key) for key in parents}


def _content_key(footage: Sequence) -> str:
    try:
        paths = footage.image_paths or [footage.media]
        digest = hashlib.sha256(str(len(paths)).encode())
        for path in paths[0], paths[len(paths) // 2], paths[-1]:
            with path.open("rb") as file:
                digest.update(str(size := path.stat().st_size).encode())
                file.seek(max(size - _SAMPLED_BYTES, 0) // 2)  # the middle, as a video's ends are headers
                digest.update(file.read(_SAMPLED_BYTES))
    except (DataError, OSError):
        digest = hashlib.sha256(bytes(footage.media))
    return digest.hexdigest()[:16]


def _has_labels(sequence: Sequence) -> bool:
    try:
        return bool(sequence.visible.any())
    except DataError:
        return False
