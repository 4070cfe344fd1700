"""The demo, the player and the benchmarks run to their end."""

import json
import re
import subprocess
import sys

import cv2
import numpy as np
from rcl_interfaces.srv import GetParameters
from ros_scene import picture
from sensor_msgs.msg import CameraInfo, Image
from stream_servers import camera_server

from prdimp_ros import State
from prdimp_ros.io.encodings import decode_image
from prdimp_ros.io.video.frames import video_frames
from prdimp_ros.viz.canvas import STATE_COLORS


def run(module, *arguments):
    command = [sys.executable, "-m", f"prdimp_ros.ros.{module}", *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_the_demo_follows_its_target_and_leaves_a_video(tmp_path):
    printed = run("demo", "--output", tmp_path / "demo.mp4")
    tracked, tracking = map(int, re.search(r"Frames tracked: (\d+) of 120 \((\d+) tracking", printed).groups())
    assert tracking > tracked / 2 and "Frame rate" in printed
    first = next(video_frames(tmp_path / "demo.mp4")).image
    assert first.shape == (432, 528, 3)
    # The clip has no such pixel. The encoder leaves about 1,100 of the thin outline's, and more or fewer in each run.
    assert (np.abs(first.astype(int) - STATE_COLORS[State.TRACKING]).max(2) < 50).sum() > 300


def test_a_short_soak_answers_every_good_image():
    soak = json.loads(run("bench", "soak", "--frames", 110))["soak"]
    assert soak["frames_with_a_target"] > 50 and soak["faults"] >= 4


def test_the_player_loops_a_folder_with_a_calibration(rig, tmp_path):
    for index in range(2):
        cv2.imwrite(str(tmp_path / f"{index}.png"), picture(index))
    images, infos, namespace = [], [], f"{rig.namespace}/folder"
    subscriptions = [
        rig.node.create_subscription(Image, f"{namespace}/image", images.append, 10),
        rig.node.create_subscription(CameraInfo, f"{namespace}/camera_info", infos.append, 10),
    ]
    player = rig.launch("player_node", namespace, source=str(tmp_path), loop=True, field_of_view=90, subscribers=1)
    rig.until(lambda: len(images) >= 3 and infos, "images", player)
    assert player.stop() == 0
    for subscription in subscriptions:
        rig.node.destroy_subscription(subscription)
    assert all((decode_image(images[index]) == picture(index % 2)).all() for index in range(3))
    assert round(infos[0].k[0], 6) == 200


def test_the_player_names_a_missing_file(rig):
    player = rig.launch("player_node", source="missing.mp4")
    assert player.process.wait(90) == 2
    assert "missing.mp4: no such file" in player.log and "Traceback" not in player.log


def test_the_player_follows_a_stream_through_a_break_and_keeps_its_password(rig):
    images, namespace = [], f"{rig.namespace}/stream"
    subscription = rig.node.create_subscription(Image, f"{namespace}/image", images.append, 10)
    client = rig.node.create_client(GetParameters, f"{namespace}/player/get_parameters")
    with camera_server("http") as server:
        player = rig.launch("player_node", namespace, source=server.url)
        rig.until(lambda: images and client.service_is_ready(), "images", player)
        server.generation += 1
        rig.until(lambda: "is back" in player.log, "a new connection", player)
        images.clear()
        rig.until(lambda: images, "more images", player)
        answer = client.call_async(GetParameters.Request(names=["source"]))
        rig.until(answer.done, "the parameter", player)
        assert player.stop() == 0
    rig.node.destroy_subscription(subscription)
    rig.node.destroy_client(client)
    assert "***@127.0.0.1" in answer.result().values[0].string_value
    assert "s3cret" not in player.log
