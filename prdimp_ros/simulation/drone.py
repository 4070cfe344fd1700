"""A drone that holds its altitude, and obeys velocity commands late and gradually."""

import math
from collections import deque

import cv2
import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.geometry import rotation
from prdimp_ros.simulation import constants as c

MOUNT = np.array(
    [
        [0, -math.sin(c.TILT), math.cos(c.TILT), 0.1],
        [-1, 0, 0, 0],
        [0, -math.cos(c.TILT), -math.sin(c.TILT), 0],
        [0, 0, 0, 1],
    ]
)
"""From the optical frame to the body's, which has x forward, y left and z up."""


class _Oscillation:
    """Three smooth, random functions of time, each with the root mean square `size`."""

    def __init__(self, random: np.random.Generator, size: float, hertz: tuple[float, float]) -> None:
        self._size, self._hertz, self._phases = size, random.uniform(*hertz, (3, 4)), random.random((3, 4))

    def at(self, seconds: float) -> np.ndarray:
        return self._size * math.sqrt(2 / 4) * np.sin(2 * math.pi * (self._hertz * seconds + self._phases)).sum(1)


class Drone:
    """It starts at rest, at its distance behind the origin."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng([seed, 2])
        self._sway = _Oscillation(random, c.SWAY, c.SWAY_HZ)
        self._error = _Oscillation(random, c.ATTITUDE_ERROR, c.ATTITUDE_ERROR_HZ)
        self._on_the_way = deque([np.zeros(3)] * round(c.DELAY * c.RATE))
        self.place, self.velocity = np.array([-c.DISTANCE, 0.0]), np.zeros(2)
        self.yaw = self.yaw_rate = self._seconds = 0.0

    def step(self, command: ArrayLike) -> None:
        """On to the next frame. `command` is the speed forward, the speed to the left, and the yaw rate."""
        self._on_the_way.append(np.asarray(command, np.float64))
        due, seconds = self._on_the_way.popleft(), 1 / c.RATE
        self.velocity = self.velocity - math.expm1(-seconds / c.LAG) * (rotation(self.yaw) @ due[:2] - self.velocity)
        self.yaw_rate -= math.expm1(-seconds / c.TURN_LAG) * (due[2] - self.yaw_rate)
        self.place = self.place + seconds * self.velocity
        self.yaw += seconds * self.yaw_rate
        self._seconds += seconds

    def pose(self) -> np.ndarray:
        """4×4, from the body's frame to the world."""
        pose = np.eye(4)
        pose[:2, :2], pose[:3, 3] = rotation(self.yaw), (*self.place, c.ALTITUDE)
        return _turned(pose, self._sway.at(self._seconds) * (1, 1, 0))

    def reported_pose(self) -> np.ndarray:
        """The `pose` as the drone's own sensors give it."""
        return _turned(self.pose(), self._error.at(self._seconds))


def _turned(pose: np.ndarray, rotation_vector: np.ndarray) -> np.ndarray:
    pose[:3, :3] = pose[:3, :3] @ cv2.Rodrigues(rotation_vector)[0]
    return pose
