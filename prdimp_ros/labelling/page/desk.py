"""A session as its pages see it, with the tracking that goes on behind them."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from prdimp_ros.errors import PrdimpError
from prdimp_ros.labelling import constants as const
from prdimp_ros.labelling.page.views import frame_view
from prdimp_ros.labelling.propagation import Propagation
from prdimp_ros.labelling.session import Session
from prdimp_ros.segmentation.offers import Offers, checked_near, without_sam
from prdimp_ros.tracking.tracker import Tracker
from prdimp_ros.web.shots import Shot

_IDLE_SECONDS = 0.2  # how soon a request to stop is noticed
_PACE_FRAMES = 50  # that the time of a frame is averaged over
_ALONE = "SAM is not in use, so the tracker labels alone."
_log = logging.getLogger(__name__)


class Desk:
    def __init__(self, session: Session, tracker: Tracker, name: str) -> None:
        """`name` is that of a new target."""
        self.session, self.name, self._tracker = session, name, tracker
        self._read, self._reading = session.footage.reader(), threading.Lock()
        self._fault, self._is_over = "", False
        self._frames, self._pace = 0, 0.0
        """How many have been tracked, and the seconds that one takes."""

    def work(self, stop: threading.Event) -> None:
        """Tracks whatever the edits call for, until told to stop. After a fault it tries again."""
        propagation, edited = Propagation(self.session, self._tracker), self.session.edited
        while not stop.is_set():
            edited.clear()
            began = time.monotonic()
            try:
                has_tracked = propagation.advance()
            except (PrdimpError, OSError) as error:
                if str(error) != self._fault:
                    _log.warning("%s", error)
                self._fault = str(error)
                stop.wait(const.RETRY_SECONDS)
                continue
            self._fault = ""
            if has_tracked:
                self._frames += 1
                self._pace += (time.monotonic() - began - self._pace) / min(self._frames, _PACE_FRAMES)
            else:
                edited.wait(_IDLE_SECONDS)

    def end(self) -> None:
        self._is_over = True

    def shot(self, frame: int) -> Shot:
        def pixels() -> np.ndarray:
            with self._reading:
                return self._read(frame)

        return Shot(None, pixels, frame=self.session.checked_frame(frame))

    def suggest(self, shot: Shot, near: Sequence[float], on_loading: Callable[[], object]) -> Offers:
        if self.session.has_sam:
            return self._tracker.suggest(shot.pixels(), near, download=False)
        size = self.session.footage.clip.size
        return without_sam(checked_near(near, *size), *size, [], "SAM is not in use.")

    def status(self, target: int | None, frame: int) -> dict[str, Any]:
        """For a page that shows this target's timeline, and this frame."""
        session, timelines = self.session, self.session.timelines()
        clip, history = session.footage.clip, (list(session.undoable), list(session.redoable))
        undo, redo = (edits[-1].what if edits else None for edits in history)
        targets = [{"id": id, "name": line.track.label, "counts": line.counts()} for id, line in timelines.items()]
        left = sum(session.unfinished().values())
        return {
            "footage": {"name": clip.name, "count": clip.count, "rate": clip.rate},
            "targets": targets,
            "timeline": {"target": target, "runs": timelines[target].runs() if target in timelines else []},
            "view": frame_view(session, frame),
            "undo": undo,
            "redo": redo,
            "message": self._message(left, bool(targets)),
            "note": "" if session.has_sam else _ALONE,
            "is_settled": not left and session.is_exported,
            "is_fault": bool(self._fault),
            "is_over": self._is_over,
        }

    def _message(self, left: int, has_targets: bool) -> str:
        outputs = self.session.outputs
        if self._is_over:
            return "The program has ended. Run the same command again to go on."
        if self._fault:
            return f"Held up: {self._fault}"
        if left:
            seconds = left * self._pace
            wait = f", about {seconds / 60:.0f} min" if seconds > 90 else f", about {max(seconds, 1):.0f} s"
            return f"Tracking: {left:,} frames to go{wait * bool(seconds)}."
        if not has_targets:
            return "Find a frame that shows the target well, and tap it."
        if not self.session.is_exported:
            return "Writing the labels…"
        if not outputs.cvat.exists():
            return "No target has a box, so there are no labels."
        return f"Saved in {outputs.cvat.name} and {outputs.label_studio.name}."
