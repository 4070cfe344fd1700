"""Where the target should be next."""

import numpy as np

from prdimp_ros.geometry import Box

_VISIBLE_SHARE, _SMALLEST_SIDE = 0.2, 2.0
_DAMPING = 0.8


def kept_in_view(box: Box, width: int, height: int) -> Box:
    """No larger than the image, and with a fifth of its width and height inside."""
    w, h = min(max(box.w, _SMALLEST_SIDE), width), min(max(box.h, _SMALLEST_SIDE), height)
    cx, cy = box.center
    slack = 0.5 - _VISIBLE_SHARE
    return Box.from_center(
        min(max(cx, -slack * w), width + slack * w), min(max(cy, -slack * h), height + slack * h), w, h
    )


def moved_to(box: Box, center: np.ndarray) -> Box:
    return Box.from_center(center[0], center[1], box.w, box.h)


class Velocity:
    """A smoothed velocity in pixels a frame, which dies away while the target is not seen."""

    def __init__(self) -> None:
        self._value = np.zeros(2)

    @property
    def step(self) -> np.ndarray:
        return _DAMPING * self._value

    def observe(self, before: Box, after: Box, is_steady: bool) -> None:
        """After doubtful frames a move is mostly correction, and says little about the velocity."""
        move = np.subtract(after.center, before.center)
        self._value += (0.5 if is_steady else 0.15) * (move - self._value)

    def coast(self) -> None:
        self._value *= _DAMPING
