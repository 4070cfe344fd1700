"""Several targets through one frame, sharing what they can."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, wait
from functools import partial
from typing import Any, NamedTuple

from prdimp_ros.geometry import overlap
from prdimp_ros.runtime.threads import side_by_side
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking import paper, pipeline
from prdimp_ros.tracking.association.track import Track
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.motion.camera import CameraState
from prdimp_ros.tracking.picture.framing import Framing
from prdimp_ros.tracking.picture.stage import PictureStage
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.search.plan import SearchPlan
from prdimp_ros.tracking.target import TargetState

Stages = Mapping[TargetState, PictureStage]


class Line(NamedTuple):
    """A mode's way through a frame."""

    predict: Callable[[TargetState, Frame], SearchPlan]
    track_frame: Callable[[TargetState, Frame, SearchPlan | None], TrackResult]


def line_of(settings: TrackerSettings) -> Line:
    module = paper if settings.mode == "paper" else pipeline
    return Line(module.predict, module.track_frame)


def track_alone(target: TargetState, frame: Frame, stage: PictureStage) -> TrackResult:
    return _finish(target, stage.present(target, frame), None, stage)


def track_together(
    frames: Mapping[TargetState, Frame], pool: Executor | None, stages: Stages | None = None
) -> list[Future[TrackResult]]:
    """Finished futures, in the targets' order. The frames hold one image, and each target's own settings."""
    targets = list(frames)
    stages = stages or {target: PictureStage() for target in targets}
    others = {target: other_targets(target, targets, stages) for target in targets}  # before any of them moves on
    longest_waiting = max(targets, key=lambda target: target.fast_frames, default=None)
    futures: dict[TargetState, Future[Any]] = {}
    planned: dict[TargetState, tuple[Frame, SearchPlan]] = {}
    cameras: dict[Framing, CameraState] = {}
    for target, given in frames.items():
        frame = given._replace(other_targets=others[target], has_turn=target is longest_waiting, targets=len(targets))
        futures[target] = _at_once(partial(_plan, target, frame, stages[target], cameras))
        if futures[target].exception() is None:
            planned[target] = futures[target].result()
    for target, (frame, plan) in _batched(planned).items():
        finish = partial(_finish, target, frame, plan, stages[target])
        futures[target] = pool.submit(side_by_side()(finish)) if pool and len(planned) > 1 else _at_once(finish)
    wait(futures.values())
    return list(futures.values())


def other_targets(target: TargetState, group: Sequence[TargetState], stages: Stages | None = None) -> list[Track]:
    """Those that it must keep off, in the user's pixels.

    Two count as different only once seen apart: a user may start both on one object.
    """
    framings = {each: stages[each].framing if stages else Framing(*each.image_size) for each in group}
    sure = {each: framings[each].box_to_user(each.result.box) for each in group if each.result.state is State.TRACKING}
    if target in sure:
        target.seen_apart_from |= {other.id for other, box in sure.items() if not overlap(box, sure[target])}
    apart = (other for other in sure if other.id in target.seen_apart_from)
    return [framings[other].track_to_user(other.associator.best.copy()) for other in apart]


def _plan(
    target: TargetState, frame: Frame, stage: PictureStage, cameras: dict[Framing, CameraState]
) -> tuple[Frame, SearchPlan]:
    """The first target that measures the camera's motion leaves it in `cameras`, for those that are framed alike."""
    frame = stage.present(target, frame)._replace(shared_camera=cameras.get(stage.framing))
    plan = line_of(frame.settings).predict(target, frame)
    if frame.settings.mode != "paper" and plan.regions:
        cameras.setdefault(stage.framing, target.camera)
    return frame, plan


def _finish(target: TargetState, frame: Frame, plan: SearchPlan | None, stage: PictureStage) -> TrackResult:
    return stage.conclude(frame, line_of(frame.settings).track_frame(target, frame, plan))


def _batched(planned: dict[TargetState, tuple[Frame, SearchPlan]]) -> dict[TargetState, tuple[Frame, SearchPlan]]:
    """On a CPU a batch is no faster, and one target's network is better run beside another's Python."""
    batched = dict(planned)
    for runtime in {target.runtime for target in planned if target.runtime.engine.device != "cpu"}:
        own = {target: each for target, each in planned.items() if target.runtime is runtime}
        patches = [region.crop.cut(frame.image) for frame, plan in own.values() for region in plan.regions]
        made = zip(patches, runtime.batch_features(patches), strict=True)
        for target, (frame, plan) in own.items():
            regions = [region._replace(batched=next(made)) for region in plan.regions]
            batched[target] = frame, plan._replace(regions=regions)
    return batched


def _at_once(function: Callable[[], Any]) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(function())
    except Exception as error:
        future.set_exception(error)
    return future
