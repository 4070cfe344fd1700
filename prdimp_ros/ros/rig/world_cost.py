"""The `world` benchmark: what `target_frame` costs the node while `/tf` comes at 200 Hz."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection2DArray

from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.ros.nodes.player_node import pinhole_info
from prdimp_ros.ros.rig.client import TrackerClient
from prdimp_ros.ros.rig.clip import clip_frames, face

CAMERA_HZ, TF_HZ = 30, 200
TURN_FRAMES, WARM_UP_FRAMES = 60, 10  # short turns, so that both ways meet the same load on the machine
MEMORY_FRAMES = 4  # in lockstep, for each one that is timed


class _Robot:
    """A camera that sways 3 m above the ground, and looks 60° down."""

    def __init__(self, client: TrackerClient) -> None:
        self.client, self.images = client, [image_message(frame, header(0)) for frame in clip_frames(2)]
        self.ages: dict[str, list[float]] = {"detections": [], "odom": []}
        self._info = pinhole_info(self.images[0], 60)
        self._tf = client.rig.node.create_publisher(TFMessage, client.topic("tf"), 100)
        client.connect()
        client.publisher(CameraInfo, "camera_info")
        client.listen(PoseStamped, "~/target_pose", lambda _: None)
        for kind, name in (Detection2DArray, "detections"), (Odometry, "odom"):
            client.listen(kind, f"~/{name}", lambda message, name=name: self._hear(name, message))  # type: ignore[misc]

    def set_frame(self, name: str) -> None:
        values = {"target_frame": name, "target_height": 1.0}
        parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        self.client.call(SetParametersAtomically, "~/set_parameters_atomically", parameters=parameters)
        self.client.until(lambda: bool(self._tf.get_subscription_count()) == bool(name), "a subscriber to /tf")

    def send_pose(self, stamp: int) -> None:
        pose = TransformStamped(header=header(stamp, "odom"), child_frame_id="camera")
        pose.transform.translation.x, pose.transform.translation.z = 0.2 * math.sin(stamp / 1e9), 3.0
        pose.transform.rotation.x, pose.transform.rotation.w = math.sin(-5 * math.pi / 12), math.cos(5 * math.pi / 12)
        self._tf.publish(TFMessage(transforms=[pose]))

    def image(self, index: int, stamp: int) -> Any:
        """Each pass through the clip restarts the target."""
        message = self.images[index % len(self.images)]
        message.header = header(stamp)
        self.client.send("camera_info", self._info)
        if index % len(self.images) == 0:
            self.client.send_box(face(2), stamp)
        return message

    def play(self, frames: range) -> None:
        """In real time."""
        began = time.monotonic()
        poses = [(tick / TF_HZ, -1) for tick in range(len(frames) * TF_HZ // CAMERA_HZ)]
        for due, index in sorted(poses + [(number / CAMERA_HZ, index) for number, index in enumerate(frames)]):
            self.client.rig.spin(began + due - time.monotonic())
            if index < 0:
                self.send_pose(time.time_ns())
            else:
                self.client.send("image", self.image(index, time.time_ns()))

    def cpu_ms(self) -> dict[Path, float]:
        """Of each of the node's threads so far."""
        threads = Path(f"/proc/{self.client.tracker.process.pid}/task").glob("*/schedstat")
        return {thread: int(thread.read_text().split()[0]) / 1e6 for thread in threads}

    def _hear(self, name: str, message: Any) -> None:
        self.ages[name].append((time.time_ns() - stamp_ns(message.header.stamp)) / 1e6)


def _turn(robot: _Robot, frame: str) -> tuple[float, float, float, float]:
    """In ms: the median age of a detection and of an odometry; a frame's processor time in all, and in tracking."""
    robot.set_frame(frame)
    robot.play(range(WARM_UP_FRAMES))
    robot.ages, cpu = {name: [] for name in robot.ages}, robot.cpu_ms()
    robot.play(range(WARM_UP_FRAMES, WARM_UP_FRAMES + TURN_FRAMES))
    detections, odom = (float(np.median(ages or [math.nan])) for ages in robot.ages.values())
    frames = max(len(robot.ages["detections"]), 1)
    used = [(now - cpu.get(thread, 0)) / frames for thread, now in robot.cpu_ms().items()]
    return detections, odom, sum(used), max(used)  # the busiest thread is the one that tracks


def world_cost(client: TrackerClient, count: int) -> dict[str, float]:
    robot = _Robot(client)
    turns = np.array([[_turn(robot, ""), _turn(robot, "odom")] for _ in range(max(count // TURN_FRAMES, 1))])
    (detection, _, cpu, _), added = np.median(turns[:, 0], 0), np.median(turns[:, 1] - turns[:, 0], 0)
    memory, stamp, sent = [], time.time_ns(), time.time_ns()
    for index in range(MEMORY_FRAMES * count):
        stamp += 10**9 // CAMERA_HZ
        while sent < stamp:
            robot.send_pose(sent := sent + 10**9 // TF_HZ)
        client.step(robot.image(index, stamp))
        memory.append(client.tracker.megabytes("RssAnon"))
    tenths = np.array_split(memory, 10)
    return {
        "stamp_to_detection_ms": detection,
        "added_to_detection_ms": added[0],
        "detection_to_odom_ms": float(np.median(turns[:, 1, 1] - turns[:, 1, 0])),
        "cpu_ms": cpu,
        "added_cpu_ms": added[2],
        "added_tracking_thread_cpu_ms": added[3],
        **{f"mean_mb_in_tenth_{number}": float(part.mean()) for number, part in enumerate(tenths[1:], 2)},
    }
