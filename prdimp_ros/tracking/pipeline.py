"""A frame's way through the tracker. `track_frame` is the whole line, and the steps follow in its order."""

import cmath
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking import fast_path
from prdimp_ros.tracking.association.associator import Assignment
from prdimp_ros.tracking.association.summary import summarize
from prdimp_ros.tracking.confidence.estimator import AssociationReport
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.learning import catch_up, is_settled, learn, use_spare_time
from prdimp_ros.tracking.measurement.candidates import (
    detection_candidates,
    peak_candidates,
    without_duplicates,
)
from prdimp_ros.tracking.measurement.detector import cover, fused, matched
from prdimp_ros.tracking.measurement.embedding import embed
from prdimp_ros.tracking.measurement.measurements import Measurement, Measurements
from prdimp_ros.tracking.measurement.peaks import peak_at
from prdimp_ros.tracking.measurement.response_map import ResponseMap, best_view_of
from prdimp_ros.tracking.motion.bounds import kept_in_view, moved_to
from prdimp_ros.tracking.motion.camera import CameraMotion, estimate_camera_motion
from prdimp_ros.tracking.motion.size import Size
from prdimp_ros.tracking.refinement.estimate import Estimate, Verdict
from prdimp_ros.tracking.refinement.refiner import uses_ascent
from prdimp_ros.tracking.result import TrackResult
from prdimp_ros.tracking.saved.finding import are_unlike
from prdimp_ros.tracking.search.plan import SearchPlan
from prdimp_ros.tracking.search.scheduler import Sources
from prdimp_ros.tracking.target import TargetState
from prdimp_ros.tracking.timing import timed


def track_frame(target: TargetState, frame: Frame, plan: SearchPlan | None = None) -> TrackResult:
    """One frame. A group of targets makes each `plan` beforehand, by `predict`, to batch their patches."""
    plan, settings = plan or predict(target, frame), frame.settings
    if not plan.regions:
        return target.opinion.added_to(target.skip(settings))
    if fast_path.is_allowed(target, frame, plan) and (result := fast_path.track_frame(target, frame, plan)):
        use_spare_time(target)
        return target.opinion.added_to(result)
    responses = target.respond(frame, plan)
    measurements = measure(target, frame, plan, responses)
    assignment = associate(target, measurements)
    estimate = refine(target, frame, responses, plan.turn)
    result = assess(target, estimate, measurements, assignment, settings)
    if not target.facts.repeated_for:
        learn(target, frame, estimate, result)
    target.budget.end(sum(target.stage_times.values()), len(responses))
    return target.consult(frame)


def predict(target: TargetState, frame: Frame) -> SearchPlan:
    """Finish the last frame's learning, measure the camera's motion, move every track on, and plan the search."""
    target.begin(frame)
    catch_up(target)
    # A repeated picture tells nothing new, unless the search has yet to find the target in it.
    if target.facts.repeated_for and target.estimate.verdict is not Verdict.MISSED:
        return SearchPlan([], target.estimate.turn)
    camera = _camera_motion(target, frame)
    _move_on(target, frame, camera)
    _take_detections(target, frame, camera)
    return _plan_search(target, frame)


@timed("locate")
def _camera_motion(target: TargetState, frame: Frame) -> CameraMotion:
    if frame.shared_camera and frame.shared_camera.follows(target.camera):
        target.camera = frame.shared_camera
    else:
        movers = [target.result.box, *(other.box for other in frame.other_targets)]
        hint, seconds = frame.camera_hint, target.clock.step
        target.camera = estimate_camera_motion(target.camera, frame.sampled, movers, seconds, hint)
    return target.camera.motion


@timed("locate")
def _move_on(target: TargetState, frame: Frame, camera: CameraMotion) -> None:
    target.roll.follow(cmath.phase(camera.spin))
    target.background.follow(camera)
    target.opinion.move_on(camera, target.clock.step)
    target.associator.admit(frame.other_targets, target.gallery.baseline)
    target.associator.predict(camera, target.clock.step)
    if frame.expected:
        target.associator.expect(frame.expected)


def _take_detections(target: TargetState, frame: Frame, camera: CameraMotion) -> None:
    recent, now, found = target.recent_frames, target.clock.now, frame.detections
    recent.add(target.result.stamp, target.result.box, camera, now)
    if found is not None and frame.detections_stamp is not None:
        found = recent.brought_forward(found, frame.detections_stamp, now, target.associator.best.box)
    target.detections = found and target.detector.as_target(found)


@timed("locate")
def _plan_search(target: TargetState, frame: Frame) -> SearchPlan:
    image, associator, turn = frame.image, target.associator, target.roll.turn

    def similarity(boxes: Sequence[Box]) -> np.ndarray:
        return target.gallery.similarity(embed(target.runtime, image, boxes, turn))

    detected = [each.box for each in target.detections or ()]
    sources = Sources(target.model.template, similarity, detected)
    boxes = target.scheduler.schedule(frame, associator.elsewhere, associator.tracks, sources, target.budget)
    return target.plan(boxes, turn, frame.settings)


@timed("locate")
def measure(target: TargetState, frame: Frame, plan: SearchPlan, responses: Sequence[ResponseMap]) -> Measurements:
    """The boxes that might be the target, from every source, and how each looks."""
    gallery, size, settings, is_sure = target.gallery, target.image_size, frame.settings, target.associator.best.is_sure
    found = detection_candidates(target.detections or (), responses, settings)
    for region, response in zip(plan.regions, responses, strict=True):
        found += peak_candidates(response, region.expected, gallery.baseline.usual_strength, size, settings)
    candidates = without_duplicates(found)
    boxes = [candidate.box for candidate in candidates]
    embeddings = embed(target.runtime, frame.image, boxes, plan.turn)
    unknown, background = np.zeros(len(boxes)), target.background
    detections = [each.box for each in target.detections or ()]
    hit_rate = 0.0 if target.detections is None else target.detector.hit_rate
    columns: dict[str, Any] = {
        "embedding": embeddings,
        "scores": gallery.scores(candidates, embeddings),
        "distractor_similarity": gallery.distractor_similarity(embeddings),
        "background_similarity": unknown if is_sure else background.similarity(boxes, embeddings, plan.turn),
        "bystander_similarity": background.bystander_similarity(embeddings),
        "is_ruled_out": are_unlike(gallery, embeddings) if target.awaits_proof else [False] * len(boxes),
        "detection": (own := matched(boxes, detections)),
        "cover": [hit_rate * cover(box, found, detections) for box, found in zip(boxes, own, strict=True)],
    }
    items = [Measurement(**vars(each), **{k: v[n] for k, v in columns.items()}) for n, each in enumerate(candidates)]
    regions = [response.region for response in responses]
    return Measurements(items, gallery.baseline, regions, size, detections, hit_rate, is_near=not target.awaits_proof)


@timed("locate")
def associate(target: TargetState, measurements: Measurements) -> Assignment:
    """Give each measurement a track, and each track its belief."""
    assignment = target.associator.associate(measurements)
    target.opinion.follow(assignment, target.associator)
    return assignment


@timed("refine")
def refine(target: TargetState, frame: Frame, responses: Sequence[ResponseMap], turn: float) -> Estimate:
    """Refine the best track's measurement, which alone is worth the box density. Then correct all tracks."""
    best, baseline, settings = target.associator.best, target.gallery.baseline, frame.settings
    if not (seen := best.measurement):
        target.associator.correct(baseline, settings.size_rate)
        box = kept_in_view(best.box, *target.image_size)
        response = best_view_of(box, responses)
        peak = peak_at(response, box.center, settings)
        return Estimate(Verdict.MISSED, response, peak, target.refiner.keep(response, box))
    start = kept_in_view(moved_to(best.box, seen.peak.center), *target.image_size)
    refined = target.refiner.measure(seen.response, seen.peak, start, settings)
    flow, place = target.flow, moved_to(best.box, refined.box.center)
    flow.measure(frame.image, place, turn, target.roll.total, best.id, target.clock.now)
    bounded = flow.bounded(refined.box, target.estimate.box.size, best.size.usual_side)
    refined = refined._replace(box=fused(bounded, seen.detection, target.detector.hit_rate))
    best.measurement = replace(seen, box=refined.box)
    target.associator.correct(baseline, settings.size_rate)
    if uses_ascent(settings):
        best.size = Size.of(refined.box)
    is_clear = seen.peak.strength > baseline.usual_strength - settings.learn_margin and is_settled(target, settings)
    estimate = Estimate(Verdict.NORMAL if is_clear else Verdict.UNCERTAIN, seen.response, seen.peak, refined)
    return estimate.with_box(best.box_at(refined.box.center, target.image_size))


@timed("uncertainty")
def assess(
    target: TargetState,
    estimate: Estimate,
    measurements: Measurements,
    assignment: Assignment,
    settings: TrackerSettings,
) -> TrackResult:
    """The state, confidence and covariance."""
    associator, best = target.associator, target.associator.best
    report = AssociationReport(
        track_id=best.id,
        summary=summarize(best, estimate.box, measurements, target.model.first_iou_logit)._replace(
            swelling=target.flow.swelling
        ),
        motion_variance=associator.variance_about(estimate.box),
        costs=associator.costs(assignment, estimate.turn),
        reasons=assignment.reasons,
        opinion=target.opinion.cues(best.id),
    )
    return target.assess(estimate, report, settings)
