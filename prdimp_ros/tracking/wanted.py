"""When to search beyond the followed peak, and what a peak must show to replace it."""

import math

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.appearance import Look
from prdimp_ros.tracking.peaks import Peak, quality

# Predicted overlaps
_UNLIKE, _VERY_UNLIKE, _PLAUSIBLE, _ALIKE = 0.3, 0.17, 0.45, 0.6
# In target sizes
_SAME_PLACE, _NEARBY, _FASTEST_MOVE = 0.5, 2.5, 1.0
# In nats
_LEAD, _ALIKE_MARGIN = 1.5, 5.0


class Likeness:
    """How much the followed peak has lately looked like the first box.

    A filter that slid onto the background learns it, and stays strong there. The predicted overlap is never learned
    online, so it notices.
    """

    def __init__(self) -> None:
        self.value, self.unlike_frames = 1.0, 0

    def observe(self, look: Look, peak: Peak, is_new: bool) -> None:
        self.value += (1 if is_new else 0.2) * (quality(look, peak) - self.value)
        self.unlike_frames = self.unlike_frames + 1 if self.value < _UNLIKE else 0

    def prefers(self, look: Look, peak: Peak, followed: Box, usual: float) -> bool:
        """Whether a peak is so much more like the first box that it may be weaker than the followed one."""
        distance = math.dist(peak.center, followed.center) / followed.size
        in_reach = distance >= _SAME_PLACE and (distance < _NEARBY or self.value < _VERY_UNLIKE)
        is_alike = quality(look, peak) > _ALIKE and peak.strength > usual - _ALIKE_MARGIN
        return self.unlike_frames > 0 and in_reach and is_alike


def outshines(look: Look, peak: Peak, followed: Box, strength: float, least: float, doubt: int) -> bool:
    """Whether a peak is clearly stronger than the followed one, and within what `doubt` frames of motion allow."""
    in_reach = _SAME_PLACE <= math.dist(peak.center, followed.center) / followed.size < _FASTEST_MOVE * doubt
    return in_reach and is_convincing(look, peak, max(least, strength + _LEAD))


def is_convincing(look: Look, peak: Peak, least: float) -> bool:
    """Whether a peak may be the target on its looks alone."""
    return peak.strength >= least and quality(look, peak) > _PLAUSIBLE
