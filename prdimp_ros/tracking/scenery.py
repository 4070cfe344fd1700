"""What was where while the target was in sight. A thing that stood there already is not the target."""

import cmath
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from prdimp_ros.geometry import Box, share_inside
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.tracking.camera import CameraMotion
from prdimp_ros.tracking.identity import embed, likeness

_EVERY, _LONGEST_SIDE, _LEAST_TARGET = 12, 480, 24  # settled frames, and pixels


@dataclass
class _Snapshot:
    picture: np.ndarray
    target: Box
    spin: complex
    shift: complex
    """A point `p` of the picture is now at `spin · p + shift`."""


class Scenery:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._offers = runtime, 0
        self._snapshots: deque[_Snapshot] = deque(maxlen=2)  # the newer may already show a mistake

    def follow(self, camera: CameraMotion) -> None:
        for snapshot in self._snapshots:
            snapshot.spin, snapshot.shift = camera.spin * snapshot.spin, camera.moved(snapshot.shift)

    def offer(self, image: np.ndarray, target: Box) -> None:
        """A frame in which the target is settled."""
        if self._offers % _EVERY == 0:
            scale = max(_LONGEST_SIDE / max(image.shape), _LEAST_TARGET / target.size)
            scale = min(scale, 1.0, 3 * _LONGEST_SIDE / max(image.shape))
            size = [max(round(scale * side), 1) for side in image.shape[1::-1]]
            shrunk = Box(*(scale * value for value in target))
            self._snapshots.append(_Snapshot(cv2.resize(image, size), shrunk, 1 / scale, 0))
        self._offers += 1

    def likeness(self, boxes: Sequence[Box], embeddings: np.ndarray, turn: float) -> np.ndarray:
        """How like each box is to what was in its place; 0 where the target was, or where the camera did not look."""
        values = np.zeros(len(boxes))
        if not self._snapshots:
            return values
        old = self._snapshots[0]
        frame, places = Box(0, 0, *old.picture.shape[1::-1]), {}
        for index, box in enumerate(boxes):
            center = (complex(*box.center) - old.shift) / old.spin
            place = Box.from_center(center.real, center.imag, box.w / abs(old.spin), box.h / abs(old.spin))
            is_apart = max(share_inside(place, old.target), share_inside(old.target, place)) < 0.3
            if is_apart and share_inside(place, frame) > 0.6:
                places[index] = place
        if places:
            then = embed(self._runtime, old.picture, list(places.values()), turn - cmath.phase(old.spin))
            values[list(places)] = likeness(then, embeddings[list(places)]).diagonal()
        return values
