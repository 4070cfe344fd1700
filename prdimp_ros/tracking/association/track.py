"""One object that is followed, which may be the target or a distractor."""

import cmath
import math
from dataclasses import dataclass, field, replace

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.association import constants as const
from prdimp_ros.tracking.association.costs import MISMATCH_CUES
from prdimp_ros.tracking.measurement.candidates import Candidate
from prdimp_ros.tracking.measurement.measurements import Measurement
from prdimp_ros.tracking.measurement.scores import STRENGTH
from prdimp_ros.tracking.motion.bounds import kept_in_view
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.motion.constants import MEASUREMENT_ERROR
from prdimp_ros.tracking.motion.kalman import KalmanState
from prdimp_ros.tracking.motion.size import Size

ELSEWHERE = 0
"""The id of the hypothesis that the target is none of the tracks."""


@dataclass(eq=False)
class Track:
    """Its size is along the axes of the search patches, which turn with the camera."""

    id: int
    """Never used again for the same target."""
    state: KalmanState
    size: Size
    embedding: np.ndarray
    scores: np.ndarray
    """Both are means over its last few hits."""
    last_position: complex
    """Where in the image it was last seen."""
    mismatch: np.ndarray = field(default_factory=lambda: np.zeros(len(MISMATCH_CUES)))
    """How unlike the target it was when last seen."""
    belief: float = 0.0
    """The probability that this is the target."""
    distractor_probability: float = 0.0
    """How surely it was seen at one time with the target, and so is something else."""
    crowding: float = 0.0
    """From 0 to 1: how near a strong look-alike is, or just was."""
    time_unseen: float = 0.0
    """Seconds since it was last seen."""
    time_missed: float = 0.0
    """The same up to the frame before, so 0 for a track that is seen in every frame."""
    hits: int = 0
    """0 for an occlusion hypothesis: where the target would be, had it hidden while another went on in its place."""
    measurement: Measurement | None = None
    """What it was given in this frame."""
    was_learned: bool = False
    is_continuous: bool = False
    """Whether it has been seen in every frame since it was last settled."""
    inherited: float = 0.0
    """The share of its belief that has come from the settled track, with no more than a short gap."""
    unsettled_hits: int = 0
    """Those since the last settled frame."""
    is_rejected: bool = False
    """Whether an operator has said that it is not the target."""
    next_recall: int = 0
    """The count of hits at which it is next looked for in the background model's snapshot."""
    unseen_zoom: float = 0.0
    """The log of the factor by which the camera has scaled its size since it was last seen."""

    @classmethod
    def starting(cls, track_id: int, box: Box, embedding: np.ndarray, scores: np.ndarray) -> "Track":
        position = complex(*box.center)
        return cls(track_id, KalmanState.at_rest(position, box.size), Size.of(box), embedding, scores, position)

    def copy(self) -> "Track":
        """Several times as fast as `copy.copy`."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def hypothesis(self, track_id: int, belief: float) -> "Track":
        """A copy that coasts on from here, unseen."""
        other = self.copy()
        other.id, other.belief, other.distractor_probability = track_id, belief, 0.0
        other.hits, other.unsettled_hits, other.measurement, other.inherited = 0, 0, None, 0.0
        other.was_learned = other.is_rejected = other.is_continuous = False
        return other

    @property
    def box(self) -> Box:
        position = self.state.position
        return Box.from_center(position.real, position.imag, self.size.w, self.size.h)

    @property
    def existence_probability(self) -> float:
        """How surely something is there, be it the target or not."""
        seconds = const.REJECTED_SECONDS if self.is_rejected else const.EXISTENCE_SECONDS
        return min(self.hits / const.CONFIRMING_HITS, 1.0) * math.exp(-self.time_missed / seconds)

    @property
    def continuity(self) -> float:
        """From 0 for a find, to 1 for a track that has been followed since it was settled."""
        return 1.0 if self.is_continuous else self.inherited

    @property
    def novelty(self) -> float:
        """1 for a new find, and falling: further frames of the same object say less and less about who it is."""
        return (1 - self.continuity) * math.exp(-self.unsettled_hits / const.TELLING_HITS)

    @property
    def is_sure(self) -> bool:
        """Whether it was seen in the last frame, and is all but certain to be the target."""
        return self.belief > const.SURE_BELIEF and not self.time_missed

    @property
    def is_distractor(self) -> bool:
        return self.distractor_probability > const.KNOWN_DISTRACTOR

    @property
    def on_target_probability(self) -> float:
        """That its box is on the target, which for an unseen track is less than that it is the target."""
        if self.measurement:
            return self.belief
        share = const.ELSEWHERE_ON_TARGET if self.id == ELSEWHERE else const.HIDDEN_ON_TARGET
        return self.belief * share / (1 + self.time_unseen / const.ON_TARGET_SECONDS)

    def salience(self, usual_strength: float) -> float:
        """From 0 for clutter, to 1 for something whose peak could be taken for the target's."""
        drop = usual_strength - self.scores.item(STRENGTH)
        return min(max((const.CLUTTER_DROP - drop) / (const.CLUTTER_DROP - const.LOOK_ALIKE_DROP), 0.0), 1.0)

    def predict(self, camera: CameraMotion, seconds: float, process_noise: float) -> None:
        side, state = self.size.side, self.state.compensated(camera)
        if self.hits == 1 and not self.time_unseen:
            # Before its second hit, it is as likely to be followed by the camera as to stand still.
            speed = (self.state.position - state.position) / seconds / 2
            state = replace(state, velocity=speed, velocity_variance=state.velocity_variance + abs(speed) ** 2)
        jitter = abs(const.CAMERA_ERROR * (state.position - self.state.position)) ** 2
        if not camera.is_known:
            jitter += (const.UNKNOWN_CAMERA_ERROR * side) ** 2
        self.state = state.predicted(seconds, process_noise * side**2, jitter).bounded(const.FURTHEST)
        if abs(zoom := cmath.log(camera.spin).real) > const.REAL_ZOOM:
            most = math.log(const.LARGEST_UNSEEN_ZOOM)
            zoom = min(max(zoom, -most - self.unseen_zoom), most - self.unseen_zoom)
            self.size, self.unseen_zoom = self.size.stretched(math.exp(zoom), math.exp(zoom)), self.unseen_zoom + zoom
        self.time_unseen += seconds
        self.measurement, self.crowding = None, const.CROWDING_FADING * self.crowding
        if camera.is_cut:
            self.time_missed = self.time_unseen = self.time_unseen + const.CUT_SECONDS

    def stretch(self, across: float, down: float) -> None:
        """For an image whose size has changed."""
        position = self.state.position
        self.size = self.size.stretched(across, down)
        self.last_position = complex(across * position.real, down * position.imag)
        self.state = KalmanState.at_rest(self.last_position, self.size.side)

    def error(self, candidate: Candidate) -> float:
        """The variance of a measured centre. Something half hidden is seen off its true centre."""
        deviation = MEASUREMENT_ERROR * self.size.side / max(candidate.trust, const.LEAST_TRUST)
        return deviation**2 * (1 + const.CROWDED_ERROR * self.crowding)

    def move_to(self, candidate: Candidate) -> None:
        """Correct its position alone."""
        if self.time_unseen:
            self.state = self.state.corrected(candidate.position, self.error(candidate))
        self.last_position, self.hits = candidate.position, self.hits + 1
        self.time_unseen = self.time_missed = self.unseen_zoom = 0.0

    def update(self, measurement: Measurement, size_rate: float) -> None:
        self.move_to(measurement)
        self.unsettled_hits += 1
        self.size = self.size.followed(measurement.box, measurement.trust, self.crowding, size_rate)
        rate = const.RECENT_RATE * (1 - self.crowding / 2)
        self.embedding = self.embedding + rate * (measurement.embedding - self.embedding)
        self.scores = self.scores + rate * (measurement.scores - self.scores)

    def box_at(self, center: tuple[float, float], image_size: tuple[int, int]) -> Box:
        """The box to report: a measured centre with the track's steadied size, which is cut to the image's for good."""
        box = kept_in_view(Box.from_center(*center, self.size.w, self.size.h), *image_size)
        self.size = self.size._replace(w=box.w, h=box.h)
        return box

    def miss(self) -> None:
        self.time_missed, self.is_continuous = self.time_unseen, False
