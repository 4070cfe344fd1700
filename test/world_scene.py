"""Cameras at known poses, the boxes that they see of known bodies, and pictures of a badge that lies on the ground."""

import functools

import cv2
import numpy as np
from stage import badge

from prdimp_ros import Box
from prdimp_ros.world import Camera

WIDTH, HEIGHT, FOCAL = 400, 240, 400.0
CAMERA = Camera(fx=FOCAL, fy=FOCAL, cx=WIDTH / 2 - 0.5, cy=HEIGHT / 2 - 0.5, size=(WIDTH, HEIGHT))
ALTITUDE = 10.0
_PIXELS_A_METRE, _GROUND_METRES = 40, 48


def pose(place, down=0.0, yaw=0.0, roll=0.0):
    """Of an optical frame that looks along x, turned by angles in degrees."""
    turns = [cv2.Rodrigues(np.radians(angle) * np.array(axis, float))[0] for angle, axis in
             ((yaw, (0, 0, 1)), (down, (0, 1, 0)), (roll, (1, 0, 0)))]  # fmt: skip
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turns[0] @ turns[1] @ turns[2] @ [[0, 0, 1], [-1, 0, 0], [0, -1, 0]], place
    return matrix


def rigid(matrix):
    turn = cv2.Rodrigues(matrix[:3, :3])[0].ravel()
    angle = np.linalg.norm(turn)
    return [float(value) for value in (*matrix[:3, 3], *(turn * np.sinc(angle / 2 / np.pi) / 2), np.cos(angle / 2))]


def cuboid(length=0.3, width=0.5, height=1.72):
    return np.array([(x * length, y * width, z) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (0, height)])


def box_of(points, camera_pose, camera=CAMERA):
    pixels = camera.pixels((points - camera_pose[:3, 3]) @ camera_pose[:3, :3])
    return Box.from_corners(*pixels.min(0), *pixels.max(0))


def badge_box(place, camera_pose):
    return box_of(cuboid(1, 1, 0) + np.array([*place[:2], 0]), camera_pose)


@functools.cache
def _ground():
    noise = np.random.default_rng(1).integers(70, 150, (120, 120, 3), np.uint8)
    return cv2.resize(noise, (_PIXELS_A_METRE * _GROUND_METRES,) * 2, interpolation=cv2.INTER_CUBIC)


def picture(camera_pose, *places, is_plain=False):
    """Badges of a metre, on mottled or plain ground."""
    inverse = np.linalg.inv(camera_pose)
    from_ground = CAMERA.matrix @ inverse[:3, [0, 1, 3]]

    def drawn(sprite, center, metres, onto):
        scale = metres / len(sprite)
        placed = [[scale, 0, center[0] - (metres - scale) / 2], [0, scale, center[1] - (metres - scale) / 2], [0, 0, 1]]
        return cv2.warpPerspective(
            sprite, from_ground @ placed, (WIDTH, HEIGHT), onto, borderMode=cv2.BORDER_TRANSPARENT
        )

    image = np.full((HEIGHT, WIDTH, 3), 110, np.uint8)
    if not is_plain:
        image = drawn(_ground(), (0, 0), _GROUND_METRES, image)
    for place in places:
        image = drawn(badge(40), place, 1.0, image)
    return image
