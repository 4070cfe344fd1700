"""The `camera_info` topic, as a `Camera`."""

from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo

from prdimp_ros.errors import PrdimpError
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.feed import POLL_SECONDS
from prdimp_ros.ros.running import steady_timer
from prdimp_ros.ros.settings import CurrentSettings
from prdimp_ros.world.camera import Camera

LATCHED = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Optics:
    def __init__(self, node: Node, settings: CurrentSettings, faults: Faults) -> None:
        self._node, self._settings, self._faults = node, settings, faults
        self.topic = node.resolve_topic_name("camera_info")
        self._subscription: Any = None
        self._timer: Any = None
        self._latched_subscription: Any = None
        self._info: Any = None
        self._made: tuple[Any, bool, Camera] | None = None

    @property
    def has_arrived(self) -> bool:
        return self._info is not None

    def open(self) -> None:
        self._subscription = self._subscribe(qos_profile_sensor_data)
        self._timer = steady_timer(self._node, POLL_SECONDS, self._follow_publishers)

    def close(self) -> None:
        if self._subscription:
            self._node.destroy_timer(self._timer)
            self._node.destroy_subscription(self._subscription)
        self._subscription = None
        self._hear_latched(False)

    def required(self, size: tuple[int, int]) -> Camera:
        """For images of `size`, or an error that names the topic."""
        try:
            if self._info is None:
                raise PrdimpError("nothing has arrived, so there is no ray or pose")
            camera = self._camera(self._info)
            camera.check_size(size)
        except PrdimpError as error:
            raise PrdimpError(f"{self.topic}: {error}") from None
        return camera

    def optional(self, size: tuple[int, int]) -> Camera | None:
        """A calibration that is missing is no fault, but a bad one is."""
        try:
            return self.required(size) if self.has_arrived else None
        except PrdimpError as error:
            self._faults.report(str(error))
            return None

    def report_no_direction(self, point: tuple[float, float]) -> str:
        """Tell the operator that the calibration fails at a target's centre, and give the words."""
        cause = (
            f"{self.topic}: the distortion model has no plausible inverse at pixel {point[0]:.0f},{point[1]:.0f}, "
            "so there is no bearing, pose or marker: check D"
        )
        self._faults.report(cause)
        return cause

    def _subscribe(self, qos: QoSProfile) -> Any:
        return self._node.create_subscription(CameraInfo, "camera_info", self._on_info, qos)

    def _follow_publishers(self) -> None:
        offers = (publisher.qos_profile for publisher in self._node.get_publishers_info_by_topic(self.topic))
        self._hear_latched(
            any((o.reliability, o.durability) == (LATCHED.reliability, LATCHED.durability) for o in offers)
        )

    def _hear_latched(self, is_wanted: bool) -> None:
        """A second subscription gets what was sent before the node came. Other publishers warn of its QoS."""
        if is_wanted and not self._latched_subscription:
            self._latched_subscription = self._subscribe(LATCHED)
        elif self._latched_subscription and not is_wanted:
            self._node.destroy_subscription(self._latched_subscription)
            self._latched_subscription = None

    def _camera(self, info: Any) -> Camera:
        rectified, made = self._settings().rectified, self._made
        if made is None or made[0] is not info or made[1] != rectified:
            made = self._made = info, rectified, Camera.from_info(info, rectified)
        return made[2]

    def _on_info(self, info: Any) -> None:
        """A camera repeats its calibration with every image."""
        if self._info is None or _calibration(self._info) != _calibration(info):
            self._info = info
            with self._faults.caught(self.topic):
                self._camera(info)


def _calibration(info: Any) -> tuple[Any, ...]:
    numbers = (each.tobytes() for each in (info.k, info.d, info.p))
    return *numbers, info.distortion_model, info.width, info.height, info.binning_x, info.binning_y, info.roi
