"""The subscription to `image`, whose reliability follows the camera's."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

# The callback only stores a message, so this queue absorbs a burst and adds no lag.
DEPTH = 5


class ImageInput:
    """Best effort hears every camera, but loses a whole image with any one of its packets.

    So `auto` moves to a reliable subscription while all publishers offer one. The best-effort subscription
    stays until the reliable one has delivered, and an image that came through both counts once.
    """

    def __init__(
        self, node: Node, compressed: bool, reliability: str, on_image: Callable[[Any], None]
    ) -> None:
        self._node, self._on_image = node, on_image
        self._type = CompressedImage if compressed else Image
        self._subscriptions: dict[bool, Any] = {}
        self._overlap: deque[Any] = deque(maxlen=DEPTH)
        self.topic = node.resolve_topic_name("image")
        self._subscribe(reliability == "reliable")

    @property
    def reliability(self) -> str:
        return "best_effort" if False in self._subscriptions else "reliable"

    def follow_publishers(self, reliability: str) -> None:
        reliable = reliability == "reliable"
        if reliability == "auto":
            offered = {p.qos_profile.reliability for p in self._node.get_publishers_info_by_topic(self.topic)}
            reliable = offered == {ReliabilityPolicy.RELIABLE}
        self._subscribe(reliable)
        if not reliable:
            self._unsubscribe(True)
            self._overlap.clear()

    def explain_silence(self) -> str:
        types = {publisher.topic_type for publisher in self._node.get_publishers_info_by_topic(self.topic)}
        if not types:
            return "nothing publishes it; remap `image`"
        if f"sensor_msgs/msg/{self._type.__name__}" not in types:
            return f"it carries {', '.join(sorted(types))}, not {self._type.__name__}; see `compressed`"
        return "it has a publisher; check the camera, `reliability` and the DDS profile"

    def close(self) -> None:
        self._unsubscribe(False)
        self._unsubscribe(True)

    def _subscribe(self, reliable: bool) -> None:
        if reliable not in self._subscriptions:
            policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
            self._subscriptions[reliable] = self._node.create_subscription(
                self._type,
                "image",
                partial(self._receive, reliable),
                QoSProfile(depth=DEPTH, reliability=policy),
            )

    def _unsubscribe(self, reliable: bool) -> None:
        if reliable in self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop(reliable))

    def _receive(self, reliable: bool, message: Any) -> None:
        if not reliable and True in self._subscriptions:
            self._overlap.append(message)
        elif reliable and message in self._overlap:
            self._overlap.remove(message)
            return
        elif reliable:  # it has overtaken the best-effort one, whose queue can only hold copies
            self._unsubscribe(False)
            self._overlap.clear()
        self._on_image(message)
