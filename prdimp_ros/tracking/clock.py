"""From stamps as they come, to time steps that a motion model can use."""

import math
import numbers
import time

from prdimp_ros.errors import PrdimpError

USUAL_STEP = 1 / 30
_LONGEST_STEP, _SHORTEST_SHARE, _USUAL_RATE = 5.0, 0.2, 0.1


def checked_stamp(stamp: object) -> float | None:
    if stamp is None:
        return None
    if isinstance(stamp, bool) or not isinstance(stamp, numbers.Real) or not math.isfinite(stamp):
        raise PrdimpError(f"a stamp is a finite number of seconds, not {stamp!r}")
    return float(stamp)


class Clock:
    def __init__(self, stamp: float | None) -> None:
        self.now = 0.0 if stamp is None else stamp
        """The last frame's stamp. Frames without one are counted on from the one before."""
        self.step = 0.0
        """Seconds from the frame before it."""
        self._is_stamped = stamp is not None
        self._usual: float | None = None

    def advance(self, stamp: float | None) -> None:
        """A missing, repeated or earlier stamp takes the usual step."""
        step = usual = self._usual or USUAL_STEP
        if stamp is not None and self._is_stamped and stamp > self.now:
            # Frames that are stamped on arrival come in bursts, but were not filmed so.
            step = min(max(stamp - self.now, _SHORTEST_SHARE * (self._usual or 0.005)), _LONGEST_STEP)
            self._usual = usual * (step / usual) ** _USUAL_RATE if self._usual else min(step, 3 * USUAL_STEP)
        self.now, self._is_stamped = self.now + step if stamp is None else stamp, stamp is not None
        self.step = step


class Stopwatch:
    def __init__(self) -> None:
        self.milliseconds = dict.fromkeys(("network", "locate", "refine", "uncertainty", "learn"), 0.0)
        self._last = time.perf_counter()

    def resume(self) -> None:
        """The time since the last lap was another's."""
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        now = time.perf_counter()
        self.milliseconds[stage] += 1000 * (now - self._last)
        self._last = now
