"""Box files: labels, and trackers' results."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.table import Table, read_table

_ALIASES = {
    "x": ("left", "xmin", "x1", "xtl", "bbleft", "bboxx"),
    "y": ("top", "ymin", "y1", "ytl", "bbtop", "bboxy"),
    "w": ("width", "bbwidth", "bboxw", "bboxwidth", "sizex"),
    "h": ("height", "bbheight", "bboxh", "bboxheight", "sizey"),
    "right": ("xmax", "x2", "xbr"),
    "bottom": ("ymax", "y2", "ybr"),
    "cx": ("centerx", "centrex", "xcenter", "xcentre", "xc"),
    "cy": ("centery", "centrey", "ycenter", "ycentre", "yc"),
    "frame": ("frameindex", "framenumber", "frameno"),
    "stamp": ("time", "timestamp", "t", "seconds"),
    "confidence": ("score", "conf"),
}
_CANONICAL = {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
_FORMS = (("x", "y", "w", "h"), ("x", "y", "right", "bottom"), ("cx", "cy", "w", "h"))


@dataclass(frozen=True)
class BoxFile:
    table: Table
    boxes: np.ndarray
    """(N, 4) `x, y, w, h`; NaN for a row with NaN or with no area."""
    columns: dict[str, int] = field(default_factory=dict)
    """Where the header's columns are, by their usual names with no underscores."""

    def cells(self, name: str) -> list[str]:
        index = self.columns[name]
        return [row[index] if index < len(row) else "" for row in self.table.rows]

    def numbers(self, name: str) -> np.ndarray:
        return np.array([self.table.number(row, cell) for row, cell in enumerate(self.cells(name))])


def read_box_file(path: str | Path) -> BoxFile:
    """Rows of `x, y, w, h` or of polygon corners, or any columns that a header names."""
    table = read_table(Path(path))
    if not table.rows:
        raise DataError(f"{path}: no boxes; expected one x,y,w,h line a frame")
    names = [re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name) for name in table.header]
    columns = {_CANONICAL.get(name, name): index for index, name in reversed(list(enumerate(names)))}
    form = next((form for form in _FORMS if set(form) <= set(columns)), None)
    if form is None or "x3" in columns:
        return BoxFile(table, without_empty(_by_position(table)))
    boxes = _by_name(table, [columns[name] for name in form])
    if "right" in form:
        boxes[:, 2:] -= boxes[:, :2]
    if "cx" in form:
        boxes[:, :2] -= boxes[:, 2:] / 2
    return BoxFile(table, without_empty(boxes), columns)


def read_boxes(path: str | Path) -> np.ndarray:
    return read_box_file(path).boxes


def without_empty(boxes: np.ndarray) -> np.ndarray:
    """Boxes that have a NaN or no area become all NaN."""
    usable = np.isfinite(boxes).all(1) & (boxes[:, 2:] > 0).all(1)
    return np.where(usable[:, None], boxes, np.nan)


def _by_name(table: Table, indices: list[int]) -> np.ndarray:
    boxes = np.full((len(table.rows), 4), np.nan)
    for row, cells in enumerate(table.rows):
        if len(cells) == 1 and np.isnan(table.number(row, cells[0])):
            continue
        if len(cells) <= max(indices) or any(cells[len(table.header) :]):
            raise table.error(row, f"{len(cells)} values under a header of {len(table.header)} columns")
        boxes[row] = [table.number(row, cells[index]) for index in indices]
    return boxes


def _by_position(table: Table) -> np.ndarray:
    boxes = np.full((len(table.rows), 4), np.nan)
    odd_polygons = []
    for row, cells in enumerate(table.rows):
        while len(cells) > 4 and not cells[-1]:
            cells = cells[:-1]
        values = [table.number(row, cell) for cell in cells]
        if len(values) == 4:
            boxes[row] = values
        elif len(values) >= 8 and len(values) % 2 == 0:
            corners = np.reshape(values, (-1, 2))
            boxes[row] = [*corners.min(0), *np.ptp(corners, axis=0)]
            if len(values) == 8 and all(cell.isdigit() for cell in cells[1::2]) and _is_lopsided(corners):
                odd_polygons.append(row)
        elif not np.isnan(values).all():
            raise table.error(
                row,
                f"{len(values)} values; expected x,y,w,h or a polygon of 8 or more. For other columns add a "
                "header such as frame,x,y,w,h; with decimal commas, separate the values with semicolons",
            )
    if len(odd_polygons) > len(boxes) / 2:
        raise table.error(
            odd_polygons[0],
            "these 8 values do not outline a box. If they are 4 with decimal commas, separate them with semicolons",
        )
    return boxes


def _is_lopsided(corners: np.ndarray) -> bool:
    """Whether four corners are far from a parallelogram, whose diagonals share their midpoint."""
    return bool(
        np.abs(corners[0] + corners[2] - corners[1] - corners[3]).sum() > np.ptp(corners, axis=0).sum() / 2
    )
