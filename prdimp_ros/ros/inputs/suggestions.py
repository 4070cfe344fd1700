"""`~/suggest`: boxes for a point or a rough box. SAM has a thread, so the executor goes on while one waits."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.node import Node
from rclpy.task import Future
from std_msgs.msg import Bool

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box, overlap
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.msg import Offer
from prdimp_ros.ros.conversion import header
from prdimp_ros.ros.faults import Faults, printable
from prdimp_ros.ros.inputs.optics import LATCHED
from prdimp_ros.ros.running import steady_timer
from prdimp_ros.segmentation.offers import Offers, checked_near, without_sam
from prdimp_ros.segmentation.proposals import Near
from prdimp_ros.srv import SuggestBoxes
from prdimp_ros.targets.detections import Detections
from prdimp_ros.targets.history import Frame
from prdimp_ros.targets.ids import DEFAULT_ID, checked_id
from prdimp_ros.targets.manager import TargetManager
from prdimp_ros.tracking.tracker import Tracker

MOST_WAITING = 4  # requests: each keeps an image, and the last of them waits seconds
LONGEST_WAIT = 50.0  # seconds: the image is held for a minute, and its box must still catch up
_UNEXPECTED = "an unexpected error; see the node's log"


@dataclass(eq=False)
class _Request:
    frame: Frame
    near: Near
    detections: Detections | None
    target_id: str | None
    """To start, if any."""
    reply: Callable[[Any], None]
    arrival: float = field(default_factory=time.monotonic)
    outcome: Offers | PrdimpError | None = None
    """All that the thread writes."""


class Suggestions:
    """All but `_work` and `_notify` run on the executor's thread."""

    def __init__(self, node: Node, targets: TargetManager, faults: Faults) -> None:
        self._node, self._targets, self._faults = node, targets, faults
        self._waiting: list[_Request] = []
        self._jobs: queue.SimpleQueue[_Request | None] | None = None
        self._is_loading = self._is_said_to_load = False
        self._wake = node.create_guard_condition(self._on_progress)
        steady_timer(node, 1.0, self._on_progress)
        self._loading = node.create_publisher(Bool, "~/sam_loading", LATCHED)
        self._loading.publish(Bool(data=False))
        node.create_service(SuggestBoxes, "~/suggest", self._on_request, callback_group=ReentrantCallbackGroup())

    def open(self, tracker: Tracker, pixels: Callable[[Any], np.ndarray], preloads: bool) -> None:
        """`pixels` decodes a frame's message."""
        self._jobs = queue.SimpleQueue()
        work = partial(self._work, self._jobs, tracker, pixels, preloads)
        threading.Thread(target=work, name="offers", daemon=True).start()  # a daemon, so that no exit waits for SAM

    def close(self) -> None:
        jobs, self._jobs = self._jobs, None
        for request in list(self._waiting):
            self._finish(request, _refusal("the node is not active"))
        if jobs:
            jobs.put(None)

    def call_off(self, target_id: str | None = None) -> bool:
        """A later start or stop wins over a start that still waits for SAM. None is any id. Whether there was one."""
        meant = [each for each in self._waiting if each.target_id and target_id in (None, each.target_id)]
        for request in meant:
            self._finish(request, _refusal(f"{request.target_id!r} was started or stopped meanwhile"))
        return bool(meant)

    def start(self, target_id: str, near: Sequence[float]) -> None:
        """For a caller who waits for no answer. A refusal is reported as a fault."""

        def reply(response: Any) -> None:
            if not response.success:
                self._faults.report(response.message)

        self._submit(0, near, target_id, reply)

    async def _on_request(self, request: Any, _: Any) -> Any:
        answer = Future(executor=self._node.executor)
        near = (request.x, request.y, request.width, request.height)[: 4 if request.width or request.height else 2]
        try:
            target_id = checked_id(request.id or DEFAULT_ID) if request.start else None
            self._submit(stamp_ns(request.stamp), near, target_id, answer.set_result)
        except PrdimpError as error:
            return _refusal(str(error))
        return await answer

    def _submit(self, stamp: int, near: Sequence[float], target_id: str | None, reply: Callable[[Any], None]) -> None:
        if self._jobs is None:
            raise PrdimpError("the node is not active")
        with self._targets.changed:
            if (frame := self._targets.history.find(stamp)) is None:
                raise PrdimpError("that image has not arrived" if stamp else "no image has arrived")
            place = checked_near(near, *frame.size)
            if not (target_id and self.call_off(target_id)) and len(self._waiting) >= MOST_WAITING:
                raise PrdimpError(f"{MOST_WAITING} requests are waiting for SAM already")
            self._targets.history.hold(frame)
            detections = self._targets.detections.about(frame.stamp, frame.arrival)
        request = _Request(frame, place, detections, target_id, reply)
        self._waiting.append(request)
        self._jobs.put(request)

    def _work(self, jobs: queue.SimpleQueue, tracker: Tracker, pixels: Callable, preloads: bool) -> None:
        on_loading = partial(self._notify, is_loading=True)
        suggest = partial(tracker.suggest, download=False, on_loading=on_loading)
        if preloads:
            with self._faults.caught("preload_sam"):
                tracker.load_sam(download=False, on_loading=on_loading)
            self._notify()
        for request in iter(jobs.get, None):
            if request not in self._waiting:
                continue
            outcome: Offers | PrdimpError = PrdimpError(_UNEXPECTED)
            with self._faults.caught("~/suggest"):
                try:
                    rows = request.detections.rows() if request.detections else None
                    outcome = suggest(pixels(request.frame.message), request.near, detections=rows)
                except PrdimpError as error:
                    outcome = error
            request.outcome = outcome
            self._notify()

    def _notify(self, is_loading: bool = False) -> None:
        self._is_loading = is_loading
        with suppress(InvalidHandle):  # the node has ended meanwhile
            self._wake.trigger()

    def _on_progress(self) -> None:
        if self._is_loading != self._is_said_to_load:
            self._is_said_to_load = not self._is_said_to_load
            self._loading.publish(Bool(data=self._is_said_to_load))
        for request in list(self._waiting):
            if isinstance(request.outcome, Offers):
                self._finish(request, self._response(request, request.outcome))
            elif request.outcome:
                self._finish(request, _refusal(str(request.outcome)))
            elif time.monotonic() - request.arrival > LONGEST_WAIT:
                found = [each.box for each in request.detections.found] if request.detections else []
                reason = f"SAM has not answered in {LONGEST_WAIT:.0f} s: the computer may be too busy"
                self._finish(
                    request, self._response(request, without_sam(request.near, *request.frame.size, found, reason))
                )

    def _finish(self, request: _Request, response: Any) -> None:
        self._waiting.remove(request)
        request.reply(response)

    def _response(self, request: _Request, offers: Offers) -> Any:
        detections = request.detections if offers.source == "detector" else None
        response = SuggestBoxes.Response(success=True, source=offers.source, reason=printable(offers.reason))
        response.boxes = [Offer(x=float(x), y=float(y), width=float(w), height=float(h)) for x, y, w, h in offers]
        response.stamp = header((detections or request.frame).stamp).stamp
        response.message = f"{len(offers)} offered"
        try:
            if request.target_id and offers.source == "guess":
                raise PrdimpError(f"there is only a guess, so nothing was started. {offers.reason}")
            if request.target_id:
                response.message = printable(self._start(request.target_id, offers[0], request.frame, detections))
                self._node.get_logger().info(f"{response.message}, at {','.join(f'{v:.0f}' for v in offers[0])}")
        except PrdimpError as error:
            response.success, response.message = False, printable(str(error))
        return response

    def _start(self, target_id: str, box: Box, frame: Frame, detections: Detections | None) -> str:
        if detections is None:
            return self._targets.start(target_id, box, trail=[frame])  # which needs no stamps
        found = max(detections.found, key=lambda each: overlap(each.box, box))
        return self._targets.start(target_id, box, detections.stamp, found.class_id)


def _refusal(reason: str) -> Any:
    return SuggestBoxes.Response(success=False, message=printable(reason))
