"""MAVSDK's own client as the ground station of the real nodes. It runs in this process, on one loopback port."""

import json
import signal
import socket
import threading
from itertools import count

import pytest
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.camera import Camera, CameraError, CameraResult
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkMessage
from ros_scene import HEIGHT, WIDTH, badge_at, face_at, picture, start
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger
from vision_msgs.msg import Detection2DArray

from prdimp_ros.geometry import Box, iou
from prdimp_ros.ros.conversion import MESSAGES, header, image_message
from prdimp_ros.ros.rig.client import TrackerClient

CAMERA, IMAGE_STATUS = 100, "CAMERA_TRACKING_IMAGE_STATUS"
IDLE, ACTIVE, ERROR = 0, 1, 2
ACCEPTED, LATER, FAILED = 0, 1, 4


def corners(box):
    return box.x / WIDTH, box.y / HEIGHT, (box.x + box.w) / WIDTH, (box.y + box.h) / HEIGHT


def overlap(status, box):
    left, top, right, bottom = (status[f"rec_{name}"] for name in ("top_x", "top_y", "bottom_x", "bottom_y"))
    return iou(Box.from_corners(left * WIDTH, top * HEIGHT, right * WIDTH, bottom * HEIGHT), box)


class Station:
    def __init__(self, rig, sdk, namespace, **parameters):
        with socket.socket(type=socket.SOCK_DGRAM) as reserved:
            reserved.bind(("127.0.0.1", 0))
            port = reserved.getsockname()[1]
        sdk.add_any_connection(f"udpin://127.0.0.1:{port}")
        self.rig, self.heard = rig, []
        self.node = rig.launch("mavlink_node", namespace, url=f"udpout://127.0.0.1:{port}", **parameters)
        (system,) = self.until(sdk.get_systems, "a heartbeat")
        self.camera, self._direct = Camera(system), MavlinkDirect(system)
        self._direct.subscribe_message("", lambda m, _: self.heard.append((m.message_name, json.loads(m.fields_json))))

    def until(self, condition, what):
        return self.rig.until(condition, what, self.node)

    def since(self, mark, name):
        return [fields for kind, fields in self.heard[mark:] if kind == name]

    def next(self, name, wanted=lambda _: True, mark=None):
        mark = len(self.heard) if mark is None else mark
        return self.until(lambda: [each for each in self.since(mark, name) if wanted(each)], name)[0]

    def status(self, flags, box=None):
        return self.next(IMAGE_STATUS, lambda s: s["tracking_status"] == flags and (not box or overlap(s, box) > 0.6))

    def result(self, number, *values):
        """The MAV_RESULT itself, of which the camera client merges several."""
        fields = {f"param{index}": value for index, value in enumerate([*values, *[0] * 7][:7], 1)}
        fields |= {"command": number, "target_system": 1, "target_component": CAMERA, "confirmation": 0}
        mark = len(self.heard)
        self._direct.send_message(MavlinkMessage("COMMAND_LONG", 0, 0, 1, CAMERA, json.dumps(fields)))
        return self.next("COMMAND_ACK", lambda ack: ack["command"] == number, mark)["result"]

    def insist(self, request, *values):
        """A busy machine may hold the images up, and the camera then rightly refuses."""

        def is_accepted():
            try:
                request(CAMERA, *values)
            except CameraError as error:
                assert error.result in (CameraResult.DENIED, CameraResult.TIMEOUT, CameraResult.ERROR)
                return False
            return True

        accepted = []
        self.until(lambda: accepted or (is_accepted() and accepted.append(True)) or accepted, request.__name__)


class Film:
    """Plays the scene on a thread, as MAVSDK's calls block. It sways around `index`, so that it is not frozen."""

    def __init__(self, tracker):
        self.index, self.is_playing, self.is_stuck, self.stamp = 0, False, False, 0
        self._clock, self._publisher = tracker.rig.node.get_clock(), tracker.publisher(Image, "image")
        self._closing, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        for frame in count():
            if self._closing.wait(0.05):
                return
            if self.is_playing:
                self.stamp = self.stamp if self.is_stuck else self._clock.now().nanoseconds
                self._publisher.publish(image_message(picture(self.index + frame % 2), header(self.stamp)))

    def close(self):
        self._closing.set()
        self._thread.join()


@pytest.fixture
def sdk():
    with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as made:
        yield made


def test_a_ground_station_points_and_is_told_the_truth(rig, sdk, request):
    namespace, face = f"{rig.namespace}/mavlink", corners(face_at(0))
    station = Station(rig, sdk, namespace, timeout=0.5)
    camera = station.camera

    def refusal(*values):
        mark = len(station.heard)
        result = station.result(*values)
        station.result(512, 259)  # which comes after the reason's last part
        return result, "".join(part["text"] for part in station.since(mark, "STATUSTEXT"))

    (found,) = station.until(lambda: camera.camera_list().cameras, "the camera")
    assert (found.component_id, found.vendor_name) == (CAMERA, "prdimp_ros")
    assert refusal(2005, *face) == refusal(2010) == (LATER, f"Tracker: {namespace}/prdimp is not running")

    tracker = TrackerClient(rig, namespace, threads=1, max_targets=1)
    request.addfinalizer(tracker.close)
    request.addfinalizer((film := Film(tracker)).close)
    station.until(lambda: "no images" in refusal(2005, *face)[1], "a tracker without images")
    assert station.result(2005, *face) == LATER and station.result(511, 275, 50_000) == ACCEPTED
    station.status(IDLE)

    film.is_playing = True
    station.insist(camera.track_rectangle, *face)
    for film.index in range(0, 12, 2):
        station.status(ACTIVE, face_at(film.index))
    for call, values, wanted in (
        (camera.track_rectangle, (0.5, 0.5, 0.5, 0.9), CameraResult.DENIED),
        (camera.track_point, (float("nan"), 0.5, 0.1), CameraResult.DENIED),
        (camera.zoom_in_start, (), CameraResult.ACTION_UNSUPPORTED),
    ):
        with pytest.raises(CameraError) as refused:
            call(CAMERA, *values)
        assert refused.value.result == wanted
    station.status(ACTIVE, face_at(film.index))

    badge = badge_at(film.index)
    station.insist(camera.track_point, badge.center[0] / WIDTH, badge.center[1] / HEIGHT, badge.w / 2 / WIDTH)
    station.status(ACTIVE, badge)
    station.insist(camera.track_stop)
    station.status(IDLE)
    station.insist(camera.track_stop)

    boxes, detected = tracker.listen(Detection2DArray, "~/detector_boxes"), face_at(film.index)
    while len(boxes) < 5:
        own = header(film.stamp)
        tracker.send(
            "detector", Detection2DArray(header=own, detections=[MESSAGES.detection(own, "", detected, 0.9, "a")])
        )
        rig.spin(0.05)
    station.insist(camera.track_point, (detected.x + 5) / WIDTH, (detected.y + 5) / HEIGHT, 0.01)
    station.status(ACTIVE, detected)

    for stop, resume in (
        (lambda: setattr(film, "is_playing", False), lambda: setattr(film, "is_playing", True)),
        (lambda: setattr(film, "is_stuck", True), lambda: setattr(film, "is_stuck", False)),
    ):
        stop()
        assert station.status(ERROR)["tracking_mode"] == 0
        resume()
        station.status(ACTIVE, detected)

    assert tracker.call(Trigger, "~/reset").success and start(tracker, badge, "other").success
    station.status(IDLE)
    station.until(lambda: refusal(2005, *face) == (FAILED, "Tracker: max_targets is 1: stop a target first"), "a no")
    assert tracker.call(Trigger, "~/reset").success and start(tracker, detected).success
    station.status(ACTIVE, detected)

    tracker.tracker.process.send_signal(signal.SIGSTOP)
    try:
        station.status(ERROR)
        assert station.result(2005, *face) == LATER and station.result(2010) == FAILED
    finally:
        tracker.tracker.process.send_signal(signal.SIGCONT)
    assert station.node.stop() == 0 and "Traceback" not in station.node.log


def test_without_a_url_it_opens_nothing_and_a_bad_one_is_named(rig, tmp_path):
    idle, bad = rig.launch("mavlink_node"), rig.launch("mavlink_node", url=str(tmp_path / "flight.tlog"))
    rig.until(lambda: "no link is opened" in idle.log, "the warning", idle)
    assert idle.stop() == 0
    assert bad.process.wait(60) == 2 and "error: url must be udpout://" in bad.log
