"""All that is kept of one target from frame to frame. `pipeline.py` and `paper.py` move it on."""

import itertools
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from prdimp_ros.geometry import Box, Crop
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance.background import BackgroundModel
from prdimp_ros.tracking.appearance.gallery import Gallery
from prdimp_ros.tracking.appearance.model import AppearanceModel
from prdimp_ros.tracking.appearance.updater import ModelUpdater
from prdimp_ros.tracking.association.associator import FIRST_TRACK, Associator
from prdimp_ros.tracking.association.track import Track
from prdimp_ros.tracking.budget import Budget
from prdimp_ros.tracking.confidence.calibration import Calibration
from prdimp_ros.tracking.confidence.estimator import AssociationReport, ConfidenceEstimator
from prdimp_ros.tracking.frame import Frame, FrameFacts
from prdimp_ros.tracking.measurement.candidates import Detection, candidate_at
from prdimp_ros.tracking.measurement.detections import RecentFrames
from prdimp_ros.tracking.measurement.detector import DetectorModel
from prdimp_ros.tracking.measurement.embedding import embed
from prdimp_ros.tracking.measurement.peaks import peak_at
from prdimp_ros.tracking.measurement.response_map import ResponseMap
from prdimp_ros.tracking.motion.camera import CameraMotion, CameraState
from prdimp_ros.tracking.motion.clock import Clock
from prdimp_ros.tracking.motion.flow import TargetFlow
from prdimp_ros.tracking.motion.freeze import FreezeDetector
from prdimp_ros.tracking.motion.roll import CameraRoll
from prdimp_ros.tracking.opinion.second_opinion import SecondOpinion
from prdimp_ros.tracking.refinement.box_density import density_slices
from prdimp_ros.tracking.refinement.estimate import Estimate, Verdict
from prdimp_ros.tracking.refinement.refiner import Refiner
from prdimp_ros.tracking.result import BoxDensity, TrackResult
from prdimp_ros.tracking.search.plan import SearchPlan
from prdimp_ros.tracking.search.scheduler import SearchScheduler
from prdimp_ros.tracking.timing import STAGES, timed

log = logging.getLogger(__name__)
_IDS = itertools.count()


class TargetState:
    def __init__(self, runtime: Runtime, calibration: Calibration, frame: Frame, box: Box) -> None:
        """Start on `box`, which lies inside the frame."""
        image, settings = frame.image, frame.settings
        self.runtime, self.facts = runtime, FrameFacts(Clock(frame.stamp), (image.shape[1], image.shape[0]))
        self.freeze, self.camera, self.roll = FreezeDetector(image, box), CameraState.first(image), CameraRoll()
        self.flow = TargetFlow()
        self.flow.measure(image, box, 0.0, 0.0, FIRST_TRACK, self.clock.now)
        self.scheduler, self._logged = SearchScheduler(), set[str]()
        self.recent_frames, self.detector = RecentFrames(), DetectorModel()
        self.opinion, self.budget = SecondOpinion(), Budget()
        self.detections: Sequence[Detection] | None = None
        """The detector's boxes as they are in this frame."""

        self.estimate = self.learn_look(image, box, settings)
        self.background = BackgroundModel(runtime)
        self.background.offer(image, box)
        self.associator = Associator(self.new_track(FIRST_TRACK, box), calibration.weights)
        self.estimator = ConfidenceEstimator(calibration, runtime.calibration is not None, box)

        self.id, self.seen_apart_from = next(_IDS), set[int]()
        """The latter has the ids of other targets that are known to be other objects."""
        self.full_frames = self.fast_frames = 0
        """How many frames took the full path, and how many have taken the fast path since the last of them."""
        self.awaits_camera = self.awaits_proof = False
        """For a target from a file: whether it has yet to be given a frame, and to be found."""
        self.stage_times: dict[str, float] = {}
        """Milliseconds of the last frame."""
        self.result = self.assess(self.estimate, AssociationReport(), settings)

    @property
    def clock(self) -> Clock:
        return self.facts.clock

    @property
    def image_size(self) -> tuple[int, int]:
        return self.facts.image_size

    def new_track(self, track_id: int, box: Box) -> Track:
        """One that looks as the target does."""
        return Track.starting(track_id, box, self.gallery.first_embedding, self.gallery.baseline.usual)

    def learn_look(self, image: np.ndarray, box: Box, settings: TrackerSettings) -> Estimate:
        """Learn the target from one picture, in place of all that was known of its look. The tracks stay."""
        runtime, rng = self.runtime, np.random.default_rng(settings.seed)
        crop = Crop.around(box.center, settings.search_factor * box.size, runtime.patch_size)
        self.model = AppearanceModel(runtime, image, crop, box, settings.memory_size, rng)
        response = self.model.first_response
        peak = peak_at(response, box.center, settings)
        (embedding,) = embed(runtime, image, [box], 0.0)
        self.gallery = Gallery(candidate_at(response, peak, box, settings), embedding)
        self.updater = ModelUpdater(self.model, self.gallery)
        self.refiner = Refiner(self.model, crop.box_to_patch(box), rng)
        self.refiner.learn_margins(response, peak, box, settings)
        self.full_frames = 0
        self.budget.drop_deferred()
        return Estimate(Verdict.NORMAL, response, peak, self.refiner.keep(response, box))

    def restart(self, image: np.ndarray, box: Box, settings: TrackerSettings) -> None:
        """The target is in `box` of the next picture, and looks different from now on."""
        self.estimate = self.learn_look(image, box, settings)
        self.associator.restart(self.new_track(self.result.track_id, box))
        self.camera, self.roll, self.background = CameraState.first(image), CameraRoll(), BackgroundModel(self.runtime)
        self.flow, self.opinion = TargetFlow(), SecondOpinion()
        self.estimator.clear_doubt()

    def roll_picture(self, pixels: int) -> None:
        """The next pictures are rolled to the right, and what leaves a panorama there comes in on the left."""

        def step(x: float) -> float:
            return (x + pixels) % self.image_size[0] - x

        for track in self.associator.moving:
            motion = CameraMotion(shift=step(track.state.position.real))
            track.state, track.last_position = track.state.compensated(motion), motion.moved(track.last_position)
        shift = step(self.result.box.center[0])
        self.background.follow(CameraMotion(shift=shift))
        self.estimate = self.estimate.with_box(self.estimate.box._replace(x=self.estimate.box.x + shift))
        self.result = replace(self.result, box=self.result.box._replace(x=self.result.box.x + shift))
        self.camera, self.recent_frames = self.camera.rolled(pixels), RecentFrames()
        self.opinion = SecondOpinion()

    def lose(self, box: Box, image_size: tuple[int, int]) -> None:
        """The target may be anywhere in an image of this size. `box` is where the search starts."""
        self.facts = FrameFacts(self.clock, image_size)
        self.associator.lose(self.new_track(FIRST_TRACK, box), max(image_size) / 2)
        self.estimate = self.estimate._replace(verdict=Verdict.MISSED).with_box(box)
        self.result = self.estimator.lose(box, image_size)

    def change_camera(self, image: np.ndarray) -> None:
        """Forget the pictures so far, which have nothing to do with this next one."""
        self.freeze, self.camera = FreezeDetector(image, Box(0, 0, *image.shape[1::-1])), CameraState.first(image)
        self.background = BackgroundModel(self.runtime)

    def begin(self, frame: Frame) -> None:
        """Take up a frame's time and size, and find out whether its picture is new."""
        self.stage_times = dict.fromkeys(STAGES, 0.0)
        self.clock.advance(frame.stamp)
        self.budget.begin(frame.settings, frame.targets)
        size, limit = (frame.image.shape[1], frame.image.shape[0]), frame.settings.frozen_after
        if size != self.image_size:
            self._stretch(*np.divide(size, self.image_size).tolist())
        if limit:
            self.freeze.observe(frame.sampled, self.result.box, self.clock)
        repeated_for = self.freeze.seconds if limit else 0.0
        self.facts = FrameFacts(self.clock, size, repeated_for, is_frozen=0 < limit <= repeated_for + 1e-6)
        for warning in set(self.facts.warnings) - self._logged:
            self._logged.add(warning)
            log.warning(warning)

    def skip(self, settings: TrackerSettings) -> TrackResult:
        """The result for a repeated picture, which is no sighting and teaches nothing."""
        self.result = self.estimator.repeat(self.facts, settings)
        self.clock.skip()
        return self.result

    def plan(self, boxes: Iterable[Box], turn: float, settings: TrackerSettings) -> SearchPlan:
        return SearchPlan.around(boxes, turn, self.runtime.patch_size, self.image_size, settings)

    @timed("network")
    def respond(self, frame: Frame, plan: SearchPlan) -> list[ResponseMap]:
        """Run the network on each region, which makes this frame a full one."""
        # What is done every nth frame counts these, or it could always fall on the fast path.
        self.full_frames, self.fast_frames = self.full_frames + 1, 0
        patches = [region.crop.cut(frame.image) for region in plan.regions if not region.batched]
        made = zip(patches, self.runtime.batch_features(patches), strict=True)
        return [self.model.respond_to(region.crop, *(region.batched or next(made))) for region in plan.regions]

    def assess(self, estimate: Estimate, association: AssociationReport, settings: TrackerSettings) -> TrackResult:
        """Give an estimate its state, confidence and covariance, and keep both as the last frame's."""
        usual = self.gallery.baseline.usual_strength
        self.estimate = estimate
        self.result = self.estimator.assess(estimate.upright(), association, usual, self.facts, settings)
        return self.result

    def consult(self, frame: Frame) -> TrackResult:
        """Ask for a second opinion on the last result, if one is wanted. Returns that result with its mask."""
        if frame.segmenter:
            self.opinion.ask(frame.segmenter, frame, self.associator, self.estimate.turn, self.result)
        elif self.opinion.is_started:
            self.opinion = SecondOpinion()
        return self.opinion.added_to(self.result)

    def box_density(self) -> BoxDensity:
        response, box = self.estimate.response, self.estimate.box
        return density_slices(self.model.scorer(response, box), response.crop, box)

    def _stretch(self, across: float, down: float) -> None:
        x, y, w, h = self.estimate.box
        self.estimate = self.estimate.with_box(Box(across * x, down * y, across * w, down * h))
        self.scheduler, self.background, self.flow = SearchScheduler(), BackgroundModel(self.runtime), TargetFlow()
        self.opinion = SecondOpinion()
        self.budget.drop_deferred()
        for track in self.associator.moving:
            track.stretch(across, down)
