"""What was where while the target was in sight. An object that stood there already is not the target."""

import cmath
import copy
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from prdimp_ros.geometry import Box, Crop, share_inside
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.tracking.appearance import constants as const
from prdimp_ros.tracking.appearance.template import Template, template_matches
from prdimp_ros.tracking.measurement.embedding import embed, similarity
from prdimp_ros.tracking.motion.camera import CameraMotion


@dataclass
class _Snapshot:
    picture: np.ndarray
    target: Box
    spin: complex
    shift: complex
    """A point `p` of the picture is now at `spin · p + shift`."""

    def place_of(self, box: Box) -> Box:
        """Where what is now in `box` would be in the picture, had it stood still."""
        center = (complex(*box.center) - self.shift) / self.spin
        return Box.from_center(center.real, center.imag, box.w / abs(self.spin), box.h / abs(self.spin))

    def matches_near(self, template: Template, place: Box) -> list[Box]:
        """A thumbnail of the whole picture is too coarse for a small object, and has no room for one at its edge."""
        around = Crop.around(place.center, const.RECALL_WINDOW * place.size, const.RECALL_SIDE)
        boxes = template_matches(around.cut(self.picture), template, around.box_to_patch(place), [])
        frame = Box(0, 0, *self.picture.shape[1::-1])
        return [box for box in map(around.box_to_image, boxes) if share_inside(box, frame) > const.SNAPSHOT_INSIDE]

    def is_apart(self, place: Box) -> bool:
        return max(share_inside(place, self.target), share_inside(self.target, place)) < const.SNAPSHOT_APART


class BackgroundModel:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._offers = runtime, 0
        self._snapshots: deque[_Snapshot] = deque(maxlen=2)
        self._bystanders: deque[np.ndarray] = deque(maxlen=const.MOST_BYSTANDERS)

    def follow(self, camera: CameraMotion) -> None:
        for snapshot in self._snapshots:
            snapshot.spin, snapshot.shift = camera.spin * snapshot.spin, camera.moved(snapshot.shift)
        if not all(1 / const.SNAPSHOT_ZOOM < abs(each.spin) < const.SNAPSHOT_ZOOM for each in self._snapshots):
            self._snapshots.clear()

    def offer(self, image: np.ndarray, target: Box) -> None:
        """A frame in which the target is settled."""
        if self._offers % const.SNAPSHOT_EVERY == 0:
            scale = max(const.SNAPSHOT_SIDE / max(image.shape), const.SNAPSHOT_TARGET / target.size)
            scale = min(scale, 1.0, 3 * const.SNAPSHOT_SIDE / max(image.shape))
            size = [max(round(scale * side), 1) for side in image.shape[1::-1]]
            shrunk = Box(*(scale * value for value in target))
            self._snapshots.append(_Snapshot(cv2.resize(image, size), shrunk, 1 / scale, 0))
        self._offers += 1

    def recalling(self, template: Template, box: Box, embedding: np.ndarray, turn: float) -> Callable[[], None]:
        """A call that looks for what is now in `box` in the older snapshot, and remembers the best match.

        A look-alike that was too far away to be seen by the network is known in this way, even if it has moved.
        """
        old = copy.copy(self._snapshots[0]) if self._snapshots else None  # the camera may move before the call
        return partial(self._recall, old, template, box, embedding, turn)

    def _recall(self, old: _Snapshot | None, template: Template, box: Box, embedding: np.ndarray, turn: float) -> None:
        if old is None:
            return
        wanted = old.place_of(box)
        matches = template_matches(old.picture, template, wanted, [old.target]) + old.matches_near(template, wanted)
        if not (boxes := list(filter(old.is_apart, matches))):
            return

        def most_alike(places: Sequence[Box]) -> tuple[Box, np.ndarray]:
            then = embed(self._runtime, old.picture, places, turn - cmath.phase(old.spin))
            index = int(similarity(then, embedding[None]).argmax())
            return places[index], then[index]

        (x, y, w, h), _ = most_alike(boxes)
        place, then = most_alike([Box(x + across * w, y + down * h, w, h) for across, down in const.RECALL_SHIFTS])
        if old.is_apart(place):
            self._bystanders.append(then)

    def bystander_similarity(self, embeddings: np.ndarray) -> np.ndarray:
        if not self._bystanders:
            return np.zeros(len(embeddings))
        return similarity(embeddings, np.array(self._bystanders)).max(1)

    def similarity(self, boxes: Sequence[Box], embeddings: np.ndarray, turn: float) -> np.ndarray:
        """How like each box is to what was in its place; 0 where the target was, or where the camera did not look."""
        values = np.zeros(len(boxes))
        if not self._snapshots:
            return values
        old, *_ = self._snapshots
        frame, places = Box(0, 0, *old.picture.shape[1::-1]), {}
        for index, box in enumerate(boxes):
            place = old.place_of(box)
            if old.is_apart(place) and share_inside(place, frame) > const.SNAPSHOT_INSIDE:
                places[index] = place
        if places:
            then = embed(self._runtime, old.picture, list(places.values()), turn - cmath.phase(old.spin))
            values[list(places)] = similarity(then, embeddings[list(places)]).diagonal()
        return values
