"""Calibrating a model on labelled sequences, and checking the result on videos left out of the fit."""

import dataclasses
import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.calibration.courses import Course, course_of
from prdimp_ros.evaluation.calibration.fit import Samples, fit_calibration, opinion_weights, usefulness
from prdimp_ros.evaluation.metrics import overlaps
from prdimp_ros.evaluation.protocols import Tick, one_pass
from prdimp_ros.evaluation.runner import batches_by_footage
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.evaluation.scoring import HIT, Scored
from prdimp_ros.evaluation.track import Track
from prdimp_ros.geometry import Box, to_center_form
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.io.datasets.crowd import Identity
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.runtime.processes import WorkerCrashError, in_workers
from prdimp_ros.tracking.association.costs import AssociationCosts
from prdimp_ros.tracking.confidence.calibration import SPREAD_PARTS, UNFITTED, Calibration, spread_parts
from prdimp_ros.tracking.confidence.features import FEATURES
from prdimp_ros.tracking.confidence.identity import OPINION_CUES
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.tracker import Tracker

_log = logging.getLogger(__name__)
MOST_FOLDS = 32
_CHANCE = 0.05  # one sequence kept or lost moves a round's usefulness by a few hundredths
MakeTracker = Callable[[ModelFile], Tracker]
_Outcome = TypeVar("_Outcome")
_Runner = Callable[[Tracker, Sequence, Tick], _Outcome]


class _Recorder:
    """A tracker that keeps what the fit needs of each answer."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.cues: list[list[float]] = []
        self.opinions: list[list[float]] = []
        self.parts: list[np.ndarray] = []
        self.weighings: dict[int, AssociationCosts] = {}
        """By the answer's number. The fast path has none."""

    def init(self, image: np.ndarray, box: Box, stamp: float | None = None) -> TrackResult:
        return self._tracker.init(image, box, stamp=stamp)

    def update(
        self, image: np.ndarray, stamp: float | None = None, detections: np.ndarray | None = None
    ) -> TrackResult:
        result = self._tracker.update(image, stamp=stamp, detections=detections)
        assert result.evidence is not None
        if result.evidence.weighing:
            self.weighings[len(self.cues)] = result.evidence.weighing
        self.cues.append([result.evidence.cues[name] for name in FEATURES])
        self.opinions.append([result.evidence.cues.get(name, 0.0) for name in OPINION_CUES])
        self.parts.append(spread_parts(result.evidence, result.box))
        return result


def gather(tracker: Tracker, sequence: Sequence, tick: Tick) -> Samples:
    return recorded(tracker, sequence, tick)[1]


def recorded(tracker: Tracker, sequence: Sequence, tick: Tick) -> tuple[Track, Samples]:
    recorder = _Recorder(tracker)
    track = one_pass(recorder, sequence, tick)
    updated = np.flatnonzero(track.states != "")[1:]
    boxes, truth = track.boxes[updated], sequence.boxes[updated]
    errors = (to_center_form(truth) - to_center_form(boxes)) / np.tile(boxes[:, 2:], 2)
    errors[track.states[updated] == State.LOST.value] = np.nan
    judged = ~np.isnan(truth[:, 0]) | sequence.absent[updated]
    cues = np.reshape(recorder.cues, (-1, len(FEATURES)))
    parts = np.reshape(recorder.parts, (-1, len(SPREAD_PARTS), 4, 4))
    weighed, weighings = list(recorder.weighings), list(recorder.weighings.values())
    others = [_others(sequence, frame) for frame in updated[weighed]]
    course = course_of(weighings, truth[weighed], judged[weighed], others) if weighed else None
    by_model = int(sequence.labels.by_model[updated].sum())
    opinions = np.reshape(recorder.opinions, (-1, len(OPINION_CUES)))
    return track, Samples(judged, cues, overlaps(boxes, truth) > HIT, parts, errors, course, by_model, opinions)


def _others(sequence: Sequence, frame: int) -> np.ndarray:
    """The rest of a crowd, unless a stress has moved the picture."""
    source, number = (sequence.source, sequence.numbers[frame]) if isinstance(sequence, Run) else (sequence, frame)
    is_in_place = isinstance(source, Identity) and (source.boxes[number] == sequence.boxes[frame]).all()
    return source.others(number) if isinstance(source, Identity) and is_in_place else np.zeros((0, 4))


def gather_all(
    model: ModelFile, make_tracker: MakeTracker, sequences: list[Sequence], tick: Tick, jobs: int = 1
) -> list[tuple[Track, Samples]]:
    """Without the fast path, which adds no evidence. With several jobs, `make_tracker` must pickle."""
    whole = dataclasses.replace(model, settings=dataclasses.replace(model.settings, glances=0))
    return _run_all(recorded, whole, make_tracker, sequences, tick, jobs)


def _run_all(
    run: _Runner[_Outcome],
    model: ModelFile,
    make_tracker: MakeTracker,
    sequences: list[Sequence],
    tick: Tick,
    jobs: int,
) -> list[_Outcome]:
    if model.calibration is None:  # it tracks alike, but without the advice to calibrate
        model = dataclasses.replace(model, calibration=UNFITTED.to_record())
    tracker = make_tracker(model)  # also fills the export cache, once for all workers
    if jobs == 1:
        return [run(tracker, sequence, tick) for sequence in sequences]
    done, batches = {}, batches_by_footage(sequences)
    calls = [(run, model, make_tracker, [sequences[index] for index in batch]) for batch in batches]
    with closing(in_workers(_run_batch, calls, jobs)) as finished:
        for number, outcomes in finished:
            if isinstance(outcomes, WorkerCrashError):
                raise WorkerCrashError(f"{sequences[batches[number][0]].name}: {outcomes}")
            for index, outcome in zip(batches[number], outcomes, strict=True):
                done[index] = outcome
                for _ in sequences[index].boxes:
                    tick()
    return [done[index] for index in range(len(sequences))]


def _run_batch(
    run: _Runner[_Outcome], model: ModelFile, make_tracker: MakeTracker, batch: list[Sequence]
) -> list[_Outcome]:
    tracker = make_tracker(model)
    return [run(tracker, sequence, int) for sequence in batch]


def _calibration_of(model: ModelFile) -> Calibration:
    return UNFITTED if model.calibration is None else Calibration.from_record(model.calibration, FEATURES)


def calibrated(model: ModelFile, samples: list[Samples]) -> ModelFile:
    """With a confidence and a covariance for the `samples` that it gave. Its association stays."""
    frames = sum(int(sequence.judged.sum()) for sequence in samples)
    fitted = fit_calibration(samples, FEATURES, model.settings.uncertain_below)
    last = _calibration_of(model)
    fitted = dataclasses.replace(fitted, weights=last.weights, opinion_cues=opinion_weights(samples, last.opinion_cues))
    record: dict[str, Any] = fitted.to_record() | {"sequences": len(samples), "frames": frames}
    if by_model := sum(sequence.model_labelled for sequence in samples):
        record["model_labelled_frames"] = by_model
    return dataclasses.replace(model, calibration=record)


def refitted(
    model: ModelFile,
    make_tracker: MakeTracker,
    sequences: list[Sequence],
    samples: list[Samples],
    rounds: int,
    tick: Tick,
    jobs: int = 1,
) -> ModelFile:
    """`samples` are the first round. Each further one fits the association to all before it, and tracks again.

    A fit cannot foresee that doubt also stops the learning. So each round goes only half way to it, and is dropped
    if it tracks clearly worse. The confidence is fitted to the last kept round alone.
    """
    from prdimp_ros.evaluation.calibration.association import fit_weights  # which loads PyTorch

    courses: list[Course] = []
    best, tracking_from = calibrated(model, samples), model.settings.uncertain_below
    highest = usefulness(samples, _calibration_of(best), tracking_from)
    for _ in range(rounds - 1):
        courses += [sequence.course for sequence in samples if sequence.course is not None]
        if not courses:  # the paper's mode has no association
            break
        last = _calibration_of(best)
        weights = last.weights.halfway_to(fit_weights(courses, last.weights))
        model = dataclasses.replace(model, calibration=dataclasses.replace(last, weights=weights).to_record())
        samples = [each for _, each in gather_all(model, make_tracker, sequences, tick, jobs)]
        model = calibrated(model, samples)
        if (score := usefulness(samples, _calibration_of(model), tracking_from)) > highest - _CHANCE * abs(highest):
            best, highest = model, max(score, highest)
        else:
            _log.info("a round of fitted weights tracked worse than the one before, and is not kept")
    return best


def fold_numbers(sequences: list[Sequence], folds: int) -> list[int]:
    """Each sequence's fold. All that come from one video share it."""
    videos = list(dict.fromkeys(sequence.video for sequence in sequences))
    return [videos.index(sequence.video) % folds for sequence in sequences]


def left_out_runs(
    model: ModelFile,
    make_tracker: MakeTracker,
    sequences: list[Sequence],
    samples: list[Samples],
    tick: Tick,
    rounds: int = 1,
    folds: int = MOST_FOLDS,
    jobs: int = 1,
) -> Iterator[Scored]:
    """Track each sequence, fold by fold, under a fit that owes nothing to its video.

    For that, `samples` must have been gathered under a `model` that was not fitted on any of these videos.
    """
    numbers = fold_numbers(sequences, folds)
    if len(set(numbers)) < 2:
        raise DataError("leaving a video out needs at least two")
    for fold in sorted(set(numbers)):
        kept = [index for index, number in enumerate(numbers) if number != fold]
        seen, own = [sequences[i] for i in kept], [s for index, s in enumerate(sequences) if index not in kept]
        fitted = refitted(model, make_tracker, seen, [samples[i] for i in kept], rounds, tick, jobs)
        for sequence, track in zip(own, _run_all(one_pass, fitted, make_tracker, own, tick, jobs), strict=True):
            yield Scored(track, sequence.labels, sequence.image_size)
