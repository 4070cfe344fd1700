"""Runs a node until Ctrl-C or SIGTERM, and leaves without a traceback."""

import logging
import signal
import sys
from collections.abc import Callable
from typing import Any

import cv2
import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from prdimp_ros.errors import PrdimpError
from prdimp_ros.ros.faults import Faults

_OPENCV_FATAL_ONLY = 1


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
    """The node has `begin()`, `end()` and `finished`."""
    signals: list[int] = []
    # rclpy's own handlers shut the context down under the feet of threads that are publishing.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    # OpenCV would repeat each fault that the node reports once. Its version 5 moved this function.
    if set_log_level := getattr(getattr(cv2.utils, "logging", cv2), "setLogLevel", None):
        set_log_level(_OPENCV_FATAL_ONLY)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, executor = None, SingleThreadedExecutor()
    try:
        node = make_node()
        library_log = logging.getLogger("prdimp_ros")
        library_log.addHandler(_ToRosLog(node))
        library_log.setLevel(logging.INFO)
        executor.add_node(node)
        steady_timer(node, 0.25, lambda: None)  # Python sees a signal only when the executor wakes
        node.begin()
        faults = Faults(node.get_logger().error)
        while not (signals or node.finished):
            with faults.caught("callback"):  # rclpy itself raises on, say, a lifecycle transition out of turn
                executor.spin_once()
        return 0
    except KeyboardInterrupt:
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
