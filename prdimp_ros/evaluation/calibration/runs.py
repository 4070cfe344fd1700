"""Calibrating a model on labelled sequences, and checking the result on sequences left out of the fit."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.calibration.fit import Samples, fit_calibration
from prdimp_ros.evaluation.metrics import overlaps
from prdimp_ros.evaluation.protocols import Tick, one_pass
from prdimp_ros.evaluation.scoring import HIT, Scored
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


def left_out_runs(
    model: ModelFile, make_tracker: MakeTracker, sequences: list[Sequence], samples: list[Samples], tick: Tick
) -> Iterator[Scored]:
    """Track each sequence again, under a fit that has not seen it.

    The state decides when the memory learns, so replaying the first pass's evidence would not be the same.
    """
    folds = min(len(sequences), MOST_FOLDS)
    if folds < 2:
        raise DataError("leaving a sequence out needs at least two")
    for fold in range(folds):
        tracker = make_tracker(calibrated(model, [s for i, s in enumerate(samples) if i % folds != fold]))
        for sequence in sequences[fold::folds]:
            yield Scored(one_pass(tracker, sequence, tick), sequence.labels, sequence.image_size, False)
