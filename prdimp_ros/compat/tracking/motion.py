"""Released parts of `tracking.camera`, `tracking.clock` and `tracking.motion`."""

import time
from collections.abc import Sequence

import numpy as np

from prdimp_ros.compat.renaming import with_old_arguments
from prdimp_ros.geometry import Box
from prdimp_ros.tracking.motion.camera import CameraMotion, CameraState, estimate_camera_motion
from prdimp_ros.tracking.motion.kalman import KalmanState, adapted_process_noise
from prdimp_ros.tracking.sampling import Sampled
from prdimp_ros.tracking.timing import STAGES

adapted = with_old_arguments(adapted_process_noise, agility="noise", surprise="normalized_innovation")


class Camera:
    def __init__(self, image: np.ndarray) -> None:
        self.state = CameraState.first(image)

    def adopt(self, other: "Camera") -> CameraMotion | None:
        if not other.state.follows(self.state):
            return None
        self.state = other.state
        return self.state.motion

    def watch(
        self, image: np.ndarray, movers: Sequence[Box], seconds: float, hint: CameraMotion | None = None
    ) -> CameraMotion:
        self.state = estimate_camera_motion(self.state, Sampled(image), movers, seconds, hint)
        return self.state.motion


class Motion(KalmanState):
    surprise = with_old_arguments(KalmanState.normalized_innovation, seen="measured")

    def carried(self, camera: CameraMotion) -> "Motion":
        return Motion(**vars(self.compensated(camera)))

    def advanced(self, seconds: float, noise: float, jitter: float = 0.0) -> "Motion":
        return Motion(**vars(self.predicted(seconds, noise, jitter)))

    def corrected(self, seen: complex, error: float) -> "Motion":
        return Motion(**vars(super().corrected(seen, error)))


class Stopwatch:
    def __init__(self) -> None:
        self.milliseconds = dict.fromkeys(STAGES, 0.0)
        self.resume()

    def resume(self) -> None:
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        self.milliseconds[stage] += 1000 * (time.perf_counter() - self._last)
        self.resume()
