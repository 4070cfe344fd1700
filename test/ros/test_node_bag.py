"""One bag gives the same results through the live node as through `prdimp track`."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from prdimp_ros.msg import BoxCovariance
from rclpy.serialization import deserialize_message, serialize_message
from ros_scene import face_at, picture, stamp
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Image

from prdimp_ros.geometry import Box
from prdimp_ros.io.messages import STATE_CODES
from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.tracking.result import State

COUNT = 30


def read(bag, topic, kind):
    with AnyReader([bag]) as reader:
        return [deserialize_message(bytes(data), kind) for at, _, data in reader.messages() if at.topic.endswith(topic)]


def test_a_bag_in_lockstep_gives_the_offline_results(start_node, tmp_path):
    bag = tmp_path / "flight"
    with Writer(bag, version=9) as writer:
        camera = writer.add_connection("/image", "sensor_msgs/msg/Image", typestore=get_typestore(Stores.ROS2_JAZZY))
        for index in range(COUNT):
            message = image_message(picture(index)[..., ::-1], header(stamp(index)))
            message.encoding = "rgb8"
            writer.write(camera, stamp(index), serialize_message(message))
    command = [
        sys.executable,
        "-m",
        "prdimp_ros",
        "track",
        bag,
        "--threads",
        "1",
        "--box",
        ",".join(map(str, face_at(0))),
    ]
    for output in ("out.csv", "out"):
        subprocess.run([*command, "--output", tmp_path / output], check=True)

    node = start_node()
    live = node.listen(BoxCovariance, "~/covariance")
    node.connect()
    node.send_box(face_at(0), stamp(0))
    node.until(lambda: "target/target" in node.diagnostics())
    for message in read(bag, "/image", Image):
        node.step(message)
    node.until(lambda: len(live) == COUNT)

    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row, recorded, message in zip(rows, read(tmp_path / "out", "/covariance", BoxCovariance), live, strict=True):
        assert Box.from_center(*message.mean) == pytest.approx([float(row[key]) for key in "xywh"], abs=0.01)
        assert message.state == recorded.state == STATE_CODES[State(row["state"])]
        assert (message.header, message.id) == (recorded.header, recorded.id)
        assert message.confidence == pytest.approx(recorded.confidence)
        assert np.allclose(message.mean, recorded.mean) and np.allclose(message.covariance, recorded.covariance)
