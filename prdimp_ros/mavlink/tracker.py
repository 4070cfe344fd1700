"""What the camera needs of a tracker."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.segmentation.offers import Offers


class NotReadyError(PrdimpError):
    """The same request may succeed later."""


class Status(enum.Enum):
    IDLE = enum.auto()
    """There is no target."""
    ACTIVE = enum.auto()
    COASTING = enum.auto()
    """The box is a guess."""
    ERROR = enum.auto()
    """The target is lost, or nothing recent is known of it."""


@dataclass(frozen=True)
class Selection:
    """What to start a target on."""

    box: Box
    stamp: int = 0
    """That of the box's image, in nanoseconds. Zero is the newest."""
    detection_id: str = ""
    """Set if the box is a detector's."""


@dataclass(frozen=True)
class Picture:
    """What is known of the newest image."""

    size: tuple[int, int]
    detections: Sequence[Selection] = ()


@dataclass(frozen=True)
class GeoTarget:
    """Metres, seconds and radians. An accuracy is a standard deviation along the worst direction; NaN is unknown."""

    latitude: float
    longitude: float
    """Degrees."""
    altitude: float
    """Above mean sea level."""
    horizontal_accuracy: float
    vertical_accuracy: float
    velocity: tuple[float, float, float]
    """North, east and down."""
    velocity_accuracy: float
    heading: float
    """The direction of travel, clockwise from north, from 0 to 2π."""
    heading_accuracy: float
    distance: float = math.nan
    """From the camera."""


class RemoteTracker(Protocol):
    """`start` and `stop` return once the tracker has agreed, and otherwise raise the reason as a `PrdimpError`."""

    def size(self) -> tuple[int, int]:
        """The last image's width and height, or zeros."""

    def picture(self) -> Picture:
        """Raises `NotReadyError` unless the tracker is taking images now."""

    def start(self, selection: Selection) -> None: ...

    def stop(self) -> None: ...

    def target(self) -> tuple[Status, Box | None]:
        """There is a box while it is active or coasting."""


class PendingStart(Protocol):
    @property
    def is_loading(self) -> bool:
        """Whether it waits for SAM to be loaded."""

    def answer(self, seconds: float) -> tuple[Offers, int] | None:
        """The offers and their image's stamp, or None if they do not come in that time. A refusal is raised.

        The target has started on the first, unless that is only a guess.
        """

    def drop(self) -> None:
        """Wait no longer. It is a later start or stop that calls it off."""


@runtime_checkable
class PointTracker(Protocol):
    """A `RemoteTracker` that finds the box at a point itself."""

    def start_at(self, x: float, y: float) -> PendingStart | None:
        """In the newest image's pixels. None if it cannot."""


class RemoteLocator(Protocol):
    """Both give None if nothing recent is known."""

    def located(self) -> tuple[GeoTarget, bool] | None:
        """Also while it is only predicted. With whether it is safe to follow."""

    def to_follow(self) -> tuple[GeoTarget, float] | None:
        """Only while it is safe to follow, and each place once. With the seconds since its image."""
