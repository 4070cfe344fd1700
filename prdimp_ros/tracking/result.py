"""What the tracker says about one frame."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box


class State(str, Enum):
    TRACKING = "tracking"
    UNCERTAIN = "uncertain"
    LOST = "lost"

    def __str__(self) -> str:
        return self.value


class Mode(NamedTuple):
    """A peak of the centre density: where it is in the image, and its share of the probability."""

    x: float
    y: float
    mass: float


@dataclass(frozen=True, eq=False)
class Density:
    """A probability grid that sums to 1. Its cells tile `region` evenly, rows along y."""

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


@dataclass(frozen=True, eq=False)
class TrackResult:
    box: Box
    """`x, y, w, h` in pixels; the best guess while lost."""
    state: State
    confidence: float
    """The probability that `box` overlaps the target with IoU > 0.5."""
    covariance: np.ndarray
    """4×4 covariance of the box's error in `(cx, cy, w, h)`, in px²."""
    density: Density
    """The centre density over the searched region of the image."""
    peak: float
    """The density's largest value."""
    entropy: float
    """The density's entropy in nats."""
    rivals: tuple[Mode, ...]
    """Other peaks of the density, heaviest first."""
    calibrated: bool
    """Whether the model file holds fitted parameters for the confidence and covariance."""
    evidence: Evidence | None = None
    """The raw measurements behind the confidence, which `prdimp calibrate` fits on."""
