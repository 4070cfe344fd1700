"""Anything that a target can be followed through, as one stream of frames."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets import Sequence, find_sequences
from prdimp_ros.io.datasets.plain import media_in
from prdimp_ros.io.frames import DEFAULT_RATE, NANOSECONDS, Frame, readable_image_frames, video_facts, video_frames
from prdimp_ros.io.images import list_frames
from prdimp_ros.io.stamps import frame_period


class Source(NamedTuple):
    frames: Iterator[Frame]
    box: Box
    start: int = 0
    """The frame that `box` is on."""
    length: int | None = None
    rate: float = DEFAULT_RATE


def find_media(path: Path) -> Path:
    """The video or the folder of frames that `path` is or holds."""
    if not path.exists():
        raise DataError(f"{path}: no such file or folder")
    media = media_in(path) if path.is_dir() else path
    if media is None:
        raise DataError(f"{path}: expected a bag, one video, or frames such as 0001.jpg in this folder")
    return media


def from_media(path: Path, box: Box | None) -> Source:
    """Without `box`, the labels beside the pictures give it."""
    media = find_media(path)
    if box is None:
        try:
            (sequence,) = find_sequences(path)
        except ValueError:
            raise DataError(f"{path}: no first box; give --box X,Y,W,H") from None
        start, box = sequence.start()
        if (paths := sequence.image_paths) is not None:
            return Source(readable_image_frames(paths, sequence.rate), box, start, len(paths), sequence.rate)
        return Source(video_frames(sequence.media), box, start, *video_facts(sequence.media))
    if media.is_file():
        return Source(video_frames(media), box, 0, *video_facts(media))
    names = list_frames(media)
    return Source(readable_image_frames(media / name for name in names), box, 0, len(names))


def from_bag(bag: Sequence) -> Source:
    (start, box), stamps = bag.start(), bag.stamps()
    return Source(bag.frames(), box, start, len(stamps), NANOSECONDS / frame_period(stamps))
