"""A track's error in metres, against a bag's true poses."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from prdimp_ros.evaluation.metrics import mean
from prdimp_ros.evaluation.track import Event, Track
from prdimp_ros.geometry import Box
from prdimp_ros.io.world_messages import CHI2_90
from prdimp_ros.targets.world import View
from prdimp_ros.tracking.result import State

if TYPE_CHECKING:
    from prdimp_ros.io.bags.world import BagWorld

_VELOCITY_SECONDS = 0.25  # before and after a frame, over which the truth's own jitter averages out of its velocity


@dataclass(frozen=True, eq=False)
class WorldTrack:
    """Arrays with an entry for each frame from the first box on, over the ground: x and y. NaN is unknown."""

    frame_id: str
    seconds: np.ndarray
    truth: np.ndarray
    cameras: np.ndarray
    """With z too, from the truth's height."""
    positions: np.ndarray
    velocities: np.ndarray
    covariances: np.ndarray
    is_coasting: np.ndarray

    def figures(self) -> dict[str, Any]:
        """Errors are horizontal, since a true pose is seldom at the target's feet."""
        offsets = self.positions - self.truth
        errors, has_truth = np.linalg.norm(offsets, axis=1), ~np.isnan(self.truth[:, 0])
        scored = ~np.isnan(errors)
        ranges = np.linalg.norm(self.cameras - np.column_stack([self.truth, np.zeros(len(errors))]), axis=1)
        weighed = np.linalg.solve(self.covariances[scored], offsets[scored, :, None])[:, :, 0]
        return {
            "frames": int(has_truth.sum()),
            "located": mean(scored[has_truth]),
            "coasting": mean(self.is_coasting[scored]),
            "error_median": _quantile(errors, 0.5),
            "error_rms": _root_mean_square(errors),
            "error_p95": _quantile(errors, 0.95),
            "error_over_range": _quantile(errors / ranges, 0.5),
            "velocity_error_rms": _root_mean_square(np.linalg.norm(self.velocities - self._true_velocities(), axis=1)),
            "coverage90": mean((weighed * offsets[scored]).sum(1) <= CHI2_90[2]),
        }

    def _true_velocities(self) -> np.ndarray:
        steps = np.diff(self.seconds)
        period = np.median(steps[steps > 0]) if (steps > 0).any() else math.inf
        reach, frames = max(round(_VELOCITY_SECONDS / period), 1), np.arange(len(self.seconds))
        before, after = np.maximum(frames - reach, 0), np.minimum(frames + reach, len(frames) - 1)
        spans = self.seconds[after] - self.seconds[before]
        return (self.truth[after] - self.truth[before]) / np.where(spans > 0, spans, np.nan)[:, None]


def _quantile(values: np.ndarray, share: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else math.nan


def _root_mean_square(values: np.ndarray) -> float:
    return math.sqrt(mean(values[np.isfinite(values)] ** 2))


def locate_track(world: "BagWorld", track: Track) -> WorldTrack:
    """Any tracker's boxes go through the same locator. One that has no states is taken to be `tracking`."""
    run, count, truth = world.start(), len(track.events), world.truth
    assert truth is not None
    cameras, states, covariances = np.full((count, 3), np.nan), np.full((count, 4), np.nan), np.zeros((count, 2, 2))
    is_coasting, seconds = np.zeros(count, bool), np.zeros(count)
    ran = track.events != Event.NOT_RUN
    for exposure in world.exposures():
        if not ran[frame := exposure.number]:
            continue
        seconds[frame] = exposure.stamp / 1e9
        if isinstance(view := run.view(exposure), View):
            cameras[frame] = view.pose[:3, 3] - (0, 0, truth[frame, 2])
        if fix := run.place(exposure, _result(track, frame, seconds[frame])).fix:
            states[frame], covariances[frame] = (*fix.position[:2], *fix.velocity[:2]), fix.covariance[:2, :2]
            is_coasting[frame] = fix.since_seen > 0
    run.finish()
    columns = seconds, truth[:, :2], cameras, states[:, :2], states[:, 2:], covariances, is_coasting
    return WorldTrack(world.choices.settings.target_frame, *(values[ran] for values in columns))


def _result(track: Track, frame: int, stamp: float) -> Any:
    """What the world reads of a `TrackResult`."""
    box, covariance = Box(*track.boxes[frame].tolist()), track.covariance[frame]
    has_box = track.events[frame] != Event.DROPPED and np.isfinite(box).all() and min(box.w, box.h) > 0
    is_usable = np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0
    return SimpleNamespace(
        box=box,
        state=State(track.states[frame] or State.TRACKING) if has_box else State.LOST,
        covariance=covariance if is_usable else None,
        stamp=stamp,
        since_seen=0.0,
        track_id=np.nan_to_num(track.track_ids[frame], nan=1),
    )
