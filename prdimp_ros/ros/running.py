"""Runs a node until Ctrl-C or SIGTERM, and leaves without a traceback."""

import logging
import signal
import sys
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from prdimp_ros.errors import PrdimpError
from prdimp_ros.ros.faults import Faults


def steady_timer(node: Node, seconds: float, callback: Callable[[], None]) -> Any:
    """A timer that also runs under `use_sim_time` without `/clock`."""
    return node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class _ToRosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def run(make_node: Callable[[], Any]) -> int:
    """The node has `begin()`, `end()`, `finished`, and a steady timer that lets this loop see a signal."""
    signals: list[int] = []
    # rclpy's own handlers shut the context down under the feet of threads that are publishing.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, executor = None, SingleThreadedExecutor()
    try:
        node = make_node()
        library_log = logging.getLogger("prdimp_ros")
        library_log.addHandler(_ToRosLog(node))
        library_log.setLevel(logging.INFO)
        executor.add_node(node)
        node.begin()
        faults = Faults(node.get_logger().error)
        while not (signals or node.finished):
            with faults.caught("callback"):  # rclpy itself raises on, say, a lifecycle transition out of turn
                executor.spin_once()
        return 0
    except PrdimpError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        if node is not None:
            node.end()
            node.destroy_node()
        executor.shutdown()
        rclpy.try_shutdown()
