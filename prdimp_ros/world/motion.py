"""A target's position and velocity over time: a Kalman filter with interacting multiple models (IMM).

Its gains follow from the measurements' noise alone. Their biases are consider parameters: the filter carries how each
one moves the estimate, and adds that to the covariance, so no number of frames averages them away. It does not estimate
them, since one camera can hardly tell a larger target from a nearer one, and a filter that tries makes up motion.
"""

import math

import numpy as np

from prdimp_ros.world import constants as const
from prdimp_ros.world.fix import Fix, constant_velocity
from prdimp_ros.world.measurement import Measurement

_PROCESS_NOISE = np.array(const.PROCESS_NOISE)
_USUAL_SHARES = np.array(const.MODE_SECONDS) / sum(const.MODE_SECONDS)
_SWITCH_RATE = sum(1 / seconds for seconds in const.MODE_SECONDS)
_MODES = len(_USUAL_SHARES)
_STAYING, _IDENTITY = np.eye(_MODES), np.eye(6)


class MotionFilter:
    """Arrays have the modes along their first axis. A state's first column is its mean, and the others its biases."""

    def __init__(self, first: Measurement, stamp: float) -> None:
        self.stamp = self.seen = self._basis_seen = stamp
        self._basis, self._cues, self._shares = first.basis, first.cues, _USUAL_SHARES
        self._states = np.zeros((_MODES, 6, 1 + first.biases.shape[1]))
        self._states[:, :3] = np.column_stack([first.position, first.biases])
        self._covariances = np.zeros((_MODES, 6, 6))
        self._covariances[:, :3, :3] = first.noise
        self._covariances[:, 3:, 3:] = np.multiply.outer(np.square(const.FIRST_SPEED), np.eye(3))

    def predict(self, stamp: float) -> None:
        seconds, self.stamp = stamp - self.stamp, stamp
        staying = math.exp(-_SWITCH_RATE * seconds)
        joint = (staying * _STAYING + (1 - staying) * _USUAL_SHARES[:, None]) * self._shares
        self._shares = joint.sum(1)
        states, covariances = self._mixed(joint / self._shares[:, None])
        transition, noise = constant_velocity(seconds)
        self._states = transition @ states
        self._covariances = transition @ covariances @ transition.T + _PROCESS_NOISE[:, None, None] * noise

    def correct(self, measurement: Measurement) -> bool:
        """False, and nothing changes, if no mode can explain the measurement."""
        changes = np.concatenate([measurement.position[:, None], measurement.biases], 1) - self._states[:, :3]
        covariances, noise, is_passing = self._covariances, measurement.noise, False
        if measurement.basis != self._basis:
            # Other cues have other biases, and the step between them is no motion. So it is taken as the measurement's
            # error while better cues may come back, and otherwise as the position's.
            steps = const.BIAS_STEP**2 * changes[:, :, 1:] @ changes[:, :, 1:].swapaxes(1, 2)
            is_worse = np.square(measurement.biases).sum() > np.square(self._states[0, :3, 1:]).sum()
            if is_passing := is_worse and self.stamp - self._basis_seen < const.CUE_GAP_SECONDS:
                noise = noise + steps
            else:
                covariances = covariances.copy()
                covariances[:, :3, :3] += steps
        inverses, innovations = np.linalg.inv(covariances[:, :3, :3] + noise), changes[:, :, :1]
        distances = (innovations * (inverses @ innovations)).sum((1, 2))
        if not (nearest := distances.min()) < const.JUMP:
            return False
        gains = covariances[:, :, :3] @ inverses
        self._states = self._states + gains @ changes
        kept = _IDENTITY - gains @ _IDENTITY[:3]  # Joseph's form stays positive after a far larger error
        self._covariances = kept @ covariances @ kept.swapaxes(1, 2) + gains @ noise @ gains.swapaxes(1, 2)
        shares = self._shares * np.exp((nearest - distances) / 2) * np.sqrt(abs(np.linalg.det(inverses)))
        self._shares = np.maximum(shares / shares.sum(), 1e-12)  # `predict` divides by them
        self.seen, self._cues = self.stamp, measurement.cues
        if not is_passing:
            self._basis, self._basis_seen = measurement.basis, self.stamp
        return True

    def fix(self) -> Fix:
        (state,), (covariance,) = self._mixed(self._shares[None])
        covariance = covariance + state[:, 1:] @ state[:, 1:].T
        noise = float(np.maximum(self._shares, _USUAL_SHARES) @ _PROCESS_NOISE)  # a manoeuvre may begin at any time
        position, velocity = state[:, 0].reshape(2, 3).copy()
        since_seen = self.stamp - self.seen
        return Fix(position, velocity, (covariance + covariance.T) / 2, self.stamp, since_seen, self._cues, noise)

    def _mixed(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state and covariance of the mixture that each row of weights makes of the modes."""
        states = (weights @ self._states.reshape(_MODES, -1)).reshape(len(weights), 6, -1)
        covariances = (weights @ self._covariances.reshape(_MODES, -1)).reshape(-1, 6, 6)
        apart = self._states[:, :, 0] - states[:, None, :, 0]
        return states, covariances + apart.swapaxes(1, 2) @ (weights[:, :, None] * apart)
