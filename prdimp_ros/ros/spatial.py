"""`~/pose` and `~/markers`, from `camera_info` and from `depth` or a known height."""

from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.lifecycle import LifecycleNode
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image
from visualization_msgs.msg import Marker, MarkerArray

from prdimp_ros.errors import ImageError, PrdimpError
from prdimp_ros.io.encodings import decode_depth
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.ros.camera import Camera, depth_in_box, locate
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.history import Frame
from prdimp_ros.ros.markers import point, target_markers
from prdimp_ros.ros.targets import Targets
from prdimp_ros.ros.worker import Outcome
from prdimp_ros.tracking.result import State, TrackResult

DEPTH_FRAMES = 10
UNKNOWN_ANGLE_VARIANCE = 1e6


class Spatial:
    def __init__(self, node: LifecycleNode, targets: Targets, faults: Faults) -> None:
        self._node, self._targets, self._faults = node, targets, faults
        self._pose = node.create_lifecycle_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self._markers = node.create_lifecycle_publisher(MarkerArray, "~/markers", 1)
        self.publishers = [self._pose, self._markers]
        self._info_topic, self._depth_topic = (node.resolve_topic_name(t) for t in ("camera_info", "depth"))
        self._subscriptions: list[Any] = []
        self._info: Any = None
        self._depths: deque[tuple[int, np.ndarray, float]] = deque(maxlen=DEPTH_FRAMES)

    def open(self) -> None:
        self._subscriptions = [
            self._node.create_subscription(CameraInfo, "camera_info", self._on_info, qos_profile_sensor_data),
            self._node.create_subscription(Image, "depth", self._on_depth, qos_profile_sensor_data),
        ]

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        self._depths.clear()

    def _on_info(self, info: Any) -> None:
        previous, self._info = self._info, info
        if previous is None or not np.array_equal(previous.k, info.k):
            with self._faults.caught(self._info_topic):
                Camera.from_info(info, self._targets.settings.rectified)

    def _on_depth(self, message: Any) -> None:
        with self._faults.caught(self._depth_topic):
            values, unit = decode_depth(message, self._targets.settings.max_pixels)
            self._depths.append((stamp_ns(message.header.stamp), values, unit))

    def publish_pose(self, outcome: Outcome) -> None:
        if not self._pose.get_subscription_count():
            return
        name = self._targets.settings.pose_target or next(iter(outcome.results), "")
        result = outcome.results.get(name)
        if result is None or result.state is State.LOST or name not in outcome.fresh:
            return
        camera = self._camera(outcome.frame)
        if camera and (located := self._locate(camera, outcome.frame, result)):
            covariance = np.eye(6) * UNKNOWN_ANGLE_VARIANCE
            covariance[:3, :3] = located[1]
            message = PoseWithCovarianceStamped(header=outcome.frame.message.header)
            message.pose.pose.position, message.pose.covariance = point(located[0]), covariance.ravel()
            self._pose.publish(message)

    def markers_wanted(self) -> bool:
        return bool(self._markers.get_subscription_count())

    def publish_markers(self, outcome: Outcome) -> None:
        header = outcome.frame.message.header
        markers = [Marker(header=header, action=Marker.DELETEALL)]
        visible = {name: result for name, result in outcome.results.items() if result.state is not State.LOST}
        if visible and (camera := self._camera(outcome.frame)):
            for name, result in visible.items():
                located = self._locate(camera, outcome.frame, result)
                markers += target_markers(header, name, result, camera, located)
        self._markers.publish(MarkerArray(markers=markers))

    def _camera(self, frame: Frame) -> Camera | None:
        with self._faults.caught(self._info_topic):
            if self._info is not None:
                camera = Camera.from_info(self._info, self._targets.settings.rectified)
                camera.check_size(frame.size)
                return camera
            if self._depths or self._targets.settings.target_height:
                raise PrdimpError("nothing has arrived, so there is no ray or pose")
        return None

    def _locate(self, camera: Camera, frame: Frame, result: TrackResult) -> tuple[np.ndarray, np.ndarray] | None:
        settings = self._targets.settings
        if depths := self._depths.copy():
            with self._faults.caught(self._depth_topic):
                stamp, values, unit = min(reversed(depths), key=lambda depth: abs(depth[0] - frame.stamp))
                if (offset := abs(stamp - frame.stamp) / 1e9) > settings.depth_max_offset:
                    raise ImageError(f"the nearest depth is {offset:.2f} s from the image, past depth_max_offset")
                metres, deviation = depth_in_box(values, unit, result.box, frame.size)
                deviation = max(deviation, settings.depth_error * metres)
                return locate(camera.at_depth, result.box, result.covariance, metres, deviation)
        if height := settings.target_height:
            with self._faults.caught(self._info_topic):
                deviation = settings.target_height_error * height
                return locate(camera.at_height, result.box, result.covariance, height, deviation)
        return None
