"""From where the target was found, to a result with a state, a confidence and a covariance."""

import dataclasses
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Look
from prdimp_ros.tracking.calibration import Calibration
from prdimp_ros.tracking.clock import Clock
from prdimp_ros.tracking.evidence import Standing, Witness, entropy, split_modes
from prdimp_ros.tracking.locate import Location, Verdict
from prdimp_ros.tracking.pace import Pace
from prdimp_ros.tracking.peaks import find_peaks
from prdimp_ros.tracking.refine import Refinement
from prdimp_ros.tracking.result import Density, Evidence, Mode, State, TrackResult
from prdimp_ros.tracking.states import StateMachine
from prdimp_ros.tracking.weighing import Weighing

_LEAST_DRIFT = np.array([0.05, 0.05, 0.03, 0.03])
"""Deviation that each frame without the target adds to `(cx, cy, w, h)` at least, in target sizes."""
_PAPER_DRIFT = 0.3  # of the centre: that mode has no motion model
_LOST_FADING = 0.9
_PAPER_STATES = {Verdict.MISSED: State.LOST, Verdict.UNCERTAIN: State.UNCERTAIN}


class Finding(NamedTuple):
    look: Look
    location: Location
    refined: Refinement
    """Along the image's axes."""
    standing: Standing = Standing()
    weighing: Weighing | None = None
    motion_variance: float | None = None
    """Of each axis of the centre about the box, by the motion model alone."""


class Judge:
    def __init__(self, calibration: Calibration, is_calibrated: bool, first_box: Box) -> None:
        self._calibration, self._is_calibrated = calibration, is_calibrated
        self._witness, self._states, self._pace = Witness(first_box), StateMachine(), Pace(complex(*first_box.center))
        self._doubt, self._since_seen = 0, 0.0
        self._last: TrackResult | None = None

    def judge(self, finding: Finding, usual_strength: float, clock: Clock, settings: TrackerSettings) -> TrackResult:
        look, location, refined, standing, weighing, _ = finding
        box, verdict = refined.box, location.verdict
        self._doubt = self._doubt + 1 if verdict in _PAPER_STATES else 0
        modes = split_modes(look, find_peaks(look, look.scores), box)
        evidence = self._witness.measure(look, location, refined, modes, usual_strength, self._doubt, standing)
        confidence = min(self._calibration.confidence(evidence), standing.belief) if self._last else 1.0
        state = self._state(confidence, finding, settings)
        if self._last and (state is State.LOST or verdict is Verdict.MISSED):
            covariance = _coasted(self._last.covariance, box, finding.motion_variance)
            self._pace.coast(clock.step)
        else:
            covariance = self._calibration.covariance(evidence, box, confidence)
            if self._last:
                self._pace.follow(complex(*box.center), box.size, clock.step)
        if self._last and state is State.LOST:
            confidence = min(confidence, _LOST_FADING * self._last.confidence)
        is_seen = state is State.TRACKING or (state is State.UNCERTAIN and not self._doubt)
        self._since_seen = 0.0 if is_seen else self._since_seen + clock.step
        evidence = dataclasses.replace(evidence, weighing=weighing)
        return self._result(look, box, state, confidence, covariance, modes.rivals, evidence, clock)

    def carry_on(self, look: Look, refined: Refinement, clock: Clock) -> TrackResult:
        """After a glance that found all as it was: the box is new, and the verdict stands."""
        last, box = self._last, refined.box
        assert last and last.evidence
        evidence = dataclasses.replace(
            last.evidence, box_covariance=refined.covariance, disagreement=refined.disagreement, weighing=None
        )
        covariance = self._calibration.covariance(evidence, box, last.confidence)
        evidence = dataclasses.replace(evidence, cues={**evidence.cues, "entropy": entropy(look.density)})
        self._pace.follow(complex(*box.center), box.size, clock.step)
        return self._result(look, box, last.state, last.confidence, covariance, last.rivals, evidence, clock)

    def _result(
        self,
        look: Look,
        box: Box,
        state: State,
        confidence: float,
        covariance: np.ndarray,
        rivals: tuple[Mode, ...],
        evidence: Evidence,
        clock: Clock,
    ) -> TrackResult:
        velocity = np.array([self._pace.velocity.real, self._pace.velocity.imag])
        covariance.flags.writeable = velocity.flags.writeable = False
        self._last = TrackResult(
            box,
            state,
            confidence,
            covariance,
            _density(look),
            float(look.density.max()),
            evidence.cues["entropy"],
            rivals,
            self._is_calibrated,
            evidence,
            clock.now,
            velocity,
            self._pace.deviation(box.size),
            self._since_seen,
        )
        return self._last

    def _state(self, confidence: float, finding: Finding, settings: TrackerSettings) -> State:
        verdict = finding.location.verdict
        if settings.mode == "paper":
            return _PAPER_STATES.get(verdict, State.TRACKING)
        is_new = finding.standing.sightings < settings.confirm_frames and self._states.state is not State.TRACKING
        return self._states.update(confidence, verdict is Verdict.MISSED or is_new, settings)


def _coasted(last: np.ndarray, box: Box, motion_variance: float | None) -> np.ndarray:
    """Without the target, the densities describe a place where it is not."""
    growth = (_LEAST_DRIFT * box.size) ** 2
    wanted = (_PAPER_DRIFT * box.size) ** 2 if motion_variance is None else motion_variance - last.diagonal()[:2]
    growth[:2] = np.maximum(growth[:2], wanted)
    return last + np.diag(growth)


def _density(look: Look) -> Density:
    """The centre density, on a grid along the image's axes."""
    crop, values = look.crop.upright, look.upright_density()
    cell = crop.scale * look.stride
    values.flags.writeable = False
    return Density(values, Box(crop.x - cell / 2, crop.y - cell / 2, cell * len(values), cell * len(values)))
