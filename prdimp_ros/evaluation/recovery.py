"""Does a tracker find its target again? Interruptions, staged in ordinary labelled sequences."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.scoring import HIT
from prdimp_ros.evaluation.track import AnyTracker
from prdimp_ros.geometry import Box, iou
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.tracking.result import State

CASES = {
    "cover": "a piece of another scene covers the target",
    "blackout": "the picture is black",
    "cut": "another scene is shown",
    "far": "black, then the target is half an image away",
}
LEAD_IN, GAP, DEADLINE = 20, 30, 30
"""Frames before the interruption, of it, and allowed for the recovery. The footage runs on meanwhile."""


class Attempt(NamedTuple):
    frames_to_recover: int | None
    """Until the state is `tracking` with IoU > 0.5; None if that took longer than `DEADLINE`."""
    false_claims: int
    """Frames of the interruption whose state was `tracking`."""


def is_long_enough(sequence: Sequence) -> bool:
    """Whether the target shows at the start, and for a while after the interruption."""
    after = sequence.visible[LEAD_IN + GAP :][:DEADLINE]
    return bool(sequence.visible[0]) and after.sum() >= DEADLINE // 3


def attempt(tracker: AnyTracker, sequence: Sequence, other: Sequence, case: str) -> Attempt:
    claims = 0
    for index, (image, truth) in enumerate(staged_frames(sequence, other, case)):
        result = tracker.update(image) if index else tracker.init(image, Box(*truth))
        if index >= LEAD_IN and result.state is State.TRACKING:
            if index < LEAD_IN + GAP:
                claims += 1
            elif iou(result.box, truth) > HIT:
                return Attempt(index - LEAD_IN - GAP + 1, claims)
    return Attempt(None, claims)


def staged_frames(sequence: Sequence, other: Sequence, case: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Images with their true boxes. `other` supplies the other scene."""
    if not is_long_enough(sequence):
        raise DataError(
            f"{sequence.name} does not show its target before and after frames {LEAD_IN} to {LEAD_IN + GAP}"
        )
    scene = [frame.image for frame in islice(other.frames(), GAP)]
    returning = sequence.boxes[LEAD_IN + GAP :][sequence.visible[LEAD_IN + GAP :]][0]
    for frame in islice(sequence.frames(), LEAD_IN + GAP + DEADLINE):
        image, truth, elapsed = frame.image, sequence.boxes[frame.index], frame.index - LEAD_IN
        size = np.array(image.shape[1::-1])
        if 0 <= elapsed < GAP:
            if case == "cut":
                image = cv2.resize(scene[elapsed % len(scene)], size.tolist())
            else:
                image = _covered(image, truth, scene[0]) if case == "cover" else np.zeros_like(image)
            truth = np.full(4, np.nan)
        elif elapsed >= GAP and case == "far":
            center = returning[:2] + returning[2:] / 2
            shift = (np.where(center < size / 2, 0.8, 0.2) * size - center).astype(int)
            image, truth = np.roll(image, (shift[1], shift[0]), (0, 1)), truth + np.r_[shift, 0, 0]
        yield image, truth


def _covered(image: np.ndarray, box: np.ndarray, scene: np.ndarray) -> np.ndarray:
    if np.isnan(box).any():
        return image
    image = image.copy()
    left, top = np.maximum(box[:2] - box[2:] / 4, 0).astype(int)
    right, bottom = np.maximum(box[:2] + box[2:] * 5 / 4, 0).astype(int) + 1
    image[top:bottom, left:right] = cv2.resize(scene, image.shape[1::-1])[top:bottom, left:right]
    return image
