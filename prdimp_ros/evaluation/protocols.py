"""The two ways of running a tracker over a sequence."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.polygons import box_of_equal_area, corners, polygon_overlap
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.evaluation.track import AnyTracker, Event, Stamped, Track, takes_detections, takes_hints
from prdimp_ros.geometry import Box
from prdimp_ros.io.datasets import Labels, Sequence
from prdimp_ros.io.video.frames import Frame
from prdimp_ros.tracking.frame import FROZEN_PICTURE
from prdimp_ros.tracking.target import log as target_log

RESTART_DELAY = 5
Tick = Callable[[], object]


def _step(
    track: Track,
    tracker: Stamped,
    frame: Frame,
    box: Box | None = None,
    detections: np.ndarray | None = None,
    world: Any = None,
) -> None:
    given = ({} if detections is None else {"detections": detections}) | (world.hints(frame) if world else {})
    began = time.perf_counter()
    if box is None:
        answer = tracker.update(frame.image, stamp=frame.stamp, **given)
    else:
        answer = tracker.init(frame.image, box, stamp=frame.stamp)
    track.ms[frame.index] = (time.perf_counter() - began) * 1000
    track.record(frame.index, Event.UPDATE if box is None else Event.INIT, answer)
    track.stamps[frame.index] = frame.stamp_ns
    if box is not None:
        track.boxes[frame.index] = box  # unclipped, as the benchmarks score it
    if world:
        world.follow(frame, answer)


def _detections_for(tracker: AnyTracker, sequence: Sequence) -> Callable[[int], np.ndarray | None]:
    return sequence.detections if takes_detections(tracker) else lambda _: None


@contextmanager
def _staged_faults_unlogged(sequence: Sequence) -> Iterator[None]:
    """A stress that blanks the picture would have the tracker warn of a frozen camera in every run."""

    def is_logged(record: logging.LogRecord) -> bool:
        return not (isinstance(sequence, Run) and record.msg == FROZEN_PICTURE)

    target_log.addFilter(is_logged)
    try:
        yield
    finally:
        target_log.removeFilter(is_logged)


def one_pass(tracker: AnyTracker, sequence: Sequence, tick: Tick) -> Track:
    """Start once, and never help."""
    (start, box), track, started = sequence.start(), Track.blank(len(sequence.boxes)), False
    stamped = Stamped(sequence.stress.mounted(tracker) if isinstance(sequence, Run) else tracker)
    detections = _detections_for(tracker, sequence)
    world = sequence.world.start() if sequence.world and takes_hints(tracker) else None
    with _staged_faults_unlogged(sequence):
        for frame in sequence.frames():
            if frame.index >= start:
                if not started and frame.index > start and sequence.visible[frame.index]:
                    box = Box(*sequence.boxes[frame.index].tolist())  # the first box's own frame cannot be read
                _step(track, stamped, frame, None if started else box, detections(frame.index), world)
                started = True
            tick()
    if not started:
        raise DataError(f"{sequence.media}: no readable frame from frame {start} on")
    track.hold_gaps(start)
    return track


def true_outline(labels: Labels, frame: int) -> np.ndarray:
    return labels.polygons.get(frame, corners(labels.boxes[frame]))


def with_restarts(tracker: AnyTracker, sequence: Sequence, tick: Tick) -> Track:
    """VOT's protocol: no overlap is a failure, and the tracker is given the true box five frames later."""
    labels, track, stamped = sequence.labels, Track.blank(len(sequence.boxes)), Stamped(tracker)
    labelled = ~np.isnan(labels.boxes[:, 0])
    if labelled.sum() < 2:
        raise DataError(f"{sequence.media}: the restart protocol needs labels")
    restart: int | None = 0
    detections = _detections_for(tracker, sequence)
    for frame in sequence.frames():
        index = frame.index
        if restart is None:
            _step(track, stamped, frame, None, detections(index))
            size = frame.image.shape[1], frame.image.shape[0]
            if labelled[index] and not polygon_overlap(track.boxes[index], true_outline(labels, index), size):
                track.events[index], restart = Event.FAILURE, index + RESTART_DELAY
        elif index >= restart and labelled[index]:
            _step(track, stamped, frame, box_of_equal_area(true_outline(labels, index)))
            restart = None
        tick()
    return track


PROTOCOLS = {"one-pass": one_pass, "restart": with_restarts}


def usual_protocol(sequences: list[Sequence]) -> str:
    """Restarts for VOT's short-term sets; the long-term ones are told by their absent targets."""

    def has_absences(sequence: Sequence) -> bool:
        try:
            return bool(sequence.absent.any())
        except DataError:
            return False  # reported when its turn comes

    short_term = all(s.layout == "vot" for s in sequences) and not any(map(has_absences, sequences))
    return "restart" if short_term else "one-pass"
