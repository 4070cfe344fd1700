"""Pictures of the densities themselves."""

from collections.abc import Iterable, Mapping
from typing import Any

import cv2
import numpy as np

from prdimp_ros.errors import ImageError
from prdimp_ros.geometry import Box, Crop
from prdimp_ros.tracking.result import BoxDensity, Density, TrackResult
from prdimp_ros.viz.canvas import BLACK, STATE_COLORS, WHITE, Canvas, bgr_copy
from prdimp_ros.viz.heat import PALETTE, blend_density, density_levels

_SEARCHED_LEVEL = 20
"""Lifts the searched region out of the black around it."""


def draw_density(shape: tuple[int, ...], results: Iterable[TrackResult] | Mapping[Any, TrackResult]) -> np.ndarray:
    """The centre densities alone, as a BGR image of `shape` (height, width); black was not searched.

    Each density is scaled to its own peak. Where searched regions overlap, the brighter shows.
    """
    if len(shape) < 2 or min(shape[:2]) < 1:
        raise ImageError(f"a picture needs a positive height and width, not {shape}")
    levels, picture = np.zeros(shape[:2], np.uint8), np.zeros((*shape[:2], 3), np.uint8)
    for result in results.values() if isinstance(results, Mapping) else results:
        if found := density_levels(result.density, shape):
            window, own = found
            levels[window] = np.maximum(levels[window], own).clip(_SEARCHED_LEVEL)
            picture[window] = cv2.applyColorMap(levels[window], PALETTE)
    return picture


def draw_box_density(image: np.ndarray, result: TrackResult, box_density: BoxDensity) -> np.ndarray:
    """The paper's two views of the box density, as close-ups that together have the image's size.

    The first is the density over the box's centre. The second is the density over its size, drawn where
    each size would put the bottom-right corner.
    """
    source = bgr_copy(image)
    (cx, cy), sizes = result.box.center, box_density.sizes.region
    corners = Density(box_density.sizes.values, Box(cx + sizes.x / 2, cy + sizes.y / 2, sizes.w / 2, sizes.h / 2))
    views = {"centre": box_density.centers, "size, at the corner": corners}
    axis = 1 if source.shape[1] >= source.shape[0] else 0
    panels = []
    for half, (title, density) in zip(np.array_split(source, 2, axis), views.items(), strict=True):
        if half.size:
            crop = _close_up(result.box, corners.region, half.shape[1], half.shape[0])
            panel = half.copy() if crop is None else _panel(source, half.shape, crop, density, result)
            Canvas(panel).caption(title, Box(0, 0, 0, panel.shape[0]), WHITE, BLACK, 1.4)
            panels.append(panel)
    return np.concatenate(panels, axis)


def _close_up(box: Box, corners: Box, width: int, height: int) -> Crop | None:
    """Centred on the box, with room for the largest size; None for a box that cannot be shown."""
    cx, cy = box.center
    half_width = max(corners.x + corners.w - cx, 0.75 * box.w)
    half_height = max(corners.y + corners.h - cy, 0.75 * box.h)
    scale = 2.1 * max(half_width / width, half_height / height)
    crop = Crop(cx - scale * width / 2, cy - scale * height / 2, scale, max(width, height))
    return crop if np.isfinite(crop).all() and scale > 1e-6 else None


def _panel(source: np.ndarray, shape: tuple[int, ...], crop: Crop, density: Density, result: TrackResult) -> np.ndarray:
    matrix = crop.matrix
    matrix[:, 2] += 0.5 / crop.scale - 0.5  # OpenCV counts from pixel centres
    canvas = Canvas(cv2.warpAffine(source, matrix, (shape[1], shape[0])))
    blend_density(canvas.image, Density(density.values, crop.box_to_patch(density.region)), 0.75)
    canvas.rectangle(crop.box_to_patch(result.box), STATE_COLORS[result.state], 1.5)
    return canvas.image
