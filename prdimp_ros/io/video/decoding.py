"""Decoding a video file: with OpenCV, or with PyAV where OpenCV cannot."""

import logging
import math
import os
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from prdimp_ros.errors import DataError, ImageError
from prdimp_ros.io.image_headers import MAX_PIXELS, checked_size
from prdimp_ros.io.orientation import upright
from prdimp_ros.io.video.headers import video_header
from prdimp_ros.io.video.pyav import has_pyav, pixel_limit, require_pyav
from prdimp_ros.tone_mapping import Stretch

DEFAULT_RATE = 30.0
Pictures = Generator[tuple[np.ndarray, int], None, None]
# Read by its index, an AVI keeps its times after damage. Read in a row, each lost frame would move all later ones.
_AVI_OPTION = ("fflags", "+sortdts")
_OPENCV_OPTIONS = "OPENCV_FFMPEG_CAPTURE_OPTIONS"
# OpenCV fails alike at the end, at a damaged packet, and after 4,096 packets of other tracks. So it is asked again:
# once for each frame that is still due, up to an hour's worth, and then often enough for a million other packets.
_MOST_RETRIES, _FURTHER_RETRIES = 100_000, 250
_log = logging.getLogger(__name__)


def _letters(code: float) -> str:
    return (int(code) % 2**32).to_bytes(4, "little").decode("latin-1")


def _open_with_pyav(av: Any, path: Path) -> Any:
    options = pixel_limit(MAX_PIXELS) | dict([_AVI_OPTION] * _is_avi(path))
    return av.open(str(path.resolve()), options=options, metadata_errors="ignore")


def _open_with_opencv(path: Path) -> cv2.VideoCapture:
    name = str(path.resolve())  # an absolute path is never mistaken for a URL or a pipeline
    if not _is_avi(path):
        return cv2.VideoCapture(name)
    before = os.environ.get(_OPENCV_OPTIONS)  # OpenCV takes FFmpeg's options in no other way
    os.environ[_OPENCV_OPTIONS] = "|".join(filter(None, (";".join(_AVI_OPTION), before)))
    try:
        return cv2.VideoCapture(name)
    finally:
        if before is None:
            os.environ.pop(_OPENCV_OPTIONS, None)
        else:
            os.environ[_OPENCV_OPTIONS] = before


def _is_avi(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(12)[8:] == b"AVI "


def _probed_size(path: Path) -> tuple[int, int]:
    """For containers that state no size, such as MPEG-TS. Unlike OpenCV, PyAV can look within a limit."""
    if has_pyav():
        av = require_pyav("video")
        with suppress(av.FFmpegError, IndexError), _open_with_pyav(av, path) as container:
            if (decoder := container.streams.video[0].codec_context) is not None:
                return decoder.width, decoder.height
    return 0, 0


class Video:
    """A file, to be read once. One that is too large is refused before anything is decoded."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise DataError(f"{path}: no such file")
        self.path, self._header = path, video_header(path)
        self._check_size(*(self._header.size if self._header else _probed_size(path)))
        self._capture = capture = _open_with_opencv(path)
        codec = (self._header and self._header.codec) or _letters(capture.get(cv2.CAP_PROP_FOURCC))
        self._codec = "AV1" if codec.upper() in ("AV01", "V_AV1") else "".join(filter(str.isprintable, codec))
        if not capture.isOpened() and not (self._header and self._header.codec):
            raise DataError(f"{path}: not a video that OpenCV can read, or cut short")
        self._check_size(int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)))
        count, rate = capture.get(cv2.CAP_PROP_FRAME_COUNT), capture.get(cv2.CAP_PROP_FPS)
        self.count = int(count) if 0 < count < 2**31 else None
        """As the file states it; some containers only estimate."""
        self.rate = rate if math.isfinite(rate) and 0 < rate <= 10_000 else DEFAULT_RATE
        self.failures = 0
        """The reads that failed between the latest picture and the one before it."""

    def pictures(self, start: float = 0.0) -> Pictures:
        """Each upright BGR picture, with the time in nanoseconds that the file states.

        With a `start` in seconds they begin somewhere near it, and the first few may be spoilt.
        """
        deep_grey = _letters(self._capture.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT)) in ("Y1\0\x10", "\x10\x001Y")
        if deep_grey and not has_pyav():
            _log.warning("%s: only the top 8 of its 16 bits are read; install the `video` extra for all", self.path)
        # OpenCV 4's wheels open AV1, and then print errors instead of decoding it.
        pyav_first = has_pyav() and (deep_grey or self._codec == "AV1")
        for read in [self._with_pyav] if pyav_first else [self._with_opencv, self._with_pyav]:
            image, self.failures = None, 0
            for image, time in read(start):
                yield upright(image, self._header.orientation if self._header else 1), time
                self.failures = 0
            if image is not None:
                return
        raise DataError(f"{self.path}: the {self._codec} video has no readable frames")

    def _check_size(self, width: int, height: int) -> None:
        try:
            checked_size(max(width, 1), max(height, 1), MAX_PIXELS)
        except ImageError as error:
            raise DataError(f"{self.path}: {error}") from None

    def _with_opencv(self, start: float) -> Pictures:
        self._capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, float(self._header is None))
        due = (self.count or 0) - round(start * self.rate)
        if start:
            self._capture.set(cv2.CAP_PROP_POS_MSEC, 1e3 * start)
        try:
            while self.failures <= min(max(due, 0), _MOST_RETRIES) + _FURTHER_RETRIES:
                if (image := self._capture.read()[1]) is None:
                    self.failures += 1
                else:
                    due -= 1
                    yield image, round(self._capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6)
        finally:
            self._capture.release()

    def _with_pyav(self, start: float) -> Pictures:
        av = require_pyav(f"{self.path}: OpenCV {cv2.__version__} reads no frame of it, so this {self._codec} video")
        stretch = Stretch()
        with suppress(av.FFmpegError), _open_with_pyav(av, self.path) as container:
            stream = next(iter(container.streams.video), None)
            if stream is None or stream.codec_context is None:
                return
            stream.codec_context.options = pixel_limit(MAX_PIXELS)
            if start:
                container.seek((stream.start_time or 0) + int(start / stream.time_base), stream=stream)
            is_avi = _is_avi(self.path)  # which has no times of showing, and FFmpeg's guesses are out of order
            for packet in _packets(av, container, stream):
                try:
                    frames = stream.codec_context.decode(packet)
                except av.FFmpegError:
                    frames, self.failures = [], self.failures + 1
                for frame in frames:
                    ticks = ((frame.dts if is_avi else frame.pts) or 0) - (stream.start_time or 0)
                    yield _pixels(frame, stretch), round(ticks * stream.time_base * 10**9)


def _packets(av: Any, container: Any, stream: Any) -> Iterator[Any]:
    """Ends with None, which asks a decoder for the pictures that it holds, even if the file breaks off."""
    with suppress(av.FFmpegError):
        yield from (packet for packet in container.demux(stream) if packet.size)
    yield None


def _pixels(frame: Any, stretch: Stretch) -> np.ndarray:
    if frame.format.name.startswith("gray16"):
        return cv2.cvtColor(stretch(frame.to_ndarray(format="gray16le")), cv2.COLOR_GRAY2BGR)
    return frame.to_ndarray(format="bgr24")
