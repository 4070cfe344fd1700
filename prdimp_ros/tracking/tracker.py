"""The tracker that programs use."""

import copy
import logging
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import ImageError, PrdimpError
from prdimp_ros.geometry import clip_box
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.options import override
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.settings import RETIRED, TrackerSettings
from prdimp_ros.tracking.calibration import UNFITTED, Calibration
from prdimp_ros.tracking.camera import CameraMotion
from prdimp_ros.tracking.clock import checked_stamp
from prdimp_ros.tracking.evidence import CUES
from prdimp_ros.tracking.result import BoxDensity, TrackResult
from prdimp_ros.tracking.target import Target
from prdimp_ros.tracking.together import Member, follow_together

log = logging.getLogger(__name__)
LONGEST_SIDE = 16384


class Tracker:
    """Follows one target. Images are uint8 arrays: BGR as in OpenCV, BGRA or grey.

    `model` is `lite`, a model file or one of the authors' checkpoints. `device` is `auto`, `cpu`, `cuda` or
    `cuda:N`, and `backend` is `auto`, `onnx`, `onnx-int8` or `torch`. `threads` bounds the thread pools of
    the whole process. Further keywords override the model's `TrackerSettings`.
    """

    def __init__(
        self,
        model: str | Path | ModelFile = "lite",
        device: str = "auto",
        *,
        backend: str = "auto",
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        self._runtime = Runtime(model, device, backend, threads)
        self._settings = _changed(self._runtime.settings, settings)
        self._target: Target | None = None
        self._calibration = UNFITTED
        if self._runtime.calibration is None:
            log.warning("the model is not calibrated: its confidence is no probability; see `prdimp calibrate`")
        else:
            self._calibration = Calibration.from_record(self._runtime.calibration, CUES)

    @property
    def settings(self) -> TrackerSettings:
        return self._settings

    @property
    def device(self) -> str:
        return self._runtime.engine.device

    @property
    def backend(self) -> str:
        return self._runtime.engine.backend

    @property
    def calibrated(self) -> bool:
        return self._runtime.calibration is not None

    @property
    def model_digest(self) -> str:
        """SHA-256 of the model file."""
        return self._runtime.digest

    @property
    def stage_times(self) -> dict[str, float]:
        """Milliseconds that each stage of the last `update` took."""
        return self._target.stage_times if self._target else {}

    def configure(self, **changes: Any) -> None:
        """Change settings, from the next frame on. A bad one changes nothing."""
        self._settings = _changed(self._settings, changes)

    def spawn(self) -> "Tracker":
        """A tracker for another target, on the same copy of the model. Each may run on a thread of its own."""
        other = copy.copy(self)
        other._target = None
        return other

    def init(self, image: np.ndarray, box: Iterable[float], *, stamp: float | None = None) -> TrackResult:
        """Start on the target in `box` (`x, y, w, h` in pixels), which is clipped to the image.

        `stamp` is when the image was taken, in seconds. Frames without one are evenly spaced.
        """
        image = _checked_image(image)
        clipped = clip_box(box, image.shape[1], image.shape[0])
        self._target = Target(self._runtime, self._calibration, self._settings, image, clipped, checked_stamp(stamp))
        return self._target.result

    def update(
        self, image: np.ndarray, *, stamp: float | None = None, camera_motion: ArrayLike | None = None
    ) -> TrackResult:
        """Find the target in the next frame. If the image's size has changed, the box is scaled with it.

        `camera_motion` is a 2×3 map from the last frame's points to this one's, as a gyro gives it. It counts where the
        picture itself shows no motion.
        """
        return self._started().update(_checked_image(image), self._settings, checked_stamp(stamp), _hint(camera_motion))

    def box_density(self) -> BoxDensity:
        """Slices through the last frame's box density, computed on request."""
        return self._started().box_density()

    def _started(self) -> Target:
        if self._target is None:
            raise PrdimpError("the tracker has no target yet: call init(image, box) first")
        return self._target


def update_together(
    trackers: Sequence[Tracker],
    image: np.ndarray,
    *,
    stamp: float | None = None,
    camera_motion: ArrayLike | None = None,
    pool: Executor | None = None,
) -> list[TrackResult]:
    """`update` for several targets in one picture. Each knows where the others are, and keeps off them.

    They share the camera's motion, and on CUDA one batch. A `pool` of threads runs them side by side.
    """
    futures = submit_together(trackers, image, stamp=stamp, camera_motion=camera_motion, pool=pool)
    return [future.result() for future in futures]


def submit_together(
    trackers: Sequence[Tracker],
    image: np.ndarray,
    *,
    stamp: float | None = None,
    camera_motion: ArrayLike | None = None,
    pool: Executor | None = None,
) -> list[Future[TrackResult]]:
    """`update_together` as finished futures, so that one target's error spares the others."""
    if len(set(map(id, trackers))) < len(trackers):
        raise PrdimpError("a tracker is named twice: spawn() one for each target")
    members = [Member(tracker._started(), tracker._settings, tracker._runtime) for tracker in trackers]
    return follow_together(members, _checked_image(image), checked_stamp(stamp), _hint(camera_motion), pool)


def _hint(camera_motion: ArrayLike | None) -> CameraMotion | None:
    return None if camera_motion is None else CameraMotion.from_matrix(camera_motion)


def _changed(settings: TrackerSettings, changes: Mapping[str, Any]) -> TrackerSettings:
    changed = override(settings, changes)
    if retired := [name for name in RETIRED if name in changes]:
        log.warning("%s: no longer used, since the association's weights are fitted", ", ".join(retired))
    return changed


def _checked_image(image: np.ndarray) -> np.ndarray:
    if not isinstance(image, np.ndarray):
        raise ImageError(f"an image is a NumPy array, not {type(image).__name__}")
    if image.dtype != np.uint8:
        raise ImageError(f"an image must be uint8, not {image.dtype}")
    if image.ndim != 2 and (image.ndim != 3 or image.shape[2] not in (1, 3, 4)):
        raise ImageError(f"an image is height × width, with 1, 3 or 4 channels last, not {image.shape}")
    if min(image.shape[:2]) < 2 or max(image.shape[:2]) > LONGEST_SIDE:
        raise ImageError(f"an image's sides must be 2 to {LONGEST_SIDE} pixels, not {image.shape[1]}x{image.shape[0]}")
    return image
