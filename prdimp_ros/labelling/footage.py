"""The video or folder that is being labelled."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.io.labels.constants import MAX_WRITTEN_KEYFRAMES
from prdimp_ros.io.labels.tracks import Clip
from prdimp_ros.io.video.aspect import pixel_aspect
from prdimp_ros.io.video.frames import NANOSECONDS, ImageSeries, video_facts
from prdimp_ros.io.video.seeking import VideoIndex, VideoSeeker

_BLOCK_BYTES = 2**20
_log = logging.getLogger(__name__)
Reader = Callable[[int], np.ndarray]
"""A frame's picture, which must not be changed. Raises a `DataError` for one that cannot be read."""


class Footage:
    def __init__(self, media: Path, apply_exif: bool = False, tick: Callable[[], object] = int) -> None:
        """Reads all of it once, and calls `tick` for each frame."""
        self.media, self._apply_exif = media, apply_exif
        sequence = Sequence(media.name, media, None)
        sequence.apply_exif, self._paths = apply_exif, sequence.image_paths
        self._check_length(video_facts(media)[0] or 0 if self._paths is None else len(self._paths))
        if self._paths is None:
            self._index = VideoIndex(media, _log.warning, tick)
            stamps, self.pixel_aspect = np.array(self._index.stamps), pixel_aspect(media)
            times = (stamps - stamps[0]) / NANOSECONDS
            self.clip = Clip(media.name, self._index.size, len(stamps), video_facts(media)[1], times)
            self._check_length(self.clip.count)
        else:
            stamps, self.pixel_aspect, self.clip = sequence.stamps(), 1.0, sequence.clip()
        self.seconds = (stamps - stamps[0]) / NANOSECONDS
        """Of each frame, from the first."""
        self.digest = _digest(self._paths or [media], tick if self._paths else int)
        """Of the files' content, so that they may be moved or renamed."""
        self.is_turned = apply_exif and self._paths is not None

    def reader(self) -> Reader:
        """For one thread at a time. A video's reader keeps a bounded number of frames."""
        if self._paths is None:
            read = VideoSeeker(self._index).picture
        else:
            series = ImageSeries(self._paths, apply_exif=self._apply_exif, warn=str)  # `clip` has warned already

            def read(number: int) -> np.ndarray:
                return series.frame(number).image

        def checked(number: int) -> np.ndarray:
            if (image := read(number)).shape[1::-1] != self.clip.size:
                sizes = "{}×{}, but the first is {}×{}".format(*image.shape[1::-1], *self.clip.size)
                raise DataError(f"{self.media}: frame {number} is {sizes}")
            return image

        return checked

    def _check_length(self, count: int) -> None:
        if count > MAX_WRITTEN_KEYFRAMES:
            raise DataError(f"{self.media}: {count:,} frames are past the limit of {MAX_WRITTEN_KEYFRAMES:,}; cut it")


def _digest(paths: Iterable[Path], tick: Callable[[], object]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                digest.update(block)
        tick()
    return digest.hexdigest()
