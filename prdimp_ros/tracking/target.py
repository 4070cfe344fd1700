"""One target through the frames: look, locate, refine, judge, learn."""

import time

import numpy as np

from prdimp_ros.geometry import Box, Crop
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Appearance, Look
from prdimp_ros.tracking.calibration import Calibration, remember_doubt
from prdimp_ros.tracking.evidence import Witness, entropy, split_modes
from prdimp_ros.tracking.locate import Location, MotionLocator, Verdict, locate_by_peaks
from prdimp_ros.tracking.motion import Velocity, kept_in_view, moved_to
from prdimp_ros.tracking.peaks import Peak, find_peaks, quality, strengths, trust
from prdimp_ros.tracking.refine import Refinement, Refiner, density_slices
from prdimp_ros.tracking.result import BoxDensity, Density, State, TrackResult
from prdimp_ros.tracking.scene import Scene
from prdimp_ros.tracking.search import Search
from prdimp_ros.tracking.states import StateMachine
from prdimp_ros.tracking.wanted import Likeness, is_convincing, outshines

_LOST_DRIFT = np.array([0.3, 0.3, 0.03, 0.03])
"""Deviation that each lost frame adds to `(cx, cy, w, h)`, in target sizes."""
_LOST_FADING = 0.9
_PAPER_STATES = {Verdict.MISSED: State.LOST, Verdict.UNCERTAIN: State.UNCERTAIN}
_CLEAR = (Verdict.NORMAL, Verdict.HARD_NEGATIVE)
_USUAL_RATE, _USUAL_RATE_IN_DOUBT = 0.02, 0.003
_PORTRAIT_QUALITY, _PORTRAIT_EVERY = 0.6, 5


class Target:
    def __init__(
        self, runtime: Runtime, calibration: Calibration, settings: TrackerSettings, image: np.ndarray, box: Box
    ) -> None:
        self._calibration, self._is_calibrated = calibration, runtime.calibration is not None
        self._box, self._image_size = box, (image.shape[1], image.shape[0])
        rng = np.random.default_rng(settings.seed)
        crop = Crop.around(box.center, settings.search_factor * box.size, runtime.patch_size)
        self._appearance = Appearance(runtime, image, crop, box, settings.memory_size, rng)
        self._look = look = self._appearance.first_look
        self._refiner = Refiner(self._appearance, box, rng)
        self._locator, self._velocity, self._states = MotionLocator(), Velocity(), StateMachine()
        self._witness = Witness(box)
        self._likeness, self._scene = Likeness(), Scene(look.patch)
        self._search: Search | None = None
        self._frame = self._doubt = 0
        self._past_doubt = 0.0
        self.stage_times: dict[str, float] = {}

        row, column = look.nearest_cell(box.center)
        peak = Peak(row, column, np.array(box.center), float(strengths(look, settings)[row, column]))
        self._usual = peak.strength - 1  # the filter was fitted to this very frame
        peaks = find_peaks(look, look.scores)
        self.result = self._judge(look, peaks, Location(Verdict.NORMAL, peak), self._refiner.keep(look, box), settings)

    def update(self, image: np.ndarray, settings: TrackerSettings) -> TrackResult:
        ticks = [time.perf_counter()]
        self._frame += 1
        self._fit_image(image.shape[1], image.shape[0])
        uses_motion = settings.mode == "full" and settings.locator == "motion"
        predicted = moved_to(self._box, self._box.center + self._velocity.step) if uses_motion else self._box
        look = self._appearance.look(image, self._crop(predicted, settings))
        ticks.append(time.perf_counter())

        peaks = find_peaks(look, strengths(look, settings))
        if uses_motion:
            location = self._locator.locate(
                look,
                peaks,
                predicted,
                self._velocity.step,
                self._usual,
                self._doubt,
                self.result.state is State.LOST,
                settings,
            )
        else:
            location = locate_by_peaks(look, predicted, settings.lost_peak)
        needs_proof = settings.mode == "full" and self._scene.has_changed(look.patch)
        if needs_proof and not is_convincing(look, location.peak, self._usual - settings.found_margin):
            location = Location(Verdict.MISSED, location.peak)
        if found := self._search_further(image, location, settings):
            look, location = found[0], Location(Verdict.UNCERTAIN, found[1])
            peaks, predicted = find_peaks(look, look.scores), moved_to(predicted, found[1].center)
            self._box, self._locator, self._velocity, self._doubt = predicted, MotionLocator(), Velocity(), 0
        ticks.append(time.perf_counter())

        refined = self._move(look, location, predicted, settings)
        ticks.append(time.perf_counter())
        self._likeness.observe(look, location.peak, is_new=found is not None)
        self._doubt = 0 if location.verdict in _CLEAR else self._doubt + 1
        self._look, self.result = look, self._judge(look, peaks, location, refined, settings)
        ticks.append(time.perf_counter())
        if self.result.state is not State.LOST:
            self._learn(look, location, settings)
        ticks.append(time.perf_counter())
        stages = ("network", "locate", "refine", "uncertainty", "learn")
        self.stage_times = dict(zip(stages, (1000 * np.diff(ticks)).tolist(), strict=True))
        return self.result

    def box_density(self) -> BoxDensity:
        return density_slices(self._appearance.scorer(self._look, self._box), self._look.crop, self._box)

    def _fit_image(self, width: int, height: int) -> None:
        if (width, height) != self._image_size:
            gains = np.tile(np.divide((width, height), self._image_size), 2)
            self._box, self._image_size = Box(*(gains * self._box).tolist()), (width, height)
            self._locator, self._velocity, self._search = MotionLocator(), Velocity(), None

    def _crop(self, box: Box, settings: TrackerSettings) -> Crop:
        crop = Crop.around(box.center, settings.search_factor * box.size, self._appearance.patch_size)
        return crop.moved_inside(*self._image_size) if settings.border == "inside" else crop

    def _search_further(
        self, image: np.ndarray, location: Location, settings: TrackerSettings
    ) -> tuple[Look, Peak] | None:
        in_doubt = location.verdict not in _CLEAR and self.result.state is not State.TRACKING
        in_doubt = in_doubt and self._doubt + 1 >= settings.search_after
        if settings.mode == "paper" or not (in_doubt or self._likeness.unlike_frames >= settings.search_after):
            self._search = None
            return None
        if self._search is None:
            self._search = Search(
                self._appearance, self._box, settings.search_factor * self._box.size, self._image_size
            )
        box, least = self._box, self._usual - settings.found_margin

        def is_target(look: Look, peak: Peak) -> bool:
            is_stronger = in_doubt and outshines(look, peak, box, location.peak.strength, least, self._doubt)
            return is_stronger or self._likeness.prefers(look, peak, box, self._usual)

        found = self._search.step(image, is_target, settings)
        if found:
            self._search = None
        return found

    def _move(self, look: Look, location: Location, predicted: Box, settings: TrackerSettings) -> Refinement:
        if location.verdict is Verdict.MISSED:
            refined = self._refiner.keep(look, predicted)
            self._velocity.coast()
        else:
            start = kept_in_view(moved_to(self._box, location.peak.center), *self._image_size)
            refined = self._refiner.refine(look, location, start, settings)
            self._velocity.observe(self._box, refined.box, self._doubt == 0)
            self._scene = Scene(look.patch)
        self._box = kept_in_view(refined.box, *self._image_size)
        return refined._replace(box=self._box)

    def _judge(
        self, look: Look, peaks: list[Peak], location: Location, refined: Refinement, settings: TrackerSettings
    ) -> TrackResult:
        box, crop = refined.box, look.crop
        modes = split_modes(look, peaks, box)
        evidence = self._witness.measure(look, location, refined, modes, self._usual, self._doubt)
        confidence = self._calibration.confidence(evidence) if self._frame else 1.0
        self._past_doubt = remember_doubt(self._past_doubt, confidence)
        covariance = self._calibration.covariance(evidence, box, confidence, self._past_doubt)
        if settings.mode == "paper":
            state = _PAPER_STATES.get(location.verdict, State.TRACKING)
        else:
            state = self._states.update(confidence, location.verdict is Verdict.MISSED, settings)
        if state is State.LOST:
            # The densities describe a place where the target is not: only the time since counts.
            covariance = self.result.covariance + np.diag((_LOST_DRIFT * box.size) ** 2)
            confidence = min(confidence, _LOST_FADING * self.result.confidence)
        cell = crop.scale * look.stride
        side = cell * len(look.density)
        density = Density(look.density, Box(crop.x - cell / 2, crop.y - cell / 2, side, side))
        covariance.flags.writeable = look.density.flags.writeable = False
        peak, rivals = float(look.density.max()), modes.rivals
        return TrackResult(
            box,
            state,
            confidence,
            covariance,
            density,
            peak,
            entropy(look.density),
            rivals,
            self._is_calibrated,
            evidence,
        )

    def _learn(self, look: Look, location: Location, settings: TrackerSettings) -> None:
        if location.verdict is Verdict.MISSED:
            return
        peak, is_clear = location.peak, location.verdict in _CLEAR
        self._usual += (_USUAL_RATE if is_clear else _USUAL_RATE_IN_DOUBT) * (peak.strength - self._usual)
        if not is_clear:
            return
        has_rival = location.verdict is Verdict.HARD_NEGATIVE
        trusted = 1.0 if settings.mode == "paper" else trust(look, peak)
        self._appearance.learn(look, self._box, self._frame, has_rival, trusted, settings)
        is_good = self.result.state is State.TRACKING and quality(look, peak) > _PORTRAIT_QUALITY
        if is_good and self._frame % _PORTRAIT_EVERY == 0:
            self._appearance.take_portrait(look, self._box)
