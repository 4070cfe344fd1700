"""When each repeated message is due."""

import math

from prdimp_ros.mavlink.constants import SHORTEST_INTERVAL


class Streams:
    """Times are in seconds, and messages go by their ids."""

    def __init__(self) -> None:
        self.intervals: dict[int, float] = {}
        self._due: dict[int, float] = {}

    @property
    def next_due(self) -> float:
        return min(self._due.values(), default=math.inf)

    def start(self, kind: int, interval: float, now: float) -> None:
        self.intervals[kind], self._due[kind] = max(interval, SHORTEST_INTERVAL), now

    def stop(self, kind: int) -> None:
        self.intervals.pop(kind, None)
        self._due.pop(kind, None)

    def take_due(self, now: float) -> list[int]:
        """A late message does not lower the rate, and those that were missed altogether are not made up for."""
        kinds = [kind for kind, due in self._due.items() if due <= now]
        for kind in kinds:
            interval = self.intervals[kind]
            self._due[kind] += interval * ((now - self._due[kind]) // interval + 1)
        return kinds
