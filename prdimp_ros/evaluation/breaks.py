"""The stretches where tracking broke, and the swaps to something else, with pictures."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from prdimp_ros.evaluation.identity import ASTRAY, Swap
from prdimp_ros.evaluation.scoring import Scored
from prdimp_ros.evaluation.track import Event
from prdimp_ros.tracking.result import State

PICTURE_SIZE = (288, 192)
_AFTER_A_SWAP = 10
_TRUE_COLOUR, _GIVEN_COLOUR = (255, 255, 0), (0, 140, 255)  # BGR cyan and orange


@dataclass
class Break:
    first: int
    last: int
    reason: str
    picture: bytes | None = None
    """A JPEG."""


@dataclass
class SwapStrip:
    swap: Swap
    frames: list[int]
    """The last on the target, one on the way, the first claim of something else, and one soon after."""
    pictures: dict[int, bytes] = field(default_factory=dict)


def swap_strips(run: Scored) -> list[SwapStrip]:
    return [
        SwapStrip(s, sorted({s.before, (s.before + s.first) // 2, s.first, min(s.first + _AFTER_A_SWAP, s.last)}))
        for s in ([] if run.restarts else run.conduct.swaps())
    ]


def _stretches(frames: np.ndarray, bad: np.ndarray, reason: str) -> list[Break]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], bad[frames], [0]])))
    return [Break(int(frames[first]), int(frames[end - 1]), reason) for first, end in edges.reshape(-1, 2)]


def find_breaks(run: Scored) -> list[Break]:
    """Longest first. Without labels, the tracker's own word is all there is."""
    track, absent = run.track, run.labels.absent
    if run.restarts:
        return [Break(f, f, "failed") for f in np.flatnonzero(track.events == Event.FAILURE).tolist()]
    if run.judged.any():
        found = _stretches(np.flatnonzero(run.judged & ~absent), run.overlaps < ASTRAY, "off the target")
        claimed = absent & (track.states == State.TRACKING.value)
        found += _stretches(np.flatnonzero(run.judged & run.answered), claimed, "tracking an absent target")
    else:
        found = _stretches(np.flatnonzero(run.answered), track.states == State.LOST.value, "lost")
    return sorted(found, key=lambda stretch: (stretch.first - stretch.last, stretch.first))


def break_picture(image: np.ndarray, given: np.ndarray, truth: np.ndarray) -> bytes:
    """A close-up that shows both boxes."""
    drawn = [(box, c) for box, c in ((truth, _TRUE_COLOUR), (given, _GIVEN_COLOUR)) if np.isfinite(box).all()]
    whole, size = np.array(image.shape[1::-1], np.float64), np.array(PICTURE_SIZE)
    points = np.array([p for box, _ in drawn for p in (box[:2], box[:2] + box[2:])] or [(0, 0), whole])
    low, high = points.min(0).clip(0, whole), points.max(0).clip(0, whole)
    scale = min(max(((high - low) * 1.6 / size).max(), 0.5), (whole / size).max())
    spare = whole - size * scale
    origin = np.where(spare > 0, ((low + high - size * scale) / 2).clip(0, np.abs(spare)), spare / 2)
    left, top = origin.clip(0).astype(int)
    right, bottom = np.ceil(origin + size * scale).astype(int)
    part = image[top:bottom, left:right]
    part = cv2.resize(part, tuple(max(round(n / scale), 1) for n in part.shape[1::-1]), interpolation=cv2.INTER_AREA)
    picture = cv2.cvtColor(part, cv2.COLOR_GRAY2BGR) if part.ndim == 2 else part
    for box, colour in drawn:
        ends = ((np.array([box[:2], box[:2] + box[2:]]) - (left, top)) / scale).clip(-9, 9999).round().astype(int)
        for ink, width in (((0, 0, 0), 3), (colour, 2)):
            cv2.rectangle(picture, ends[0].tolist(), ends[1].tolist(), ink, width)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 75])[1].tobytes()
