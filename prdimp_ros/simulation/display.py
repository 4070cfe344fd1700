"""A frame of the flight's video: the camera's picture, with a map beside it."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.geometry import Box, rotation
from prdimp_ros.simulation import constants as c
from prdimp_ros.simulation.scene import Scene
from prdimp_ros.simulation.scoring import Moment
from prdimp_ros.tracking.result import State
from prdimp_ros.viz.canvas import BLACK, STATE_COLORS, WHITE, Canvas, Color

_SIDE, _SCALE, _GRID = c.IMAGE_SIZE[1], 14.0, 5  # px, px/m and m
_PAPER, _LINES, _ROOF, _OTHERS, _DRONE = (40, 36, 34), (66, 60, 58), (70, 85, 125), (150, 150, 150), (255, 190, 80)


def draw_flight(image: np.ndarray, scene: Scene, moments: Sequence[Moment]) -> np.ndarray:
    """`image` is that of the last of the `moments`."""
    now, picture = moments[-1], Canvas(image.copy())
    if now.box and now.state is not State.LOST:
        picture.rectangle(now.box, STATE_COLORS[now.state], 2)
    picture.caption(f"{now.frame / c.RATE:.1f} s  {now.state}", Box(4, 4, 0, 0), BLACK, STATE_COLORS[now.state], 1.2)
    return np.hstack([picture.image, _map(scene, moments)])


def _map(scene: Scene, moments: Sequence[Moment]) -> np.ndarray:
    now, sheet = moments[-1], np.full((_SIDE, _SIDE, 3), _PAPER, np.uint8)
    middle = now.drone + rotation(now.yaw)[:, 0] * c.DISTANCE / 2

    def pixels(places: ArrayLike) -> np.ndarray:
        return np.rint((places - middle) * (_SCALE, -_SCALE) + _SIDE / 2).astype(np.int32)

    def path(places: ArrayLike, color: Color) -> None:
        cv2.polylines(sheet, [pixels(places)], False, color, 1, cv2.LINE_AA)

    def dot(place: np.ndarray, color: Color, radius: int = 4, thickness: int = -1) -> None:
        cv2.circle(sheet, pixels(place).tolist(), radius, color, thickness, cv2.LINE_AA)

    for x, y in pixels((np.round(middle / _GRID) + np.arange(-3, 4)[:, None]) * _GRID):
        sheet[:, max(x, 0) : max(x + 1, 0)] = sheet[max(y, 0) : max(y + 1, 0)] = _LINES
    cv2.fillConvexPoly(sheet, pixels(scene.roof.corners), _ROOF, cv2.LINE_AA)
    path(scene.target.places[: now.frame + 1], WHITE)
    path([moment.drone for moment in moments], _DRONE)
    left, right = (rotation(now.yaw + side * math.radians(c.FIELD_OF_VIEW / 2))[:, 0] for side in (1, -1))
    path([now.drone + 2 * left, now.drone, now.drone + 2 * right], _DRONE)
    for walker in scene.walkers[1:]:
        dot(walker.places[now.frame], _OTHERS)
    dot(now.target, WHITE)
    dot(now.drone, _DRONE, 6)
    if now.estimate is not None:
        dot(now.estimate, STATE_COLORS[now.state], 8, 2)
    canvas = Canvas(sheet)
    canvas.caption(
        f"{now.distance:.1f} m apart, of {c.DISTANCE:.0f}; grid {_GRID} m", Box(4, 4, 0, 0), WHITE, _PAPER, 1.2
    )
    legend = {"drone": _DRONE, "target": WHITE, "look-alikes": _OTHERS, "estimate": STATE_COLORS[now.state]}
    for (name, color), x in zip(legend.items(), (4, 75, 150, 265), strict=True):
        canvas.caption(name, Box(x, _SIDE, 0, 0), color, _PAPER, 1.2)
    return sheet
