"""What the page shows, and what it may ask of the program behind it."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple, Protocol, runtime_checkable

import cv2
import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.segmentation.offers import Offers
from prdimp_ros.targets.detections import Detections
from prdimp_ros.tracking.result import Mode, State, TrackResult
from prdimp_ros.viz.canvas import bgr_copy

_LONGEST_SIDE = 1600  # pixels: few screens show more, and encoding takes time from tracking
_JPEG_QUALITY = 80  # of 100: above it the bytes grow much faster than the detail
_ZOOM_QUALITY = 92  # enlarged, the usual quality shows its blocks
_NUMBERS = count(1)


class Mark(NamedTuple):
    """One target in one picture."""

    id: str
    state: State
    confidence: float
    box: Box
    spread: Sequence[float]
    """The centre's covariance: xx, xy and yy."""
    rivals: Sequence[Mode]

    @classmethod
    def of(cls, target_id: str, result: TrackResult) -> "Mark":
        spread = result.covariance[(0, 0, 1), (0, 1, 1)].tolist()
        return cls(target_id, result.state, result.confidence, result.box, spread, result.rivals)


class Identity(NamedTuple):
    """Whether a mark is on its target."""

    probability: float
    track_id: int
    detector_restarts: int = 0


@dataclass(eq=False)
class Shot:
    """A picture with its targets. Nothing is decoded or drawn until a viewer asks for it."""

    source: Any
    """The operator's own frame, which comes back with a box."""
    pixels: Callable[[], np.ndarray]
    marks: Sequence[Mark] = ()
    density: Callable[[], np.ndarray | None] = lambda: None
    """As `draw_density` gives it."""
    frame: int | None = None
    """Its place in a recording."""
    arrival: float = field(default_factory=time.monotonic)
    number: int = field(default_factory=lambda: next(_NUMBERS))
    _encoded: dict[bool, tuple[tuple[int, int], bytes]] = field(default_factory=dict)
    pixel_aspect: float = 1.0
    """A stored pixel's width over its height, as players show it."""
    identities: Mapping[str, Identity] = field(default_factory=dict)
    """By the marks' ids. With these, the page offers an operator's yes and no."""
    detections: Detections | None = None
    """The detector's latest boxes, on which a tap starts a target."""

    def encoded(self, with_density: bool) -> tuple[tuple[int, int], bytes]:
        """The image's own width and height, and a JPEG that may be smaller."""
        if with_density not in self._encoded:
            picture = self.pixels()
            height, width = picture.shape[:2]
            if with_density and (heat := self.density()) is not None and heat.shape[:2] == (height, width):
                picture = cv2.addWeighted(bgr_copy(picture), 0.55, heat, 0.8, 0)
            while max(picture.shape[:2]) > _LONGEST_SIDE:
                size = [
                    max(round(side / (2 if max(picture.shape) > 2400 else 1.5)), 1) for side in picture.shape[1::-1]
                ]
                picture = cv2.resize(picture, size)
            self._encoded[with_density] = (width, height), _jpeg(picture, _JPEG_QUALITY)
        return self._encoded[with_density]

    def in_full(self) -> bytes:
        """A JPEG to zoom into."""
        return _jpeg(self.pixels(), _ZOOM_QUALITY)


def _jpeg(picture: np.ndarray, quality: int) -> bytes:
    return cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, quality))[1].tobytes()


class Recording(NamedTuple):
    earliest: int
    """The first frame that one may go to."""
    length: int | None
    can_seek: bool
    is_playing: bool


class Status(NamedTuple):
    message: str = ""
    is_fault: bool = False
    facts: Mapping[str, str] = {}
    """Rates and times, by their labels."""
    targets: Mapping[str, str] = {}
    """Each id's state, also of those that have no box yet."""
    spelling: str = "{box}"
    """How a command takes a box; `{frame}` is its frame."""
    recording: Recording | None = None
    is_over: bool = False


class Operator(Protocol):
    """Its methods are called on the server's threads. They may wait, and refuse with a `PrdimpError`."""

    def status(self) -> Status:
        """This one must return at once."""

    def hold(self, shot: Shot | None, viewer: object) -> None:
        """A viewer has begun to draw on a shot, or with None has ended."""

    def start(self, target_id: str, box: Box, trail: Sequence[Shot]) -> str:
        """The box is on the first of `trail`. The rest lead from there to now."""

    def stop(self, target_id: str) -> str: ...

    def seek(self, frame: int) -> None: ...

    def play(self, is_playing: bool) -> None: ...


@runtime_checkable
class IdentityOperator(Protocol):
    """An operator whose shots have identities or detections."""

    def judge(self, target_id: str, track_id: int, is_target: bool) -> str: ...

    def start_on(self, target_id: str, detection_id: str, trail: Sequence[Shot]) -> str:
        """The detection is one of the first shot's."""


@runtime_checkable
class OfferingOperator(Protocol):
    """An operator that has `Tracker.suggest` behind it."""

    def suggest(self, shot: Shot, near: Sequence[float], on_loading: Callable[[], object]) -> Offers:
        """It must start no download."""
