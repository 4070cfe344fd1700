"""Writes rclpy messages to a bag, as they were sent."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rclpy.serialization import serialize_message
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime

from prdimp_ros.errors import DataError
from prdimp_ros.files import writing
from prdimp_ros.io.bags.typestore import standard_types
from prdimp_ros.io.bags.writer import new_bag
from prdimp_ros.ros.rig.following import Recorder

_NO_LIMIT = QosTime(0, 0)
# `ros2 bag play` offers what the bag says, and tf's listeners hear /tf_static only if it is latched.
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_NO_LIMIT,
    lifespan=_NO_LIMIT,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NO_LIMIT,
    avoid_ros_namespace_conventions=False,
)


@contextmanager
def recording(path: Path) -> Iterator[Recorder]:
    """One MCAP file, which appears once it is complete. The clock is left out, since a player makes its own."""
    if path.suffix != ".mcap":
        raise DataError(f"{path}: the bag's name must end in .mcap")
    connections: dict[str, Any] = {}

    def record(stamp: int, messages: dict[str, Any]) -> None:
        with writing(path):
            for topic in (topic for topic in messages if topic != "clock"):
                if topic not in connections:
                    kind = type(messages[topic])
                    connections[topic] = writer.add_connection(
                        f"/{topic}",
                        f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}",
                        typestore=standard_types(),
                        offered_qos_profiles=[_LATCHED] if topic == "tf_static" else [],
                    )
                writer.write(connections[topic], stamp, serialize_message(messages[topic]))

    with new_bag(path) as writer:
        yield record
