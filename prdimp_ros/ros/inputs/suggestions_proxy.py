"""`~/suggest` of a tracker node in another process."""

import threading
import time
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Bool

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.ros.conversion import header
from prdimp_ros.ros.inputs.optics import LATCHED
from prdimp_ros.segmentation.offers import Offers
from prdimp_ros.srv import SuggestBoxes
from prdimp_ros.targets.history import HOLD_SECONDS


class SuggestionsProxy:
    def __init__(self, node: Node, tracker: str) -> None:
        self.client, self.tracker = node.create_client(SuggestBoxes, f"{tracker}/suggest"), tracker
        self.is_loading = False
        node.create_subscription(Bool, f"{tracker}/sam_loading", self._on_loading, LATCHED)

    def ask(self, stamp: int, near: Sequence[float], target_id: str | None = None) -> "Question":
        """With `target_id`, the tracker starts that target on the best box."""
        if not self.client.service_is_ready():
            raise PrdimpError(f"the tracker {self.tracker} is not running")
        place = dict(zip(("x", "y", "width", "height"), map(float, near), strict=False))
        request = SuggestBoxes.Request(stamp=header(stamp).stamp, start=bool(target_id), id=target_id or "", **place)
        return Question(self, self.client.call_async(request))

    def _on_loading(self, message: Any) -> None:
        self.is_loading = message.data


class Question:
    """It waits for the executor, so another thread must use it."""

    def __init__(self, proxy: SuggestionsProxy, future: Any) -> None:
        self._proxy, self._future, self._answered = proxy, future, threading.Event()
        self._deadline = time.monotonic() + HOLD_SECONDS  # the tracker answers before its image is gone
        future.add_done_callback(lambda _: self._answered.set())

    @property
    def is_loading(self) -> bool:
        return self._proxy.is_loading

    def answer(self, seconds: float) -> tuple[Offers, int] | None:
        """The offers and their image's stamp, or None if they do not come in that time. A guess starts nothing."""
        if not (self._future.done() or self._answered.wait(seconds)):
            if self._proxy.client.service_is_ready() and time.monotonic() < self._deadline:
                return None
            self.drop()
            self._proxy.is_loading = False
            raise PrdimpError(f"the tracker {self._proxy.tracker} does not answer")
        response = self._future.result()
        if not response.success and response.source != "guess":
            raise PrdimpError(response.message)
        boxes = [Box(each.x, each.y, each.width, each.height) for each in response.boxes]
        return Offers(boxes, response.source, response.reason), stamp_ns(response.stamp)

    def drop(self) -> None:
        self._proxy.client.remove_pending_request(self._future)
