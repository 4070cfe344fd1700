"""The values that programs get from the tracker."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.tracking.association.costs import AssociationCosts
from prdimp_ros.tracking.motion.clock import checked_stamp

_SIZE_DRIFT = 0.45  # of the centre's drift; a box's size goes astray more slowly than its place


class State(str, Enum):
    """What a controller may do with a result."""

    TRACKING = "tracking"
    """The box is on the target, and may be acted on."""
    UNCERTAIN = "uncertain"
    """The box is the best guess, but may be on something else."""
    LOST = "lost"
    """The target is not in sight."""

    def __str__(self) -> str:
        return self.value


class Mode(NamedTuple):
    """A peak of the centre density: its place `x, y` in the image, and its `mass`, or share of the probability."""

    x: float
    y: float
    mass: float


@dataclass(frozen=True, eq=False)
class Density:
    """A grid of probabilities, `values`, that sums to 1. Its cells tile the box `region` evenly, rows along y."""

    values: np.ndarray
    region: Box


@dataclass(frozen=True, eq=False)
class BoxDensity:
    """Two slices through the box density, at the reported box."""

    centers: Density
    """Over the centre, at the reported size. Its region is in image pixels."""
    sizes: Density
    """Over the size, at the reported centre. Its region spans widths (x) and heights (y) in pixels."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """One frame's raw measurements. Lengths are in units of the box's width and height."""

    cues: Mapping[str, float]
    """Named numbers that bear on the confidence; a release may add more."""
    box_covariance: np.ndarray
    """Of the box density, over `(cx, cy, w, h)`."""
    center_covariance: np.ndarray
    """Of the centre density's mode at the box."""
    disagreement: np.ndarray
    """The box density's mean less the reported box."""
    weighing: AssociationCosts | None = None
    """The frame's whole association. The first frame, the fast path and the paper's mode have none."""
    reasons: Mapping[str, float] | None = None
    """Where there is a `weighing`: what each cue cost the reported box, in nats."""


@dataclass(frozen=True, eq=False)
class Mask:
    """The target's pixels, as [SAM](sam.md) sees them."""

    values: np.ndarray
    """A grid of booleans. Its cells tile `box` evenly, rows along y."""
    box: Box
    """The tightest box round the mask, in image pixels."""
    predicted_iou: float
    """SAM's own estimate of how well the mask fits its object."""
    stamp: float
    """Of the frame that SAM saw. A mask of an earlier frame has been moved with the result's box."""
    agrees: bool = True
    """Whether it is on the same object as the result's box."""

    def contains(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Whether image points are in the mask. `x` and `y` are broadcast."""
        rows, columns = self.values.shape
        row = np.floor((np.asarray(y) - self.box.y) * rows / self.box.h).clip(-1, rows).astype(int)
        column = np.floor((np.asarray(x) - self.box.x) * columns / self.box.w).clip(-1, columns).astype(int)
        return np.pad(self.values, 1)[row + 1, column + 1]

    def inner_points(self) -> np.ndarray:
        """(N, 2) image points in the mask, away from its outline, where a depth image may show the background."""
        depths = cv2.distanceTransform(np.pad(self.values, 1).astype(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
        cells = np.argwhere(depths >= np.median(depths[self.values]))[:, ::-1] + 0.5
        return cells / self.values.shape[::-1] * self.box[2:] + self.box[:2]

    def to_image(self, width: int, height: int) -> np.ndarray:
        """Booleans of `height` × `width`, one for each pixel of the image."""
        image, (x, y, w, h) = np.zeros((height, width), bool), self.box.to_pixels(width, height)
        image[y : y + h, x : x + w] = self.contains(np.arange(x, x + w) + 0.5, np.arange(y, y + h)[:, None] + 0.5)
        return image


class Prediction(NamedTuple):
    """Where the `box` will be; see `TrackResult.predict`."""

    box: Box
    covariance: np.ndarray
    """4×4, over `(cx, cy, w, h)` in px²."""


def carried_on(box: Box, covariance: np.ndarray, velocity: np.ndarray, deviation: float, seconds: float) -> Prediction:
    (x, y), aspect = np.add(box.center, seconds * velocity), box.w / box.size
    drift = deviation * seconds * np.array([1, 1, _SIZE_DRIFT * aspect, _SIZE_DRIFT / aspect])
    return Prediction(Box.from_center(x, y, box.w, box.h), covariance + np.diag(drift**2))


@dataclass(frozen=True, eq=False)
class TrackResult:
    """What the tracker says about one frame. It is frozen."""

    box: Box
    """`x, y, w, h` in pixels; the best guess while lost."""
    state: State
    """Whether to act on the box."""
    confidence: float
    """The probability that `box` overlaps the target with IoU > 0.5."""
    covariance: np.ndarray
    """4×4 covariance of the box's error in `(cx, cy, w, h)`, in px², given that the box is on the target."""
    density: Density
    """The centre density over the searched region of the image."""
    peak: float
    """The density's largest value."""
    entropy: float
    """The density's entropy in nats."""
    rivals: tuple[Mode, ...]
    """The density's secondary modes, heaviest first."""
    calibrated: bool
    """Whether the model file holds fitted parameters for the confidence and covariance."""
    evidence: Evidence | None = None
    """The raw measurements behind the confidence, which `prdimp calibrate` fits on."""
    stamp: float = 0.0
    """The frame's, in seconds. Frames without one count on from the last, 30 to a second at first."""
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Of the box's centre across the image, in pixels a second."""
    velocity_deviation: float = 0.0
    """The standard deviation of each of its axes."""
    since_seen: float = 0.0
    """Seconds since the state was last `tracking` on a new picture."""
    track_id: int = 1
    """The track that `box` is from. It starts at 1, and changes when the tracker takes another track for the target.
    0 says that the target is most likely none of the tracks."""
    frozen: bool = False
    """Whether the picture has not changed for `frozen_after` seconds. The state is then never `tracking`."""
    warnings: tuple[str, ...] = ()
    """What is wrong with the pictures or their stamps in this frame, in words for the operator."""
    identity: float = 1.0
    """The probability that `box` is on the target, however loosely it fits. It sets the state."""
    mask: Mask | None = None
    """With a `second_opinion`, the target's pixels. None where SAM does not see it, or has no fresh answer."""

    @property
    def own_mask(self) -> Mask | None:
        """The `mask` if it is on the same object as the box, and the target is not lost."""
        return self.mask if self.mask and self.mask.agrees and self.state is not State.LOST else None

    def predict(self, stamp: float) -> Prediction:
        """Where the box will be at a time, in seconds on the frames' clock. Meant for a few frames ahead."""
        if (checked := checked_stamp(stamp)) is None:
            raise PrdimpError("predict() needs a stamp in seconds")
        return carried_on(self.box, self.covariance, self.velocity, self.velocity_deviation, checked - self.stamp)
