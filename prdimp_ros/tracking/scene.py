"""Noticing that the picture round the target has changed all at once."""

import cv2
import numpy as np

_SAMPLES, _BINS = 32, 8
_SAME_SCENE = 0.6  # least Bhattacharyya coefficient; neighbouring frames give over 0.9


def three_channels(image: np.ndarray) -> np.ndarray:
    image = np.atleast_3d(image)
    return np.ascontiguousarray(image[..., :3] if image.shape[2] > 1 else image.repeat(3, 2))


def _colours(patch: np.ndarray) -> np.ndarray:
    step = len(patch) // _SAMPLES
    counts = cv2.calcHist([three_channels(patch[::step, ::step])], [0, 1, 2], None, [_BINS] * 3, [0, 256] * 3)
    return np.sqrt(counts.ravel() / counts.sum())


class Scene:
    """The colours of the patch in which the target was last followed.

    A weak peak near the last box is most likely the target, unless all round it has changed too.
    """

    def __init__(self, patch: np.ndarray) -> None:
        self._colours = _colours(patch)

    def has_changed(self, patch: np.ndarray) -> bool:
        return float(_colours(patch) @ self._colours) < _SAME_SCENE
