"""From where the target was found, to a result with a state, a confidence and a covariance."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.association.associator import FIRST_TRACK
from prdimp_ros.tracking.association.costs import AssociationCosts
from prdimp_ros.tracking.association.summary import AssociationSummary
from prdimp_ros.tracking.confidence import constants as const
from prdimp_ros.tracking.confidence.calibration import Calibration
from prdimp_ros.tracking.confidence.features import ConfidenceFeatures, entropy
from prdimp_ros.tracking.confidence.identity import identity_of
from prdimp_ros.tracking.confidence.modes import split_modes
from prdimp_ros.tracking.confidence.states import StateMachine
from prdimp_ros.tracking.frame import FrameFacts
from prdimp_ros.tracking.measurement.peaks import find_peaks
from prdimp_ros.tracking.measurement.response_map import ResponseMap
from prdimp_ros.tracking.motion.image_velocity import ImageVelocity
from prdimp_ros.tracking.refinement.estimate import Estimate, Verdict
from prdimp_ros.tracking.result import Density, Evidence, Mode, State, TrackResult, carried_on

_PAPER_STATES = {Verdict.MISSED: State.LOST, Verdict.UNCERTAIN: State.UNCERTAIN}


class AssociationReport(NamedTuple):
    """All that the association adds to a result. The defaults are for a frame that had none."""

    track_id: int = FIRST_TRACK
    summary: AssociationSummary = AssociationSummary()
    motion_variance: float | None = None
    """Of each axis of the centre about the box, by the motion model alone."""
    costs: AssociationCosts | None = None
    reasons: Mapping[str, float] | None = None
    opinion: Mapping[str, float] = {}
    """A second opinion's cues about the track."""


class _Assessment(NamedTuple):
    """What the fast path carries over from the last full frame."""

    state: State
    identity: float
    confidence: float
    secondary_modes: tuple[Mode, ...]
    track_id: int


class ConfidenceEstimator:
    """The estimates that it is given are along the image's axes."""

    def __init__(self, calibration: Calibration, is_calibrated: bool, first_box: Box) -> None:
        self._calibration, self._is_calibrated = calibration, is_calibrated
        self._features, self._states = ConfidenceFeatures(first_box), StateMachine()
        self._velocity = ImageVelocity(complex(*first_box.center))
        self._doubt, self._was_missed = 0, False
        self._last: TrackResult | None = None
        self._tracked: TrackResult | None = None
        """The last result whose frame was not skipped."""

    def assess(
        self,
        estimate: Estimate,
        association: AssociationReport,
        usual_strength: float,
        facts: FrameFacts,
        settings: TrackerSettings,
    ) -> TrackResult:
        last, response, box, summary = self._last, estimate.response, estimate.box, association.summary
        self._doubt = 0 if estimate.verdict.is_clear else self._doubt + 1
        modes = split_modes(response, find_peaks(response, response.scores), box)
        evidence = self._features.evidence(estimate, modes, summary, usual_strength, self._doubt)
        identity = identity_of(summary.belief, association.opinion, self._calibration.opinion_cues)
        confidence = min(self._calibration.confidence(evidence), identity) if last else 1.0
        state = self._state(identity, estimate.verdict, summary.hits, facts, settings)
        if last and (state is State.LOST or estimate.verdict is Verdict.MISSED):
            covariance = _bounded(_coasted(last.covariance, box, association.motion_variance), facts.image_size)
            self._velocity.coast(facts.clock.step)
        else:
            covariance = self._calibration.covariance(evidence, box, confidence)
            if last:
                self._velocity.follow(complex(*box.center), box.size, facts.clock.step)
        if last and state is State.LOST:
            confidence = min(confidence, const.LOST_FADING * last.confidence)
        if settings.mode == "paper":  # which has no association
            identity = confidence
        cues = {**evidence.cues, **association.opinion}
        evidence = dataclasses.replace(evidence, cues=cues, weighing=association.costs, reasons=association.reasons)
        faded = _faded(identity, facts, settings), _faded(confidence, facts, settings)
        assessment = _Assessment(state, *faded, modes.secondary, association.track_id)
        return self._result(estimate, assessment, covariance, evidence, facts)

    def clear_doubt(self) -> None:
        """An operator has vouched for the track, so its past no longer counts against it."""
        self._features.clear_doubt()
        self._doubt, self._states = 0, StateMachine()

    def lose(self, box: Box, image_size: tuple[int, int]) -> TrackResult:
        """Begin anew in the state `lost`, with a `box` that is a mere guess."""
        assert self._last
        self._features, self._velocity = ConfidenceFeatures(box), ImageVelocity(complex(*box.center))
        self._states.state, self._was_missed = State.LOST, True
        anywhere = _read_only(np.diag(np.square([*image_size, box.w, box.h], dtype=float)))
        self._last = self._tracked = dataclasses.replace(
            self._last, box=box, state=State.LOST, confidence=0.0, identity=0.0, covariance=anywhere, track_id=0
        )
        return self._last

    def carry_over(self, estimate: Estimate, facts: FrameFacts) -> TrackResult:
        """For the fast path, which found all as it was: the box is new, and the assessment stands."""
        last, box, refined = self._last, estimate.box, estimate.refined
        assert last and last.evidence
        evidence = Evidence(
            last.evidence.cues, refined.covariance, last.evidence.center_covariance, refined.disagreement
        )
        covariance = self._calibration.covariance(evidence, box, last.confidence)
        evidence = dataclasses.replace(evidence, cues={**evidence.cues, "entropy": entropy(estimate.response.density)})
        self._velocity.follow(complex(*box.center), box.size, facts.clock.step)
        assessment = _Assessment(last.state, last.identity, last.confidence, last.rivals, last.track_id)
        return self._result(estimate, assessment, covariance, evidence, facts)

    def repeat(self, facts: FrameFacts, settings: TrackerSettings) -> TrackResult:
        """For a picture that repeats the last one, and is skipped: the box stays, and all that is known of it ages."""
        last, tracked, seconds = self._last, self._tracked, facts.clock.step
        assert last and tracked and tracked.evidence
        state, confidence = last.state, _faded(tracked.confidence, facts, settings)
        if settings.mode != "paper":
            may_track = state is State.TRACKING and not facts.is_frozen
            state = self._states.update(tracked.identity, self._was_missed, settings, may_track)
        elif facts.is_frozen and state is State.TRACKING:
            state = State.UNCERTAIN
        aged = carried_on(tracked.box, tracked.covariance, tracked.velocity, tracked.velocity_deviation, seconds)
        self._last = dataclasses.replace(
            tracked,
            state=state,
            identity=_faded(tracked.identity, facts, settings),
            confidence=confidence,
            covariance=_read_only(_bounded(aged.covariance, facts.image_size)),
            evidence=dataclasses.replace(tracked.evidence, weighing=None, reasons=None),
            stamp=facts.clock.now,
            velocity=_read_only(tracked.velocity * (not facts.is_frozen)),
            since_seen=last.since_seen + facts.clock.elapsed,
            frozen=facts.is_frozen,
            warnings=facts.warnings,
        )
        return self._last

    def _result(
        self, estimate: Estimate, assessment: _Assessment, covariance: np.ndarray, evidence: Evidence, facts: FrameFacts
    ) -> TrackResult:
        velocity = np.array([self._velocity.velocity.real, self._velocity.velocity.imag])
        unseen = (self._last.since_seen if self._last else 0.0) + facts.clock.elapsed
        self._last = self._tracked = TrackResult(
            box=estimate.box,
            state=assessment.state,
            confidence=assessment.confidence,
            covariance=_read_only(covariance),
            density=_density(estimate.response),
            peak=float(estimate.response.density.max()),
            entropy=evidence.cues["entropy"],
            rivals=assessment.secondary_modes,
            calibrated=self._is_calibrated,
            evidence=evidence,
            stamp=facts.clock.now,
            velocity=_read_only(velocity),
            velocity_deviation=self._velocity.deviation(estimate.box.size),
            since_seen=0.0 if assessment.state is State.TRACKING else unseen,
            track_id=assessment.track_id,
            identity=assessment.identity,
            frozen=facts.is_frozen,
            warnings=facts.warnings,
        )
        return self._last

    def _state(
        self, identity: float, verdict: Verdict, hits: int, facts: FrameFacts, settings: TrackerSettings
    ) -> State:
        if settings.mode == "paper":
            return _PAPER_STATES.get(verdict, State.TRACKING)
        is_unconfirmed = hits < settings.confirm_frames and self._states.state is not State.TRACKING
        self._was_missed = verdict is Verdict.MISSED or is_unconfirmed
        return self._states.update(identity, self._was_missed, settings, may_track=not facts.repeated_for)


def _faded(probability: float, facts: FrameFacts, settings: TrackerSettings) -> float:
    """The longer a picture is frozen, the less it says about where the target is now."""
    if not facts.is_frozen:
        return probability
    return min(probability, settings.uncertain_below * settings.frozen_after / facts.repeated_for)


def _coasted(last: np.ndarray, box: Box, motion_variance: float | None) -> np.ndarray:
    """Without the target, the densities describe a place where it is not."""
    growth = (np.array(const.LEAST_DRIFT) * box.size) ** 2
    wanted = (const.PAPER_DRIFT * box.size) ** 2 if motion_variance is None else motion_variance - last.diagonal()[:2]
    growth[:2] = np.maximum(growth[:2], wanted)
    return last + np.diag(growth)


def _bounded(covariance: np.ndarray, image_size: tuple[int, int]) -> np.ndarray:
    """With no deviation above the image's side, which already says that the target may be anywhere."""
    gains = np.minimum(np.tile(image_size, 2) / np.sqrt(covariance.diagonal()), 1)
    return covariance * np.outer(gains, gains)


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def _density(response: ResponseMap) -> Density:
    """The centre density, on a grid along the image's axes."""
    crop, values = response.crop.upright, response.upright_density()
    cell = crop.scale * response.stride
    return Density(
        _read_only(values), Box(crop.x - cell / 2, crop.y - cell / 2, cell * len(values), cell * len(values))
    )
