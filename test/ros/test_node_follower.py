"""The example follower keeps its distance, and rests whenever its input cannot be trusted and when it ends."""

import cmath
import math
import re
import signal
import time

import pytest
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from hypothesis import given, settings
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from test_shipped_files import ROOT, constant

from prdimp_ros.options import options
from prdimp_ros.ros.conversion import header
from prdimp_ros.ros.nodes.follower_node import FollowerSettings, pursue

REST, SECOND = Twist(), 10**9


def odometry(stamp, place=0j, velocity=0j, yaw=0.0, frame="odom"):
    message = Odometry(header=header(stamp, frame), child_frame_id="base_link")
    pose, linear = message.pose.pose, message.twist.twist.linear
    pose.position.x, pose.position.y, linear.x, linear.y = place.real, place.imag, velocity.real, velocity.imag
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


class Follower:
    """Unless it is set, the timeout is too long to be the cause of any rest."""

    def __init__(self, rig, **parameters):
        self.rig, self.heard, namespace = rig, [], f"{rig.namespace}/follower{len(rig.processes)}"
        self.node = rig.launch("follower_node", namespace, **{"timeout": 600.0, "max_age": 30.0} | parameters)
        topics = {"odom": Odometry, "prdimp/target_pose": PoseStamped, "prdimp/odom": Odometry}
        self._inputs = [rig.node.create_publisher(kind, f"{namespace}/{name}", 10) for name, kind in topics.items()]
        kind = TwistStamped if parameters.get("stamped") else Twist
        self._commands = rig.node.create_subscription(kind, f"{namespace}/cmd_vel", self.heard.append, 10)
        self._service = rig.node.create_client(GetParameters, f"{namespace}/follower/get_parameters")

    def send(self, stamp=None, is_safe=True, robot=None, target=None):
        """By default the target stands 3.5 m ahead."""
        stamp = time.time_ns() if stamp is None else stamp
        if robot is not False:
            self._inputs[0].publish(robot or odometry(stamp))
        if is_safe:
            self._inputs[1].publish(PoseStamped(header=header(stamp, "odom")))
        self.rig.within(1, self._service.call_async(GetParameters.Request()).done)  # so that those two are there first
        self._inputs[2].publish(target or odometry(stamp, 3.5 + 0j))

    def answer(self, stamp=None, **inputs):
        self.heard.clear()
        self.send(stamp, **inputs)
        return self.until(lambda: self.heard, "a command")[0]

    def moves(self, stamp=None, **inputs):
        return self.answer(stamp, **inputs).twist != REST

    def set_off(self):
        """Returns a recent stamp, at which it moved."""
        now = time.time_ns()
        assert [self.answer(stamp) for stamp in (SECOND, now - 1000, now)][-1].twist.linear.x == pytest.approx(0.5)
        return now

    def connect(self, **inputs):
        """Until discovery is over, an input or its answer can be lost."""
        self.until(lambda: all(each.get_subscription_count() for each in self._inputs), "the node")
        self.until(self._service.service_is_ready, "its services")
        self.until(lambda: self.heard or self.send(**inputs), "a command")
        self.rig.spin(0.2)
        return self

    def until(self, condition, what):
        return self.rig.until(condition, what, self.node)

    def close(self):
        self.node.stop()
        for publisher in self._inputs:
            self.rig.node.destroy_publisher(publisher)
        self.rig.node.destroy_subscription(self._commands)
        self.rig.node.destroy_client(self._service)


@pytest.fixture(scope="module")
def follower(rig):
    made = Follower(rig, stamped=True, holonomic=True).connect(robot=False)
    made.without_odometry = made.answer(robot=False)
    made.until(made.moves, "a move")
    yield made
    made.close()
    assert "Traceback" not in made.node.log


def test_without_the_robots_odometry(follower):
    assert follower.without_odometry.twist == REST and "remap `odom`" in follower.node.log


def test_the_command_is_in_the_robots_frame_and_allows_for_the_targets_age(follower):
    now = follower.set_off() + 5 * SECOND
    follower.answer(now, target=odometry(now, 6.75 + 20j, -0.25 + 0j))
    # It faces along y, and by its odometry's stamp the target is 3.5 m to its left.
    command = follower.answer(now + 1000, robot=odometry(now + SECOND, 10 + 20j, yaw=math.pi / 2))
    linear, angular = command.twist.linear, command.twist.angular
    assert (linear.x, linear.y, linear.z, angular.z) == pytest.approx((0, 0.25 + 0.5, 0, 1), abs=1e-5)
    assert command.header.frame_id == "base_link"


def test_an_unseen_target_is_followed_on_its_mean_course_until_patience_ends(follower):
    start, tenth = follower.set_off() + 5 * SECOND, SECOND // 10

    def speed(step, velocity, is_safe):
        stamp = start + step * tenth
        return follower.answer(stamp, is_safe=is_safe, target=odometry(stamp, 3 + 0j, velocity)).twist.linear.x

    assert speed(0, 0.5 + 0j, True) == 0 and speed(1, -1 + 0j, True) == pytest.approx(0.5 * 1.1, abs=1e-5)
    mean = -1 + 1.5 * math.exp(-0.1 / 1.5)
    unseen = [speed(step, 9 + 0j, False) for step in (2, 5, 7)]
    assert unseen == pytest.approx([mean * 1.1, mean * 1.4, 0], abs=1e-5)


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e308])
@pytest.mark.parametrize(
    ("name", "part"),
    [("target", "position"), ("target", "linear"), ("robot", "position"), ("robot", "orientation")],
)
def test_a_number_that_is_not_finite(follower, name, part, value):
    follower.set_off()
    message = odometry(now := time.time_ns(), 8 + 0j)
    getattr(message.twist.twist if part == "linear" else message.pose.pose, part).y = value
    assert not follower.moves(now, **{name: message}) and "is not finite" in follower.node.log
    follower.set_off()


def test_an_orientation_of_zeros(follower):
    robot = odometry(now := follower.set_off() + 1000)
    robot.pose.pose.orientation.w = 0.0
    assert not follower.moves(now, robot=robot)


@pytest.mark.parametrize(("seconds", "cause"), [(-60, " s old, which is past max_age"), (3600, " s in the future")])
def test_a_stamp_far_from_now_and_the_return_from_it(follower, seconds, cause):
    follower.moves(SECOND)  # so that the next stamps rise
    assert not any(follower.moves(time.time_ns() + seconds * SECOND) for _ in range(3))
    assert follower.node.log.count(cause) == 1
    now = time.time_ns()
    assert [follower.moves(now + step) for step in (0, 1000, 2000)][-1]


def test_one_stamp_over_and_over_and_none(follower):
    stamp = follower.set_off()
    assert not any(follower.moves(each) for each in (stamp, stamp, 0, 0))
    assert "stamp repeats" in follower.node.log


def test_the_robots_odometry_is_stale_or_in_another_frame(follower):
    now = follower.set_off()
    assert not follower.moves(now + 1000, robot=odometry(now - 700 * SECOND))
    assert not follower.moves(now + 2000, robot=odometry(now, frame="map"))
    assert follower.moves(now + 3000, robot=odometry(now, frame="/odom"))
    assert "-700.0 s from the target" in follower.node.log and "'map' and the target in 'odom'" in follower.node.log


def test_it_rests_when_it_is_ended(follower):
    follower.set_off()
    assert follower.node.stop(signal.SIGTERM) == 0
    assert follower.rig.within(30, lambda: follower.heard[-1].twist == REST)


def test_a_plain_twist_and_rest_when_the_tracker_falls_silent(rig):
    follower = Follower(rig, timeout=0.2).connect()
    try:
        follower.until(lambda: any(each.linear.x == 0.5 for each in follower.heard) or follower.send(), "a move")
        assert rig.within(30, lambda: follower.heard[-1] == REST)
    finally:
        follower.close()


@pytest.mark.parametrize("holonomic", [False, True])
@pytest.mark.parametrize("start", [8 + 0j, -5 + 1j, 1j])
def test_it_settles_behind_a_walker_from_any_side(holonomic, start):
    chosen, robot, yaw, velocity = FollowerSettings(holonomic=holonomic, max_speed=2.0), 0j, 0.0, 0.8 + 0.9j
    for step in range(600):
        heading, target = cmath.rect(1, yaw), start + velocity * step * 0.05
        twist = pursue(offset := (target - robot) / heading, velocity / heading, chosen)
        robot += 0.05 * heading * complex(twist.linear.x, twist.linear.y)
        yaw += 0.05 * twist.angular.z
    assert offset == pytest.approx(3, abs=0.02) and heading == pytest.approx(velocity / abs(velocity), abs=0.02)


@settings(derandomize=True, deadline=None, database=None)
@given(st.complex_numbers(max_magnitude=1e9), st.complex_numbers(max_magnitude=1e9), st.booleans())
def test_no_command_is_past_the_limits(offset, velocity, holonomic):
    twist = pursue(offset, velocity, FollowerSettings(holonomic=holonomic))
    motion = complex(twist.linear.x, twist.linear.y)
    is_retreat = (motion * offset.conjugate()).real < 0
    assert abs(motion) <= (0.3 if is_retreat else 1.0) + 1e-9 and abs(twist.angular.z) <= 1
    assert holonomic or twist.linear.y == 0


def test_the_launch_file_and_the_manual_have_every_parameter():
    names = [each.name for each in options(FollowerSettings)]
    assert list(constant("follow.launch.py", "FOLLOWING")) == names
    rows = dict(
        re.findall(r"^\| `(\w+)` \| `?([\d.]+|false)`? \|", (ROOT / "docs/following.md").read_text(), re.MULTILINE)
    )
    assert list(rows) == names
    assert all(each.parse(rows[each.name]) == each.default for each in options(FollowerSettings))
