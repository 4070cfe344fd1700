"""A recipe's data sets, drawn from at random. Example `i` depends on the seed and `i` alone, so a run can resume."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets import Sequence, find_sequences
from prdimp_ros.io.labels.coco import read_coco
from prdimp_ros.training.collage import Cutouts
from prdimp_ros.training.images import ImageCache
from prdimp_ros.training.recipe import Dataset, Examples, Run
from prdimp_ros.training.sources import Source, StillSource, VideoSource

log = logging.getLogger(__name__)
Drawn = TypeVar("Drawn")
_ATTEMPTS = 50


class DrawnSet(ABC, Generic[Drawn]):
    def __init__(
        self,
        datasets: dict[str, Dataset],
        settings: Examples,
        run: Run,
        chosen: Mapping[str, Mapping[Sequence, int]] | None = None,
    ) -> None:
        """`chosen` limits data sets to some of their sequences, as `Split.training` does."""
        chosen = chosen or {}
        datasets = {name: dataset for name, dataset in datasets.items() if chosen.get(name, True)}
        if not datasets:
            raise DataError("all of the footage is held out, so nothing is left to train on")
        self._settings, self._seed = settings, run.seed
        self._cutouts: Cutouts | None = None
        self._sources: list[Source | Cutouts] = []
        self._reported: set[str] = set()
        images = ImageCache(run.cache_mb)
        for name, dataset in datasets.items():
            path = dataset.folder(run)
            if dataset.layout == "collage":
                self._cutouts = Cutouts(read_coco(path), images)
                self._sources.append(self._cutouts)
            elif dataset.layout == "coco":
                self._sources.append(StillSource(read_coco(path), settings, images))
            else:
                ends = chosen.get(name, {})
                sequences = list(ends) or find_sequences(path, dataset.layout, dataset.split)
                self._sources.append(VideoSource(sequences, settings, images, Path(run.output) / "frames", ends))
        weights = np.array([dataset.weight for dataset in datasets.values()])
        self._chances = weights / weights.sum()

    def __getitem__(self, index: int) -> Drawn:
        rng = np.random.default_rng([self._seed, index])
        for skipped in range(_ATTEMPTS):
            try:
                return self._draw(rng, skipped)
            except DataError as error:
                cause = str(error)
                if cause not in self._reported:
                    self._reported.add(cause)
                    log.warning("skipped: %s", cause)
        raise DataError(f"{_ATTEMPTS} examples in a row could not be read; the last: {cause}")

    def _source(self, rng: np.random.Generator) -> Source | Cutouts:
        return self._sources[rng.choice(len(self._sources), p=self._chances)]

    @abstractmethod
    def _draw(self, rng: np.random.Generator, skipped: int) -> Drawn:
        """`skipped` counts the unreadable images met so far."""
