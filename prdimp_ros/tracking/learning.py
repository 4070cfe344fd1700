"""The last step of a frame: what is learned from it. The costly parts are left to the start of the next frame."""

from functools import partial

import numpy as np

from prdimp_ros.geometry import AnyCrop, turned
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance.constants import FIRST_IOU_EVERY, PROVISIONAL_BELIEF, RECALL_BELIEF, RECALL_EVERY
from prdimp_ros.tracking.appearance.template import Template
from prdimp_ros.tracking.budget import Work
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.measurement.candidates import candidate_at
from prdimp_ros.tracking.measurement.embedding import embed
from prdimp_ros.tracking.measurement.measurements import Measurement
from prdimp_ros.tracking.measurement.peaks import peak_at
from prdimp_ros.tracking.measurement.scores import Scores
from prdimp_ros.tracking.motion.constants import ROLL_SIMILARITY_UNIT, TURN_CONTINUITY, UPRIGHT_CREDIT
from prdimp_ros.tracking.motion.size import Size
from prdimp_ros.tracking.refinement.estimate import Estimate
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.target import TargetState
from prdimp_ros.tracking.timing import timed


@timed("learn")
def learn(target: TargetState, frame: Frame, estimate: Estimate, result: TrackResult) -> None:
    """Learn for good from a settled frame, and provisionally from a doubted track that has been followed since.

    A box that has merged with a distractor teaches nothing. Learning the wrong one would suppress the target's peak,
    and it could not win the belief back when they part.
    """
    associator, settings = target.associator, frame.settings
    best, may_learn = associator.best, not associator.is_merged
    if result.state is State.LOST:
        target.updater.withdraw()
    elif (seen := best.measurement) and is_settled(target, settings):
        distractors = associator.settle()
        if may_learn:
            target.updater.update(best, estimate.box, distractors, target.full_frames, settings)
            target.background.offer(frame.image, result.box)
        if may_learn and target.detections is not None:
            target.detector.learn(estimate.box, seen.detection)
    elif seen and may_learn and (best.is_continuous or best.continuity * best.belief > PROVISIONAL_BELIEF):
        target.updater.update_provisionally(best, estimate.box, target.full_frames, settings)
    if target.model.due_steps:
        target.budget.defer(Work.DESCENT, target.model.optimize)
    if best.measurement and target.full_frames % FIRST_IOU_EVERY == 1:
        measure = partial(target.model.measure_first_iou, estimate.response, estimate.box.center)
        target.budget.defer(Work.FIRST_IOU, measure)
    if best.measurement and best.continuity > TURN_CONTINUITY and result.state is not State.LOST:
        _learn_turn(target, frame, estimate, best.measurement)
    _learn_strangers(target, estimate.turn)


@timed("learn")
def catch_up(target: TargetState) -> None:
    target.budget.catch_up()


@timed("learn")
def use_spare_time(target: TargetState) -> None:
    target.budget.end_early(sum(target.stage_times.values()))


def is_settled(target: TargetState, settings: TrackerSettings) -> bool:
    return target.associator.is_settled(settings.settled_above)


def _learn_strangers(target: TargetState, turn: float) -> None:
    """Those that an operator has rejected, and whatever was like the likeliest find while the target was in sight."""
    finds = [track for track in target.associator.tracks if track.measurement and not track.is_continuous]
    for track in finds:
        if track.is_rejected:
            target.gallery.add_distractor(track.embedding)
    find = max(finds, key=lambda track: track.belief, default=None)
    if find and (seen := find.measurement) and find.belief > RECALL_BELIEF and find.hits >= find.next_recall:
        find.next_recall = find.hits + (RECALL_EVERY if find.hits > 1 else 2)  # a first box is often poor
        template = Template.cut(seen.response, seen.box)
        target.budget.defer(Work.RECALL, target.background.recalling(template, seen.box, seen.embedding, turn))


def _learn_turn(target: TargetState, frame: Frame, estimate: Estimate, seen: Measurement) -> None:
    if (turn := target.roll.trial()) is not None:
        crop = turned(estimate.response.crop.upright, turn)
        patch, track_id = crop.cut(frame.image), target.associator.best.id
        trial = partial(_try_turn, target, crop, patch, estimate, track_id, seen, frame.settings)
        target.budget.defer(Work.TURN_TRIAL, trial)
    target.roll.follow_target(target.flow.turn)


def _try_turn(
    target: TargetState,
    crop: AnyCrop,
    patch: np.ndarray,
    estimate: Estimate,
    track_id: int,
    seen: Measurement,
    settings: TrackerSettings,
) -> None:
    """Whether the target is more like its first frame in a `patch` with another turn."""
    if target.associator.best.id != track_id:  # the belief, or an operator, has since chosen another
        return
    roll, center, turn, tried = target.roll, estimate.box.center, crop.turn, target.model.respond_to(crop, patch)
    there = candidate_at(tried, peak_at(tried, center, settings), estimate.box, settings)
    (scores,) = target.gallery.scores([there], embed(target.runtime, patch, [crop.box_to_patch(there.box)], 0.0))
    gain = target.model.first_fit(tried, center) - target.model.first_fit(estimate.response, center)
    gain += float(Scores.of(scores - seen.scores).first_similarity) / ROLL_SIMILARITY_UNIT
    # A box that is measured upright fits better than one that is turned back, so upright stays while it works.
    gain += UPRIGHT_CREDIT * ((not turn) * max(there.iou_logit, 0) - (not estimate.turn) * max(seen.iou_logit, 0))
    before = roll.turn
    roll.decide(turn, gain)
    if roll.turn != before:  # a track's size is along the patch's axes
        target.associator.best.size = Size.of(there.box)
