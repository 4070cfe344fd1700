"""Anything that a target can be followed through, as one stream of frames."""

import logging
import re
import threading
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets import Sequence, find_sequences
from prdimp_ros.io.datasets.crowd import Identity, refuse_several
from prdimp_ros.io.datasets.plain import media_in
from prdimp_ros.io.images import list_frames
from prdimp_ros.io.labels.stamps import frame_period
from prdimp_ros.io.video.frames import (
    DEFAULT_RATE,
    NANOSECONDS,
    Frame,
    ImageSeries,
    Warn,
    camera_frames,
    video_facts,
    video_frames,
)
from prdimp_ros.io.video.streams import is_stream_url, redacted, stream_frames

_log = logging.getLogger(__name__)


class Footage(NamedTuple):
    frames: Iterator[Frame]
    length: int | None = None
    rate: float = DEFAULT_RATE


class Source(NamedTuple):
    frames: Iterator[Frame]
    box: Box
    start: int = 0
    """The frame that `box` is on."""
    length: int | None = None
    rate: float = DEFAULT_RATE


def camera_index(source: str) -> int | None:
    """A file or folder named `0` comes before camera 0."""
    match = re.fullmatch(r"(/dev/video)?([0-9]{1,3})", source)
    return int(match[2]) if match and (match[1] or not Path(source).exists()) else None


def is_live(source: str) -> bool:
    """Whether `source` is a camera or a stream, which sets its own pace and has no end."""
    return is_stream_url(source) or camera_index(source) is not None


def find_media(path: Path) -> Path:
    """The video or the folder of frames that `path` is or holds."""
    if not path.exists():
        raise DataError(f"{redacted(path)}: no such file or folder")
    media = media_in(path) if path.is_dir() else path
    if media is None:
        raise DataError(f"{path}: expected a bag, one video, or frames such as 0001.jpg in this folder")
    return media


def open_footage(
    source: str,
    apply_exif: bool = False,
    stop: threading.Event | None = None,
    warn: Warn = _log.warning,
    first: int = 0,
) -> Footage:
    """A video, a folder of frames, a camera's index or a stream's URL. `stop` ends a stream, even a silent one.

    A camera or stream is first tried when a frame is asked for, which raises a `DataError` if it gives none.
    A folder skips the frames before `first`.
    """
    if is_stream_url(source):
        return Footage(stream_frames(source, stop, warn))
    if (camera := camera_index(source)) is not None:
        return Footage(camera_frames(camera))
    return _recording(find_media(Path(source).expanduser()), apply_exif, warn, first)


def from_footage(footage: Footage, box: Box, start: int = 0) -> Source:
    return Source(footage.frames, box, start, footage.length, footage.rate)


def from_media(path: Path, box: Box | None, apply_exif: bool = False, target_id: str | None = None) -> Source:
    """Without `box`, the labels beside the pictures give it."""
    media = find_media(path)
    if box is not None:
        return from_footage(_recording(media, apply_exif), box)
    sequence = labelled_sequence(path, apply_exif, target_id)
    start, box = sequence.start()
    if (paths := sequence.image_paths) is None:
        return from_footage(_recording(sequence.media, apply_exif), box, start)
    return from_footage(_images(ImageSeries(paths, sequence.rate, apply_exif)), box, start)


def labelled_sequence(path: Path, apply_exif: bool = False, target_id: str | None = None) -> Sequence:
    """The one sequence at `path`."""
    try:
        sequence, *others = find_sequences(path, target_id=target_id, apply_exif=apply_exif)
    except DataError:
        raise DataError(f"{path}: no first box; give --box X,Y,W,H, or --web to drag one") from None
    if others and isinstance(sequence, Identity) and sequence.footage is others[-1].footage:
        refuse_several(sequence)
    if others:
        raise DataError(f"{path}: no first box; give --box X,Y,W,H, or --web to drag one")
    return sequence


def from_bag(bag: Sequence) -> Source:
    start, box = bag.start()
    return from_footage(bag_footage(bag), box, start)


def bag_footage(bag: Sequence) -> Footage:
    stamps = bag.stamps()
    return Footage(bag.frames(), len(stamps), NANOSECONDS / frame_period(stamps))


def from_start(source: Source, name: object) -> Iterator[Frame]:
    """The frames from the box's own on. The first is read at once, so that a bad source is refused early."""
    frames = (frame for frame in source.frames if frame.index >= source.start)
    if (first := next(frames, None)) is None:
        raise DataError(f"{name}: no readable frame from frame {source.start} on")
    if first.index != source.start:
        _log.warning("frame %d cannot be read, so the box is placed on frame %d", source.start, first.index)
    return chain([first], frames)


def _recording(media: Path, apply_exif: bool, warn: Warn = _log.warning, first: int = 0) -> Footage:
    if media.is_file():
        return Footage(video_frames(media, warn), *video_facts(media))
    return _images(ImageSeries((media / name for name in list_frames(media)), DEFAULT_RATE, apply_exif, warn), first)


def _images(series: ImageSeries, first: int = 0) -> Footage:
    rate = NANOSECONDS / frame_period(np.array(series.stamps, np.int64))
    return Footage(series.readable(first), len(series.stamps), float(f"{rate:.6g}"))  # stamps are rounded
