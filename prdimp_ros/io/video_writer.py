"""Writing a video, which appears once it is complete."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.files import atomic_path

_CODECS = {".mp4": "mp4v", ".mov": "mp4v", ".mkv": "mp4v", ".avi": "MJPG"}


@contextmanager
def video_writer(path: Path, rate: float) -> Iterator[Callable[[np.ndarray], None]]:
    """Yields a function that adds a BGR picture. Later pictures are scaled to the size of the first."""
    codec = _CODECS.get(path.suffix.lower())
    if codec is None:
        raise DataError(f"{path}: a video's name must end in {', '.join(_CODECS)}")
    writer, size = cv2.VideoWriter(), (0, 0)

    def add(picture: np.ndarray) -> None:
        nonlocal size
        # Codecs want even sides.
        picture = cv2.copyMakeBorder(picture, 0, len(picture) % 2, 0, picture.shape[1] % 2, cv2.BORDER_REPLICATE)
        if not writer.isOpened():
            size = picture.shape[1], picture.shape[0]
            fps = round(min(max(rate, 1.0), 240.0), 2)
            if not writer.open(str(scratch.resolve()), cv2.VideoWriter.fourcc(*codec), fps, size):
                raise DataError(f"{path}: OpenCV cannot write {codec} video of {size[0]}x{size[1]} here")
        writer.write(picture if picture.shape[1::-1] == size else cv2.resize(picture, size))

    with atomic_path(path) as scratch:
        try:
            yield add
        finally:
            writer.release()
