"""The node as a separate process: its outputs, and every way to start and stop a target."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Point, PointStamped
from prdimp_ros.msg import BoxCovariance, TrackConfidence
from prdimp_ros.srv import StopTarget, TargetFile
from ros_scene import (
    HEIGHT,
    WIDTH,
    badge_at,
    face_at,
    overlaps,
    picture,
    set_parameters,
    stamp,
    start,
    view_of,
    wait_for_targets,
)
from sensor_msgs.msg import Image, RegionOfInterest
from std_srvs.srv import Trigger
from vision_msgs.msg import Detection2D, Detection2DArray

from prdimp_ros.geometry import Box
from prdimp_ros.io.messages import STATE_CODES, detection_box, stamp_ns
from prdimp_ros.ros.conversion import MESSAGES, header, image_message


@pytest.fixture(scope="module")
def heard(module_node):
    kinds = {"detection": Detection2D, "covariance": BoxCovariance, "confidence": TrackConfidence}
    lists = {name: module_node.listen(kind, f"~/{name}") for name, kind in kinds.items()}
    module_node.diagnostics()
    return lists


def started(node, heard, begin):
    """The first detection after `begin()`."""
    heard["detection"].clear()
    begin()
    return node.until(lambda: heard["detection"], "the target to start")[0]


def test_a_moving_target_is_followed_under_each_image_header(node, heard):
    node.step(picture(0), stamp(0))
    started(node, heard, lambda: node.send_box(face_at(0)))
    for index in range(1, 25):
        sent = image_message(picture(index), header(stamp(index), "left_optical"))
        array = node.step(sent)
        (detection,) = array.detections
        assert array.header == detection.header == sent.header
        assert overlaps(detection, face_at(index))
    node.until(lambda: all(messages[-1].header == sent.header for messages in heard.values()))
    covariance, confidence = heard["covariance"][-1], heard["confidence"][-1]
    assert heard["detection"][-1] == detection
    assert detection.id == covariance.id == confidence.id == "target"
    assert Box.from_center(*covariance.mean) == pytest.approx(detection_box(detection))
    matrix = covariance.covariance.reshape(4, 4)
    assert np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix).min() > 0
    assert detection.results[0].hypothesis.score == confidence.confidence == covariance.confidence
    assert not detection.results[0].pose.covariance.any()
    assert 0 < confidence.peak <= 1 and confidence.entropy > 0


def test_state_codes_are_those_of_the_messages():
    for state, code in STATE_CODES.items():
        assert getattr(TrackConfidence, state.name) == getattr(BoxCovariance, state.name) == code


def test_a_lost_target_has_a_confidence_but_no_detection(node, heard):
    started(node, heard, lambda: start(node, face_at(0)))
    for index in range(1, 20):
        array = node.step(np.zeros((HEIGHT, WIDTH), np.uint8), stamp(index))
    node.until(lambda: heard["confidence"][-1].header == array.header)
    assert not array.detections and heard["detection"][-1].header != array.header
    assert heard["confidence"][-1].state == TrackConfidence.LOST


def test_views_are_drawn_only_for_listeners(start_node):
    node = start_node(initial_box=list(face_at(0)))
    node.connect()
    assert overlaps(node.step(picture(0), stamp(0)).detections[0], face_at(0))
    assert node.diagnostics()["views_drawn"] == "0"
    overlays, densities = node.listen(Image, "~/overlay"), node.listen(Image, "~/density")
    node.diagnostics()
    array = node.step(picture(1), stamp(1))
    assert 0 < (view_of(node, overlays, array) != picture(1)).mean() < 0.6
    brightness = view_of(node, densities, array).sum(2)
    row, column = np.unravel_index(brightness.argmax(), brightness.shape)
    assert math.dist((column, row), face_at(1).center) < 20


def test_a_late_box_starts_on_its_own_image_and_catches_up(node, heard):
    for index in range(40):
        node.step(picture(index), stamp(index))
    detection = started(node, heard, lambda: node.send_box(face_at(2), stamp(2)))
    assert stamp_ns(detection.header.stamp) == stamp(39)
    assert overlaps(detection, face_at(39))


def test_a_box_ahead_of_its_image_waits_for_it(node):
    assert "will start" in start(node, face_at(12), at=stamp(12)).message
    assert not node.step(picture(0), stamp(0)).detections
    assert detection_box(node.step(picture(12), stamp(12)).detections[0]) == pytest.approx(face_at(12))


def test_a_new_box_restarts_the_target(node, heard):
    started(node, heard, lambda: node.send_box(face_at(0)))
    started(node, heard, lambda: node.send_box(badge_at(0)))
    (detection,) = node.step(picture(1), stamp(1)).detections
    assert overlaps(detection, badge_at(1))


@pytest.mark.parametrize("way", ["region", "rqt", "foxglove", "parameter"])
def test_other_ways_to_start(node, heard, way):
    x, y, w, h = face_at(0)
    corners = [Point(x=float(x + w), y=float(y)), Point(x=float(x), y=float(y + h))]
    ways = {
        "region": lambda: node.send("~/init_roi", RegionOfInterest(x_offset=x, y_offset=y, width=w, height=h)),
        "rqt": lambda: [node.send("~/overlay_mouse_left", corner) for corner in corners],
        "foxglove": lambda: [node.send("~/click", PointStamped(point=corner)) for corner in corners],
        "parameter": lambda: set_parameters(node, initial_box=f"{x}, {y}, {w}, {h}"),
    }
    assert detection_box(started(node, heard, ways[way])) == pytest.approx(face_at(0))


def test_a_detector_starts_its_best_match_and_then_leaves_it_alone(node, heard):
    def found(*entries):
        return Detection2DArray(detections=[MESSAGES.detection(header(0), "", *entry) for entry in entries])

    def detect(array):
        for _ in range(5):  # the subscription is best effort
            node.send("detector", array)
            node.rig.spin(0.02)

    node.publisher(Detection2DArray, "detector")
    assert set_parameters(node, detector_class="person", detector_score=0.6).successful
    detect(found((badge_at(0), 0.5, "person"), (badge_at(0), 0.99, "car")))
    assert "target/target" not in node.diagnostics()
    good = found((badge_at(0), 0.7, "person"), (face_at(0), 0.8, "person"), (badge_at(0), 0.99, "car"))
    started(node, heard, lambda: detect(good))
    detect(found((badge_at(0), 0.99, "person")))
    (detection,) = node.step(picture(1), stamp(1)).detections
    assert overlaps(detection, face_at(1)) and detection.results[0].hypothesis.class_id == "person"
    assert set_parameters(node, detector_class="").successful


def test_several_targets_up_to_the_limit(node):
    assert set_parameters(node, max_targets=2).successful
    assert start(node, face_at(0), "face").success and start(node, badge_at(0), "badge").success
    refused = start(node, face_at(0), "third")
    assert not refused.success and "max_targets is 2" in refused.message
    assert start(node, face_at(0), "face").success
    wait_for_targets(node, 2)
    for index in range(1, 10):
        found = {detection.id: detection for detection in node.step(picture(index), stamp(index)).detections}
    assert overlaps(found["face"], face_at(9)) and overlaps(found["badge"], badge_at(9))

    assert node.call(StopTarget, "~/stop", id="face").success
    assert [detection.id for detection in node.step(picture(10), stamp(10)).detections] == ["badge"]
    again = node.call(StopTarget, "~/stop", id="face")
    assert not again.success and "there are: badge" in again.message
    assert node.call(Trigger, "~/reset").success
    assert not node.step(picture(11), stamp(11)).detections


@pytest.mark.parametrize(
    ("box", "at", "reason"),
    [
        ((math.nan, 0, 5, 5), 0, "not finite"),
        ((10, 10, 0, 0), 0, "empty"),
        ((900, 10, 20, 20), 0, "outside the 400x240 image"),
        (face_at(0), stamp(-100), "before the oldest buffered image"),
    ],
)
def test_a_refusal_gives_its_reason_and_keeps_the_old_target(node, heard, box, at, reason):
    node.step(picture(0), stamp(1))
    node.step(picture(0), stamp(0))
    started(node, heard, lambda: start(node, face_at(0)))
    answer = start(node, box, at=at)
    assert not answer.success and reason in answer.message
    assert overlaps(node.step(picture(1), stamp(1)).detections[0], face_at(1))


def test_without_a_folder_nothing_is_saved_or_loaded(node):
    for name in "~/save", "~/load":
        answer = node.ask(TargetFile, name, TargetFile.Request(name="face"))
        assert not answer.success and "target_folder is not set" in answer.message
