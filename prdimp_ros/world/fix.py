"""A target's place and velocity in the world."""

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np

from prdimp_ros.errors import PrdimpError
from prdimp_ros.world import constants as const

_AXES = np.eye(3)
_DRIFT = np.kron([[0, 1], [0, 0]], _AXES)
_NOISE_BY_POWER = np.array(
    [np.kron(each, _AXES).ravel() for each in ([[0, 0], [0, 1]], 1 - np.eye(2), [[1, 0], [0, 0]])]
)


def checked_seconds(stamp: object) -> float:
    if isinstance(stamp, bool) or not isinstance(stamp, numbers.Real) or not math.isfinite(stamp):
        raise PrdimpError(f"a stamp is a finite number of seconds, not {stamp!r}")
    return float(stamp)


def constant_velocity(seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """The 6×6 transition of position and velocity, and the covariance that a process noise of 1 m²/s³ adds."""
    span = abs(seconds)
    noise = np.dot((span, span * seconds / 2, span**3 / 3), _NOISE_BY_POWER)
    return np.eye(6) + seconds * _DRIFT, noise.reshape(6, 6)


@dataclass(frozen=True, eq=False)
class Fix:
    """Where a target stands, and how it moves, in the frame of the camera's poses."""

    position: np.ndarray
    """Of the middle of its underside, in metres."""
    velocity: np.ndarray
    """In metres a second."""
    covariance: np.ndarray
    """6×6, over the position and the velocity. It includes the errors that no number of frames would lessen."""
    stamp: float
    """In seconds."""
    since_seen: float
    """Seconds since a box last counted; above zero while the fix coasts."""
    cues: tuple[str, ...]
    """What gave that box its range: any of `depth`, `ground` and `height`."""
    process_noise: float
    """The unforeseen acceleration that `predict` allows for, in m²/s³."""

    @property
    def deviation(self) -> float:
        """The position's standard deviation in its least certain direction, in metres."""
        return math.sqrt(np.linalg.eigvalsh(self.covariance[:3, :3])[-1])

    def can_reach(self, position: np.ndarray, covariance: np.ndarray) -> bool:
        """Whether the target could be at a measured place, had it turned sharply just as it was last seen."""
        miss = position - self.position
        distance, speed = math.hypot(*miss), max(math.hypot(*self.velocity), const.WALKING_SPEED)
        deviation = math.sqrt(miss @ covariance @ miss) / max(distance, 1e-9)
        return (
            distance <= const.TURN_REACH * speed * self.since_seen + const.REACH_DEVIATIONS * deviation + const.STRIDE
        )

    def predict(self, stamp: float) -> "Fix":
        """The fix at another time, if the target keeps its velocity."""
        seconds = checked_seconds(stamp) - self.stamp
        transition, noise = constant_velocity(seconds)
        return replace(
            self,
            position=self.position + seconds * self.velocity,
            covariance=transition @ self.covariance @ transition.T + self.process_noise * noise,
            stamp=float(stamp),
            since_seen=max(self.since_seen + seconds, 0.0),
        )
