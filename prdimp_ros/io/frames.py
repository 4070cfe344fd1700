"""Streams of frames from videos, image files and cameras. One frame is in memory at a time."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.images import read_image

VIDEO_SUFFIXES = frozenset(
    {".mp4", ".avi", ".mov", ".mkv", ".webm", ".m4v", ".mpg", ".mpeg", ".wmv", ".mts", ".ts", ".ogv"}
)
DEFAULT_RATE = 30.0
NANOSECONDS = 10**9
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Frame:
    image: np.ndarray
    """uint8 BGR; grey from a bag's mono camera."""
    index: int
    """Its place in the source, from 0."""
    stamp_ns: int
    frame_id: str = "camera"

    @property
    def stamp(self) -> float:
        """Seconds."""
        return self.stamp_ns / NANOSECONDS


def image_frame(path: Path, index: int, rate: float = DEFAULT_RATE) -> Frame:
    return Frame(read_image(path), index, round(index * NANOSECONDS / rate))


def readable_image_frames(paths: Iterable[Path], rate: float = DEFAULT_RATE) -> Iterator[Frame]:
    """A corrupt image is left out, with a warning."""
    for index, path in enumerate(paths):
        try:
            yield image_frame(path, index, rate)
        except DataError as error:
            _log.warning("frame %d is left out: %s", index, error)


def _open_video(path: Path) -> cv2.VideoCapture:
    if not path.is_file():
        raise DataError(f"{path}: no such file")
    # An absolute path is never mistaken for a URL or a pipeline.
    capture = cv2.VideoCapture(str(path.resolve()))
    if not capture.isOpened():
        raise DataError(f"{path}: not a video that OpenCV can read, or cut short")
    return capture


def _rate(capture: cv2.VideoCapture) -> float:
    rate = capture.get(cv2.CAP_PROP_FPS)
    return rate if math.isfinite(rate) and 0 < rate <= 10_000 else DEFAULT_RATE


def video_facts(path: Path) -> tuple[int | None, float]:
    """The frame count that a video states, which some containers only estimate, and its rate."""
    capture = _open_video(path)
    count, rate = capture.get(cv2.CAP_PROP_FRAME_COUNT), _rate(capture)
    capture.release()
    return (int(count) if 0 < count < 2**31 else None), rate


def video_frames(path: Path) -> Iterator[Frame]:
    capture = _open_video(path)
    period, stamp, count = NANOSECONDS / _rate(capture), 0, 0
    try:
        while (image := capture.read()[1]) is not None:
            stated = round(capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6)
            stamp = max(stated, 0) if count == 0 or stated > stamp else round(stamp + period)
            yield Frame(image, count, stamp)
            count += 1
        if count == 0:
            raise DataError(f"{path}: the video has no readable frames")
        if count < (expected := capture.get(cv2.CAP_PROP_FRAME_COUNT)) - 2:
            _log.warning("%s: read %d frames of the %d that the video states", path, count, expected)
    finally:
        capture.release()


def camera_frames(index: int) -> Iterator[Frame]:
    """Frames stamped with the time of arrival, until the camera stops."""
    capture = cv2.VideoCapture(index)
    try:
        if (image := capture.read()[1]) is None:
            raise DataError(f"camera {index} gives no images: is it plugged in, and free?")
        count = 0
        while image is not None:
            yield Frame(image, count, time.time_ns())
            image, count = capture.read()[1], count + 1
        _log.warning("camera %d stopped sending images", index)
    finally:
        capture.release()
