"""An example to copy: keeps a robot at a distance from the target, and facing it. It avoids no obstacles."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.options import option
from prdimp_ros.ros.parameters import Parameters
from prdimp_ros.ros.running import run
from prdimp_ros.ros.steering import Steering

_NEAREST = 0.1  # m: a target that is nearer over the ground has no direction
_LARGEST = 1e9  # m or m/s: more counts as not finite, so that no sum overflows


@dataclass(frozen=True)
class FollowerSettings:
    distance: float = option(3.0, "Metres over the ground to keep from the target", 0.5, 1000.0)
    holonomic: bool = option(False, "The robot can move sideways, as a drone can")
    stamped: bool = option(False, "`cmd_vel` carries TwistStamped instead of Twist")
    gain: float = option(1.0, "Speed asked for each metre of error, in 1/s", 0.0, 100.0)
    turn_gain: float = option(2.0, "Yaw rate asked for each radian of error, in 1/s", 0.0, 100.0)
    max_speed: float = option(1.0, "Metres a second toward the target", 0.0, 100.0)
    max_retreat: float = option(0.3, "Metres a second away from it, which is blind", 0.0, 100.0)
    max_turn_rate: float = option(1.0, "Radians a second", 0.0, 100.0)
    smoothing: float = option(1.5, "Seconds over which the target's velocity is averaged", 0.01, 60.0)
    patience: float = option(0.5, "Seconds for which it follows the course of an unseen target", 0.1, 60.0)
    timeout: float = option(0.5, "Seconds without either odometry before it stops", 0.05, 3600.0)
    max_age: float = option(1.0, "Most seconds between the target's stamp and this node's clock; 0 is any", 0.0, 3600.0)


def pursue(offset: complex, velocity: complex, settings: FollowerSettings) -> Twist:
    """The target's offset and its velocity over the ground are `forward + 1j * left`."""
    twist, distance = Twist(), abs(offset)
    if distance < _NEAREST:
        return twist
    toward = offset / distance
    along_and_across = velocity / toward
    speed = along_and_across.real + settings.gain * (distance - settings.distance)
    speed = min(max(speed, -settings.max_retreat), settings.max_speed)
    turn_rate = along_and_across.imag / distance + settings.turn_gain * math.atan2(toward.imag, toward.real)
    twist.angular.z = min(max(turn_rate, -settings.max_turn_rate), settings.max_turn_rate)
    if settings.holonomic:
        twist.linear.x, twist.linear.y = speed * toward.real, speed * toward.imag
    else:
        twist.linear.x = speed * max(toward.real, 0.0)  # it turns on the spot toward a target behind it
    return twist


class FollowerNode(Node):
    """`cmd_vel` is in the robot's frame, and follows REP 103: x is forward, y is left, and `angular.z` turns left."""

    finished = False

    def __init__(self) -> None:
        super().__init__("follower")
        self._settings = settings = FollowerSettings(**Parameters(self, FollowerSettings).chosen(FollowerSettings))
        kind = TwistStamped if settings.stamped else Twist
        self._steering = Steering(self, kind, "cmd_vel", settings.timeout, settings.max_age)
        self._robot: Any = None
        self._safe_poses: deque[PoseStamped] = deque(maxlen=2)
        self._previous: Odometry | None = None
        self._seen, self._place, self._velocity = -math.inf, 0j, 0j
        """The target's course, as of the last time at which it was safe to follow."""

    def begin(self) -> None:
        self.create_subscription(Odometry, "odom", self._on_robot, qos_profile_sensor_data)
        self.create_subscription(PoseStamped, "prdimp/target_pose", lambda pose: self._safe_poses.append(pose), 2)
        self.create_subscription(Odometry, "prdimp/odom", self._steer, 1)

    def end(self) -> None:
        self._steering.end()

    def _on_robot(self, robot: Odometry) -> None:
        self._robot = robot

    def _steer(self, target: Odometry) -> None:
        command, stamp = TwistStamped(), stamp_ns(target.header.stamp)
        command.header.stamp = self.get_clock().now().to_msg()
        if fault := self._steering.stamp_fault("the target", stamp) or self._fault(target):
            self._steering.warn(f"the follower rests: {fault}")
        else:
            # The pose that vouches for a fix may come after it, so a fix counts when the next one arrives.
            if self._previous and any(pose.header == self._previous.header for pose in self._safe_poses):
                self._update_course(self._previous, _seconds(target) - _seconds(self._previous))
            if 0 <= _seconds(target) - self._seen <= self._settings.patience:
                robot = self._robot
                offset = self._place + self._velocity * (_seconds(robot) - self._seen) - _place(robot)
                command.header.frame_id, heading = robot.child_frame_id, _heading(robot)
                command.twist = pursue(offset / heading, self._velocity / heading, self._settings)
        self._previous = None if fault else target
        self._steering.command(command if self._settings.stamped else command.twist, stamp)

    def _update_course(self, fix: Odometry, interval: float) -> None:
        """The last velocities before a target is hidden come from a part of it, so their mean predicts better."""
        goes_on = 0 <= _seconds(fix) - self._seen <= self._settings.patience
        kept = math.exp(-interval / self._settings.smoothing) if goes_on else 0.0
        self._velocity = kept * self._velocity + (1 - kept) * _velocity(fix)
        self._seen, self._place = _seconds(fix), _place(fix)

    def _fault(self, target: Odometry) -> str | None:
        """Why the two odometries do not say where the target is."""
        robot, topic = self._robot, self.resolve_topic_name("odom")
        if robot is None:
            return f"nothing has arrived on {topic}; remap `odom` to the robot's odometry"
        if (own := robot.header.frame_id.lstrip("/")) != (other := target.header.frame_id):
            return f"{topic} is in the frame {own!r} and the target in {other!r}; set the tracker's target_frame to it"
        if abs(apart := _seconds(robot) - _seconds(target)) > self._settings.timeout:
            return f"{topic} is stamped {apart:+.1f} s from the target, which is past timeout"
        numbers = (_place(target), _velocity(target), _place(robot), _heading(robot))
        if not all(math.hypot(number.real, number.imag) < _LARGEST for number in numbers):
            return f"the target or {topic} is not finite, or the robot's orientation is no rotation"
        return None


def _seconds(odometry: Odometry) -> float:
    return stamp_ns(odometry.header.stamp) / 1e9


def _place(odometry: Odometry) -> complex:
    return complex(odometry.pose.pose.position.x, odometry.pose.pose.position.y)


def _velocity(target: Odometry) -> complex:
    """The axes of the target's own frame are parallel to the world's."""
    return complex(target.twist.twist.linear.x, target.twist.twist.linear.y)


def _heading(robot: Odometry) -> complex:
    """The unit vector on the ground that it faces along, or NaN."""
    q = robot.pose.pose.orientation
    forward = complex(q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z, 2 * (q.w * q.z + q.x * q.y))
    return forward / math.hypot(forward.real, forward.imag) if forward else complex(math.nan)


def main() -> int:
    return run(FollowerNode)


if __name__ == "__main__":
    raise SystemExit(main())
