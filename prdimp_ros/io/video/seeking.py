"""Any frame of a video, exactly, in bounded memory.

A decoder's seek lands only near the frame that it is asked for. So the video is read through once, and each picture is
known by its digest from then on.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.video.decoding import Video
from prdimp_ros.io.video.frames import NANOSECONDS, Warn, video_frames

MOST_BYTES = 2**28  # of pictures that a seeker keeps: 43 at 1080p
_LEAD = 32  # frames that are decoded before the wanted one, for a reader that goes backward
_FURTHER = (1, 8, 64)  # times the lead, for each try of a seek
_MOST_EARLY = 600  # frames by which a seek may fall short; key frames are rarely 20 s apart
_Stream = Iterator[tuple[int | None, np.ndarray]]
"""Pictures, with their numbers if those are known."""


def _digest(image: np.ndarray) -> int:
    return int.from_bytes(hashlib.sha256(np.ascontiguousarray(image).data).digest()[:8], "big")


def _signature(path: Path) -> tuple[int, int]:
    stat = path.stat()
    return stat.st_size, stat.st_mtime_ns


class VideoIndex:
    def __init__(self, path: Path, warn: Warn, tick: Callable[[], object] = int) -> None:
        self.path, self.signature = path, _signature(path)
        self.digests: dict[int, int] = {}
        """Of each frame that can be read."""
        frames = video_frames(path, warn)
        try:
            while True:
                frame = next(frames)
                if not self.digests:
                    self.size, self.picture_bytes = (frame.image.shape[1], frame.image.shape[0]), frame.image.nbytes
                self.digests[frame.index] = _digest(frame.image)
                tick()
        except StopIteration as end:
            self.stamps: list[int] = end.value
        self.first_shown = {digest: number for number, digest in reversed(self.digests.items())}


class VideoSeeker:
    """For one thread at a time."""

    def __init__(self, index: VideoIndex, most_bytes: int = MOST_BYTES) -> None:
        self._index, self._most = index, max(most_bytes // index.picture_bytes, 1)
        self._kept: OrderedDict[int, np.ndarray] = OrderedDict()
        """By their digests, the least recently used first."""
        self._stream: _Stream | None = None
        self._place = 0
        """The frame that the stream gave last."""

    def picture(self, number: int) -> np.ndarray:
        """It must not be changed. A `DataError` is about this frame alone, and an `OSError` about the file."""
        if (digest := self._index.digests.get(number)) is None:
            raise DataError(f"{self._index.path}: frame {number} cannot be read")
        if digest not in self._kept:
            self._decode(number)
        self._kept.move_to_end(digest)
        return self._kept[digest]

    def _decode(self, number: int) -> None:
        """Reads on if the frame is near, or else seeks ever earlier. Reading from the start is the last resort."""
        path, stamps = self._index.path, self._index.stamps
        stream, self._stream = self._stream, None  # one that raises is finished
        if stream and 0 < number - self._place <= 2 * _LEAD and self._read(stream, number, _MOST_EARLY):
            return
        for lead in (times * min(_LEAD, self._most) for times in _FURTHER):
            if lead < number:
                pictures = Video(path).pictures((stamps[number - lead] - stamps[0]) / NANOSECONDS)
                with suppress(DataError):
                    if self._read(((None, image) for image, _ in pictures), number, lead + _MOST_EARLY):
                        return
        # Counted frames need no digest, which a damaged picture may not have twice alike.
        counted = ((frame.index, frame.image) for frame in video_frames(path, str))
        if not (_signature(path) == self._index.signature and self._read(counted, number, number + 1)):
            raise OSError(f"{path} has changed since it was opened")

    def _read(self, stream: _Stream, number: int, most: int) -> bool:
        """Keeps what comes on the way to the frame, and says whether that came."""
        for known, image in islice(stream, most):
            digest = self._index.digests.get(known, 0) if known is not None else _digest(image)
            if self._index.first_shown.get(digest, 0) > number:
                break
            self._kept[digest] = image
            self._kept.move_to_end(digest)
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
            if digest == self._index.digests[number]:
                self._stream, self._place = stream, number
                return True
        return False
