"""Timing several trackers on the same frames. They take short turns, so a busy spell slows them alike."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box
from prdimp_ros.speed.entrants import Entrant, Lane, Timing

_TURN = 10


def race(entrants: list[Entrant], images: Iterator[np.ndarray], box: Box) -> list[dict[str, Any]]:
    first = list(islice(images, 1))
    with ExitStack() as stack:
        lanes = [stack.enter_context(closing(Lane(entrant))) for entrant in entrants]
        rows = [{"name": lane.entrant.name, "threads": lane.entrant.threads} for lane in lanes]
        timings: list[list[Timing]] = [[] for _ in lanes]
        for lane, row in zip(lanes, rows, strict=True):
            row |= lane.call("start", lane.entrant)
            row["first_box_ms"] = sum(timing.ms for timing in lane.call("step", first, box))
        while turn := list(islice(images, _TURN)):
            for lane, own in zip(lanes, timings, strict=True):
                own += lane.call("step", turn)
        if not timings[0]:
            raise DataError("a benchmark needs at least two frames")
        return [
            row | summarize(own) | _overruns(own, lane.entrant) | {"peak_memory_mb": lane.call("peak_memory_mb")}
            for lane, row, own in zip(lanes, rows, timings, strict=True)
        ]


def _overruns(timings: list[Timing], entrant: Entrant) -> dict[str, float]:
    budget = float(entrant.settings.get("budget_ms", 0))
    return {"over_budget": float(np.mean([timing.ms > budget for timing in timings]))} if budget else {}


def summarize(timings: list[Timing]) -> dict[str, Any]:
    """`p50_ms`, `p99_ms` and the stages are of the frames whose state was `tracking`, or of all if there were none."""
    tracked = [timing for timing in timings if timing.tracking]
    counted = tracked or timings
    p50, p99 = np.percentile([timing.ms for timing in counted], [50, 99]).tolist()
    every = [timing.ms for timing in timings]
    return {
        "frames": len(timings),
        "tracking_frames": len(tracked),
        "p50_ms": p50,
        "p99_ms": p99,
        "mean_ms": float(np.mean(every)),
        "all_p50_ms": float(np.median(every)),
        "all_p99_ms": float(np.percentile(every, 99)),
        "stage_ms": {name: float(np.mean([t.stages[name] for t in counted])) for name in counted[0].stages},
    }
