"""How far the looks are turned, so that the target stays as it was on the first frame."""

import math

_QUICK_STEP, _SMALL_TURN, _CLEAR_TURN = 0.06, 0.35, 0.8  # radians
_TRY_EVERY, _MARGIN = 6, 0.3  # frames, and in the units of the fit


class Heading:
    """A quick turn of the picture is the camera's roll, and is followed at once.

    A slow one may be the ground under a drone that circles an upright target, so the network is asked first.
    """

    def __init__(self) -> None:
        self._taken = self._pending = 0.0
        self._frames = self._wins = 0

    @property
    def turn(self) -> float:
        return self._taken if abs(self._taken) > _SMALL_TURN / 2 else 0.0

    def follow(self, step: float) -> None:
        self._frames += 1  # since the last quick turn
        if abs(step) > _QUICK_STEP:
            self._taken, self._frames = math.remainder(self._taken + step, math.tau), 1
        else:
            self._pending += step

    def trial(self) -> float | None:
        """Another turn that is worth a look in this frame."""
        if self._frames % _TRY_EVERY == 0 and abs(self._pending) > _SMALL_TURN:
            return math.remainder(self._taken + self._pending, math.tau)
        return 0.0 if self.turn and self._frames % (2 * _TRY_EVERY) == 2 * _TRY_EVERY - 1 else None

    def decide(self, tried: float, gain: float) -> None:
        """`gain` is how much better the target fitted at the `tried` turn. Upright has the benefit of the doubt."""
        if not tried:
            if gain > (-_MARGIN / 2 if abs(self._taken) < _CLEAR_TURN else _MARGIN):
                self._taken = 0.0
            return
        self._wins = self._wins + 1 if gain > _MARGIN else 0
        if self._wins > 1:
            self._taken, self._pending, self._wins = tried, 0.0, 0
        elif gain < -_MARGIN or (gain < _MARGIN and abs(self._pending) > _CLEAR_TURN):
            self._pending = 0.0
