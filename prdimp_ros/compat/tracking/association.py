"""Released parts that work on tracks: of `tracking.association`, `cues`, `attention`, `lessons` and `glances`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from prdimp_ros.compat.tracking.measurement import Portrait
from prdimp_ros.compat.tracking.track import Sight, Track, converted
from prdimp_ros.geometry import Box, upright_box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking import fast_path
from prdimp_ros.tracking.appearance.gallery import Gallery
from prdimp_ros.tracking.appearance.model import AppearanceModel
from prdimp_ros.tracking.appearance.template import Template
from prdimp_ros.tracking.appearance.updater import ModelUpdater
from prdimp_ros.tracking.association import cues as today
from prdimp_ros.tracking.association.associator import Associator
from prdimp_ros.tracking.association.costs import MEASURED, MISMATCH_CUES, Cues, Weights
from prdimp_ros.tracking.association.track import ELSEWHERE
from prdimp_ros.tracking.budget import Budget
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.measurement.measurements import Measurement
from prdimp_ros.tracking.measurement.response_map import ResponseMap
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.result import TrackResult
from prdimp_ros.tracking.search.scheduler import SearchScheduler, Similarity, Sources

SIGNS = ("strength", "first_strength", "quality", "likeness", "first_likeness")


def flaws_of(cues: Cues) -> np.ndarray:
    return cues.looks[0, MEASURED, : len(MISMATCH_CUES)]


def measure_cues(tracks: Sequence[Track], sight: Sight, profile: Gallery, weights: Weights) -> Cues:
    cues, _ = today.measure_cues(converted(tracks), sight.converted(profile), weights)
    return cues


class Association:
    def __init__(self, first: Track, profile: Gallery, weights: Weights) -> None:
        with first.changing() as track:
            self._associator, self._profile = Associator(track, weights), profile
        self.tracks, self.lead = [Track.of(self._associator.elsewhere), first], first

    @contextmanager
    def _today(self, measurements: Sequence[Measurement] = ()) -> Iterator[Associator]:
        """Today's associator on copies of the tracks, whose changes are then taken back."""
        associator, old = self._associator, dict(zip(converted(self.tracks, measurements), self.tracks, strict=True))
        associator.elsewhere, *associator.tracks = old
        associator.best = next((new for new in old if old[new] is self.lead), self.lead.converted())
        yield associator
        # Seen tracks follow "somewhere else" in the order of their measurements.
        numbered = enumerate(associator.hypotheses, -1)
        now = {new: old[new].take(new) if new in old else Track.of(new, number) for number, new in numbered}
        self.tracks, self.lead = list(now.values()), now.get(associator.best, self.lead)

    @property
    def elsewhere(self) -> Track:
        return self.tracks[0]

    def predict(self, camera: CameraMotion, seconds: float) -> None:
        with self._today() as associator:
            associator.predict(camera, seconds)

    def admit(self, peers: Sequence[Track]) -> None:
        with self._today() as associator:
            associator.admit([peer.converted() for peer in peers], self._profile.baseline)

    def weigh(self, sight: Sight) -> tuple[Cues, np.ndarray]:
        with self._today() as associator:
            assignment = associator.associate(sight.converted(self._profile))
        return assignment.cues, assignment.destinations

    def correct(self, sight: Sight, size_rate: float) -> None:
        with self._today(sight.converted(self._profile).items) as associator:
            associator.correct(self._profile.baseline, size_rate)

    def is_settled(self, least: float) -> bool:
        with self._today() as associator:
            return associator.is_settled(least)

    def settle(self) -> list[Track]:
        with self._today() as associator:
            rows = [associator.hypotheses.index(track) for track in associator.settle()]
        return [self.tracks[row] for row in rows]

    def worth(self, track: Track) -> float:
        return (track.converted(ELSEWHERE) if track is self.elsewhere else track.converted()).on_target_probability

    def variance_about(self, box: Box) -> float:
        with self._today() as associator:
            return associator.variance_about(box)

    def readings(self, turn: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        boxes = np.array([upright_box(track.box, turn) for track in self.tracks], np.float32)
        return boxes, np.array([t.seen_as is not None for t in self.tracks]), np.array([t.belief for t in self.tracks])


class Attention(SearchScheduler):
    def choose(
        self,
        image: np.ndarray,
        tracks: Sequence[Track],
        portrait: Portrait,
        familiarity: Similarity,
        settings: TrackerSettings,
    ) -> list[Box]:
        elsewhere, *others = converted(tracks)
        sources = Sources(Template(*portrait), familiarity)
        return self.schedule(Frame(image, settings), elsewhere, others, sources, Budget())


class Lessons:
    def __init__(self, appearance: AppearanceModel, profile: Gallery) -> None:
        self._updater, self._profile = ModelUpdater(appearance, profile), profile

    def learn(
        self,
        look: ResponseMap,
        box: Box,
        sight: Sight,
        lead: Track,
        strangers: Sequence[Track],
        frame: int,
        settings: TrackerSettings,
    ) -> None:
        measurements = sight.converted(self._profile, look).items
        with ExitStack() as stack:
            track, *distractors = (stack.enter_context(each.changing(measurements)) for each in (lead, *strangers))
            self._updater.update(track, box, distractors, frame, settings)


def is_plain(last: TrackResult, association: Association, seconds: float, settings: TrackerSettings) -> bool:
    return fast_path.is_clear(last, association.lead.converted(), converted(association.tracks), seconds, settings)
