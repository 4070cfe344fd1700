"""What every kind of bag file boils down to."""

from typing import NamedTuple


class Topic(NamedTuple):
    name: str
    type: str
    """As in ROS 2: `sensor_msgs/msg/Image`."""
    definition: str = ""
    """The .msg text that the bag holds, if any."""
    ros1: bool = False


class Record(NamedTuple):
    topic: Topic
    time: int
    """When it was recorded, in nanoseconds."""
    data: bytes


class DamageError(Exception):
    """Raised after the last record that could be saved from a damaged file."""
