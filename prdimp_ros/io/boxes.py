"""Box files: labels, and trackers' results."""

import re
from dataclasses import dataclass, field, replace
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
_CLOCK_SECONDS = 1e8  # no frame number or pixel is as large
_FORMS = (("x", "y", "w", "h"), ("x", "y", "right", "bottom"), ("cx", "cy", "w", "h"))


@dataclass(frozen=True)
class BoxFile:
    table: Table
    boxes: np.ndarray
    """(N, 4) `x, y, w, h`; NaN for a row with NaN or with no area."""
    columns: dict[str, int] = field(default_factory=dict)
    """Where the header's columns are, by their usual names with no underscores."""
    polygons: dict[int, np.ndarray] = field(default_factory=dict)
    """The (n, 2) corners of the rows that are polygons; their box encloses them."""

    def cells(self, name: str) -> list[str]:
        index = self.columns[name]
        return [row[index] if index < len(row) else "" for row in self.table.rows]

    def numbers(self, name: str) -> np.ndarray:
        return np.array([self.table.number(row, cell) for row, cell in enumerate(self.cells(name))])


def read_box_file(path: str | Path) -> BoxFile:
    """Rows of `x, y, w, h` or of polygon corners, or any columns that a header names."""
    return parse_boxes(read_table(Path(path)))


def parse_boxes(table: Table) -> BoxFile:
    if not table.rows:
        raise DataError(f"{table.path}: no boxes; expected one x,y,w,h line a frame")
    for header in reversed(table.headings):
        names = [re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name) for name in header]
        columns = {_CANONICAL.get(name, name): index for index, name in reversed(list(enumerate(names)))}
        form = next((form for form in _FORMS if set(form) <= set(columns)), None)
        if form and "x3" not in columns:
            return _by_name(table, columns, form, len(header))
    if _starts_with_stamps(table):
        return parse_boxes(replace(table, headings=[["stamp", "x", "y", "w", "h"]]))
    return _by_position(table)


def _by_name(table: Table, columns: dict[str, int], form: tuple[str, ...], width: int) -> BoxFile:
    boxes, indices = np.full((len(table.rows), 4), np.nan), [columns[name] for name in form]
    table.refuse_thousands(indices)
    for row, cells in enumerate(table.rows):
        if len(cells) == 1 and np.isnan(table.number(row, cells[0])):
            continue
        if len(cells) <= max(indices) or any(cells[width:]):
            raise table.error(row, f"{len(cells)} values under a header of {width} columns")
        boxes[row] = _numbers(table, row, [cells[index] for index in indices])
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


def _numbers(table: Table, row: int, cells: list[str]) -> list[float]:
    if any(cells) and not all(cells):
        raise table.error(row, "a value is missing; for an absent target leave all of them empty, or write nan")
    return [table.number(row, cell) for cell in cells]


def _starts_with_stamps(table: Table) -> bool:
    """Whether five unnamed columns can only be `stamp, x, y, w, h`: not frame numbers, nor a final score."""
    if any(len(cells) != 5 for cells in table.rows):
        return False
    first, last = np.array([[table.number(r, c[0]), table.number(r, c[4])] for r, c in enumerate(table.rows)]).T
    like_time = first[0] > _CLOCK_SECONDS or (first != first.round()).any()
    return bool(like_time and (np.diff(first) > 0).all() and (last > 1).any())


def _by_position(table: Table) -> BoxFile:
    boxes = np.full((len(table.rows), 4), np.nan)
    polygons, odd_polygons = {}, []
    table.refuse_thousands()
    for row, cells in enumerate(table.rows):
        while len(cells) > 4 and not cells[-1]:
            cells = cells[:-1]
        values = _numbers(table, row, cells)
        if len(values) == 4:
            boxes[row] = values
        elif len(values) >= 8 and len(values) % 2 == 0:
            corners = polygons[row] = np.reshape(values, (-1, 2))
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
            "these 8 values do not outline a box; with decimal commas, separate the values with semicolons",
        )
    boxes = without_empty(boxes)
    return BoxFile(table, boxes, polygons={row: p for row, p in polygons.items() if boxes[row, 2] > 0})


def _is_lopsided(corners: np.ndarray) -> bool:
    """Whether four corners are far from a parallelogram, whose diagonals share their midpoint."""
    return bool(np.abs(corners[0] + corners[2] - corners[1] - corners[3]).sum() > np.ptp(corners, axis=0).sum() / 2)
