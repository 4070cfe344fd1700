"""One target through the frames."""

import cmath
import copy
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import AnyCrop, Box, Crop, overlap, share_inside, turned, upright_box
from prdimp_ros.runtime.runtime import Features, Runtime
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Appearance, Look
from prdimp_ros.tracking.association import Association
from prdimp_ros.tracking.attention import Attention
from prdimp_ros.tracking.calibration import Calibration
from prdimp_ros.tracking.camera import Camera, CameraMotion
from prdimp_ros.tracking.candidates import candidate_at, find_candidates
from prdimp_ros.tracking.clock import Clock, Stopwatch
from prdimp_ros.tracking.cues import Sight
from prdimp_ros.tracking.evidence import Standing
from prdimp_ros.tracking.glances import FIRST_WHOLE_FRAMES, is_as_expected, is_plain, most_glances
from prdimp_ros.tracking.heading import Heading
from prdimp_ros.tracking.identity import embed
from prdimp_ros.tracking.judge import Finding, Judge
from prdimp_ros.tracking.lessons import Lessons
from prdimp_ros.tracking.locate import Location, Verdict, locate_by_peaks
from prdimp_ros.tracking.motion import kept_in_view, moved_to
from prdimp_ros.tracking.peaks import find_peaks, first_fit, peak_at, strengths
from prdimp_ros.tracking.profile import Profile
from prdimp_ros.tracking.refine import Refinement, Refiner, climbs, density_slices
from prdimp_ros.tracking.result import BoxDensity, State, TrackResult
from prdimp_ros.tracking.scenery import Scenery
from prdimp_ros.tracking.size import Size
from prdimp_ros.tracking.track import Track
from prdimp_ros.tracking.weighing import Weighing

_NAMES = itertools.count()
_ASK_THE_FIRST_EVERY = 6  # frames


class Aim(NamedTuple):
    image: np.ndarray
    settings: TrackerSettings
    places: list[Box]
    crops: list[AnyCrop]
    watch: Stopwatch
    has_turn: bool = True
    """False if another target is next for a whole frame."""


class Target:
    def __init__(
        self,
        runtime: Runtime,
        calibration: Calibration,
        settings: TrackerSettings,
        image: np.ndarray,
        box: Box,
        stamp: float | None = None,
    ) -> None:
        self._runtime, self._weights = runtime, calibration.weights
        self._size, self._frame, self._turn = (image.shape[1], image.shape[0]), 0, 0.0
        rng = np.random.default_rng(settings.seed)
        crop = Crop.around(box.center, settings.search_factor * box.size, runtime.patch_size)
        self._appearance = Appearance(runtime, image, crop, box, settings.memory_size, rng)
        self._refiner, self._look, self._box = Refiner(self._appearance, box, rng), self._appearance.first_look, box
        first = candidate_at(self._look, peak_at(self._look, box.center, settings), box, settings)
        self._refiner.learn_margins(self._look, first.peak, box, settings)
        self._first_embedding = embed(runtime, image, [box], 0.0)[0]
        self._profile = Profile(first, self._first_embedding)
        self._lessons, self._attention = Lessons(self._appearance, self._profile), Attention()
        self._clock, self._camera, self._association = Clock(stamp), Camera(image), self._followed_from(box)
        self._heading, self._scenery = Heading(), Scenery(runtime)
        self._scenery.offer(image, box)
        self._judge = Judge(calibration, runtime.calibration is not None, box)
        finding = Finding(self._look, Location(Verdict.NORMAL, first.peak), self._refiner.keep(self._look, box))
        self.result = self._judge.judge(finding, self._profile.usual_strength, self._clock, settings)
        self.stage_times: dict[str, float] = {}
        self.glances = 0
        """Since its last whole frame."""
        self._name, self._apart_from = next(_NAMES), set[int]()

    @property
    def lead(self) -> Track:
        return self._association.lead

    def update(
        self,
        image: np.ndarray,
        settings: TrackerSettings,
        stamp: float | None = None,
        hint: CameraMotion | None = None,
    ) -> TrackResult:
        """`hint` is the camera's motion by a gyro."""
        return self.conclude(self.aim(image, settings, stamp, hint))

    def aim(
        self,
        image: np.ndarray,
        settings: TrackerSettings,
        stamp: float | None,
        hint: CameraMotion | None,
        rivals: Sequence[Track] = (),
        guide: "Target | None" = None,
    ) -> Aim:
        """A frame's line up to the network: camera motion, predict, and choose where to look.

        `rivals` are other trackers' targets as they were in the last frame. A `guide` has just aimed at this image.
        """
        watch = Stopwatch()
        self._clock.advance(stamp)
        self._fit_image(image.shape[1], image.shape[0])
        if settings.mode == "paper":
            self._turn, self._box = 0.0, upright_box(self._box, self._turn)
            places = [self._box]
        else:
            shared = self._camera.adopt(guide._camera) if guide else None
            movers = [self.result.box, *(rival.box for rival in rivals)]
            self._predict(shared or self._camera.watch(image, movers, self._clock.step, hint), rivals)
            places = self._places(image, settings)
        watch.lap("locate")
        return Aim(image, settings, places, [self._crop(place, settings) for place in places], watch)

    def conclude(self, aim: Aim, ready: Sequence[tuple[np.ndarray, Features]] = ()) -> TrackResult:
        """The rest of the line. `ready` has each crop's patch and features, if they were made in a batch."""
        image, settings, places, crops, watch, _ = aim
        watch.resume()
        self.stage_times = watch.milliseconds
        if self._may_glance(aim) and self._glance(aim):
            self.glances += 1
            return self.result
        self.glances = 0
        self._frame += 1  # of whole frames, or what is done in every nth could always fall on a glance
        looks = [self._appearance.look(image, crop, made) for crop, made in itertools.zip_longest(crops, ready)]
        watch.lap("network")
        if settings.mode == "paper":
            self._follow_as_in_the_paper(looks[0], settings, watch)
        else:
            self._follow(image, looks, places, settings, watch)
        return self.result

    def rivals_among(self, targets: Sequence["Target"]) -> list[Track]:
        """Two targets are rivals only once they were seen apart, since a user may start two on one thing."""
        sure = [other for other in targets if other.result.state is State.TRACKING]
        if self in sure:
            self._apart_from |= {other._name for other in sure if not overlap(other.result.box, self.result.box)}
        return [copy.copy(other.lead) for other in sure if other._name in self._apart_from]

    def box_density(self) -> BoxDensity:
        return density_slices(self._appearance.scorer(self._look, self._box), self._look.crop, self._box)

    def _may_glance(self, aim: Aim) -> bool:
        if self._frame < FIRST_WHOLE_FRAMES or self.glances >= most_glances(self._runtime, aim.settings, aim.has_turn):
            return False
        has_one_look = len(aim.places) == 1 and self._heading.trial() is None
        seconds = (1 + self.glances) * self._clock.step
        return has_one_look and is_plain(self.result, self._association, seconds, aim.settings)

    def _glance(self, aim: Aim) -> bool:
        """Whether it found the target where and as it was expected. If not, nothing has changed."""
        lead, settings, watch = self.lead, aim.settings, aim.watch
        look = self._appearance.glance(aim.image, aim.crops[0], lead.box)
        watch.lap("network")
        candidate = candidate_at(look, find_peaks(look, strengths(look, settings))[0], lead.box, settings)
        watch.lap("locate")
        if not is_as_expected(candidate, lead.box, self.result):
            return False
        refined = self._refiner.measure(look, candidate.peak, lead.box, settings)
        # Its size stays: without the surroundings, a box on a faint target swells.
        lead.move_to(candidate._replace(box=refined.box))
        self._look, refined = look, self._report(refined)
        watch.lap("refine")
        self.result = self._judge.carry_on(look, refined.upright(self._turn), self._clock)
        watch.lap("uncertainty")
        return True

    def _follow(
        self, image: np.ndarray, looks: list[Look], places: list[Box], settings: TrackerSettings, watch: Stopwatch
    ) -> None:
        sight = self._sight(image, looks, places, settings)
        cues, destinations = self._association.weigh(sight)
        watch.lap("locate")
        location, refined = self._refine(looks, sight, settings)
        watch.lap("refine")
        weighing = Weighing(cues, destinations, *self._association.readings(self._turn))
        variance = self._association.variance_about(refined.box)
        finding = Finding(self._look, location, refined.upright(self._turn), self._standing(sight), weighing, variance)
        self.result = self._judge.judge(finding, self._profile.usual_strength, self._clock, settings)
        watch.lap("uncertainty")
        if self._association.is_settled(settings.settled_above) and self.result.state is not State.LOST:
            self._learn(image, sight, settings)
        watch.lap("learn")

    def _follow_as_in_the_paper(self, look: Look, settings: TrackerSettings, watch: Stopwatch) -> None:
        self._look = look
        location = locate_by_peaks(look, self._box, settings.lost_peak)
        watch.lap("locate")
        if location.verdict is Verdict.MISSED:
            refined = self._refiner.keep(look, self._box)
        else:
            start = kept_in_view(moved_to(self._box, location.peak.center), *self._size)
            refined = self._refiner.measure(look, location.peak, start, settings)
        self._box = kept_in_view(refined.box, *self._size)
        self._association = self._followed_from(self._box)  # for a change of mode
        watch.lap("refine")
        finding = Finding(look, location, refined._replace(box=self._box))
        self.result = self._judge.judge(finding, self._profile.usual_strength, self._clock, settings)
        watch.lap("uncertainty")
        is_clear = location.verdict in (Verdict.NORMAL, Verdict.HARD_NEGATIVE)
        if location.verdict is not Verdict.MISSED:
            self._profile.learn_strength(location.peak.strength, is_clear)
        if is_clear:
            has_rival = location.verdict is Verdict.HARD_NEGATIVE
            self._appearance.learn(look, self._box, self._frame, has_rival, 1.0, settings)
        watch.lap("learn")

    def _followed_from(self, box: Box) -> Association:
        first = Track.starting(box, self._first_embedding, self._profile.usual)
        return Association(first, self._profile, self._weights)

    def _fit_image(self, width: int, height: int) -> None:
        if (width, height) != self._size:
            gains = np.divide((width, height), self._size)
            self._box, self._size = Box(*(np.tile(gains, 2) * self._box).tolist()), (width, height)
            self._attention, self._scenery = Attention(), Scenery(self._runtime)
            for track in self._association.tracks:
                track.stretch(*gains.tolist())

    def _crop(self, box: Box, settings: TrackerSettings) -> AnyCrop:
        crop = Crop.around(box.center, settings.search_factor * box.size, self._appearance.patch_size)
        return turned(crop.moved_inside(*self._size) if settings.border == "inside" else crop, self._turn)

    def _predict(self, camera: CameraMotion, rivals: Sequence[Track]) -> None:
        self._heading.follow(cmath.phase(camera.spin))
        self._turn = self._heading.turn
        self._scenery.follow(camera)
        self._association.admit(rivals)
        self._association.predict(camera, self._clock.step)

    def _places(self, image: np.ndarray, settings: TrackerSettings) -> list[Box]:
        def familiarity(boxes: Sequence[Box]) -> np.ndarray:
            return self._profile.likeness(embed(self._runtime, image, boxes, self._turn))

        return self._attention.choose(image, self._association.tracks, self._appearance.portrait, familiarity, settings)

    def _sight(self, image: np.ndarray, looks: list[Look], places: list[Box], settings: TrackerSettings) -> Sight:
        candidates = find_candidates(looks, places, self._profile.usual_strength, self._size, settings)
        boxes = [candidate.box for candidate in candidates]
        embeddings = embed(self._runtime, image, boxes, self._turn)
        scenery = np.zeros(len(boxes)) if self.lead.is_sure else self._scenery.likeness(boxes, embeddings, self._turn)
        regions = [Box(crop.x, crop.y, crop.extent, crop.extent) for crop in (look.crop.upright for look in looks)]
        return Sight(candidates, embeddings, self._profile.signs(candidates, embeddings), scenery, regions, self._size)

    def _refine(self, looks: list[Look], sight: Sight, settings: TrackerSettings) -> tuple[Location, Refinement]:
        """Only the lead's candidate is worth the box density, before all tracks move to theirs."""
        lead = self.lead
        if lead.seen_as is None:
            self._association.correct(sight, settings.size_rate)
            self._box = box = kept_in_view(lead.box, *self._size)
            self._look = min(looks, key=lambda look: math.dist(look.crop.point_to_patch(box.center), look.middle))
            location = Location(Verdict.MISSED, peak_at(self._look, box.center, settings), lead.crowding)
            return location, self._refiner.keep(self._look, box)
        candidate = sight.candidates[lead.seen_as]
        self._look, start = looks[candidate.look], kept_in_view(moved_to(lead.box, candidate.peak.center), *self._size)
        refined = self._refiner.measure(self._look, candidate.peak, start, settings)
        sight.candidates[lead.seen_as] = candidate._replace(box=refined.box)
        self._association.correct(sight, settings.size_rate)
        if climbs(settings):
            lead.size = Size.of(refined.box)
        refined = self._report(refined)
        is_clear = candidate.peak.strength > self._profile.usual_strength - settings.learn_margin
        verdict = (
            Verdict.NORMAL if is_clear and self._association.is_settled(settings.settled_above) else Verdict.UNCERTAIN
        )
        return Location(verdict, candidate.peak, lead.crowding), refined

    def _report(self, refined: Refinement) -> Refinement:
        """The box has the measured centre, and the lead's steadied size."""
        lead = self.lead
        self._box = kept_in_view(Box.from_center(*refined.box.center, lead.size.w, lead.size.h), *self._size)
        lead.size = lead.size._replace(w=self._box.w, h=self._box.h)
        return refined._replace(box=self._box)

    def _learn(self, image: np.ndarray, sight: Sight, settings: TrackerSettings) -> None:
        self._lessons.learn(self._look, self._box, sight, self.lead, self._association.settle(), self._frame, settings)
        self._scenery.offer(image, self.result.box)
        if (turn := self._heading.trial()) is not None:
            other = self._appearance.look(image, turned(self._look.crop.upright, turn))
            self._heading.decide(turn, first_fit(other, self._box.center) - first_fit(self._look, self._box.center))

    def _standing(self, sight: Sight) -> Standing:
        lead, box = self.lead, Box.from_center(*self._box.center, 1.2 * self._box.w, 1.2 * self._box.h)
        scene = Standing(outside=1 - share_inside(box, Box(0, 0, *self._size)), company=self._profile.company)
        if lead.seen_as is None:
            return scene._replace(belief=self._association.worth(lead), sightings=0, likeness=0.0)
        if self._frame % _ASK_THE_FIRST_EVERY == 1:
            self._appearance.ask_the_first(self._look, box.center)
        likeness, first_likeness = sight.signs[lead.seen_as, 3:].tolist()
        return scene._replace(
            belief=lead.belief,
            sightings=lead.sightings,
            likeness=likeness,
            estrangement=float(self._profile.usual[3]) - likeness,
            first_likeness=first_likeness,
            first_quality=self._appearance.first_quality,
        )
