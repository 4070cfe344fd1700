"""What one target is given of one frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prdimp_ros.segmentation.segmenter import Segmenter
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.association.track import Track
from prdimp_ros.tracking.measurement.candidates import Detection
from prdimp_ros.tracking.motion.camera import CameraMotion, CameraState
from prdimp_ros.tracking.motion.clock import Clock
from prdimp_ros.tracking.motion.expectation import Expectation
from prdimp_ros.tracking.sampling import Sampled

FROZEN_PICTURE = "the picture is frozen: it repeats under new stamps (for a simulator, set frozen_after to 0)"


class Frame(NamedTuple):
    image: np.ndarray
    """uint8, and BGR, BGRA or grey."""
    settings: TrackerSettings
    stamp: float | None = None
    camera_hint: CameraMotion | None = None
    """The camera's motion by a gyro."""
    detections: Sequence[Detection] | None = None
    """None if no detector ran."""
    detections_stamp: float | None = None
    """That of an earlier image that they are from."""
    expected: Expectation | None = None
    """Where to look first for a missing target."""
    segmenter: Segmenter | None = None
    """For a second opinion."""
    copies: Sampled | None = None
    """Read them through `sampled`."""

    # These four come from a group of targets.
    other_targets: Sequence[Track] = ()
    """As they were in the last frame."""
    shared_camera: CameraState | None = None
    """What another target has just measured on this image."""
    has_turn: bool = True
    """False if another target is next for the full path."""
    targets: int = 1
    """How many share the frame's time."""

    @property
    def sampled(self) -> Sampled:
        return self.copies if self.copies and self.copies.image is self.image else Sampled(self.image)

    def showing(self, image: np.ndarray) -> "Frame":
        """With an image whose small copies are kept."""
        return self._replace(image=image, copies=self._replace(image=image).sampled)


class FrameFacts(NamedTuple):
    """What is known of a frame before anything is tracked in it."""

    clock: Clock
    image_size: tuple[int, int]
    repeated_for: float = 0.0
    """Seconds for which its picture has repeated."""
    is_frozen: bool = False

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(filter(None, [FROZEN_PICTURE * self.is_frozen, self.clock.warning]))
