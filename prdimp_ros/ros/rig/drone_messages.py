"""What the simulated drone publishes, by topic."""

from typing import Any

import cv2
import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CompressedImage, Image
from tf2_msgs.msg import TFMessage

from prdimp_ros.geometry import rotation
from prdimp_ros.ros.conversion import byte_array, header
from prdimp_ros.ros.nodes.player_node import pinhole_info
from prdimp_ros.simulation import constants as c
from prdimp_ros.simulation.drone import MOUNT, Drone
from prdimp_ros.simulation.scene import Walker

WORLD, BODY, CAMERA = "odom", "base_link", "camera"


def mount_message() -> TFMessage:
    """For `tf_static`."""
    return _transform(0, BODY, CAMERA, MOUNT)


def sensor_messages(stamp: int, drone: Drone, image: np.ndarray) -> dict[str, Any]:
    """In the order to send them: the image comes last, so that all else is there when it is answered."""
    pose, odometry = drone.reported_pose(), Odometry(header=header(stamp, WORLD), child_frame_id=BODY)
    odometry.pose.pose, twist = _pose(pose), odometry.twist.twist
    twist.linear.x, twist.linear.y = (drone.velocity @ rotation(drone.yaw)).tolist()
    twist.angular.z = float(drone.yaw_rate)
    jpeg = cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, c.JPEG_QUALITY))[1]
    blank = Image(header=header(stamp, CAMERA), width=image.shape[1], height=image.shape[0])
    return {
        "clock": Clock(clock=blank.header.stamp),
        "tf": _transform(stamp, WORLD, BODY, pose),
        "odom": odometry,
        "camera_info": pinhole_info(blank, c.FIELD_OF_VIEW),
        "image": CompressedImage(header=blank.header, format="bgr8; jpeg compressed bgr8", data=byte_array(jpeg)),
    }


def true_pose(stamp: int, walker: Walker, frame: int) -> PoseStamped:
    pose = np.eye(4)
    pose[:2, :2], pose[:2, 3] = rotation(walker.headings[frame]), walker.places[frame]
    return PoseStamped(header=header(stamp, WORLD), pose=_pose(pose))


def _pose(matrix: np.ndarray) -> Pose:
    vector = cv2.Rodrigues(matrix[:3, :3])[0].ravel()
    angle = np.linalg.norm(vector)
    quaternion = np.append(vector / 2 * np.sinc(angle / 2 / np.pi), np.cos(angle / 2))
    return Pose(
        position=Point(**dict(zip("xyz", matrix[:3, 3].tolist(), strict=True))),
        orientation=Quaternion(**dict(zip("xyzw", quaternion.tolist(), strict=True))),
    )


def _transform(stamp: int, parent: str, child: str, matrix: np.ndarray) -> TFMessage:
    pose = _pose(matrix)
    shift = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
    transform = Transform(translation=shift, rotation=pose.orientation)
    stamped = TransformStamped(header=header(stamp, parent), child_frame_id=child, transform=transform)
    return TFMessage(transforms=[stamped])
