"""Where something other than the picture, such as the target's place in the world, says that it is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import BoxError
from prdimp_ros.geometry import Box


class Expectation(NamedTuple):
    box: Box
    """It may lie outside the image."""
    deviation: float
    """Of its centre along each axis, in pixels."""


def checked_expectation(values: ArrayLike | None) -> Expectation | None:
    """From `x, y, w, h, deviation`."""
    if values is None:
        return None
    try:
        x, y, w, h, deviation = numbers = np.asarray(values, float).reshape(5).tolist()
    except (TypeError, ValueError, OverflowError):
        raise BoxError("expected is five numbers: x, y, w, h and the centre's standard deviation") from None
    if not (np.isfinite(numbers).all() and min(w, h) > 0 and deviation >= 0):
        raise BoxError(f"expected must be finite, with a size above 0 and no negative deviation, not {numbers}")
    x, y, w, h, deviation = np.clip(numbers, -1e7, 1e7).tolist()
    return Expectation(Box(x, y, w, h), deviation)
