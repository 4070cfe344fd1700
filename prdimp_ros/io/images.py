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
    # Some OpenCV versions paint the missing part of a JPEG grey instead of failing.
    if data.startswith(b"\xff\xd8") and b"\xff\xd9" not in data[data.rfind(b"\xff\xda") :]:
        raise DataError(f"{path}: the JPEG is cut short")
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION)
    except cv2.error:
        image = None
    if image is None:
        raise DataError(f"{path}: not a readable image")
    return image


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
