"""Receives a sensor's topic on a thread of its own, with a type and a reliability that follow its publishers'."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from prdimp_ros.ros.conversion import message_type
from prdimp_ros.ros.faults import Faults

DEPTH = 5  # messages: receiving only stores one, so this queue absorbs a burst and adds no lag
POLL_SECONDS = 0.2  # how soon a new publisher, or closing, is noticed
_DRAIN_SECONDS = 0.2  # for the packets of an image that is under way to pass


class NotForTheExecutor(ReentrantCallbackGroup):
    """rclpy's executor spends milliseconds on each message, going over every entity of the node."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Feed:
    """Best effort hears every camera, but loses a whole image with any one of its packets.

    So `auto` subscribes reliably while all publishers offer that. While there are none it subscribes in both ways,
    so that either kind is heard from its first image, and an image that came through both counts once.
    """

    def __init__(
        self,
        node: Node,
        name: str,
        kinds: Mapping[str, int],
        reliability: Callable[[], str],
        on_message: Callable[[Any], None],
        faults: Faults,
    ) -> None:
        """`kinds` are the types that can be read, the preferred first, each with the depth of its queue."""
        self._node, self._name, self._kinds, self._wanted = node, name, kinds, reliability
        self._on_message, self._faults, self._kind = on_message, faults, next(iter(kinds))
        self.published: set[str] = set()
        """The types that the topic's publishers have."""
        self._group = NotForTheExecutor()
        self._subscriptions: dict[bool, Any] = {}
        """By whether they are reliable."""
        self._overlap: deque[Any] = deque(maxlen=DEPTH)
        self.topic = node.resolve_topic_name(name)
        self._follow_publishers()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def reliability(self) -> str:
        return "best_effort" if False in self._subscriptions else "reliable"

    @property
    def is_readable(self) -> bool:
        """Whether something publishes it, with a type that can be read."""
        return self._readable() is not None

    def explain_silence(self) -> str:
        if not self.published:
            return f"nothing publishes it; remap `{self._name}`"
        if self.is_readable:
            return "it has a publisher; check the camera, `reliability` and the DDS profile"
        wanted = next(iter(self._kinds)).rpartition("/")[2]
        return f"it carries {', '.join(sorted(self.published))}, not {wanted}"

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._unsubscribe_all()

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
                for _ in range(self._kinds[self._kind]):
                    if reliable not in self._subscriptions:
                        break
                    if not (taken := subscription.handle.take_message(subscription.msg_type, False)):
                        break
                    with self._faults.caught(self.topic):
                        self._receive(reliable, taken[0])

    def _readable(self) -> str | None:
        """The published type to subscribe with, if there is one."""
        for name in self._kinds:
            with suppress(ImportError, AttributeError):  # old releases of foxglove_msgs lack the type
                if name in self.published and message_type(name):
                    return name
        return None

    def _follow_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.published = {publisher.topic_type for publisher in publishers}
        kind = self._readable() or self._kind
        wanted = self._reliabilities(publishers)
        if kind != self._kind or (True in wanted and True not in self._subscriptions):
            self._unsubscribe_all()  # a process can have only one type for a topic, too
            self._kind = kind
        for reliable in wanted:
            if reliable not in self._subscriptions:
                policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
                qos = QoSProfile(depth=self._kinds[kind], reliability=policy)
                self._subscriptions[reliable] = self._node.create_subscription(
                    message_type(kind), self._name, self._on_message, qos, callback_group=self._group
                )
        for reliable in self._subscriptions.keys() - wanted:
            self._unsubscribe(reliable)
        if True not in wanted:
            self._overlap.clear()

    def _reliabilities(self, publishers: list[Any]) -> tuple[bool, ...]:
        """Whether each subscription that there should be is reliable, in the order to make them."""
        if (wanted := self._wanted()) != "auto":
            return (wanted == "reliable",)
        if not publishers:
            return True, False
        return (all(publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE for publisher in publishers),)

    def _unsubscribe_all(self) -> None:
        """Must come before a reliable subscription is made, so that it gets no part of an image sent to an earlier one.

        The publisher would then tell it to skip that image, and Fast DDS 2.14 would never return from taking it.
        """
        was_receiving = self._subscriptions and self._kind in self.published
        self._unsubscribe(False)
        self._unsubscribe(True)
        self._overlap.clear()
        if was_receiving:
            time.sleep(_DRAIN_SECONDS)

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
        self._on_message(message)
