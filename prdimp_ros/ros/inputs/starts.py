"""Every way to start and stop a target: topics, clicks, a detector and services."""

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point, PointStamped
from rclpy.node import Node
from sensor_msgs.msg import RegionOfInterest
from std_srvs.srv import Trigger
from vision_msgs.msg import Detection2D

from prdimp_ros.errors import BoxError, PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.io.messages import detection_box, stamp_ns
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.detector import DetectorInput
from prdimp_ros.ros.inputs.services import serve
from prdimp_ros.ros.inputs.suggestions import Suggestions
from prdimp_ros.ros.settings import CurrentSettings
from prdimp_ros.srv import HoldImage, StartOnDetection, StartTarget, StopTarget
from prdimp_ros.targets.ids import DEFAULT_ID
from prdimp_ros.targets.manager import TargetManager

CLICK_SECONDS = 10.0  # a first corner that is older was a stray click
DOUBLE_CLICK_PIXELS = 4.0  # that a mouse may slip between two clicks on one spot


class Starts:
    def __init__(self, node: Node, targets: TargetManager, settings: CurrentSettings, faults: Faults) -> None:
        self._node, self._targets, self._settings, self._faults = node, targets, settings, faults
        self._subscriptions: list[Any] = []
        self._corner: tuple[float, float, float] | None = None
        self.detector: DetectorInput | None = None
        self.suggestions = Suggestions(node, targets, faults)
        self._serve(StartTarget, "~/start", self._on_start)
        self._serve(StartOnDetection, "~/start_on_detection", self._on_pick)
        self._serve(StopTarget, "~/stop", self._on_stop)
        self._serve(HoldImage, "~/hold", lambda request: targets.hold(stamp_ns(request.stamp)))
        self._serve(Trigger, "~/reset", self._on_reset)

    def open(self) -> None:
        self._listen(Detection2D, "~/init", self._on_detection, 64)
        self._listen(RegionOfInterest, "~/init_roi", self._on_region, 10)
        self._listen(Point, "~/overlay_mouse_left", self._on_click, 10)
        self._listen(PointStamped, "~/click", lambda message: self._on_click(message.point), 10)
        self.detector = DetectorInput(self._node, self._targets, self._settings, self._begin, self._faults)

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        self.suggestions.close()
        if self.detector:
            self.detector.close()
        self._corner = self.detector = None

    def _listen(self, kind: type, topic: str, handle: Callable[[Any], None], depth: int) -> None:
        resolved = self._node.resolve_topic_name(topic)

        def receive(message: Any) -> None:
            with self._faults.caught(resolved):
                handle(message)

        self._subscriptions.append(self._node.create_subscription(kind, topic, receive, depth))

    def _serve(self, kind: type, name: str, handle: Callable[[Any], str]) -> None:
        def if_active(request: Any) -> str:
            if not self._subscriptions:
                raise PrdimpError("the node is not active")
            return handle(request)

        serve(self._node, self._faults, kind, name, if_active)

    def _start(self, target_id: str, box: Box, stamp: int = 0, class_id: str = "") -> str:
        """Someone's own choice, unlike a detector's."""
        answer = self._begin(target_id, box, stamp, class_id)
        self.suggestions.call_off(target_id or DEFAULT_ID)
        return answer

    def _begin(self, target_id: str, box: Box, stamp: int = 0, class_id: str = "") -> str:
        answer = self._targets.start(target_id, box, stamp, class_id)
        self._node.get_logger().info(f"{answer}, at {','.join(f'{v:.0f}' for v in box)}", throttle_duration_sec=1)
        return answer

    def _on_start(self, request: Any) -> str:
        box = Box(request.x, request.y, request.width, request.height)
        return self._start(request.id, box, stamp_ns(request.stamp))

    def _on_pick(self, request: Any) -> str:
        answer = self._targets.start_on_detection(request.id, request.detection_id, stamp_ns(request.stamp))
        self.suggestions.call_off(request.id or DEFAULT_ID)
        return answer

    def _on_stop(self, request: Any) -> str:
        target_id = request.id or DEFAULT_ID
        if self.suggestions.call_off(target_id) and target_id not in self._targets.states():
            return f"{target_id!r} will not start"
        return self._targets.stop(target_id)

    def _on_reset(self, _: Any) -> str:
        self.suggestions.call_off()
        return self._targets.reset()

    def _on_detection(self, detection: Any) -> None:
        best = max((result.hypothesis for result in detection.results), key=lambda h: h.score, default=None)
        stamp = stamp_ns(detection.header.stamp)
        self._start(detection.id, detection_box(detection), stamp, best.class_id if best else "")

    def _on_region(self, region: Any) -> None:
        self._start(DEFAULT_ID, Box(region.x_offset, region.y_offset, region.width, region.height))

    def _on_click(self, point: Any) -> None:
        if not (math.isfinite(point.x) and math.isfinite(point.y)):
            raise BoxError("the click is not finite")
        corner, self._corner = self._corner, None
        if corner is None or time.monotonic() - corner[2] > CLICK_SECONDS:
            self._corner = point.x, point.y, time.monotonic()
            self._node.get_logger().info("now click the opposite corner")
            return
        x, y, _ = corner
        box = Box.from_corners(x, y, point.x, point.y)
        if min(box.w, box.h) < 1 and max(box.w, box.h) <= DOUBLE_CLICK_PIXELS:
            self.suggestions.start(DEFAULT_ID, box.center)
        else:
            self._start(DEFAULT_ID, box)
