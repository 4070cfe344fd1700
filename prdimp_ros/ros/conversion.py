"""rclpy messages from arrays and numbers."""

import array
import functools
import importlib
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from prdimp_ros.io.messages import MessageBuilder


@functools.cache
def message_type(name: str) -> Any:
    module, _, kind = name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), kind)


MESSAGES = MessageBuilder(message_type)


def header(stamp_ns: int, frame_id: str = "camera") -> Header:
    seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame_id)


def byte_array(data: Any) -> array.array:
    """The one type that a `uint8[]` field takes without checking each byte in Python."""
    packed = array.array("B")
    packed.frombytes(np.ascontiguousarray(data).reshape(-1).view(np.uint8).data)
    return packed


def image_message(image: np.ndarray, image_header: Header) -> Image:
    """A uint8 BGR or grey image."""
    height, width = image.shape[:2]
    encoding = "mono8" if image.ndim == 2 else "bgr8"
    step = image.size // height
    return Image(header=image_header, height=height, width=width, encoding=encoding, step=step, data=byte_array(image))
