"""Running contenders over sequences: in parallel, and on past a broken one."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from prdimp_ros.errors import DataError, PrdimpError
from prdimp_ros.evaluation.breaks import Break, SwapStrip, break_picture, find_breaks, swap_strips
from prdimp_ros.evaluation.contenders import Contender, Model, Plan
from prdimp_ros.evaluation.metrics import mean, rows_by_video
from prdimp_ros.evaluation.protocols import Tick
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.evaluation.scoring import Scored
from prdimp_ros.evaluation.variety import as_runs
from prdimp_ros.evaluation.world import WorldTrack, locate_track
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.runtime.processes import WorkerCrashError, in_workers
from prdimp_ros.runtime.threads import available_cores

PICTURES_PER_TRACK = 3
STRIPS_PER_TRACK = 8
_MOST_IN_A_JOB = 12
_log = logging.getLogger(__name__)


@dataclass
class Outcome:
    """One sequence's results, by contender."""

    name: str
    runs: dict[str, list[Scored]] = field(default_factory=dict)
    """One for each seed."""
    breaks: dict[str, list[Break]] = field(default_factory=dict)
    """Those of the first seed."""
    errors: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    swaps: dict[str, list[SwapStrip]] = field(default_factory=dict)
    """Those of the first seed."""
    video: str = ""
    kind: str = "plain"
    numbers: np.ndarray | None = None
    """For a run, each frame's place in its footage."""
    world: dict[str, WorldTrack] = field(default_factory=dict)
    """Of the first seed, if the sequence has true poses."""

    def __post_init__(self) -> None:
        self.video = self.video or self.name

    @classmethod
    def of(cls, sequence: Sequence) -> "Outcome":
        if isinstance(sequence, Run):
            return cls(sequence.name, video=sequence.video, kind=sequence.kind, numbers=sequence.numbers)
        return cls(sequence.name, video=sequence.video)

    def number(self, frame: int) -> int:
        return frame if self.numbers is None else int(self.numbers[frame])


def _explain(error: Exception) -> str:
    return str(error) if isinstance(error, PrdimpError | OSError) else f"{type(error).__name__}: {error}"


def run_sequence(sequence: Sequence, contenders: list[Contender], plan: Plan, tick: Tick = int) -> Outcome:
    outcome, restarts = Outcome.of(sequence), plan.protocol == "restart"
    for contender in contenders:
        try:
            tracks = contender.tracks(sequence, plan, tick)
            runs = [Scored.of(track, sequence, restarts) for track in tracks]
            if sequence.world and sequence.world.truth is not None:
                outcome.world[contender.name] = locate_track(sequence.world, tracks[0])
            outcome.runs[contender.name], outcome.breaks[contender.name] = runs, find_breaks(runs[0])
            outcome.swaps[contender.name] = swap_strips(runs[0])
        except Exception as error:  # whatever it is, the other sequences are still worth running
            _log.debug("%s failed on %s", contender.name, sequence.name, exc_info=True)
            outcome.errors[contender.name] = _explain(error)
    if plan.pictures and outcome.runs:
        try:
            _add_pictures(sequence, outcome)
        except (PrdimpError, OSError) as error:
            sequence.note(f"{sequence.name}: some pictures are missing: {error}")
    outcome.notes = sequence.notes
    return outcome


def _add_pictures(sequence: Sequence, outcome: Outcome) -> None:
    breaks = [(name, b) for name, found in outcome.breaks.items() for b in found[:PICTURES_PER_TRACK]]
    strips = [(name, s) for name, found in outcome.swaps.items() for s in found[:STRIPS_PER_TRACK]]
    for frame in sequence.frames_at({b.first for _, b in breaks} | {f for _, s in strips for f in s.frames}):
        truth = sequence.boxes[frame.index]
        given = {name: runs[0].track.boxes[frame.index] for name, runs in outcome.runs.items()}
        for name, stretch in breaks:
            if stretch.first == frame.index:
                stretch.picture = break_picture(frame.image, given[name], truth)
        for name, strip in strips:
            if frame.index in strip.frames:
                strip.pictures[frame.index] = break_picture(frame.image, given[name], truth)


def run_all(
    sequences: list[Sequence], contenders: list[Contender], plan: Plan, jobs: int = 1, progress: bool = False
) -> list[Outcome]:
    """An outcome for each sequence, in order."""
    jobs, outcomes = min(jobs, len(sequences)), {}
    hidden = None if progress else True  # None hides the bar only from pipes
    with tqdm(total=len(sequences), unit="sequence", disable=hidden, leave=False) as bar:
        finished = (
            _in_turn(sequences, contenders, plan, hidden)
            if jobs <= 1
            else _in_parallel(sequences, contenders, plan, jobs)
        )
        for index, outcome in finished:
            outcomes[index] = outcome
            bar.update()
    return [outcomes[index] for index in sorted(outcomes)]


def _in_turn(
    sequences: list[Sequence], contenders: list[Contender], plan: Plan, hidden: bool | None
) -> Iterator[tuple[int, Outcome]]:
    for index, sequence in enumerate(sequences):
        with tqdm(desc=sequence.name, unit="frame", disable=hidden, leave=False) as bar:
            outcome = run_sequence(sequence, contenders, plan, bar.update)
        yield index, outcome


def _in_parallel(
    sequences: list[Sequence], contenders: list[Contender], plan: Plan, jobs: int
) -> Iterator[tuple[int, Outcome]]:
    """A decoder's crash takes only its own batch with it."""
    plan = replace(plan, threads=plan.threads or max(available_cores() // jobs, 1))
    batches = batches_by_footage(sequences)
    calls = [([sequences[index] for index in batch], contenders, plan) for batch in batches]
    with closing(in_workers(_run_batch, calls, jobs)) as finished:
        for number, outcomes in finished:
            if isinstance(outcomes, WorkerCrashError):
                errors = {contender.name: str(outcomes) for contender in contenders}
                outcomes = [replace(Outcome.of(sequences[index]), errors=errors) for index in batches[number]]
            yield from zip(batches[number], outcomes, strict=True)


def batches_by_footage(sequences: list[Sequence]) -> list[list[int]]:
    """Runs on the same footage go to one worker together, which then decodes it once."""
    together = rows_by_video(sequence.footage for sequence in sequences)
    return [rows[i : i + _MOST_IN_A_JOB] for rows in together for i in range(0, len(rows), _MOST_IN_A_JOB)]


def _run_batch(sequences: list[Sequence], contenders: list[Contender], plan: Plan) -> list[Outcome]:
    return [run_sequence(sequence, contenders, plan) for sequence in sequences]


class SequenceResult(NamedTuple):
    name: str
    success_auc: float
    """From 0 to 1, averaged over the seeds."""
    runs: list[Scored]
    """One for each seed, with `.track` and `.labels`. `scoring.figures` takes any list of these."""


def run_model(
    model: str | Path,
    sequences: list[Sequence],
    *,
    seeds: int = 1,
    jobs: int = 1,
    device: str = "auto",
    backend: str = "auto",
    threads: int | None = None,
    store: Path | None = None,
    progress: bool = False,
    **settings: Any,
) -> list[SequenceResult]:
    """One pass of a model over each sequence. Here a broken sequence is an error."""
    contender, plan = (Model("model", str(model), device, backend, settings), Plan("one-pass", seeds, threads, store))
    contender.describe(plan)
    sequences = as_runs(sequences)
    results = []
    for outcome in run_all(sequences, [contender], plan, jobs, progress):
        if outcome.errors:
            raise DataError(f"{outcome.name}: {outcome.errors[contender.name]}")
        runs = outcome.runs[contender.name]
        auc = mean([np.mean(run.curves["success"]) for run in runs])
        results.append(SequenceResult(outcome.name, auc, runs))
    return results
