"""Calibrating a model on labelled sequences, and checking the result on videos left out of the fit."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.calibration.fit import Samples, fit_calibration
from prdimp_ros.evaluation.metrics import overlaps
from prdimp_ros.evaluation.protocols import Tick, one_pass
from prdimp_ros.evaluation.scoring import HIT, Scored
from prdimp_ros.evaluation.variety import play
from prdimp_ros.geometry import Box, to_center_form
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.tracking.calibration import SPREADS, spread_parts
from prdimp_ros.tracking.evidence import CUES
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.tracker import Tracker

MOST_FOLDS = 32
MakeTracker = Callable[[ModelFile], Tracker]


class _Recorder:
    """A tracker that keeps what the fit needs of each answer."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.cues: list[list[float]] = []
        self.parts: list[np.ndarray] = []

    def init(self, image: np.ndarray, box: Box) -> TrackResult:
        return self._tracker.init(image, box)

    def update(self, image: np.ndarray) -> TrackResult:
        result = self._tracker.update(image)
        assert result.evidence is not None
        self.cues.append([result.evidence.cues[name] for name in CUES])
        self.parts.append(spread_parts(result.evidence, result.box))
        return result


def gather(tracker: Tracker, sequence: Sequence, tick: Tick) -> Samples:
    recorder = _Recorder(tracker)
    track = one_pass(recorder, sequence, tick)
    updated = np.flatnonzero(track.states != "")[1:]
    boxes, truth = track.boxes[updated], sequence.boxes[updated]
    errors = (to_center_form(truth) - to_center_form(boxes)) / np.tile(boxes[:, 2:], 2)
    errors[track.states[updated] == State.LOST.value] = np.nan
    judged = ~np.isnan(truth[:, 0]) | sequence.absent[updated]
    cues, parts = (np.reshape(recorder.cues, (-1, len(CUES))), np.reshape(recorder.parts, (-1, len(SPREADS) - 1, 4, 4)))
    return Samples(judged, cues, overlaps(boxes, truth) > HIT, parts, errors)


def calibrated(model: ModelFile, samples: list[Samples]) -> ModelFile:
    frames = sum(int(sequence.judged.sum()) for sequence in samples)
    fitted = fit_calibration(samples, CUES, model.settings.uncertain_below)
    record: dict[str, Any] = fitted.to_record() | {"sequences": len(samples), "frames": frames}
    return dataclasses.replace(model, calibration=record)


def refitted(
    model: ModelFile,
    make_tracker: MakeTracker,
    sequences: list[Sequence],
    samples: list[Samples],
    rounds: int,
    tick: Tick,
) -> ModelFile:
    """A fit to `samples`, and then to the tracks that each fit gives: the confidence steers what is learned."""
    fitted = calibrated(model, samples)
    for _ in range(rounds - 1):
        tracker = make_tracker(fitted)
        fitted = calibrated(model, [gather(tracker, sequence, tick) for sequence in sequences])
    return fitted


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
) -> Iterator[Scored]:
    """Track each sequence, fold by fold, under a fit that owes nothing to its video.

    For that, `samples` must have been gathered under a `model` that was not fitted on any of these videos.
    """
    numbers = fold_numbers(sequences, folds)
    if len(set(numbers)) < 2:
        raise DataError("leaving a video out needs at least two")
    for fold in sorted(set(numbers)):
        kept = [index for index, number in enumerate(numbers) if number != fold]
        fitted = refitted(model, make_tracker, [sequences[i] for i in kept], [samples[i] for i in kept], rounds, tick)
        tracker = make_tracker(fitted)
        yield from (play(tracker, s, tick) for s, number in zip(sequences, numbers, strict=True) if number == fold)
