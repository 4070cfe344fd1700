"""One target of a tracker node in another process, through its public topics and services."""

import math
import threading
import time
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import RegionOfInterest
from vision_msgs.msg import Detection2DArray

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box, checked_box
from prdimp_ros.io.messages import detection_box, stamp_ns
from prdimp_ros.mavlink.tracker import NotReadyError, PendingStart, Picture, Selection, Status
from prdimp_ros.msg import BoxCovariance
from prdimp_ros.ros.conversion import header
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.optics import LATCHED
from prdimp_ros.ros.inputs.suggestions_proxy import SuggestionsProxy
from prdimp_ros.ros.inputs.watching import ANY_PUBLISHER
from prdimp_ros.srv import StartOnDetection, StartTarget, StopTarget
from prdimp_ros.tracking.measurement.constants import OLDEST_DETECTION

_ANSWER_SECONDS = 1.0  # its services answer at once, and MAVSDK gives a command up after two seconds
_MISSED_IMAGES = 3  # in a row without the target's result, so it was stopped; topics may overtake each other by less
_STATUSES = {BoxCovariance.TRACKING: Status.ACTIVE, BoxCovariance.UNCERTAIN: Status.COASTING}


class TrackerProxy:
    """A `RemoteTracker` and `PointTracker`. Its requests wait for the executor, so another thread must make them."""

    def __init__(self, node: Node, tracker: str, target: str, timeout: float, faults: Faults) -> None:
        self._tracker, self._target, self._timeout, self._faults = tracker, target, timeout, faults
        self._start = node.create_client(StartTarget, f"{tracker}/start")
        self._start_on = node.create_client(StartOnDetection, f"{tracker}/start_on_detection")
        self._stop = node.create_client(StopTarget, f"{tracker}/stop")
        self._suggestions = SuggestionsProxy(node, tracker)
        self._lock = threading.Lock()
        self._size, self._tracker_heard = (0, 0), -math.inf
        self._result: Any = None
        self._result_heard, self._missed = -math.inf, 0
        self._detections: tuple[list[Selection], float] = [], -math.inf
        node.create_subscription(BoxCovariance, f"{tracker}/covariance", self._on_result, 64)
        node.create_subscription(Detection2DArray, f"{tracker}/detections", self._on_image_tracked, 1)
        node.create_subscription(Detection2DArray, f"{tracker}/detector_boxes", self._on_detections, ANY_PUBLISHER)
        node.create_subscription(RegionOfInterest, f"{tracker}/image_size", self._on_size, LATCHED)

    def size(self) -> tuple[int, int]:
        return self._size

    def camera_frame(self) -> str:
        """That of the target's last image."""
        return result.header.frame_id if (result := self._result) else ""

    def picture(self) -> Picture:
        self._check_running(self._start)
        if self._is_stale(self._tracker_heard) or not all(self._size):
            raise NotReadyError(f"{self._tracker} gets no images; see its diagnostics")
        boxes, heard = self._detections
        return Picture(self._size, boxes if time.monotonic() - heard <= OLDEST_DETECTION else ())

    def start(self, selection: Selection) -> None:
        box, stamp = selection.box, header(selection.stamp).stamp
        if selection.detection_id:
            answer = self._call(self._start_on, stamp=stamp, detection_id=selection.detection_id)
        else:
            answer = self._call(self._start, stamp=stamp, x=box.x, y=box.y, width=box.w, height=box.h)
        if not answer.success:
            raise PrdimpError(answer.message)

    def start_at(self, x: float, y: float) -> PendingStart | None:
        is_offered = self._suggestions.client.service_is_ready()  # not by a tracker of an earlier release
        return self._suggestions.ask(0, (x, y), self._target) if is_offered else None

    def stop(self) -> None:
        answer = self._call(self._stop)
        if not (answer.success or answer.message.startswith("there is no target")):
            raise PrdimpError(answer.message)
        with self._lock:
            self._result = None

    def target(self) -> tuple[Status, Box | None]:
        with self._lock:
            result, heard = self._result, self._result_heard
        if result is None or not all(self._size):
            return Status.IDLE, None
        if self._is_stale(heard):
            self._faults.report(f"the target is stale: {self._tracker} has no result for a new image")
        elif result.state in _STATUSES:
            return _STATUSES[result.state], Box.from_center(*result.mean)
        return Status.ERROR, None

    def _is_stale(self, heard: float) -> bool:
        return time.monotonic() - heard > self._timeout

    def _check_running(self, client: Any) -> None:
        if not client.service_is_ready():
            raise NotReadyError(f"{self._tracker} is not running")

    def _call(self, client: Any, **fields: Any) -> Any:
        self._check_running(client)
        future, answered = client.call_async(client.srv_type.Request(id=self._target, **fields)), threading.Event()
        future.add_done_callback(lambda _: answered.set())
        if not (future.done() or answered.wait(_ANSWER_SECONDS) or future.done()):
            client.remove_pending_request(future)
            raise PrdimpError(f"{self._tracker} does not answer")
        return future.result()

    def _on_size(self, region: Any) -> None:
        self._size = region.width, region.height

    def _on_image_tracked(self, _: Any) -> None:
        with self._lock:
            self._tracker_heard, self._missed = time.monotonic(), self._missed + 1
            if self._missed > _MISSED_IMAGES:
                self._result = None

    def _on_result(self, result: Any) -> None:
        if result.id != self._target:
            return
        checked_box(Box.from_center(*result.mean))
        with self._lock:
            stamp = stamp_ns(result.header.stamp)
            # A driver that has lost its camera may send the last image again and again.
            if not (stamp and self._result and stamp == stamp_ns(self._result.header.stamp)):
                self._result_heard = time.monotonic()
            self._result, self._missed = result, 0

    def _on_detections(self, array: Any) -> None:
        stamp = stamp_ns(array.header.stamp)
        self._detections = [Selection(detection_box(d), stamp, d.id) for d in array.detections], time.monotonic()
