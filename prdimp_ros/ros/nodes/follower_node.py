"""An example to copy: keeps a robot at a distance from the target, and facing it. It avoids no obstacles."""

import math
from dataclasses import dataclass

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
    patience: float = option(1.0, "Seconds for which it follows the prediction of an unseen target", 0.1, 60.0)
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
        self._robot: Odometry | None = None
        self._seen = -math.inf
        """The stamp at which the target was last safe to follow."""

    def begin(self) -> None:
        self.create_subscription(Odometry, "odom", self._on_robot, qos_profile_sensor_data)
        self.create_subscription(PoseStamped, "prdimp/target_pose", self._on_seen, 1)
        self.create_subscription(Odometry, "prdimp/odom", self._steer, 1)

    def end(self) -> None:
        self._steering.end()

    def _on_robot(self, robot: Odometry) -> None:
        self._robot = robot

    def _on_seen(self, pose: PoseStamped) -> None:
        self._seen = stamp_ns(pose.header.stamp)

    def _steer(self, target: Odometry) -> None:
        command, stamp = TwistStamped(), stamp_ns(target.header.stamp)
        command.header.stamp = self.get_clock().now().to_msg()
        if fault := self._steering.stamp_fault("the target", stamp) or self._fault(target):
            self._steering.warn(f"the follower rests: {fault}")
        elif self._robot and abs(stamp - self._seen) / 1e9 <= self._settings.patience:
            command.header.frame_id = self._robot.child_frame_id
            command.twist = pursue(*_relative(target, self._robot), self._settings)
        self._steering.command(command if self._settings.stamped else command.twist, stamp)

    def _fault(self, target: Odometry) -> str | None:
        """Why the two odometries do not say where the target is."""
        robot, topic = self._robot, self.resolve_topic_name("odom")
        if robot is None:
            return f"nothing has arrived on {topic}; remap `odom` to the robot's odometry"
        if (own := robot.header.frame_id.lstrip("/")) != (other := target.header.frame_id.lstrip("/")):
            return f"{topic} is in the frame {own!r} and the target in {other!r}; set the tracker's target_frame to it"
        if abs(apart := _seconds_between(target, robot)) > self._settings.timeout:
            return f"{topic} is stamped {apart:+.1f} s from the target, which is past timeout"
        if not math.isfinite(sum(abs(value.real) + abs(value.imag) for value in _relative(target, robot))):
            return f"the target or {topic} is not finite, or the robot's orientation is no rotation"
        return None


def _seconds_between(first: Odometry, second: Odometry) -> float:
    return (stamp_ns(second.header.stamp) - stamp_ns(first.header.stamp)) / 1e9


def _relative(target: Odometry, robot: Odometry) -> tuple[complex, complex]:
    """The target's offset and velocity along the robot's heading, at the time of the robot's odometry."""
    there, here, q = target.pose.pose.position, robot.pose.pose.position, robot.pose.pose.orientation
    velocity = complex(target.twist.twist.linear.x, target.twist.twist.linear.y)  # its axes are the world's
    offset = complex(there.x - here.x, there.y - here.y) + velocity * _seconds_between(target, robot)
    forward = complex(q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z, 2 * (q.w * q.z + q.x * q.y))
    unturn = abs(forward) / forward if forward else math.nan
    return offset * unturn, velocity * unturn


def main() -> int:
    return run(FollowerNode)


if __name__ == "__main__":
    raise SystemExit(main())
