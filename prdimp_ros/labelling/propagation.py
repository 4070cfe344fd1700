"""Tracking from each given box, forward and backward, a frame at a time."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, count

import numpy as np

from prdimp_ros.errors import BoxError, DataError, SamError
from prdimp_ros.geometry import Box, clip_box
from prdimp_ros.labelling import constants as const
from prdimp_ros.labelling.marks import Start
from prdimp_ros.labelling.opinions import RULE, opinion
from prdimp_ros.labelling.session import Session
from prdimp_ros.tracking.opinion.second_opinion import NO_OPINION
from prdimp_ros.tracking.result import TrackResult
from prdimp_ros.tracking.tracker import Tracker

_log = logging.getLogger(__name__)


class Propagation:
    """For one thread, which also saves and exports what it has tracked."""

    def __init__(self, session: Session, tracker: Tracker) -> None:
        self._session, self._tracker, self._read = session, tracker, session.footage.reader()
        self._running: dict[Start, Iterator[np.ndarray | None]] = {}
        self._saved_at = self._exported_at = time.monotonic()

    def advance(self) -> bool:
        """Tracks one frame. With none left it brings the exports up to date, and returns False.

        The latest passes take turns, the shortest first, so the frames next to a correction come soonest.
        """
        session, now = self._session, time.monotonic()
        latest = list(session.unfinished())[::-1][: const.MOST_RUNNING]
        self._running = {start: steps for start, steps in self._running.items() if start in latest}
        if latest and now - self._saved_at > const.SAVE_SECONDS:
            session.save()
            self._saved_at = now
        if not session.is_exported and (not latest or now - self._exported_at > const.EXPORT_SECONDS):
            self._exported_at = now  # a failure holds the tracking up only once
            session.export()
        if not latest:
            return False
        start = min(latest, key=lambda each: len(session.rows(each)) // const.TURN_FRAMES)
        steps = self._running.pop(start, None) or self._steps(start)  # one that raises is finished
        if (row := next(steps)) is not None:
            session.add_row(start, row)
        self._running[start] = steps
        return True

    def _steps(self, start: Start) -> Iterator[np.ndarray | None]:
        """The rows that the pass lacks. It yields None for each frame that it has to track again to get there."""
        rows, tracker, seconds = self._session.rows(start), self._tracker.spawn(), self._session.footage.seconds
        at, box = resumption(start, rows, self._session.footage.clip.size)
        first, replayed = start.frame_of(at), range(at + 1, len(rows))[: 2 * const.REPLAY_FRAMES]
        _checked(tracker.init(self._read(first), box, stamp=0.0))
        for at in chain(replayed, count(len(rows))):  # the rest of a long dispute has nothing to teach the tracker
            frame = start.frame_of(at)
            try:
                image = self._read(frame)
            except DataError as error:
                if not self._session.footage.media.exists():  # as when a card is pulled; the frames are not at fault
                    raise
                _log.warning("frame %d stays unlabelled: %s", frame, error)
                result = None
            else:
                result = _checked(tracker.update(image, stamp=abs(seconds[frame] - seconds[first])))
            yield opinion(result, self._session.has_sam) if at >= len(rows) else None


def _checked(result: TrackResult) -> TrackResult:
    """The tracker goes on when SAM fails, but its frames must not be saved as ones in which SAM saw nothing."""
    for warning in result.warnings:
        if warning.startswith(NO_OPINION):
            raise SamError(warning)
    return result


def resumption(start: Start, rows: np.ndarray, size: tuple[int, int]) -> tuple[int, Box]:
    """The row and box on which a pass starts again; -1 for its own start.

    The tracker's memory is not saved, so a long pass goes on from the surest of its last labels.
    """
    boxes = RULE.boxes(rows)
    labelled = np.flatnonzero(~np.isnan(boxes[:, 0]))
    if (last := labelled.max(initial=0)) > const.REPLAY_FRAMES:
        recent = labelled[labelled > last - const.REPLAY_FRAMES].tolist()
        for row in sorted(recent, key=lambda row: -rows["confidence"][row]):
            with suppress(BoxError):
                return row, clip_box(boxes[row], *size)
    return -1, start.box
