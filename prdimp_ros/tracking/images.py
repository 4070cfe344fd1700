"""From the arrays that programs have, to the 8-bit BGR, BGRA or grey that the tracker works on."""

import cv2
import numpy as np

from prdimp_ros.errors import ImageError
from prdimp_ros.tone_mapping import Stretch

LONGEST_SIDE = 16384
COLOR_ORDERS = ("bgr", "rgb")
_TYPES = ("uint8", "uint16", "int16", "int32", "float16", "float32", "float64")
_FROM_RGB = {3: cv2.COLOR_RGB2BGR, 4: cv2.COLOR_RGBA2BGRA}


def prepared(image: np.ndarray, color: str, stretch: Stretch) -> np.ndarray:
    """Deeper images go through their stream's `stretch`. One that needs no change is not copied."""
    if not isinstance(image, np.ndarray):
        raise ImageError(f"an image is a NumPy array, not {type(image).__name__}")
    if image.dtype != np.uint8 and image.dtype.name not in _TYPES:  # the name is slow to make
        raise ImageError(f"an image's type must be one of {', '.join(_TYPES)}, not {image.dtype}")
    if image.ndim != 2 and (image.ndim != 3 or image.shape[2] not in (1, 3, 4)):
        raise ImageError(f"an image is height × width, with 1, 3 or 4 channels last, not {image.shape}")
    if min(image.shape[:2]) < 2 or max(image.shape[:2]) > LONGEST_SIDE:
        raise ImageError(f"an image's sides must be 2 to {LONGEST_SIDE} pixels, not {image.shape[1]}x{image.shape[0]}")
    image = stretch(image)
    conversion = _FROM_RGB.get(image.shape[2]) if color == "rgb" and image.ndim == 3 else None
    return image if conversion is None else cv2.cvtColor(image, conversion)
