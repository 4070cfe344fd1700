"""Receives `image` on a thread of its own, with a type and a reliability that follow the camera's."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from prdimp_ros.io.packets import VIDEO_TYPES
from prdimp_ros.ros.conversion import message_type
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.targets import Targets

# Receiving only stores a message, so this queue absorbs a burst and adds no lag.
DEPTH = 5
# A lost video message spoils the pictures up to the next key frame, so those wait their turn.
VIDEO_DEPTH = 100
POLL_SECONDS = 0.2


class _NotForTheExecutor(ReentrantCallbackGroup):
    """rclpy's executor spends milliseconds on each message, going over every entity of the node."""

    def can_execute(self, entity: Any) -> bool:
        return False


class ImageInput:
    """Best effort hears every camera, but loses a whole image with any one of its packets.

    So `auto` moves to a reliable subscription while all publishers offer one. The best-effort subscription
    stays until the reliable one has delivered, and an image that came through both counts once.
    """

    def __init__(self, node: Node, targets: Targets, on_image: Callable[[Any], None], faults: Faults) -> None:
        self._node, self._targets, self._on_image, self._faults = node, targets, on_image, faults
        self._image_type = CompressedImage if targets.settings.compressed else Image
        self._type: Any = self._image_type
        self._group = _NotForTheExecutor()
        self._subscriptions: dict[bool, Any] = {}
        """By whether they are reliable."""
        self._overlap: deque[Any] = deque(maxlen=DEPTH)
        self.topic = node.resolve_topic_name("image")
        self._follow_publishers()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="images", daemon=True)
        self._thread.start()

    @property
    def reliability(self) -> str:
        return "best_effort" if False in self._subscriptions else "reliable"

    def explain_silence(self) -> str:
        types = {publisher.topic_type for publisher in self._node.get_publishers_info_by_topic(self.topic)}
        if not types:
            return "nothing publishes it; remap `image`"
        if self._type_for(types):
            return "it has a publisher; check the camera, `reliability` and the DDS profile"
        if video := types.intersection(VIDEO_TYPES):
            package = min(video).partition("/")[0]
            apt_name = f"ros-{os.environ.get('ROS_DISTRO') or 'DISTRO'}-{package.replace('_', '-')}"
            return f"it carries {min(video)}, but {package} is not installed; apt install {apt_name}"
        return f"it carries {', '.join(sorted(types))}, not {self._image_type.__name__}; see `compressed`"

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._unsubscribe(False)
        self._unsubscribe(True)

    def _run(self) -> None:
        while not self._closing.is_set():
            poll_at = time.monotonic() + POLL_SECONDS
            with self._faults.caught(self.topic):
                self._follow_publishers()
                while (left := poll_at - time.monotonic()) > 0:
                    self._take_within(left)
            self._closing.wait(poll_at - time.monotonic())  # after a fault only

    def _take_within(self, seconds: float) -> None:
        """As `rclpy.wait_for_message` does, but on subscriptions that last."""
        subscriptions = list(self._subscriptions.items())
        context: Any = self._node.context.handle
        with context, ExitStack() as in_use:
            waiting = rclpy_implementation.WaitSet(len(subscriptions), 0, 0, 0, 0, 0, context)
            for _, subscription in subscriptions:
                in_use.enter_context(subscription.handle)
                waiting.add_subscription(subscription.handle)
            waiting.wait(int(seconds * 1e9))
            for reliable, subscription in subscriptions:
                if reliable in self._subscriptions and (taken := subscription.handle.take_message(self._type, False)):
                    with self._faults.caught(self.topic):
                        self._receive(reliable, taken[0])

    def _type_for(self, published: set[str]) -> Any:
        """The type to subscribe with, or None if we can read none of these."""
        if f"sensor_msgs/msg/{self._image_type.__name__}" in published:
            return self._image_type
        for name in sorted(published.intersection(VIDEO_TYPES)):
            with suppress(ImportError, AttributeError):  # old releases of foxglove_msgs lack the type
                return message_type(name)
        return None

    def _follow_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        kind = self._type_for({publisher.topic_type for publisher in publishers}) or self._type
        if kind is not self._type:
            self._unsubscribe(False)  # first: a process can have only one type for a topic
            self._unsubscribe(True)
            self._overlap.clear()
            self._type = kind
        is_video = kind is not self._image_type
        if is_video and not publishers and self._subscriptions:
            return  # a camera that comes back starts with the key frame, which a change of subscription could miss
        wanted = self._targets.settings.reliability
        reliable = wanted == "reliable"
        if wanted == "auto":
            reliable = {publisher.qos_profile.reliability for publisher in publishers} == {ReliabilityPolicy.RELIABLE}
        if reliable not in self._subscriptions:
            policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
            qos = QoSProfile(depth=VIDEO_DEPTH if is_video else DEPTH, reliability=policy)
            self._subscriptions[reliable] = self._node.create_subscription(
                self._type, "image", self._on_image, qos, callback_group=self._group
            )
        if not reliable:
            self._unsubscribe(True)
            self._overlap.clear()

    def _unsubscribe(self, reliable: bool) -> None:
        if reliable in self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop(reliable))

    def _receive(self, reliable: bool, message: Any) -> None:
        if reliable:
            self._unsubscribe(False)
            if message in self._overlap:
                self._overlap.remove(message)
                return
            self._overlap.clear()
        elif True in self._subscriptions:
            self._overlap.append(message)
        self._on_image(message)
