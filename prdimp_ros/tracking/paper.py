"""`mode: paper`: the tracker of Danelljan, Van Gool and Timofte (CVPR 2020), section 4.

It has no motion model, no association and no search. The paper leaves the rules for distractors to DiMP (Bhat et al.,
ICCV 2019). `docs/architecture.md` maps each equation to its code.
"""

import math

import numpy as np

from prdimp_ros.geometry import Box, upright_box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.confidence.estimator import AssociationReport
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.measurement.peaks import Peak
from prdimp_ros.tracking.measurement.response_map import ResponseMap
from prdimp_ros.tracking.motion.bounds import kept_in_view, moved_to
from prdimp_ros.tracking.refinement.estimate import Estimate, Verdict
from prdimp_ros.tracking.result import TrackResult
from prdimp_ros.tracking.search.plan import SearchPlan
from prdimp_ros.tracking.target import TargetState
from prdimp_ros.tracking.timing import timed

_BLANKED = 2.2  # box sides; this much round the highest peak is its own, and holds no second one
_AMBIGUOUS = 0.8  # of the highest peak; a second one this high may be the target instead
_DISTRACTOR = 0.5  # of the highest peak; a second one this high is learned against at once
_NEAR = 0.4  # of the patch's side; of two ambiguous peaks, one alone this near to the last box is the target


def track_frame(target: TargetState, frame: Frame, plan: SearchPlan | None = None) -> TrackResult:
    """One frame. A group of targets makes each `plan` beforehand, by `predict`."""
    plan, settings = plan or predict(target, frame), frame.settings
    if not plan.regions:
        return target.skip(settings)
    (region,) = plan.regions
    (response,) = target.respond(frame, plan)  # the density of the target's centre, p(y | x)
    verdict, peak = _locate(target, response, region.expected, settings)  # its maximum
    estimate = _refine(target, verdict, response, peak, region.expected, settings)  # ascent on the box density
    result = _assess(target, estimate, settings)
    _learn(target, estimate, settings)  # a new sample, and steepest descent on the filter
    return result


def predict(target: TargetState, frame: Frame) -> SearchPlan:
    """The target is expected where it was. A repeated picture is skipped."""
    target.begin(frame)
    last = upright_box(target.estimate.box, target.estimate.turn)
    return target.plan([] if target.facts.repeated_for else [last], 0.0, frame.settings)


def locate_by_peaks(response: ResponseMap, last: Box, lost_peak: float) -> tuple[Verdict, Peak]:
    """The verdict on the two highest peaks of the centre density."""

    def highest(density: np.ndarray) -> tuple[Peak, float]:
        row, column = divmod(int(density.argmax()), len(density))
        center = response.cell_to_image(column, row)
        return Peak(row, column, center, float(response.scores[row, column])), density[row, column]

    first, first_height = highest(response.density)
    if first_height < lost_peak:
        return Verdict.MISSED, first
    cell, offsets = response.crop.scale * response.stride, np.arange(len(response.density))
    rows = np.abs(offsets - first.row) <= _BLANKED * last.h / cell / 2 + 0.5
    columns = np.abs(offsets - first.column) <= _BLANKED * last.w / cell / 2 + 0.5
    second, second_height = highest(np.where(np.outer(rows, columns), 0, response.density))
    if second_height > _AMBIGUOUS * first_height:
        reach = _NEAR * len(response.density) * cell
        near = [peak for peak in (first, second) if math.dist(peak.center, last.center) < reach]
        return (Verdict.HARD_NEGATIVE, near[0]) if len(near) == 1 else (Verdict.UNCERTAIN, first)
    has_distractor = second_height > max(_DISTRACTOR * first_height, lost_peak)
    return Verdict.HARD_NEGATIVE if has_distractor else Verdict.NORMAL, first


@timed("locate")
def _locate(_target: TargetState, response: ResponseMap, last: Box, settings: TrackerSettings) -> tuple[Verdict, Peak]:
    return locate_by_peaks(response, last, settings.lost_peak)


@timed("refine")
def _refine(
    target: TargetState, verdict: Verdict, response: ResponseMap, peak: Peak, last: Box, settings: TrackerSettings
) -> Estimate:
    if verdict is Verdict.MISSED:
        refined = target.refiner.keep(response, last)
    else:
        start = kept_in_view(moved_to(last, peak.center), *target.image_size)
        refined = target.refiner.measure(response, peak, start, settings)
    return Estimate(verdict, response, peak, refined).with_box(kept_in_view(refined.box, *target.image_size))


@timed("uncertainty")
def _assess(target: TargetState, estimate: Estimate, settings: TrackerSettings) -> TrackResult:
    track = target.new_track(target.result.track_id, estimate.box)
    target.associator.restart(track)  # so that the mode can change between any two frames
    return target.assess(estimate, AssociationReport(track.id), settings)


@timed("learn")
def _learn(target: TargetState, estimate: Estimate, settings: TrackerSettings) -> None:
    verdict = estimate.verdict
    if verdict is not Verdict.MISSED:
        target.gallery.learn_strength(estimate.peak.strength, verdict.is_clear)
    if verdict.is_clear:
        is_hard_negative = verdict is Verdict.HARD_NEGATIVE
        target.model.learn(estimate.response, estimate.box, target.full_frames, is_hard_negative, 1.0, settings)
        target.model.optimize()
