"""Finding a lost target again, with a fixed number of patches a frame."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import cycle, islice

import cv2
import numpy as np

from prdimp_ros.geometry import Box, Crop
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Appearance, Look
from prdimp_ros.tracking.peaks import Peak, find_peaks, strengths
from prdimp_ros.tracking.scene import three_channels

_TILE_STEP = 0.7  # of a patch's side: a target cut by one tile's edge is whole in the next
_THUMBNAIL_TARGET, _THUMBNAIL_PIXELS = 10, 60_000
_REMEMBERED_VISITS, _PEAKS_TRIED = 16, 3


def sweep(center: tuple[float, float], step: float, width: int, height: int) -> Iterator[np.ndarray]:
    """Centres of tiles that cover the image, nearest to `center` first, over and over."""
    return cycle(_tiles(center, step, width, height))


def _tiles(center: tuple[float, float], step: float, width: int, height: int) -> np.ndarray:
    axes = [(np.arange(n := math.ceil(side / step)) + 0.5) * side / n for side in (width, height)]
    tiles = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    return tiles[np.argsort(np.linalg.norm(tiles - center, axis=1), kind="stable")]


class Search:
    """One search, from losing the target to finding it.

    A sweep outward is sure to reach every place, but takes many frames for a small target. So every other patch
    goes where a thumbnail of the frame looks most like the target did.
    """

    def __init__(self, appearance: Appearance, box: Box, extent: float, image_size: tuple[int, int]) -> None:
        self._appearance, self._box, self._extent = appearance, box, extent
        self._tiles = _tiles(box.center, max(_TILE_STEP * extent, max(image_size) / 256), *image_size)
        self._visited: deque[np.ndarray] = deque(maxlen=_REMEMBERED_VISITS)
        self._candidate: np.ndarray | None = None
        self._sightings = self._patches = 0

    def step(
        self, image: np.ndarray, is_target: Callable[[Look, Peak], bool], settings: TrackerSettings
    ) -> tuple[Look, Peak] | None:
        """Search this frame. Returns a peak once it has passed for the target in several frames in a row."""
        best: tuple[Look, Peak] | None = None
        for center in islice(self._places(image), settings.search_patches):
            look = self._appearance.look(image, Crop.around(center, self._extent, self._appearance.patch_size))
            for peak in find_peaks(look, strengths(look, settings))[:_PEAKS_TRIED]:
                if is_target(look, peak) and (best is None or peak.strength > best[1].strength):
                    best = look, peak
        if best is None:
            self._candidate, self._sightings = None, 0
            return None
        same = self._candidate is not None and math.dist(self._candidate, best[1].center) < 1.5 * self._box.size
        self._candidate, self._sightings = best[1].center, self._sightings + 1 if same else 1
        return best if self._sightings >= settings.confirm_frames else None

    def _places(self, image: np.ndarray) -> Iterator[np.ndarray]:
        if self._candidate is not None:
            yield self._candidate
        likely = self._likely_places(image)
        while True:
            self._patches += 1
            yield next(likely) if self._patches % 2 else self._tiles[(self._patches // 2 - 1) % len(self._tiles)]

    def _likely_places(self, image: np.ndarray) -> Iterator[np.ndarray]:
        height, width = image.shape[:2]
        scale = min(_THUMBNAIL_TARGET / self._box.size, math.sqrt(_THUMBNAIL_PIXELS / (width * height)))
        size = max(round(width * scale), 4), max(round(height * scale), 4)
        # Sampling before averaging keeps the cost apart from the image's size.
        thumbnail = three_channels(
            cv2.resize(cv2.resize(image, (2 * size[0], 2 * size[1])), size, interpolation=cv2.INTER_AREA)
        )
        portrait, shown = self._appearance.portrait
        w, h = (int(np.clip(round(side * scale), 3, limit)) for side, limit in zip(shown, size, strict=True))
        template = three_channels(cv2.resize(portrait, (w, h), interpolation=cv2.INTER_AREA))
        likeness = np.nan_to_num(cv2.matchTemplate(thumbnail, template, cv2.TM_CCOEFF_NORMED))
        cell, reach = (np.array([width / size[0], height / size[1]]), max(round(1.2 * self._box.size * scale), 1))
        while True:
            for visited in self._visited:
                column, row = (visited / cell - (w / 2, h / 2)).round().astype(int)
                likeness[
                    max(row - reach, 0) : max(row + reach + 1, 0), max(column - reach, 0) : max(column + reach + 1, 0)
                ] = -2
            row, column = divmod(int(likeness.argmax()), likeness.shape[1])
            self._visited.append(cell * (column + w / 2, row + h / 2))
            yield self._visited[-1]
