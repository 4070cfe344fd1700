"""`~/suggest` and double clicks, without SAM and with the real one."""

import math
import os
import signal
from functools import partial
from pathlib import Path

from geometry_msgs.msg import Point
from prdimp_ros.srv import StopTarget, SuggestBoxes
from ros_scene import badge_at, face_at, overlaps, picture, set_parameters, stamp, start, wait_for_targets
from std_msgs.msg import Bool
from vision_msgs.msg import Detection2DArray

from prdimp_ros.geometry import Box
from prdimp_ros.io.messages import detection_box, stamp_ns
from prdimp_ros.ros.conversion import MESSAGES, header


def request(near, at=0, **fields):
    place = dict(zip(("x", "y", "width", "height"), map(float, near), strict=False))
    return SuggestBoxes.Request(stamp=header(at).stamp, **place, **fields)


def suggest(node, *near, **fields):
    return node.ask(SuggestBoxes, "~/suggest", request(near, **fields))


def boxes(answer):
    return [Box(each.x, each.y, each.width, each.height) for each in answer.boxes]


def test_without_sam_it_starts_on_a_detection_but_never_on_a_guess(node):
    node.step(picture(0), stamp(0))
    answer = suggest(node, 100, 100)
    assert (answer.success, answer.source, boxes(answer)) == (True, "guess", [(85, 85, 30, 30)])
    assert stamp_ns(answer.stamp) == stamp(0) and "sam" in answer.reason
    answer = suggest(node, 100, 100, start=True)
    assert not answer.success and answer.reason in answer.message and not node.step(picture(1), stamp(1)).detections
    for near, fields, cause in (
        ((401, 5), {}, "outside the 400x240 image"),
        ((float("nan"), 5), {}, "outside"),
        ((5, 5, 9, 0), {}, "empty"),
        ((5, 5), {"at": stamp(99)}, "has not arrived"),
        ((5, 5), {"start": True, "id": "x" * 999}, "id"),
    ):
        answer = suggest(node, *near, **fields)
        assert not answer.success and cause in answer.message

    heard = node.listen(Detection2DArray, "~/detector_boxes")
    found = Detection2DArray(header=header(stamp(1)))
    found.detections = [MESSAGES.detection(found.header, "", face_at(1), 0.9, "face")]
    node.until(lambda: heard or node.send("detector", found))
    assert boxes(suggest(node, *face_at(1).center)) == [face_at(1)]
    for slip in 0, 1:
        node.send("~/overlay_mouse_left", Point(x=50.0 + slip, y=60.0))
    wait_for_targets(node)
    (detection,) = node.step(picture(2), stamp(2)).detections
    assert overlaps(detection, face_at(2)) and detection.results[0].hypothesis.class_id == "face"


def sams_process(node):
    """The node's child, once it has lowered its priority."""
    children = " ".join(each.read_text() for each in Path(f"/proc/{node}/task").glob("*/children")).split()
    priority = partial(os.getpriority, os.PRIO_PROCESS)
    return next((pid for pid in map(int, children) if priority(pid) > priority(node)), None)


def test_a_slow_sam_holds_up_nothing_and_its_box_starts_on_the_image_that_was_meant(node, sam_folder):
    loading, pid = node.listen(Bool, "~/sam_loading"), node.tracker.process.pid
    client = node.rig.node.create_client(SuggestBoxes, node.topic("~/suggest"))
    assert set_parameters(node, sam_folder=sam_folder).successful
    node.step(picture(0), stamp(0))
    node.until(client.service_is_ready)
    badge = client.call_async(request(badge_at(0).center, stamp(0), start=True, id="badge"))
    sam = node.until(lambda: loading and loading[-1].data and sams_process(pid), "SAM's process")
    os.kill(sam, signal.SIGSTOP)
    try:
        asked = [client.call_async(request((9, 9), start=True, id=name)) for name in ("face", "stopped", "c", "d")]
        node.until(asked[-1].done)
        assert "4 requests are waiting" in asked[-1].result().message
        assert start(node, face_at(0), "face").success
        assert all(node.call(StopTarget, "~/stop", id=name).success for name in ("stopped", "c"))
        node.until(lambda: all(each.done() for each in asked))
        assert all("was started or stopped meanwhile" in each.result().message for each in asked[:3])
        for index in range(1, 15):
            found = node.step(picture(index), stamp(index)).detections
        assert [each.id for each in found] == ["face"] and not badge.done()
    finally:
        os.kill(sam, signal.SIGCONT)
    node.until(lambda: badge.done() and not loading[-1].data, "the offers")
    answer = badge.result()
    assert (answer.success, answer.source) == (True, "sam") and math.dist(
        boxes(answer)[0].center, badge_at(0).center
    ) < 8
    wait_for_targets(node, 2)
    found = {each.id: each for each in node.step(picture(15), stamp(15)).detections}
    assert math.dist(detection_box(found["badge"]).center, badge_at(15).center) < 12  # which may be its disc alone
    assert overlaps(found["face"], face_at(15))
    assert set_parameters(node, sam_folder="").successful
