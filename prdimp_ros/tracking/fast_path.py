"""The fast path for a clear and lone target: the network on its close surroundings, with no association or learning."""

from collections.abc import Sequence
from dataclasses import replace

from prdimp_ros.geometry import Box, overlap
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.settings import MOST_FAST_FRAMES, TrackerSettings
from prdimp_ros.tracking.association.track import Track
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.measurement.candidates import Candidate, candidate_at
from prdimp_ros.tracking.measurement.peaks import find_peaks, strengths
from prdimp_ros.tracking.refinement.estimate import Estimate, Verdict
from prdimp_ros.tracking.refinement.refiner import uses_ascent
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.search.plan import SearchPlan
from prdimp_ros.tracking.target import TargetState
from prdimp_ros.tracking.timing import timed

FIRST_FULL_FRAMES = 30  # frames; most of the target's look is learned in them
_LEAST_CONFIDENCE = 0.8  # probability; it is carried over unchecked, so it must have room to spare
_MOST_CROWDING = 0.2  # a near look-alike could slip into the window
_MOST_SECONDARY_MASS = 0.2  # probability in the density's other modes, for the same reason
_MOST_WEAKNESS = 0.7  # nats below the usual strength; a target that is changing must be learned
_OLDEST_ASSESSMENT = 0.11  # s; a state that is carried over is never older
_LEAST_OVERLAP = 0.6  # IoU with the predicted box; with less, the target has done something unexpected
_MOST_IOU_DROP = 1.0  # logits of predicted IoU; it falls by 0.3 for want of surroundings alone


def is_allowed(target: TargetState, frame: Frame, plan: SearchPlan) -> bool:
    most = most_in_a_row(target.runtime, frame.settings, frame.has_turn)
    if target.full_frames < FIRST_FULL_FRAMES or target.fast_frames >= most:
        return False
    has_more_to_see = len(plan.regions) > 1 or target.roll.trial() is not None or target.detections is not None
    associator, seconds = target.associator, (1 + target.fast_frames) * target.clock.step
    return not has_more_to_see and is_clear(target.result, associator.best, associator.tracks, seconds, frame.settings)


def track_frame(target: TargetState, frame: Frame, plan: SearchPlan) -> TrackResult | None:
    """None if the target is not where and as it was expected. Then nothing has changed, and the full path follows."""
    candidate = _measure(target, frame, plan)
    if not is_as_expected(candidate, target.associator.best.box, target.result):
        return None
    estimate = _refine(target, candidate, frame.settings)
    return _carry_over(target, estimate)


def most_in_a_row(runtime: Runtime, settings: TrackerSettings, has_turn: bool) -> int:
    """Only a predicted IoU can vouch for the fast path, and a GPU gains nothing from a smaller patch."""
    is_able = runtime.architecture.has_proposals and runtime.engine.takes_windows and not uses_ascent(settings)
    if not (is_able and settings.glances and settings.proposals and settings.quality_weight):
        return 0
    return settings.glances if has_turn else MOST_FAST_FRAMES


def is_clear(
    last: TrackResult, best: Track, tracks: Sequence[Track], seconds: float, settings: TrackerSettings
) -> bool:
    """Whether the last full frame, `seconds` ago, left nothing to decide."""
    is_claimed = last.state is State.TRACKING and last.confidence > max(_LEAST_CONFIDENCE, settings.uncertain_below)
    is_sure = best.is_sure and best.is_continuous and seconds < _OLDEST_ASSESSMENT
    is_alone = best.crowding < _MOST_CROWDING and sum(mode.mass for mode in last.rivals) < _MOST_SECONDARY_MASS
    is_touched = any(track.is_distractor and overlap(track.box, best.box) for track in tracks)
    is_unchanged = last.evidence is not None and last.evidence.cues["weakness"] < _MOST_WEAKNESS
    return is_claimed and is_sure and is_alone and is_unchanged and not is_touched


def is_as_expected(candidate: Candidate, expected: Box, last: TrackResult) -> bool:
    assert last.evidence
    least_logit = last.evidence.cues["quality"] - _MOST_IOU_DROP
    return candidate.iou_logit > least_logit and overlap(candidate.box, expected) > _LEAST_OVERLAP


@timed("network")
def _measure(target: TargetState, frame: Frame, plan: SearchPlan) -> Candidate:
    (region,), expected = plan.regions, target.associator.best.box
    response = target.model.respond_near(frame.image, region.crop, expected)
    (highest,) = find_peaks(response, strengths(response, frame.settings), most=1)
    return candidate_at(response, highest, expected, frame.settings)


@timed("refine")
def _refine(target: TargetState, candidate: Candidate, settings: TrackerSettings) -> Estimate:
    best, response, peak = target.associator.best, candidate.response, candidate.peak
    refined = target.refiner.measure(response, peak, best.box, settings)
    best.move_to(replace(candidate, box=refined.box))  # its size stays: without surroundings, a faint target swells
    return Estimate(Verdict.NORMAL, response, peak, refined).with_box(
        best.box_at(refined.box.center, target.image_size)
    )


@timed("uncertainty")
def _carry_over(target: TargetState, estimate: Estimate) -> TrackResult:
    target.estimate, target.fast_frames = estimate, target.fast_frames + 1
    target.result = target.estimator.carry_over(estimate.upright(), target.facts)
    return target.result
