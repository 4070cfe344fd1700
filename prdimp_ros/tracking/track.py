"""One thing that is followed, which may be the target or a stranger."""

import cmath
import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.camera import CameraMotion
from prdimp_ros.tracking.candidates import Candidate
from prdimp_ros.tracking.motion import MEASURING_ERROR, Motion
from prdimp_ros.tracking.size import Size
from prdimp_ros.tracking.weighing import FLAWS

_RECENT_RATE, _CROWD_FADING, _SURE = 0.3, 0.95, 0.95
_SOLID_SIGHTINGS, _SOLID_SECONDS, _CUT_SECONDS = 3, 0.6, 2.0
_CAMERA_ERROR, _UNKNOWN_CAMERA_ERROR = 0.1, 0.08  # of the move that was taken out, and in sizes
_REAL_ZOOM = 0.02  # a frame; less may be the ground passing under a camera that keeps its distance


@dataclass(eq=False)
class Track:
    """Its size is along the axes of the looks, which turn with the camera."""

    motion: Motion
    size: Size
    embedding: np.ndarray
    signs: np.ndarray
    """Both are means over its last few sightings."""
    seen_at: complex
    """Where in the image it was last seen."""
    flaws: np.ndarray = field(default_factory=lambda: np.zeros(len(FLAWS)))
    """How unlike the target it was when last seen."""
    belief: float = 0.0
    """The probability that this is the target."""
    rival: float = 0.0
    """From 0 to 1: how surely it was seen at one time with the target, and so is something else."""
    crowding: float = 0.0
    """From 0 to 1: how near a strong look-alike is, or just was."""
    unseen: float = 0.0
    """Seconds since it was last seen."""
    missed: float = 0.0
    """The same up to the frame before, so 0 for a track that is seen in every frame."""
    sightings: int = 0
    """0 for a guess at where the target would be, had it hidden while another went on in its place."""
    seen_as: int | None = None
    """Its candidate in this frame."""
    was_learned: bool = False
    is_unbroken: bool = False
    """Whether it has been seen in every frame since it was last settled."""

    @classmethod
    def starting(cls, box: Box, embedding: np.ndarray, signs: np.ndarray) -> "Track":
        position = complex(*box.center)
        return cls(Motion.at_rest(position, box.size), Size.of(box), embedding, signs, position)

    def hidden_copy(self, belief: float) -> "Track":
        other = copy.copy(self)
        other.belief, other.rival, other.sightings, other.seen_as, other.was_learned = belief, 0.0, 0, None, False
        return other

    @property
    def box(self) -> Box:
        position = self.motion.position
        return Box.from_center(position.real, position.imag, self.size.w, self.size.h)

    @property
    def solidity(self) -> float:
        """From 0 to 1: how surely something is there, be it the target or not."""
        return min(self.sightings / _SOLID_SIGHTINGS, 1.0) * math.exp(-self.missed / _SOLID_SECONDS)

    @property
    def is_sure(self) -> bool:
        """Whether it was seen in the last frame, and is all but certain to be the target."""
        return self.belief > _SURE and not self.missed

    def predict(self, camera: CameraMotion, seconds: float, agility: float) -> None:
        side, carried = self.size.side, self.motion.carried(camera)
        if self.sightings == 1 and not self.unseen:
            # Before its second sighting, it is as likely to be followed by the camera as to stand still.
            speed = (self.motion.position - carried.position) / seconds / 2
            carried = replace(carried, velocity=speed, velocity_variance=carried.velocity_variance + abs(speed) ** 2)
        jitter = abs(_CAMERA_ERROR * (carried.position - self.motion.position)) ** 2
        if not camera.is_known:
            jitter += (_UNKNOWN_CAMERA_ERROR * side) ** 2
        self.motion = carried.advanced(seconds, agility * side**2, jitter)
        if abs(zoom := cmath.log(camera.spin).real) > _REAL_ZOOM:
            self.size = self.size.stretched(math.exp(zoom), math.exp(zoom))
        self.unseen, self.seen_as, self.crowding = self.unseen + seconds, None, _CROWD_FADING * self.crowding
        if camera.is_cut:
            self.missed = self.unseen = self.unseen + _CUT_SECONDS

    def stretch(self, across: float, down: float) -> None:
        """For an image whose size has changed."""
        position = self.motion.position
        self.size, self.seen_at = (
            self.size.stretched(across, down),
            complex(across * position.real, down * position.imag),
        )
        self.motion = Motion.at_rest(self.seen_at, self.size.side)

    def error(self, candidate: Candidate) -> float:
        """The variance of a measured centre. Something half hidden is seen off its true centre."""
        return (MEASURING_ERROR * self.size.side / max(candidate.trust, 0.25)) ** 2 * (1 + 3 * self.crowding)

    def move_to(self, candidate: Candidate) -> None:
        if self.unseen:
            self.motion = self.motion.corrected(candidate.position, self.error(candidate))
        self.seen_at, self.unseen, self.missed, self.sightings = candidate.position, 0.0, 0.0, self.sightings + 1

    def correct(self, candidate: Candidate, embedding: np.ndarray, signs: np.ndarray, size_rate: float) -> None:
        self.move_to(candidate)
        self.size = self.size.followed(candidate.box, candidate.trust, self.crowding, size_rate)
        rate = _RECENT_RATE * (1 - self.crowding / 2)
        self.embedding = self.embedding + rate * (embedding - self.embedding)
        self.signs = self.signs + rate * (signs - self.signs)
