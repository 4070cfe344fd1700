"""The tracker, the follower and the simulated drone, in a closed loop over DDS."""

import re
import sys

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from test_node_demo import run

from prdimp_ros.io.tf_messages import transforms_in
from prdimp_ros.io.video.frames import video_frames
from prdimp_ros.ros.rig import demo
from prdimp_ros.simulation.drone import MOUNT
from prdimp_ros.simulation.scene import Scene
from prdimp_ros.world import TransformBuffer


def test_the_demo_keeps_up_and_leaves_a_video_and_a_bag(tmp_path):
    video, bag = tmp_path / "follow.mp4", tmp_path / "follow.mcap"
    printed = run("rig.demo", "--follow", "--seconds", 4, "--seed", 2, "--output", video, "--bag", bag)
    assert re.search(r"of 7 m in 100\.0% of the time.*look-alike: 0\.00 s", printed, re.DOTALL)
    assert [frame.image.shape for frame in video_frames(video)] == [(360, 1000, 3)] * 80
    with AnyReader([bag]) as reader:
        counts = {name: topic.msgcount for name, topic in reader.topics.items()}
        last = {each.topic: reader.deserialize(data, each.msgtype) for each, _, data in reader.messages()}
    assert counts == {"/tf_static": 1} | dict.fromkeys(["/image", "/camera_info", "/tf", "/odom", "/truth"], 80)
    truth, drone = last["/truth"].pose.position, last["/odom"].pose.pose.position
    assert (truth.x, truth.y) == tuple(Scene(2).target.places[79]) and truth.x > 3.5
    assert truth.x - drone.x == pytest.approx(7, abs=1)
    buffer = TransformBuffer()
    buffer.add(*next(transforms_in(last["/tf_static"])), is_static=True)
    assert np.allclose(buffer.lookup("base_link", "camera", 0), MOUNT)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--seed 0", "need --follow"),
        ("--follow clip.mp4", "takes no video"),
        ("--follow --web --bag a.mcap", "writes no video or bag"),
        ("--follow --seed -1", "at least 0"),
        *((f"--follow --seconds {seconds}", "from 1 to 60") for seconds in (0, 61, "nan")),
    ],
)
def test_the_demo_refuses_flags_that_it_would_ignore(monkeypatch, capsys, words, cause):
    monkeypatch.setattr(sys, "argv", ["demo", *words.split()])
    with pytest.raises(SystemExit, match="2"):
        demo.main()
    assert cause in capsys.readouterr().err
