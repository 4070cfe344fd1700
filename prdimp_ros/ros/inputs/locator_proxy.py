"""A target's latitude and longitude, from a tracker node's `~/odom`, a satellite fix and tf."""

import dataclasses
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import NavSatFix, NavSatStatus

from prdimp_ros.errors import DataError, PrdimpError, TransformError
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.io.world_messages import target_frame_id
from prdimp_ros.mavlink.geo import Anchor, geo_target
from prdimp_ros.mavlink.tracker import GeoTarget
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.transforms import Transforms
from prdimp_ros.ros.mavlink_settings import MavlinkSettings

_FIX_SECONDS = 3.0  # for which a fix counts: three periods of the slowest receivers
_KEPT_FIXES = 50  # the newest may lack its transform yet: a second of the fastest receivers
_KEPT_POSES = 4  # `~/target_pose` may overtake `~/odom` by less
_PAIRING_SECONDS = 0.05  # the two are published together, so a pose that is later than this will not come


class _Heard(NamedTuple):
    message: Any
    arrival: float

    @property
    def stamp(self) -> int:
        return stamp_ns(self.message.header.stamp)

    @property
    def age(self) -> float:
        return time.monotonic() - self.arrival


class LocatorProxy:
    """A `RemoteLocator`. It works only when it is asked, and reports why it has no place."""

    def __init__(self, node: Node, settings: MavlinkSettings, camera_frame: Callable[[], str], faults: Faults) -> None:
        self._settings, self._camera_frame, self._faults = settings, camera_frame, faults
        self._clock, self._frame = node.get_clock(), settings.target_frame.removeprefix("/")
        self._tracker, self._fix_topic = node.resolve_topic_name(settings.tracker), node.resolve_topic_name("fix")
        self._lock, self._transforms = threading.Lock(), Transforms(node, faults)
        self._transforms.listen(True)
        self._odometry: deque[_Heard] = deque(maxlen=2)
        self._poses: deque[_Heard] = deque(maxlen=_KEPT_POSES)
        self._fixes: deque[_Heard] = deque(maxlen=_KEPT_FIXES)
        self._followed: _Heard | None = None
        node.create_subscription(Odometry, f"{self._tracker}/odom", self._keeper(self._odometry), 2)
        node.create_subscription(PoseStamped, f"{self._tracker}/target_pose", self._keeper(self._poses), 2)
        node.create_subscription(NavSatFix, "fix", self._keeper(self._fixes), qos_profile_sensor_data)

    def located(self) -> tuple[GeoTarget, bool] | None:
        with self._faults.caught("no place on the map"):
            odometry, is_safe = self._newest()
            return self._place(odometry), is_safe
        return None

    def to_follow(self) -> tuple[GeoTarget, float] | None:
        with self._faults.caught("nothing to follow"):
            odometry, is_safe = self._newest()
            if is_safe and odometry is not self._followed:
                target, self._followed = self._place(odometry), odometry
                return target, max(self._age(odometry), 0.0)
        return None

    def _keeper(self, kept: deque[_Heard]) -> Callable[[Any], None]:
        def keep(message: Any) -> None:
            with self._lock:
                kept.append(_Heard(message, time.monotonic()))

        return keep

    def _newest(self) -> tuple[_Heard, bool]:
        """The odometry, and whether the tracker calls it safe to follow."""
        with self._lock:
            recent = [each for each in self._odometry if each.age <= self._settings.timeout]
            safe = {each.stamp for each in self._poses if each.age <= self._settings.timeout}
        if not recent:
            raise DataError(f"nothing comes on {self._tracker}/odom; see `world` in the tracker's diagnostics")
        is_unpaired = recent[-1].stamp not in safe and recent[-1].age < _PAIRING_SECONDS
        newest = recent[0] if is_unpaired else recent[-1]
        return newest, newest.stamp in safe

    def _age(self, odometry: _Heard) -> float:
        is_on_this_clock = self._settings.max_age and odometry.stamp
        return (self._clock.now().nanoseconds - odometry.stamp) / 1e9 if is_on_this_clock else odometry.age

    def _place(self, odometry: _Heard) -> GeoTarget:
        self._check(odometry)
        pose, twist, covariance = odometry.message.pose, odometry.message.twist, np.zeros((6, 6))
        covariance[:3, :3], covariance[3:, 3:] = (each.covariance.reshape(6, 6)[:3, :3] for each in (pose, twist))
        position, velocity = (np.array([each.x, each.y, each.z]) for each in (pose.pose.position, twist.twist.linear))
        target = geo_target(self._anchor(), position, velocity, covariance, self._settings.known_geoid_height)
        with suppress(TransformError):
            camera = self._position(self._camera_frame(), odometry.stamp)
            return dataclasses.replace(target, distance=math.dist(position, camera))
        return target

    def _check(self, odometry: _Heard) -> None:
        topic, frame, child = f"{self._tracker}/odom", odometry.message.header.frame_id, odometry.message.child_frame_id
        if frame != self._frame:
            raise DataError(f"{topic} is in {frame!r}, not in target_frame {self._frame!r}")
        if child != target_frame_id(self._tracker, self._settings.target):
            raise DataError(f"{topic} is of {child!r}; set the tracker's pose_target to {self._settings.target!r}")
        if 0 < self._settings.max_age < abs(age := self._age(odometry)):
            raise DataError(f"{topic} is stamped {-age:+.1f} s from now, which is past max_age; check use_sim_time")

    def _anchor(self) -> Anchor:
        with self._lock:
            fixes = [each for each in reversed(self._fixes) if each.age <= _FIX_SECONDS]
        failure: PrdimpError = DataError(f"nothing comes on {self._fix_topic}; remap `fix`")
        for heard in fixes:
            fix = heard.message
            if fix.status.status < NavSatStatus.STATUS_FIX:
                raise DataError(f"{self._fix_topic} has no fix: its status is {fix.status.status}")
            try:
                position = self._position(fix.header.frame_id, heard.stamp)
            except TransformError as error:
                failure = TransformError(f"no transform from {self._frame!r} to {fix.header.frame_id!r}: {error}")
                continue
            is_known = fix.position_covariance_type != NavSatFix.COVARIANCE_TYPE_UNKNOWN
            covariance = fix.position_covariance.reshape(3, 3) if is_known else None
            return Anchor(fix.latitude, fix.longitude, fix.altitude, covariance, position)
        raise failure

    def _position(self, frame: str, stamp: int) -> np.ndarray:
        return self._transforms.lookup(self._frame, frame, stamp, 0.0)[:3, 3]
