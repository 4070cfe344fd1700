"""What the nodes that move something have in common: they rest unless their input is fresh."""

import time
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node

from prdimp_ros.ros.running import node_faults, steady_timer

_WATCH_SECONDS = 0.1  # between two commands to rest, which a driver may miss one of


class Steering:
    """Publishes commands of one message type. An empty message means rest."""

    def __init__(self, node: Node, kind: type, topic: str, timeout: float, max_age: float) -> None:
        self._node, self._kind, self._timeout, self._max_age = node, kind, timeout, max_age
        self._commands, self._faults = node.create_publisher(kind, topic, 1), node_faults(node)
        self._commanded, self._last_stamp = time.monotonic(), 0
        steady_timer(node, _WATCH_SECONDS, self._watch)

    def stamp_fault(self, subject: str, stamp: int) -> str | None:
        """Why an input with this stamp, in nanoseconds, must not be obeyed."""
        if stamp <= self._last_stamp:
            return f"{subject}'s stamp repeats or goes back"
        if 0 < self._max_age < abs(age := (self._node.get_clock().now().nanoseconds - stamp) / 1e9):
            when = f"{age:.1f} s old" if age > 0 else f"stamped {-age:.1f} s in the future"
            return f"{subject} is {when}, which is past max_age; check the camera, its clock and use_sim_time"
        return None

    def warn(self, fault: str) -> None:
        self._faults.report(fault)

    def command(self, message: Any, stamp: int) -> None:
        """Answer the input that has this stamp."""
        self._commands.publish(message)
        self._commanded, self._last_stamp = time.monotonic(), stamp

    def end(self) -> None:
        self._commands.publish(self._kind())
        self._commands.wait_for_all_acked(Duration(seconds=1))  # a lost message is sent again only while the node lives

    def _watch(self) -> None:
        """A target that is stopped, or a camera that fails, must not leave anything moving."""
        if time.monotonic() - self._commanded > self._timeout:
            self._commands.publish(self._kind())
