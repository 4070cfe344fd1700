"""Reading image files, and finding the frames in a folder."""

import os
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from prdimp_ros.errors import DataError

IMAGE_SUFFIXES = frozenset({".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm"})
_NUMBER = re.compile(r"([0-9]+)")


def read_image(path: str | Path) -> np.ndarray:
    """An image file as uint8 BGR. EXIF orientation is ignored, as labels refer to the stored pixels."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None
    if data.startswith(b"\xff\xd8") and not _jpeg_ends(data):
        raise DataError(f"{path}: the JPEG is cut short")
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise DataError(f"{path}: not a readable image")
    if image.dtype != np.uint8:  # a thermal camera uses a narrow part of its 16 bits
        levels = np.nan_to_num(image.astype(np.float32), posinf=0, neginf=0)
        image = ((levels - levels.min()) * (255 / (np.ptp(levels) or 1))).round().astype(np.uint8)
    return image


def _jpeg_ends(data: bytes) -> bool:
    """Some OpenCV versions paint the missing part of a JPEG grey instead of failing."""
    offset = 2
    # Step over the application segments, where a thumbnail has an end marker of its own.
    while b"\xff\xe0" <= data[offset : offset + 2] <= b"\xff\xef":
        offset += 2 + int.from_bytes(data[offset + 2 : offset + 4], "big")
    return data.rfind(b"\xff\xd9") >= offset


def natural_key(name: str) -> list[str | int]:
    """Sorts `2.jpg` before `10.JPG`."""
    return [int(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(name.casefold()))]


def frame_number(path: Path) -> int:
    numbers = _NUMBER.findall(path.stem)
    if not numbers:
        raise DataError(f"{path}: expected a frame number in the name")
    return int(numbers[-1])


def is_image_name(name: str) -> bool:
    return not name.startswith(".") and os.path.splitext(name)[1].lower() in IMAGE_SUFFIXES


def list_frames(folder: Path) -> list[str]:
    """The names of a folder's frames, in order of number.

    Where most images share a pattern such as `img_<number>`, the others (`thumb.jpg`, `0001 copy.jpg`)
    are strays. Where no pattern dominates, every image is a frame.
    """
    try:
        names = [name for name in os.listdir(folder) if is_image_name(name)]
    except OSError as error:
        raise DataError(f"{folder}: {error.strerror}; expected a folder of frames") from None
    if not names:
        raise DataError(f"{folder}: no images; expected frames such as 0001.jpg")
    stems = {name: os.path.splitext(name)[0] for name in names}
    patterns = {name: _NUMBER.sub("#", stem.casefold()) for name, stem in stems.items()}
    (common, count), *others = Counter(patterns.values()).most_common()
    if count > 1 and others:
        if others[0][1] == count:
            raise DataError(f"{folder}: holds two series of images, {common} and {others[0][0]}; keep one")
        names = [name for name in names if patterns[name] == common]
    keys = {name: natural_key(stems[name]) for name in names}
    names.sort(key=lambda name: (keys[name], name))
    for first, second in pairwise(names):
        if keys[first] == keys[second]:
            raise DataError(f"{folder}: {first} and {second} are the same frame number; keep one")
    return names
