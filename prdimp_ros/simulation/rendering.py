"""A scene through a pinhole camera that is above the roof, and sees no horizon."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box, rotation
from prdimp_ros.simulation import constants as c
from prdimp_ros.simulation.figure import Capsules, figure
from prdimp_ros.simulation.scene import Scene, Walker

FOCAL = c.IMAGE_SIZE[0] / 2 / math.tan(math.radians(c.FIELD_OF_VIEW) / 2)
INTRINSICS = np.array([[FOCAL, 0, (c.IMAGE_SIZE[0] - 1) / 2], [0, FOCAL, (c.IMAGE_SIZE[1] - 1) / 2], [0, 0, 1]])
"""As in `camera_info`, they count from the centre of the first pixel."""
_TEXEL, _TEXTURE_SIDE = 0.04, 1024  # m, and texels after which the ground repeats
_FINE = 3  # figures are drawn this much larger and then reduced, since OpenCV's lines have whole widths
_NEAREST = 0.5  # m: what is nearer along the optical axis is out of view


class View(NamedTuple):
    image: np.ndarray
    boxes: dict[int, Box]
    """Of the walkers that are in the picture, hidden parts included, by their index in the scene."""
    hidden: float
    """The share of the target's height that is behind the roof."""


class Renderer:
    def __init__(self, scene: Scene) -> None:
        self._scene, random = scene, np.random.default_rng([scene.seed, 1])
        self._ground, self._tiles = _ground_texture(random), _roof_texture(random, scene.roof.length)
        width, height = c.IMAGE_SIZE
        self._noise = random.normal(0, c.SENSOR_NOISE, (2 * height, width, 3)).round().astype(np.int8)
        grey = np.full((1, 3), 90)
        self._posts = [
            Capsules(np.array([[(x, y, 0), (x, y, c.ROOF_HEIGHT)]]), np.array([0.05]), grey)
            for x, y in scene.roof.center + 0.95 * (scene.roof.corners - scene.roof.center)
        ]

    def view(self, frame: int, pose: np.ndarray) -> View:
        """`pose` is 4×4, from the optical frame to the world."""
        scene, eye, projection = self._scene, pose[:3, 3], INTRINSICS @ np.linalg.inv(pose)[:3]
        image = self._draw_ground(pose, projection)
        near = {i: walker for i, walker in enumerate(scene.walkers) if _is_near_view(walker.places[frame], projection)}
        for walker in near.values():
            _draw_shadow(image, walker.places[frame], projection)
        bodies = [(index, _placed(walker, frame)) for index, walker in near.items()]
        bodies += [(-1, post) for post in self._posts]
        # Of upright things that do not touch, the one that is farther over the ground is behind.
        bodies.sort(key=lambda body: -math.dist(body[1].ends[0, 0, :2], eye[:2]))
        boxes = {index: box for index, body in bodies if (box := _draw(image, body, projection, eye)) and index >= 0}
        self._draw_roof(image, projection)
        row = frame * 97 % len(image)  # another part of the noise for each frame
        image = cv2.add(image, self._noise[row : row + len(image)], dtype=cv2.CV_8U)
        spine = np.linspace((*scene.target.places[frame], 0), (*scene.target.places[frame], scene.target.height), 20)
        return View(image, boxes, float(scene.roof.hides(spine, eye).mean()))

    def _draw_ground(self, pose: np.ndarray, projection: np.ndarray) -> np.ndarray:
        """The texture is moved by whole periods to lie under the view, since OpenCV is slow to wrap round."""
        period, ahead = _TEXEL * _TEXTURE_SIDE, pose[:2, 3] + c.DISTANCE * pose[:2, 2]
        x, y = (np.round(ahead / period) - 1) * period
        plane = np.array([(_TEXEL, 0, x), (0, _TEXEL, y), (0, 0, 0), (0, 0, 1)])
        return cv2.warpPerspective(self._ground, projection @ plane, c.IMAGE_SIZE, borderMode=cv2.BORDER_WRAP)

    def _draw_roof(self, image: np.ndarray, projection: np.ndarray) -> None:
        """It is above all else, so it is drawn last."""
        roof, plane = self._scene.roof, np.zeros((4, 3))
        corners = np.column_stack([roof.corners, np.full(4, c.ROOF_HEIGHT), np.ones(4)]) @ projection.T
        if (corners[:, 2] < _NEAREST).all() or (corners[:, 1] < 0).all():
            return
        rows, columns = self._tiles.shape[:2]
        plane[:2, :2] = rotation(roof.heading) * (roof.length / columns, c.ROOF_WIDTH / rows)
        plane[:, 2] = (*roof.corners[0] + plane[:2, :2] @ (0.5, 0.5), c.ROOF_HEIGHT, 1)
        cv2.warpPerspective(self._tiles, projection @ plane, c.IMAGE_SIZE, image, borderMode=cv2.BORDER_TRANSPARENT)


def _is_near_view(place: np.ndarray, projection: np.ndarray) -> bool:
    x, y, depth = projection @ (*place, 1, 1)
    margin, (width, height) = 1.5 * FOCAL, c.IMAGE_SIZE  # 1.5 m, at any depth
    return depth > 2 and -margin < x < width * depth + margin and -margin < y < height * depth + margin


def _placed(walker: Walker, frame: int) -> Capsules:
    body = figure(walker.outfit, walker.phases[frame], walker.speeds[frame])
    ends = body.ends * walker.height
    ends[..., :2] = ends[..., :2] @ rotation(walker.headings[frame]).T + walker.places[frame]
    return Capsules(ends, body.radii * walker.height, body.colors)


def _draw(image: np.ndarray, body: Capsules, projection: np.ndarray, eye: np.ndarray) -> Box | None:
    """Returns the body's box, if any of that is in the picture."""
    seen = body.ends @ projection[:, :3].T + projection[:, 3]
    if seen[..., 2].min() < _NEAREST:
        return None
    points, radii = seen[..., :2] / seen[..., 2:] + 0.5, body.radii * FOCAL / seen[..., 2].mean(1)
    low, high = (points.min(1) - radii[:, None]).min(0), (points.max(1) + radii[:, None]).max(0)
    left, top = np.maximum(np.floor(low), 0).astype(int)
    right, bottom = np.minimum(np.ceil(high), c.IMAGE_SIZE).astype(int)
    if left >= right or top >= bottom:
        return None
    patch = cv2.resize(image[top:bottom, left:right], None, fx=_FINE, fy=_FINE, interpolation=cv2.INTER_NEAREST)
    fine, radii = (points - (left, top)) * _FINE - 0.5, radii * _FINE
    order = np.argsort(-np.linalg.norm(body.ends.mean(1) - eye, axis=1))
    # A darker rim and a lighter core, moved toward the sky, make each capsule look round.
    rims = zip(fine.round().astype(int).tolist(), (0.8 * body.colors).tolist(), 2 * radii, strict=True)
    lit = fine - radii[:, None, None] * (0.15, 0.25)
    cores = zip(lit.round().astype(int).tolist(), body.colors.tolist(), 1.3 * radii, strict=True)
    layers = list(zip(rims, cores, strict=True))
    for index in order:
        for (start, end), color, width in layers[index]:
            cv2.line(patch, start, end, color, max(round(width), 1))
    image[top:bottom, left:right] = cv2.resize(patch, (right - left, bottom - top), interpolation=cv2.INTER_AREA)
    return Box.from_corners(*low.tolist(), *high.tolist())


def _draw_shadow(image: np.ndarray, place: np.ndarray, projection: np.ndarray) -> None:
    """The soft spot that an overcast sky leaves under a person."""
    x, y, depth = projection @ (*place, 0, 1)
    x, y, reach = x / depth, y / depth, 0.6 * FOCAL / depth
    top, left = max(int(y - reach), 0), max(int(x - reach), 0)
    patch = image[top : max(int(y + reach), 0), left : max(int(x + reach), 0)]
    rows, columns = np.ogrid[: patch.shape[0], : patch.shape[1]]
    squares = ((columns + left - x) ** 2 + ((rows + top - y) / math.sin(c.TILT)) ** 2) / reach**2
    patch[:] = patch * (1 - 0.45 * np.exp(-5 * squares))[..., None] + 0.5


def _ground_texture(random: np.random.Generator) -> np.ndarray:
    """Worn grass with stones. It holds two periods each way, which join without a seam."""

    def noise(cell: int) -> np.ndarray:
        coarse = np.pad(random.standard_normal((_TEXTURE_SIDE // cell,) * 2, np.float32), 2, "wrap")
        fine = cv2.resize(coarse, None, fx=cell, fy=cell, interpolation=cv2.INTER_CUBIC)
        return fine[2 * cell : -2 * cell, 2 * cell : -2 * cell, None]

    worn = np.clip(0.4 + 0.5 * noise(128) + 0.25 * noise(32) + 0.12 * noise(8), 0, 1)
    colors = worn * np.array((115, 140, 155), np.float32) + (1 - worn) * np.array((70, 125, 95), np.float32)
    texture = np.clip(colors * (1 + 0.04 * noise(16) + 0.05 * noise(4) + 0.05 * noise(2)), 0, 255).astype(np.uint8)
    for x, y, radius, grey in random.integers((8, 8, 1, 70), (*[_TEXTURE_SIDE - 8] * 2, 5, 190), (500, 4)).tolist():
        cv2.circle(texture, (x, y), radius, (grey, grey, grey), -1, cv2.LINE_AA)
    return np.tile(texture, (2, 2, 1))


def _roof_texture(random: np.random.Generator, length: float) -> np.ndarray:
    shades = random.uniform(0.8, 1.15, (round(c.ROOF_WIDTH / 0.3), round(length / 0.3), 1))
    return np.kron(shades * (85, 105, 150), np.pad(np.ones((14, 14)), 1, constant_values=0.75)[..., None]).astype("u1")
