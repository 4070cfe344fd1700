"""`~/odom`, `~/target_pose` and the targets' frames from the running node."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from prdimp_ros.msg import BoxCovariance
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from ros_scene import set_parameters, start
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray
from world_scene import ALTITUDE, FOCAL, HEIGHT, WIDTH, badge_box, box_of, cuboid, picture, pose, rigid

from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.io.tf_messages import transforms_in, transforms_in_cdr
from prdimp_ros.ros.conversion import byte_array, header, image_message
from prdimp_ros.ros.nodes.player_node import pinhole_info
from prdimp_ros.ros.rig.client import TrackerClient

STEP = 100_000_000
MOUNT = pose((0.2, 0, -0.1), down=90)
DEFAULTS = {"target_frame": "odom", "transform_wait": 10.0, "coast_seconds": 5.0, "target_pose_error": 3.0}
DEFAULTS |= {"on_ground": True, "target_height": 0.0, "pose_target": ""}


def transform(parent, child, stamp, matrix):
    message = TransformStamped(header=header(stamp, parent), child_frame_id=child)
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w = rigid(matrix)
    return message


def xyz(point):
    return np.array([point.x, point.y, point.z])


class Flight:
    """Plays a drone's camera and transforms at 10 Hz, and keeps what the node says by the stamp."""

    def __init__(self, rig):
        namespace = f"{rig.namespace}/world"
        self.static = rig.node.create_publisher(
            TFMessage, f"{namespace}/tf_static", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        )
        self.static.publish(TFMessage(transforms=[transform("base", "camera", 0, MOUNT)]))  # before the node is there
        remap = ("/tf:=tf", "/tf_static:=tf_static")
        node = self.node = TrackerClient(rig, namespace, threads=1, remap=remap, **DEFAULTS)
        kinds = {"~/odom": Odometry, "~/target_pose": PoseStamped, "~/covariance": BoxCovariance, "tf": TFMessage}
        kinds |= {"~/world_markers": MarkerArray, "~/pose": PoseWithCovarianceStamped}
        self.heard = {name: node.listen(kind, name) for name, kind in kinds.items()}
        self.tf = node.publisher(TFMessage, "tf", 100)
        node.until(lambda: self.tf.get_subscription_count() == 2 and self.static.get_subscription_count())
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        blank = image_message(picture(MOUNT, is_plain=True), header(0))
        node.publisher(CameraInfo, "camera_info", latched).publish(
            pinhole_info(blank, np.degrees(2 * np.arctan(WIDTH / 2 / FOCAL)))
        )
        node.connect()
        self.stamp = 1_700_000_000 * 10**9
        assert any(self.begin() and rig.within(0.2, lambda: self.heard["~/odom"]) for _ in range(300)), node.tracker.log

    def drawn(self):
        """The newest image's markers, which the node sends after all else about the world."""

        def arrays():
            return [
                each for each in self.heard["~/world_markers"] if stamp_ns(each.markers[0].header.stamp) == self.stamp
            ]

        return {marker.ns: marker for marker in self.node.until(arrays)[0].markers if marker.action == Marker.ADD}

    def send_pose(self, camera_pose, stamp):
        self.tf.publish(TFMessage(transforms=[transform("odom", "base", stamp, camera_pose @ np.linalg.inv(MOUNT))]))

    def step(self, camera_pose, *places, box=None, with_pose=True, **drawing):
        self.stamp += STEP
        if with_pose:
            self.send_pose(camera_pose, self.stamp)
        self.node.step(picture(camera_pose, *places, **drawing), self.stamp)
        if box:
            assert start(self.node, box, at=self.stamp).success
            self.wait("~/covariance")
        return self.stamp

    def at(self, topic, stamp):
        return [message for message in self.heard[topic] if stamp_ns(message.header.stamp) == stamp]

    def wait(self, topic, stamp=None):
        return self.node.until(lambda: self.at(topic, stamp or self.stamp), topic)[-1]

    def begin(self, place=(0, 0)):
        return self.step(above(0, 0), place, box=badge_box(place, above(0, 0)))


def above(x, y, down=90):
    return pose((x, y, ALTITUDE), down)


@pytest.fixture(scope="module")
def shared_flight(rig):
    made = Flight(rig)
    yield made
    rig.node.destroy_publisher(made.static)
    assert made.node.close() == 0
    assert "Traceback" not in made.node.tracker.log and "unexpected" not in made.node.tracker.log


@pytest.fixture
def flight(shared_flight):
    assert shared_flight.node.call(Trigger, "~/reset").success
    assert set_parameters(shared_flight.node, **DEFAULTS).successful
    return shared_flight


def walk(flight, frames=15):
    """The target goes at 1 m/s along y, while the drone flies across its way."""
    flight.begin()
    for index in range(1, frames + 1):
        flight.step(above(0.05 * index, 0.15 * index), (0, 0.1 * index))


def test_the_place_and_velocity_are_in_the_world_and_coast_under_cover(flight):
    assert set_parameters(flight.node, coast_seconds=0.75).successful
    walk(flight)
    odom, goal = flight.wait("~/odom"), flight.wait("~/target_pose")
    assert (odom.header.frame_id, goal.header.frame_id) == ("odom", "odom")
    assert odom.child_frame_id == flight.node.topic("~/target").lstrip("/")
    assert xyz(odom.pose.pose.position) == pytest.approx((0, 1.5, 0), abs=0.2)
    assert xyz(odom.twist.twist.linear) == pytest.approx((0, 1, 0), abs=0.2)
    assert goal.pose.position == odom.pose.pose.position and odom.pose.pose.orientation.w == 1
    assert 2 * np.arctan2(goal.pose.orientation.z, goal.pose.orientation.w) == pytest.approx(-3 * np.pi / 4, abs=0.3)

    def own_frames():
        return [
            t for m in flight.heard["tf"] for t in m.transforms if t.header == odom.header and "/" in t.child_frame_id
        ]

    (frame,) = flight.node.until(own_frames)
    assert frame.child_frame_id == odom.child_frame_id
    assert xyz(frame.transform.translation) == pytest.approx(xyz(odom.pose.pose.position))

    markers = flight.drawn()
    assert xyz(markers["target/trail"].points[0]) == pytest.approx((0, 0, 0), abs=0.2)
    sides = 2 * np.sqrt(4.605 * np.linalg.eigvalsh(odom.pose.covariance.reshape(6, 6)[:2, :2]))
    assert xyz(markers["target/ellipse"].scale)[:2] == pytest.approx(sides)

    hidden = [flight.step(above(0.75 + 0.05 * index, 2.25)) for index in range(1, 10)]
    coasted = [flight.wait("~/odom", stamp).pose for stamp in hidden[:7]]
    assert coasted[-1].pose.position.y == pytest.approx(2.2, abs=0.3)
    assert (np.diff([each.covariance[0] for each in coasted]) > 0).all()
    assert not flight.drawn()
    assert not any(flight.at("~/target_pose", stamp) for stamp in hidden) and not flight.at("~/odom", hidden[-1])


def test_a_restart_leaves_no_velocity(flight):
    walk(flight, 8)
    camera_pose, other = above(0.4, 1.2), (0.4, 2.2)
    flight.step(camera_pose, (0, 0.9), other, box=badge_box(other, camera_pose))
    flight.step(above(0.45, 1.2), (0, 1.0), other)
    odom = flight.wait("~/odom")
    assert xyz(odom.pose.pose.position) == pytest.approx((*other, 0), abs=0.2)
    assert np.linalg.norm(xyz(odom.twist.twist.linear)) < 0.5


def test_a_late_transform_delays_only_the_world(flight):
    flight.wait("~/odom", flight.begin())
    late = {flight.step(above(0.3 * index, 0), (0, 0), with_pose=False): index for index in range(1, 4)}
    assert flight.wait("~/covariance") and not any(flight.at("~/odom", stamp) for stamp in late)
    flight.send_pose(above(1.2, 0), flight.stamp + STEP)
    for stamp in late:
        assert xyz(flight.wait("~/odom", stamp).pose.pose.position) == pytest.approx((0, 0, 0), abs=0.15)
    flight.stamp += STEP


def test_a_missing_or_bad_transform_is_named(flight):
    assert set_parameters(flight.node, target_frame="map", transform_wait=0.0).successful
    bad = transform("odom", "wheel", flight.stamp, np.eye(4))
    bad.transform.translation.x = float("nan")
    flight.tf.publish(TFMessage(transforms=[bad]))
    stamp = flight.begin()
    report = flight.node.diagnostics()
    assert "no transform from 'map' to 'camera': no transform names 'map'" in report["world"]
    assert "'map'" in report["message"] and not flight.at("~/odom", stamp)
    assert "from 'odom' to 'wheel' is not finite" in flight.node.tracker.log


def test_a_vague_place_is_not_to_be_followed(flight):
    assert set_parameters(flight.node, target_pose_error=0.01).successful
    stamp = flight.begin()
    assert flight.wait("~/odom") and "past target_pose_error" in flight.node.diagnostics()["world"]
    assert not flight.at("~/target_pose", stamp)


def test_the_pose_from_a_height_allows_for_the_tilt(flight):
    assert set_parameters(flight.node, target_height=1.72).successful
    camera_pose = pose((-7.5, 0, 13.85), down=60)  # 15 m from the middle of the body
    flight.step(camera_pose, (0, 0))
    flight.step(camera_pose, (0.1, 0), box=box_of(cuboid(), camera_pose))
    assert xyz(flight.wait("~/pose").pose.pose.position) == pytest.approx((0, 0, 15), abs=2.5)


def test_a_target_that_was_panned_away_from_is_told_from_its_twin(flight):
    """The camera comes back with the twin in the target's old place in the picture."""
    flight.begin()
    for index, (y, down) in enumerate([(0, 90)] * 5 + [(0, 45)] * 6 + [(3.5, 90)] * (4 + 8), 1):  # with its probation
        flight.step(above(0.01 * index, y, down), (0, 0), *[(0, 3.5)] * (index > 6))
        flight.drawn()
    assert xyz(flight.wait("~/target_pose").pose.position) == pytest.approx((0, 0, 0), abs=0.3)
    assert int(flight.node.diagnostics()["frames_with_tf"]) >= 15


def test_depth_locates_a_target_that_flies(flight):
    assert set_parameters(flight.node, on_ground=False).successful
    data = byte_array(np.full((HEIGHT, WIDTH), 4000, np.uint16))
    depth = Image(width=WIDTH, height=HEIGHT, step=2 * WIDTH, encoding="16UC1", data=data)

    def is_located():
        depth.header = header(flight.stamp + STEP)
        flight.node.send("depth", depth)
        stamp = flight.begin()
        return flight.node.rig.within(0.2, lambda: flight.at("~/odom", stamp))

    assert any(is_located() for _ in range(300))  # until the node has noticed the new topic
    assert xyz(flight.wait("~/odom").pose.pose.position) == pytest.approx((0, 0, ALTITUDE - 4), abs=0.3)
    flight.node.unplug("depth")


def test_serialised_transforms_read_as_rclpy_reads_them():
    names = [("a" * length, "é" * other) for length in range(9) for other in range(5)]
    message = TFMessage(
        transforms=[transform(*pair, -(10**9) + 7 * n, pose((n, 2, 3), n)) for n, pair in enumerate(names)]
    )
    assert list(transforms_in_cdr(serialize_message(message))) == list(transforms_in(message))
