"""The transform buffer, against tf2's own and at its limits."""

import json
import subprocess

import numpy as np
import pytest
from world_scene import pose, rigid

from prdimp_ros.errors import TransformError
from prdimp_ros.world import TransformBuffer
from prdimp_ros.world.constants import MOST_FRAMES
from prdimp_ros.world.transforms import as_matrix

SECOND, EPOCH = 10**9, 1_700_000_000 * 10**9
STILL = (0, 0, 0, 0, 0, 0, 1)
THROUGH_TF2 = """
import json, sys
import rospy, tf2_py
from geometry_msgs.msg import TransformStamped

def time(stamp):
    return rospy.Time(*divmod(stamp, 10**9))

def answer(buffer, target, source, stamp):
    try:
        found = buffer.lookup_transform_core(target, source, time(stamp)).transform
    except tf2_py.TransformException:
        return None
    return [getattr(found.translation, a) for a in "xyz"] + [getattr(found.rotation, a) for a in "xyzw"]

answers = []
for transforms, questions in json.load(sys.stdin):
    buffer = tf2_py.BufferCore(rospy.Duration(10))
    for parent, child, stamp, rigid, is_static in transforms:
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = parent, time(stamp)
        shift, turn = message.transform.translation, message.transform.rotation
        shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w = rigid
        (buffer.set_transform_static if is_static else buffer.set_transform)(message, "test")
    answers.append([answer(buffer, *question) for question in questions])
json.dump(answers, sys.stdout)
"""


def random_forest(seed):
    """Static and moving frames in one or more trees, with stamps a little out of order and parents that change."""
    noise, transforms, count = np.random.default_rng(seed), [], 8

    def random_rigid():
        turn = noise.normal(size=4)
        return [*noise.normal(0, 5, 3), *turn / np.linalg.norm(turn)]

    for child in range(1, count):
        parent, kind = noise.integers(child), noise.choice(["root", "static", "moving"], p=[0.1, 0.3, 0.6])
        stamps = np.sort(noise.integers(0, noise.choice([3, 3, 14]) * SECOND, 30))
        late = stamps[np.argsort(stamps + noise.integers(0, SECOND // 3, len(stamps)))]
        for stamp in {"root": [], "static": stamps[:2], "moving": late}[kind]:
            parent = noise.integers(child) if noise.random() < 0.03 else parent
            transforms.append((f"f{parent}", f"f{child}", EPOCH + int(stamp), random_rigid(), bool(kind == "static")))
    times = [EPOCH + int(stamp) for stamp in noise.integers(0, 4 * SECOND, 40)] + [each[2] for each in transforms[::9]]
    return transforms, [(*(f"f{n}" for n in noise.choice(count + 1, 2, replace=False)), time) for time in times]


def test_it_answers_as_tf2_does_on_random_trees():
    forests = [random_forest(seed) for seed in range(40)]
    try:
        command = ["/usr/bin/python3", "-I", "-c", THROUGH_TF2]
        done = subprocess.run(command, input=json.dumps(forests), env={}, capture_output=True, text=True)
    except FileNotFoundError:
        done = None
    if done is None or "ModuleNotFoundError" in done.stderr:
        pytest.skip("needs Debian's python3-tf2 and python3-geometry-msgs")
    assert done.returncode == 0, done.stderr
    found = []
    for (transforms, questions), answers in zip(forests, json.loads(done.stdout), strict=True):
        buffer = TransformBuffer()
        for transform in transforms:
            buffer.add(*transform)
        for question, answer in zip(questions, answers, strict=True):
            found.append(answer is not None)
            if answer:
                assert np.abs(buffer.lookup(*question) - as_matrix(answer)).max() < 1e-3  # tf2 rounds its stamps
            else:
                with pytest.raises(TransformError):
                    buffer.lookup(*question)
    assert 0.2 < np.mean(found) < 0.8


def turning(seconds):
    return pose((seconds, 0, 5), down=20, yaw=30 * seconds)


def filled(seconds=1.0):
    buffer = TransformBuffer()
    buffer.add("/base", "/camera", 0, STILL, is_static=True)
    for step in range(round(100 * seconds) + 1):
        buffer.add("odom", "base", step * SECOND // 100, rigid(turning(step / 100)))
    return buffer


def test_a_transform_is_extrapolated_only_as_far_as_allowed():
    assert filled().lookup("/odom", "camera", 11 * SECOND // 10, ahead=0.15) == pytest.approx(turning(1.1))
    with pytest.raises(TransformError, match=r"from 'odom' to 'base' ends 0\.200 s before"):
        filled().lookup("odom", "camera", 12 * SECOND // 10, ahead=0.15)


def test_a_clock_that_jumps_back_starts_anew_and_keeps_what_is_static():
    buffer = filled(2)
    buffer.add("odom", "base", SECOND, STILL)
    assert buffer.lookup("odom", "camera", SECOND) == pytest.approx(np.eye(4))
    with pytest.raises(TransformError):
        buffer.lookup("odom", "camera", 2 * SECOND)


def test_what_lacks_is_named():
    buffer = filled()
    buffer.add("earth", "map", 0, STILL, is_static=True)
    with pytest.raises(TransformError, match="no transform names 'lens'; the frames are base, camera, earth"):
        buffer.lookup("odom", "lens", 0)
    with pytest.raises(TransformError, match="separate trees, with the roots 'earth' and 'odom'"):
        buffer.lookup("map", "camera", 0)
    buffer.add("camera", "odom", 0, STILL)
    with pytest.raises(TransformError, match="loop"):
        buffer.lookup("map", "camera", 0)


@pytest.mark.parametrize(
    "bad", [("", "base", STILL), ("base", "base", STILL), ("odom", "base", (0,) * 7), ("odom", "base", (np.nan,) * 7)]
)
def test_a_bad_transform_is_refused(bad):
    with pytest.raises(TransformError):
        TransformBuffer().add(bad[0], bad[1], 0, bad[2])


def test_old_stamps_and_silent_frames_are_forgotten():
    buffer = filled(0)
    for step in range(1, MOST_FRAMES + 9):
        buffer.add("odom", f"thing{step}", 0, STILL)
        buffer.add("odom", "base", step * SECOND // 50, STILL)
    assert buffer.lookup("odom", "camera", 19 * SECOND) == pytest.approx(np.eye(4))
    for source, stamp in ("thing1", 0), ("camera", 9 * SECOND):
        with pytest.raises(TransformError):
            buffer.lookup("odom", source, stamp)
