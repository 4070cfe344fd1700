"""`/tf` and `/tf_static`, as a `TransformBuffer`.

Messages stay in the middleware's queue until a transform is wanted. So a fast `/tf` wakes no Python thread, and takes
the interpreter from the tracker only once an image.
"""

import threading
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from prdimp_ros.errors import TransformError
from prdimp_ros.io.tf_messages import LITTLE_ENDIAN_CDR, transforms_in, transforms_in_cdr
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.feed import NotForTheExecutor
from prdimp_ros.world import TransformBuffer

_QUEUE_DEPTH = 2000  # messages: two seconds of five publishers at 200 Hz, in case an image takes that long
_QOS = {
    "/tf": QoSProfile(depth=_QUEUE_DEPTH),
    "/tf_static": QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),  # as tf2's listener has it
}


class Transforms:
    """Any thread may call it."""

    def __init__(self, node: Node, faults: Faults) -> None:
        self._node, self._faults = node, faults
        self._lock, self._buffer = threading.Lock(), TransformBuffer()
        self._subscriptions: dict[str, Any] = {}

    def listen(self, is_wanted: bool) -> None:
        with self._lock:
            if is_wanted and not self._subscriptions:
                group = NotForTheExecutor()
                self._subscriptions = {
                    topic: self._node.create_subscription(TFMessage, topic, lambda _: None, qos, callback_group=group)
                    for topic, qos in _QOS.items()
                }
            while self._subscriptions and not is_wanted:
                self._node.destroy_subscription(self._subscriptions.popitem()[1])
                self._buffer = TransformBuffer()

    def lookup(self, target: str, source: str, stamp: int, ahead: float) -> np.ndarray:
        with self._lock:
            self._take_all()
            return self._buffer.lookup(target, source, stamp, ahead)

    def _take_all(self) -> None:
        for topic, subscription in self._subscriptions.items():
            with subscription.handle:
                for _ in range(_QUEUE_DEPTH):
                    if not (taken := subscription.handle.take_message(TFMessage, True)):
                        break
                    self._add(topic, taken[0])

    def _add(self, topic: str, data: bytes) -> None:
        is_usual = data.startswith(LITTLE_ENDIAN_CDR)
        for transform in transforms_in_cdr(data) if is_usual else transforms_in(deserialize_message(data, TFMessage)):
            try:
                self._buffer.add(*transform, is_static=topic == "/tf_static")
            except TransformError as error:
                self._faults.report(f"{topic}: {error}")
