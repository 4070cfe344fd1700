"""The second opinion's masks, as an image of their own and as outlines."""

from collections.abc import Iterable

import cv2
import numpy as np

from prdimp_ros.tracking.result import Mask, TrackResult
from prdimp_ros.viz.canvas import WHITE, Canvas

DISPUTED_COLOR = (255, 80, 255)


def draw_masks(shape: tuple[int, int], results: Iterable[TrackResult]) -> np.ndarray:
    """A uint8 image of `height, width`, which is 255 on the targets and 0 elsewhere."""
    image = np.zeros(shape, np.uint8)
    for mask in filter(None, (result.own_mask for result in results)):
        image[mask.to_image(*shape[::-1])] = 255
    return image


def outline_mask(canvas: Canvas, mask: Mask) -> None:
    contours, _ = cv2.findContours(mask.values.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    for contour in contours:
        points = (contour[:, 0] + 0.5) / mask.values.shape[::-1] * mask.box[2:] + mask.box[:2]
        canvas.lines([[*points, points[0]]], WHITE if mask.agrees else DISPUTED_COLOR)
