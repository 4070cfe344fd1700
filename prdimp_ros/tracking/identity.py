"""Telling one thing from another by the pixels in its box."""

from collections.abc import Sequence

import cv2
import numpy as np

from prdimp_ros.geometry import Box, portrait
from prdimp_ros.models.architecture import PORTRAIT_MARGIN, PORTRAIT_SIDE
from prdimp_ros.runtime.runtime import Runtime, as_rgb

_BANDS, _LEVELS = 3, (8, 6, 6)
_COLOUR_GAIN = 0.7  # histograms change with the light and the ground; counted more, they lose the target itself


def embed(runtime: Runtime, image: np.ndarray, boxes: Sequence[Box], turn: float) -> np.ndarray:
    """(N, C) embeddings: the identity network's, or colour histograms for a model that has none."""
    widened = (Box.from_center(*box.center, PORTRAIT_MARGIN * box.w, PORTRAIT_MARGIN * box.h) for box in boxes)
    portraits = [portrait(image, box, PORTRAIT_SIDE, turn) for box in widened]
    if runtime.architecture.identity_channels:
        return runtime.embeddings(portraits)
    return np.stack([_colours(pixels) for pixels in portraits])


def likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(N, M) from (N, C) and (M, C) embeddings: 1 for the same pixels, and about 0.5 where it could be either."""
    return 1 + first @ second.T - ((first**2).sum(1)[:, None] + (second**2).sum(1)) / 2


def _colours(pixels: np.ndarray) -> np.ndarray:
    """Soft Lab histograms of the middle of a portrait, in horizontal bands."""
    lab = cv2.cvtColor(as_rgb(pixels[4:-4, 6:-6]), cv2.COLOR_RGB2LAB).reshape(_BANDS, -1, 3).astype(np.float32)
    light, green_red, blue_yellow = (
        np.maximum(1 - np.abs(np.clip((lab[..., [i]] - low) / span, 0, 1) * (levels - 1) - np.arange(levels)), 0)
        for i, (levels, low, span) in enumerate(zip(_LEVELS, (0, 88, 88), (255, 80, 80), strict=True))
    )
    hues = (green_red[..., None] * blue_yellow[..., None, :]).reshape(*lab.shape[:2], -1)
    counts = light.transpose(0, 2, 1) @ hues
    return (_COLOUR_GAIN * np.sqrt(counts.ravel() / counts.sum())).astype(np.float32)
