"""Between boxes in pixels and the protocol's coordinates, which go from 0 at the top left to 1 at the bottom right."""

from prdimp_ros.errors import BoxError
from prdimp_ros.geometry import Box, clip_box
from prdimp_ros.mavlink.constants import POINT_SIZE, SMALLEST_SIDE
from prdimp_ros.mavlink.tracker import Picture, Selection


def check_coordinates(*values: float) -> None:
    for value in values:
        if not 0 <= value <= 1:
            raise BoxError(f"coordinates go from 0 to 1, not to {value:g}")


def check_rectangle(left: float, top: float, right: float, bottom: float) -> None:
    check_coordinates(left, top, right, bottom)
    if right <= left or bottom <= top:
        raise BoxError("the rectangle is empty: its top left corner comes first")


def select_rectangle(left: float, top: float, right: float, bottom: float, picture: Picture) -> Selection:
    width, height = picture.size
    box = Box.from_corners(left * width, top * height, right * width, bottom * height)
    return Selection(clip_box(box, width, height))


def select_point(x: float, y: float, radius: float, picture: Picture) -> Selection:
    """The smallest detection under the point, or else the square around the circle. `radius` is in image widths."""
    width, height = picture.size
    x, y, side = x * width, y * height, 2 * radius * width
    if under := [d for d in picture.detections if 0 <= x - d.box.x <= d.box.w and 0 <= y - d.box.y <= d.box.h]:
        return min(under, key=lambda each: each.box.w * each.box.h)
    if side < SMALLEST_SIDE:
        side = max(POINT_SIZE * min(width, height), SMALLEST_SIDE)
    return Selection(clip_box(Box.from_center(x, y, side, side), width, height))


def corners(box: Box, size: tuple[int, int]) -> list[float]:
    """Left, top, right and bottom of the part that is in the image."""
    edges = box.x, box.y, box.x + box.w, box.y + box.h
    return [min(max(edge / length, 0.0), 1.0) for edge, length in zip(edges, size * 2, strict=True)]
