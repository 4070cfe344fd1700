"""Many runs from the same footage: more starts, backward, from sloppy boxes and under stress."""

import math
import zlib
from collections.abc import Collection, Iterable, Iterator
from itertools import zip_longest
from typing import TypeVar

import numpy as np

from prdimp_ros.errors import SettingError
from prdimp_ros.evaluation.metrics import rows_by_video
from prdimp_ros.evaluation.protocols import Tick, one_pass
from prdimp_ros.evaluation.reel import Reel
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.evaluation.scoring import Scored
from prdimp_ros.evaluation.stresses import STRESSES, Stress
from prdimp_ros.evaluation.track import AnyTracker
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.io.datasets.crowd import is_in_a_crowd
from prdimp_ros.io.datasets.sequence import SHORTEST_RUN

SLOPPY = ("loose", "shifted")
KINDS = ("plain", "crowd", "backward", *SLOPPY, *(name for name in STRESSES if name != "plain"))
STRESS_LENGTH = 120
LOOSE, SHIFT = 1.6, 0.25
QUICK_RUNS = 12
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_Item = TypeVar("_Item")


def runs_of(
    sequences: Iterable[Sequence],
    *,
    starts: int = 1,
    start_every: int | None = None,
    backward: bool = False,
    sloppy: bool = False,
    stresses: Collection[str] = (),
    length: int | None = None,
    reel: Reel | None = None,
) -> list[Run]:
    """A run of each kind from each start of each sequence, except where the footage does not suit the kind.

    The kinds are `stresses`, or else `plain`, and with `backward` and `sloppy` those too. `start_every`, in frames,
    replaces `starts`. A run takes at most `length` frames: by default all, or `STRESS_LENGTH` if there are stresses.
    Played in this order, the runs decode each video once.
    """
    if unknown := [name for name in stresses if name not in STRESSES]:
        raise SettingError(f"unknown stress {unknown[0]!r}; choose from {', '.join(STRESSES)}")
    if any(count is not None and count < 1 for count in (starts, start_every, length)):
        raise SettingError("starts, start_every and length must be at least 1")
    kinds = [*dict.fromkeys(stresses or ["plain"]), *["backward"] * backward, *SLOPPY * sloppy]
    length, reel, runs = length or (STRESS_LENGTH if stresses else None), reel or Reel(), []
    for sequence in sequences:
        for kind in kinds:
            for index, numbers in enumerate(_courses(sequence, kind == "backward", starts, start_every)):
                run = _run(sequence, kind, numbers[:length], index > 0, reel)
                if run is not None:
                    runs.append(run)
    return runs


def as_runs(sequences: list[Sequence]) -> list[Sequence]:
    """Each identity of a crowd as one run, from plain view until it has left. Other sequences stay as they are."""
    reel = Reel()
    return [run for s in sequences for run in (runs_of([s], reel=reel) if is_in_a_crowd(s) else [s])]


def play(tracker: AnyTracker, run: Sequence, tick: Tick = int) -> Scored:
    """One pass of any tracker. `tick` is called for each frame."""
    return Scored.of(one_pass(tracker, run, tick), run)


def quick_subset(runs: list[Run]) -> list[Run]:
    """A few runs of each kind, shared evenly among the videos, and spread over each one's runs."""
    chosen: set[Run] = set()
    for kind in {run.kind for run in runs}:
        own = [run for run in runs if run.kind == kind]
        videos = [_spread([own[row] for row in rows]) for rows in rows_by_video(run.video for run in own)]
        in_turn = [run for turn in zip_longest(*_spread(videos)) for run in turn if run is not None]
        chosen.update(in_turn[: QUICK_RUNS * (2 if kind == "crowd" else 1)])
    return [run for run in runs if run in chosen]


def _spread(items: list[_Item]) -> list[_Item]:
    """Reordered so that any first few come from all along the list."""
    return [items[i] for i in np.argsort(np.arange(len(items)) * _GOLDEN_RATIO % 1)]


def _courses(sequence: Sequence, backward: bool, starts: int, every: int | None) -> Iterator[np.ndarray]:
    """For each start, the numbers of the frames from there on."""
    fair, step = sequence.fair_starts(backward), -1 if backward else 1
    if not len(fair):
        return
    end = sequence.last_frame(backward)
    spacing = every or math.ceil((abs(end - fair[0]) + 1) / starts)
    chosen = [int(fair[0])]
    for frame in fair[np.abs(end - fair) >= SHORTEST_RUN].tolist():
        if abs(frame - chosen[-1]) >= spacing:
            chosen.append(frame)
    yield from (np.arange(first, end + step, step) for first in chosen)


def _run(sequence: Sequence, kind: str, numbers: np.ndarray, later_start: bool, reel: Reel) -> Run | None:
    stress, first = STRESSES.get(kind, Stress), int(numbers[0])
    numbers = numbers[stress.kept_steps(len(numbers))]
    if (kind != "plain" or later_start) and np.isnan(sequence.boxes[numbers[1:]]).all():
        return None  # there would be nothing to score
    name = sequence.name + f"+{kind}" * (kind != "plain") + f"@{first}" * later_start
    box = Box(*sequence.boxes[first].tolist()) if later_start or kind == "backward" else sequence.start()[1]
    shown_kind = "crowd" if kind == "plain" and is_in_a_crowd(sequence) else kind
    run = Run(name, shown_kind, sequence, numbers, box, stress, reel)
    if not run.stress.suits():
        return None
    run.first_box = sloppy_box(run.stress.first_box(box), kind, name)
    return run


def sloppy_box(box: Box, kind: str, name: str) -> Box:
    if kind == "loose":
        return Box.from_center(*box.center, LOOSE * box.w, LOOSE * box.h)
    if kind == "shifted":
        angle = np.random.default_rng(zlib.crc32(name.encode(errors="replace"))).uniform(0, 2 * math.pi)
        return Box(box.x + SHIFT * box.w * math.cos(angle), box.y + SHIFT * box.h * math.sin(angle), box.w, box.h)
    return box
