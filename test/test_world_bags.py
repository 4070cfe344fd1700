"""`prdimp track` and `prdimp eval` on a bag of a flight over a target whose path is known."""

import csv
import json

import numpy as np
import pytest
from labelled import TYPES, header, image_message, prdimp, write_bag
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from world_scene import ALTITUDE, CAMERA, HEIGHT, WIDTH, badge_box, picture, pose, rigid

from prdimp_ros.io.bags.reader import Bag
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.io.track_csv import HEADER

EPOCH, PERIOD, FRAMES = 1_700_000_000 * 10**9, 10**8, 16
MOUNT = pose((0.2, 0, -0.1), down=90)


def new(name, *values, **fields):
    return TYPES[name.replace("/", "/msg/")](*values, **fields)


def stamped(frame, frame_id):
    return new("std_msgs/Header", header(EPOCH + round(frame * PERIOD)).stamp, frame_id)


def tf(parent, child, frame, matrix):
    values = rigid(matrix)
    shift = new(
        "geometry_msgs/Transform",
        new("geometry_msgs/Vector3", *values[:3]),
        new("geometry_msgs/Quaternion", *values[3:]),
    )
    return new("tf2_msgs/TFMessage", [new("geometry_msgs/TransformStamped", stamped(frame, parent), child, shift)])


def info():
    projection = np.hstack([CAMERA.matrix, np.zeros((3, 1))]).ravel()
    matrices = np.zeros(5), CAMERA.matrix.ravel(), np.eye(3).ravel(), projection
    whole = new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    return new("sensor_msgs/CameraInfo", stamped(0, "eye"), HEIGHT, WIDTH, "plumb_bob", *matrices, 0, 0, whole)


def flying(frame):
    return pose((0.05 * frame, 0.15 * frame, ALTITUDE), down=90)


def walking(frame):
    return 0.0, 0.1 * frame


def flight(camera=flying, places=lambda frame: [walking(frame)], frames=FRAMES):
    """The transforms are recorded 0.35 s late, and between the images' stamps. The static ones come last."""
    messages = [
        ("/camera/camera_info", EPOCH, info()),
        ("/tf_static", EPOCH + 99 * PERIOD, tf("base", "eye", 0, MOUNT)),
    ]
    messages += [("/tf_static", EPOCH, tf("odom", "mocap", 0, pose((5, 0, 0)) @ np.linalg.inv(pose((0, 0, 0)))))]
    for frame in range(frames):
        time = EPOCH + frame * PERIOD
        messages.append(("/camera/image", time, image_message(picture(camera(frame), *places(frame)), time)))
    for frame in np.arange(-0.25, frames, 0.5):
        time, (x, y) = EPOCH + round(frame * PERIOD), walking(frame)
        base = camera(frame) @ np.linalg.inv(MOUNT)
        messages.append(("/tf", time + 35 * 10**7, tf("odom", "base", frame, base)))
        truth = new("geometry_msgs/PointStamped", stamped(frame, "mocap"), new("geometry_msgs/Point", x - 5, y, 0.0))
        messages.append(("/truth", time, truth))
    return messages


def first_box(camera=flying):
    return "--box", ",".join(map(str, badge_box((0, 0), camera(0))))


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """The target is hidden in the last three frames."""
    messages = flight(places=lambda frame: [walking(frame)] * (frame < FRAMES - 3))
    return write_bag(tmp_path_factory.mktemp("world") / "flight", messages)


def rows_of(path, *words):
    assert prdimp("track", path, *words, "--output", path.with_name("out.csv")) == 0
    return list(csv.DictReader(path.with_name("out.csv").read_text().splitlines()))


def values(row, *names):
    return [float(row[f"world_{name}"]) for name in names]


def test_the_csv_gains_the_worlds_columns_and_still_reads_as_a_result(bag, tmp_path):
    rows = rows_of(bag, *first_box(), "--target-frame", "odom")
    assert ",".join(rows[0]).startswith(f"{HEADER},world_x,world_y,world_z,world_vx") and None not in rows[0]
    assert values(rows[12], "x", "y", "z", "vx", "vy", "safe") == pytest.approx([0, 1.2, 0, 0, 1, 1], abs=0.2)
    assert values(rows[15], "y", "since_seen", "safe") == pytest.approx([1.5, 0.3, 0], abs=0.2)
    assert values(rows[15], "cov_00") > values(rows[12], "cov_00")

    scoring = "--results", bag.with_name("out.csv"), "--truth-poses", "truth", "--output", tmp_path
    assert prdimp("eval", bag, *first_box(), *scoring) == 0
    figures = json.loads((tmp_path / "report.json").read_text())["sequences"][0]["trackers"]["out"]["world"]
    errors = [np.hypot(*np.subtract(values(row, "x", "y"), walking(frame))) for frame, row in enumerate(rows)]
    assert figures["frame_id"] == "mocap" and figures["error_median"] == pytest.approx(np.median(errors), abs=1e-3)


def test_the_output_bag_gains_the_worlds_topics(bag, tmp_path):
    assert prdimp("track", bag, *first_box(), "--target-frame", "odom", "--output", tmp_path / "out.mcap") == 0
    written = Bag(tmp_path / "out.mcap", pytest.fail)
    found = {topic.rpartition("/")[2]: [each for _, each in written.messages(topic)] for topic in written.topics}
    assert len(found["odom"]) == len(found["tf"]) == len(found["covariance"]) == FRAMES
    assert len(found["target_pose"]) == FRAMES - 3
    odom = found["odom"][12]
    assert (odom.header.frame_id, odom.child_frame_id) == ("odom", "prdimp/target")
    assert stamp_ns(odom.header.stamp) == EPOCH + 12 * PERIOD
    assert (odom.pose.pose.position.y, odom.twist.twist.linear.y) == pytest.approx((1.2, 1), abs=0.2)
    assert found["tf"][12].transforms[0].transform.translation.y == odom.pose.pose.position.y
    assert [marker.ns for marker in found["world_markers"][12].markers[1:]] == ["target/ellipse", "target/trail"]


def test_eval_gives_the_error_in_metres_and_a_plot_from_above(bag, tmp_path, capsys):
    scoring = "--truth", "/truth", "--target-frame", "odom", "--output", tmp_path
    assert prdimp("eval", bag, *first_box(), *scoring, "--ground-height", "-5") == 0
    figures = json.loads((tmp_path / "report.json").read_text())["sequences"][0]["trackers"]["lite"]["world"]
    # With the ground half as far again, so is the target from the point under the camera.
    under = np.array([flying(frame)[:2, 3] - walking(frame) for frame in range(FRAMES)])
    assert figures["error_rms"] == pytest.approx(np.sqrt(np.mean(np.square(under / 2).sum(1))), abs=0.1)
    assert (figures["frames"], figures["located"], figures["coasting"]) == (FRAMES, 1, 3 / FRAMES)
    assert "Error, median (m)" in capsys.readouterr().out
    assert "<title>flight from above</title>" in (tmp_path / "report.html").read_text()


def test_a_target_that_was_panned_away_from_is_told_from_its_twin(tmp_path):
    def panning(frame):
        """Away at once, and back to where the twin is in the target's old place in the picture."""
        y, down = (0, 90) if round(frame) < 6 else (0, 45) if round(frame) < 12 else (3.5, 90)
        return pose((0.01 * frame, y, ALTITUDE), down)

    path = write_bag(tmp_path / "pan", flight(panning, lambda frame: [(0, 0)] + [(0, 3.5)] * (frame > 6), 16))
    alone, helped = (rows_of(path, *first_box(panning), *words)[-1] for words in ((), ("--target-frame", "odom")))
    truth = badge_box((0, 0), panning(15))
    assert helped["state"] == "tracking" and float(helped["x"]) == pytest.approx(truth.x, abs=5)
    assert alone["state"] != "tracking" or abs(float(alone["x"]) - truth.x) > truth.w


def test_depth_locates_a_target_that_flies_and_a_cue_that_fails_is_named(tmp_path, caplog):
    messages = flight(frames=3)
    for frame in range(3):
        data = np.full((HEIGHT, WIDTH), 4000 + 100 * frame, np.uint16).view(np.uint8).ravel()
        depth = new("sensor_msgs/Image", stamped(frame, "eye"), HEIGHT, WIDTH, "16UC1", 0, 2 * WIDTH, data)
        messages.append(("/depth", EPOCH + (frame + 2) * PERIOD, depth))
    path = write_bag(tmp_path / "deep", messages)
    words = *first_box(), "--topic", "/camera/image", "--target-frame", "odom", "--world", "on_ground=false"
    heights = [values(row, "z")[0] for row in rows_of(path, *words, "--depth-topic", "depth")]
    assert heights[0] == pytest.approx(6, abs=0.3) and heights[2] < heights[1] < heights[0]
    assert [(row["world_x"], row["world_safe"]) for row in rows_of(path, *words)] == [("", "0")] * 3
    assert "3 of 3 frames did not locate the target: there is no cue" in caplog.text


def test_a_ros1_bag(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))

    def old(value):
        if isinstance(value, list):
            return list(map(old, value))
        if not hasattr(value, "__msgtype__"):
            return value
        fields = [old(each) for name, each in vars(value).items() if name != "__msgtype__"]
        return store.types[value.__msgtype__](*[0] * value.__msgtype__.endswith("Header"), *fields)

    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        messages = sorted(flight(frames=2), key=lambda entry: entry[1])
        kinds = {topic: message.__msgtype__ for topic, _, message in messages}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()}
        for topic, time, message in messages:
            writer.write(connections[topic], time, store.serialize_ros1(old(message), kinds[topic]))
    rows = rows_of(tmp_path / "old.bag", *first_box(), "--target-frame", "/odom")
    assert values(rows[1], "x", "y", "z") == pytest.approx([0, 0.1, 0], abs=0.15)


@pytest.mark.parametrize(
    ("command", "lacking", "words", "error"),
    [
        ("track", "", "--target-frame map", "no transform from 'map' to 'eye': no transform names 'map'"),
        ("track", "/tf_static", "--target-frame odom", "no transform names 'eye'"),
        ("track", "/tf", "--target-frame odom", "has no transforms"),
        ("track", "/camera/camera_info", "--target-frame odom", "has no CameraInfo"),
        ("track", "", "--target-height 1.7", "--target-height needs --target-frame"),
        ("track", "", "--target-frame odom --ground-height nan", "ground_height must be a finite number"),
        ("track", "", "--target-frame odom --web", "does not go with --web"),
        ("eval", "", "--truth-poses /tf", "it has /truth"),
        ("eval", "", "--truth-poses /truth --sloppy", "one plain pass"),
    ],
)
def test_what_lacks_is_named_before_anything_is_written(tmp_path, capsys, command, lacking, words, error):
    kept = [entry for entry in flight(frames=1) if not (lacking and entry[0].startswith(lacking))]
    path = write_bag(tmp_path / "poor", kept)
    assert prdimp(command, path, *first_box(), *words.split(), "--output", tmp_path / "out") == 2
    assert error in capsys.readouterr().err and not (tmp_path / "out").exists()
