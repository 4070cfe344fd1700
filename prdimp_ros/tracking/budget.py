"""Spreading the work that can wait, searching and learning, over the frames, so that none runs long."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum

from prdimp_ros.settings import TrackerSettings

_PLANNED_SHARE = 0.8  # of `budget_ms`; the rest is for what a frame takes beyond its estimate
_RISING, _FALLING = 0.3, 0.1  # per measurement; an estimate stays near the slower ones
_PASS_SHARE = 0.5  # of a frame with one patch; the first guess of what a pass takes
_LONGEST_WAIT = 30  # frames; then one piece of that kind is done in any case, or a small budget would end all learning


class Work(Enum):
    """What a frame may do beyond its first patch. The value is its usual cost, in passes of the network."""

    DESCENT = 0.6
    FIRST_IOU = 0.15
    RECALL = 1.7
    TURN_TRIAL = 1.2
    TEMPLATE_MATCH = 0.75
    PATCH = 1.0


class Budget:
    """A frame has room for a fixed count of passes, so that results repeat. `budget_ms` narrows it by the clock."""

    def __init__(self) -> None:
        self._deferred: dict[Work, Callable[[], object]] = {}
        self._passes = self._milliseconds = math.inf
        """The room that is left in this frame."""
        self._planned_ms = math.inf
        self._costs: dict[Work | None, float] = {}
        """Measured milliseconds. None stands for a frame with one patch and no other work."""
        self._frames, self._timed_ms = 0, 0.0
        self._refused_since: dict[Work, int] = {}
        """The first frame without the time for each kind of work, since it was last done."""

    def begin(self, settings: TrackerSettings, targets: int) -> None:
        """A frame in which so many `targets` share the time."""
        self._passes = max(settings.search_patches * Work.PATCH.value + Work.TEMPLATE_MATCH.value, Work.RECALL.value)
        self._planned_ms = _PLANNED_SHARE * (settings.budget_ms or math.inf) / targets
        self._milliseconds = self._planned_ms - self._costs.get(None, 0.0)
        self._frames, self._timed_ms = self._frames + 1, 0.0

    def take(self, work: Work) -> bool:
        """Whether this frame has room for it. If so, that room is used."""
        cost = self._costs.get(work) or work.value * _PASS_SHARE * self._costs.get(None, 0.0)
        if work.value > self._passes:
            return False
        if cost > self._milliseconds:
            waited = self._frames - self._refused_since.setdefault(work, self._frames)
            if waited < _LONGEST_WAIT:
                return False
        self._refused_since.pop(work, None)
        self._passes, self._milliseconds = self._passes - work.value, self._milliseconds - cost
        return True

    def defer(self, work: Work, call: Callable[[], object]) -> None:
        """To the start of the next frame that has room, which often takes the fast path. It replaces an older one."""
        self._deferred[work] = call

    def catch_up(self) -> None:
        for work in [work for work in self._deferred if self.take(work)]:
            with self.timing(work):
                self._deferred.pop(work)()

    def end_early(self, milliseconds: float) -> None:
        """A frame on the fast path took so long. The time that was kept for the full path goes to deferred work."""
        self._milliseconds = self._planned_ms - milliseconds
        self.catch_up()

    def drop_deferred(self) -> None:
        self._deferred.clear()

    @contextmanager
    def timing(self, work: Work) -> Iterator[None]:
        began = time.perf_counter()
        yield
        milliseconds = 1000 * (time.perf_counter() - began)
        self._timed_ms += milliseconds
        self._measure(work, milliseconds)

    def end(self, milliseconds: float, patches: int) -> None:
        """A frame on the full path took so long. What was not timed by itself went to its patches."""
        rest = milliseconds - self._timed_ms
        if patches == 1 or None not in self._costs:
            self._measure(None, rest / (1 + _PASS_SHARE * (patches - 1)))
        else:
            one = self._costs[None]
            self._measure(Work.PATCH, max((rest - one) / (patches - 1), _PASS_SHARE * one / 2))

    def _measure(self, work: Work | None, milliseconds: float) -> None:
        known = self._costs.get(work, milliseconds)
        rate = _RISING if milliseconds > known else _FALLING
        self._costs[work] = known + rate * (min(milliseconds, 2 * known) - known)  # a stall says little of the next
