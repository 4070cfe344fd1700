"""Several targets through one frame, sharing what they can."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from prdimp_ros.runtime.runtime import Features, Runtime
from prdimp_ros.runtime.threads import side_by_side
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.camera import CameraMotion
from prdimp_ros.tracking.result import TrackResult
from prdimp_ros.tracking.target import Aim, Target


class Member(NamedTuple):
    target: Target
    settings: TrackerSettings
    runtime: Runtime


def follow_together(
    members: Sequence[Member], image: np.ndarray, stamp: float | None, hint: CameraMotion | None, pool: Executor | None
) -> list[Future[TrackResult]]:
    targets = [member.target for member in members]
    rivals = [target.rivals_among(targets) for target in targets]  # before any of them moves on
    futures: list[Future[Any]] = []
    aims: dict[int, Aim] = {}
    guide, longest_waiting = None, max(targets, key=lambda target: target.glances, default=None)
    for index, (target, settings, _) in enumerate(members):
        futures.append(_at_once(target.aim, image, settings, stamp, hint, rivals[index], guide))
        if futures[index].exception() is None:
            aims[index] = futures[index].result()._replace(has_turn=target is longest_waiting)
            guide = guide or (target if settings.mode != "paper" else None)
    ready = _batched(members, aims)
    for index, aim in aims.items():
        conclude = partial(targets[index].conclude, aim, ready.get(index, ()))
        futures[index] = pool.submit(side_by_side()(conclude)) if pool and len(aims) > 1 else _at_once(conclude)
    wait(futures)
    return futures


def _batched(members: Sequence[Member], aims: dict[int, Aim]) -> dict[int, list[tuple[np.ndarray, Features]]]:
    """On a CPU a batch is no faster, and one target's network is better run beside another's Python."""
    ready: dict[int, list[tuple[np.ndarray, Features]]] = {}
    for runtime in {member.runtime for member in members if member.runtime.engine.device != "cpu"}:
        own = [index for index in aims if members[index].runtime is runtime]
        patches = [crop.cut(aims[index].image) for index in own for crop in aims[index].crops]
        made = zip(patches, runtime.batch_features(patches) if patches else (), strict=True)
        ready |= {index: [next(made) for _ in aims[index].crops] for index in own}
    return ready


def _at_once(function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future
