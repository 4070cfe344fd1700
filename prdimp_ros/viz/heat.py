"""Densities as colour. Brightness is the root of a cell's share of the peak, so that weak rivals show."""

import math

import cv2
import numpy as np

from prdimp_ros.tracking.result import Density

Window = tuple[slice, slice]

PALETTE = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], cv2.COLORMAP_INFERNO)
"""(256, 1, 3): BGR for each level."""
_FAINTEST = 24
"""Lower levels are transparent over a picture, so they cost nothing."""
_SMOOTH_SIDE = 128


def density_levels(density: Density, shape: tuple[int, ...], floor: int = 0) -> tuple[Window, np.ndarray] | None:
    """The window of an image in which a density reaches the level `floor`, and its uint8 levels there."""
    values, region = np.asarray(density.values, np.float32), density.region
    usable = np.isfinite(region).all() and min(region.w, region.h) > 1e-6 and np.isfinite(values).all()
    if not usable or not values.size or values.max() <= 0:
        return None
    zoom = math.ceil(_SMOOTH_SIDE / max(values.shape))
    roots = np.sqrt(values.clip(0) / values.max())
    smooth = cv2.resize(roots, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    grid = np.rint(255 * smooth.clip(0) / max(smooth.max(), 1)).astype(np.uint8)

    cell_width, cell_height = region.w / grid.shape[1], region.h / grid.shape[0]
    shown = grid >= floor
    rows = _span(shown.any(1), region.y, cell_height, shape[0])
    columns = _span(shown.any(0), region.x, cell_width, shape[1])
    size = (columns.stop - columns.start, rows.stop - rows.start)
    if min(size) <= 0:
        return None
    to_grid = np.array(
        [
            [1 / cell_width, 0, (columns.start + 0.5 - region.x) / cell_width - 0.5],
            [0, 1 / cell_height, (rows.start + 0.5 - region.y) / cell_height - 0.5],
        ]
    )
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return (rows, columns), cv2.warpAffine(grid, to_grid, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _span(shown: np.ndarray, origin: float, cell: float, limit: int) -> slice:
    """The pixels along one axis that the shown cells, and one more on each side, cover."""
    cells = np.flatnonzero(shown)
    edges = origin + cell * np.clip([cells[0] - 1, cells[-1] + 2], 0, len(shown))
    start, stop = np.rint(edges.clip(0, limit))
    return slice(int(start), int(stop))


def blend_density(image: np.ndarray, density: Density, opacity: float) -> None:
    """Tint a BGR image in place, touching only the pixels where the density shows."""
    found = density_levels(density, image.shape, _FAINTEST)
    if found is None:
        return
    window, levels = found
    opacity *= max(1 - 8 * float(density.values.mean() / density.values.max()), 0)  # a flat density points nowhere
    alpha = opacity * np.interp(np.arange(256), [_FAINTEST, 140], [0, 1])[:, None, None]
    tint = cv2.applyColorMap(levels, np.rint(PALETTE * alpha).astype(np.uint8))
    kept = cv2.applyColorMap(levels, np.rint(255 * (1 - alpha)).astype(np.uint8).repeat(3, 2))
    image[window] = cv2.add(cv2.multiply(image[window], kept, scale=1 / 255), tint)
