"""What goes into SAM and comes out of it. All are plain arrays, so they can pass to another process."""

from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box, Crop

SIDE = 224  # px of a patch; the encoder's windows need no padding, and it costs a twentieth of the usual 1024


class Segment(NamedTuple):
    """One mask in a patch."""

    logits: np.ndarray
    """(SIDE / 4, SIDE / 4), above zero on the object."""
    predicted_iou: float

    def pixels(self) -> np.ndarray:
        """(SIDE, SIDE) booleans."""
        return cv2.resize(self.logits, (SIDE, SIDE)) > 0


class Memory(NamedTuple):
    """What SAM keeps of one patch and its mask."""

    features: np.ndarray
    pointer: np.ndarray


def without_specks(mask: np.ndarray, least_share: float) -> tuple[np.ndarray, Box] | None:
    """The parts that have at least this share of the largest one's area, cut to their box. None for an empty mask."""
    count, parts, facts, _ = cv2.connectedComponentsWithStats(mask.astype(np.uint8))
    if count < 2:
        return None
    areas = facts[:, cv2.CC_STAT_AREA] * (np.arange(count) > 0)
    pixels = (areas >= least_share * areas.max())[parts]
    x, y, w, h = cv2.boundingRect(pixels.astype(np.uint8))
    return pixels[y : y + h, x : x + w].copy(), Box(x, y, w, h)


def cut(image: np.ndarray, crop: Crop) -> np.ndarray:
    """A BGR patch of a BGR, BGRA or grey image. A large crop is averaged down, against aliasing."""
    fine = min(max(round(crop.scale), 1), 3)
    patch = Crop(crop.x, crop.y, crop.scale / fine, crop.side * fine).cut(image)
    patch = cv2.resize(patch, (crop.side, crop.side), interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(patch, cv2.COLOR_GRAY2BGR) if patch.ndim == 2 else patch[..., :3]
