"""Stresses from the camera and its link, with the target in view throughout."""

from functools import cached_property

import numpy as np

from prdimp_ros.evaluation.stresses.stress import STILL, Stress, Warp

_LONGEST_SKIP = 5
_ROLL_STEPS, _ROLL_DEGREES = (10, 30), (0, 180)
_JOLT_PERIOD, _JOLT_SIZES = 15, 2


class Dropped(Stress):
    """A busy computer takes one frame in three, unevenly."""

    @staticmethod
    def kept_steps(count: int) -> np.ndarray:
        skips = np.random.default_rng(0).integers(1, _LONGEST_SKIP, count, endpoint=True)
        steps = np.cumsum([0, *skips])
        return steps[steps < count]


class Roll(Warp):
    """The picture makes half a turn about the target, as under a drone that yaws."""

    @cached_property
    def matrices(self) -> np.ndarray:
        return self._about_target(np.interp(np.arange(len(self.centers)), _ROLL_STEPS, _ROLL_DEGREES), 1.0)


class Jolt(Warp):
    """The picture jumps so that the target moves toward its middle, and later jumps back."""

    @cached_property
    def matrices(self) -> np.ndarray:
        # The noise gives a direction to a target that is in the very middle.
        inward = np.divide(self.size, 2) - self.centers + np.random.default_rng(0).normal(size=self.centers.shape)
        jumps = _JOLT_SIZES * self.target_size * inward / np.linalg.norm(inward, axis=1, keepdims=True)
        matrices = np.tile(STILL, (len(jumps), 1, 1))
        for step in range(_JOLT_PERIOD - 1, len(jumps), 2 * _JOLT_PERIOD):
            matrices[step : step + _JOLT_PERIOD, :, 2] = jumps[step]
        return matrices
