"""Depth in a `sensor_msgs/CompressedImage`: image_transport's `compressedDepth`, or a plain 16-bit PNG."""

import struct
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

from prdimp_ros.errors import ImageError
from prdimp_ros.io.encodings import compressed_size, message_bytes
from prdimp_ros.io.image_headers import MAX_PIXELS, PNG, checked_size

_HEADER, _RVL_SIZE = struct.Struct("<iff"), struct.Struct("<II")
_CORRUPT = "the compressed depth is corrupt"


def decode_compressed_depth(msg: Any, max_pixels: int = MAX_PIXELS) -> tuple[np.ndarray, float]:
    """The values, and the metres in one unit of them. Zero is a hole."""
    data, words = message_bytes(msg), msg.format.lower().replace(";", " ").split()
    if data[: len(PNG)].tobytes() == PNG and "32fc1" not in words:
        return _png(data, msg.format, max_pixels), 0.001
    if "compresseddepth" not in words and words not in (["16uc1"], ["32fc1"]):
        raise ImageError(f"compressed depth must be compressedDepth or a 16-bit PNG, not {msg.format!r}")
    if len(data) < _HEADER.size + _RVL_SIZE.size:
        raise ImageError(f"{_CORRUPT}: it is cut off")
    (_, scale, offset), body = _HEADER.unpack_from(data.data), data[_HEADER.size :]
    values = _rvl(body, max_pixels) if "rvl" in words else _png(body, msg.format, max_pixels)
    if "32fc1" not in words:
        return values, 0.001
    with np.errstate(all="ignore"):  # floats are stored as inverse depth
        return np.where(values, scale / (values.astype(np.float32) - offset), np.float32(0)), 1.0


def _png(data: np.ndarray, form: str, max_pixels: int) -> np.ndarray:
    compressed_size(SimpleNamespace(data=data, format=form), max_pixels)
    try:
        values = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        values = None
    if values is None:
        raise ImageError(_CORRUPT)
    if values.dtype != np.uint16 or values.ndim != 2:
        raise ImageError(f"compressed depth must have one channel of 16 bits, which this {form!r} has not")
    return values


def _rvl(data: np.ndarray, max_pixels: int) -> np.ndarray:
    """Wilson's code (2017): a count of holes, a count of values, and each value's change from the one before."""
    width, height = _RVL_SIZE.unpack_from(data.data)
    checked_size(width, height, max_pixels)
    total = width * height
    numbers = _numbers(data[_RVL_SIZE.size :][: 4 * total + 8])
    is_change, runs, place, filled = np.ones(len(numbers), bool), [], 0, 0
    while filled < total and place + 2 <= len(numbers):
        holes, count = numbers[place : place + 2].tolist()
        if not holes + count:
            break
        is_change[place : place + 2] = False
        runs += [holes, count]
        place, filled = place + 2 + count, filled + holes + count
    if filled != total or place > len(numbers):
        raise ImageError(_CORRUPT)
    folded = numbers[:place][is_change[:place]]  # odd numbers stand for falls
    values = np.zeros(total, np.uint16)
    values[np.repeat(np.arange(len(runs)) % 2 == 1, runs)] = np.cumsum((folded >> 1) ^ -(folded & 1))
    return values.reshape(height, width)


def _numbers(data: np.ndarray) -> np.ndarray:
    """Nibbles hold three bits each, the lowest first, and a flag that more follow. Words are little-endian."""
    ordered = data[: len(data) // 4 * 4].reshape(-1, 4)[:, ::-1]
    nibbles = np.stack([ordered >> 4, ordered & 15], -1).ravel()
    ends = np.flatnonzero(nibbles < 8)
    numbers, lengths = nibbles[ends].astype(np.int32), np.diff(ends, prepend=-1)
    if lengths.max(initial=0) > 10:
        raise ImageError(_CORRUPT)
    for back in range(1, lengths.max(initial=0)):
        longer = np.flatnonzero(lengths > back)
        numbers[longer] = numbers[longer] << 3 | nibbles[ends[longer] - back] & 7
    return numbers
