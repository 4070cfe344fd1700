"""How fast the reported box moves across the image, the camera's own motion included."""

from collections import deque

import numpy as np

# Each smoothing rate is tried at full and at half strength: half suits a target that keeps turning back.
_RATES, _GAINS = np.repeat([0.1, 0.3, 0.9], 2), np.tile([0.5, 1.0], 3)
_LAG, _MISS_RATE, _RECENT_RATE, _SHARPNESS = 3, 0.05, 0.25, 10
_LONGEST_STEP, _COASTING_SECONDS = 2.0, 0.5  # in sizes; a longer one is a jump
_FIRST_ERROR, _LEAST_ERROR, _ERROR_GAIN = 3.0, 0.1, 0.85  # sizes a second, and a factor


class Pace:
    """Several running means of the velocity, each weighted by how well it has lately predicted."""

    def __init__(self, center: complex) -> None:
        self._velocities, self._misses = np.zeros(len(_RATES), complex), np.full(len(_RATES), 0.01)
        self._past = deque([(0.0, center, self._velocities, 0j)], maxlen=_LAG)
        self._now, self._steps, self._error = 0.0, 0, _FIRST_ERROR
        self.velocity = 0j
        """In pixels a second."""

    def deviation(self, size: float) -> float:
        """Of each axis of the velocity, as it will be over the next few frames."""
        return size * (_LEAST_ERROR + _ERROR_GAIN * self._error)

    def follow(self, center: complex, size: float, seconds: float) -> None:
        self._now += seconds
        if not self._past or abs(center - self._past[-1][1]) > _LONGEST_STEP * size + abs(self.velocity) * seconds:
            self._past.clear()
        else:
            self._steps += 1
            moved = (center - self._past[-1][1]) / seconds
            self._velocities = self._velocities + np.maximum(_RATES, 1 / self._steps) * (moved - self._velocities)
            then, start, velocities, chosen = self._past[0]
            misses = np.abs(center - start - _GAINS * velocities * (self._now - then)) / size
            self._misses += _MISS_RATE * (np.minimum(misses, 1) + 1e-4 - self._misses)
            self._error += _RECENT_RATE * (abs((center - start) / (self._now - then) - chosen) / size - self._error)
            weights = (self._misses.min() / self._misses) ** _SHARPNESS
            self.velocity = complex(weights @ (_GAINS * self._velocities) / weights.sum())
        self._past.append((self._now, center, self._velocities, self.velocity))

    def coast(self, seconds: float) -> None:
        """For a frame without the target."""
        kept = float(np.exp(-seconds / _COASTING_SECONDS))
        self._velocities, self.velocity = kept * self._velocities, kept * self.velocity
        self._error += (1 - kept) * max(_FIRST_ERROR - self._error, 0)
        self._past.clear()
