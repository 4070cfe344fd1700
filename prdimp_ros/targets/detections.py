"""A detector's latest messages, which come late and at their own rate."""

import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.targets.ids import MAX_ID_LENGTH
from prdimp_ros.tracking.measurement.constants import OLDEST_DETECTION

KEPT_MESSAGES = 128  # four seconds of a detector at 30 Hz: longer than a tap on the page takes to arrive
OLDEST_PICK_SECONDS = 3.0  # behind the newest image; a box that is older shows where something no longer is
_MOST_LISTED = 20  # ids in a refusal


class Found(NamedTuple):
    """One object, in the image's pixels."""

    box: Box
    score: float
    class_id: str
    id: str


@dataclass(frozen=True, eq=False)
class Detections:
    """One message."""

    stamp: int
    """That of the image which the detector saw, in nanoseconds. Zero if images have none."""
    found: Sequence[Found]
    evidence: Sequence[Found] | None = None
    """Those of the targets' class. None if the message says nothing of the targets."""
    restarts: Sequence[Found] = ()
    """Those on which the default target may restart, if it is lost."""
    arrival: float = field(default_factory=time.monotonic)

    def rows(self) -> list[tuple[float, ...]]:
        """As `Tracker.suggest` takes them."""
        return [(*each.box, each.score) for each in self.found]

    def is_due(self, newest: int) -> bool:
        """Whether its image has come, given the newest one's stamp."""
        return self.stamp <= newest or not newest


class DetectorHistory:
    """The manager's lock guards it."""

    def __init__(self) -> None:
        self._kept: deque[Detections] = deque(maxlen=KEPT_MESSAGES)
        self._unused: deque[Detections] = deque(maxlen=KEPT_MESSAGES)
        self._restarts: deque[Detections] = deque(maxlen=KEPT_MESSAGES)
        self._numbers = count(1)
        self.used = 0
        """How many messages have gone to the trackers."""

    def add(self, message: Detections) -> Detections:
        """Gives it back with an id of its own for each object: detectors leave ids empty, or put the class there."""
        counts = Counter(each.id for each in message.found)
        found = [
            each
            if counts[each.id] == 1 and 0 < len(each.id) <= MAX_ID_LENGTH
            else each._replace(id=f"#{next(self._numbers)}")
            for each in message.found
        ]
        self._kept.append(message := replace(message, found=found))
        if message.evidence is not None:
            self._unused.append(message)
        if message.restarts:
            self._restarts.append(message)
        return message

    def take_evidence(self, newest: int, is_used: bool) -> Detections | None:
        """The latest message that is due at that stamp. None is given twice, and those before it are dropped."""
        message = _take(self._unused, newest)
        self.used += is_used and message is not None
        return message

    def has_restarts(self, newest: int) -> bool:
        return any(message.is_due(newest) for message in self._restarts)

    def take_restarts(self, newest: int) -> Detections | None:
        return _take(self._restarts, newest)

    def find(self, detection_id: str, stamp: int, now: float) -> tuple[Found, int]:
        """The newest detection of that id, and its stamp. A `stamp` other than zero names its message.

        `now` is when the newest image arrived, so that the boxes of a paused bag do not grow old.
        """
        recent = [each for each in reversed(self._kept) if now - each.arrival <= OLDEST_PICK_SECONDS]
        if not recent:
            raise PrdimpError(f"nothing has come from a detector in the last {OLDEST_PICK_SECONDS:.0f} s")
        if not (meant := [each for each in recent if stamp in (0, each.stamp)]):
            raise PrdimpError("no recent message of the detector has that stamp")
        for message in meant:
            if found := next((each for each in message.found if each.id == detection_id), None):
                return found, message.stamp
        ids = ", ".join(each.id for each in meant[0].found[:_MOST_LISTED]) or "none"
        raise PrdimpError(f"there is no detection {detection_id[:MAX_ID_LENGTH]!r}; the newest are: {ids}")

    def about(self, stamp: int, arrival: float) -> Detections | None:
        """The message that is nearest to an image, if it is near enough to show the same scene."""

        def gap(message: Detections) -> float:
            return abs(message.stamp - stamp) / 1e9 if stamp and message.stamp else abs(message.arrival - arrival)

        nearest = min(reversed(self._kept), key=gap, default=None)
        return nearest if nearest and gap(nearest) <= OLDEST_DETECTION else None

    def clear(self) -> None:
        for messages in (self._kept, self._unused, self._restarts):
            messages.clear()


def _take(messages: deque[Detections], newest: int) -> Detections | None:
    taken = next((each for each in reversed(messages) if each.is_due(newest)), None)
    while taken and messages.popleft() is not taken:
        pass
    return taken
