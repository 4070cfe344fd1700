"""MAVSDK's own client as the ground station of the real nodes. It runs in this process, on one loopback port."""

import json
import math
import signal
import socket
import threading
from collections import deque
from itertools import count

import pytest
from geographiclib.geodesic import Geodesic
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.camera import Camera, CameraError, CameraResult
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkMessage
from ros_scene import HEIGHT, WIDTH, badge_at, face_at, picture, start
from sensor_msgs.msg import CameraInfo, Image, NavSatFix
from std_srvs.srv import Trigger
from test_node_world import transform
from test_shipped_files import ROOT, constant
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection2DArray
from world_scene import FOCAL, pose

from prdimp_ros.errors import SettingError
from prdimp_ros.geometry import Box, iou
from prdimp_ros.options import options
from prdimp_ros.ros.conversion import MESSAGES, header, image_message
from prdimp_ros.ros.mavlink_settings import MavlinkSettings
from prdimp_ros.ros.nodes.player_node import pinhole_info
from prdimp_ros.ros.rig.client import TrackerClient

CAMERA, IMAGE_STATUS, GEO_STATUS = 100, "CAMERA_TRACKING_IMAGE_STATUS", "CAMERA_TRACKING_GEO_STATUS"
ORIGIN, CAMERA_PLACE, OWN_TF = (47.4, 8.5), (100, -50, 10), ("/tf:=tf", "/tf_static:=tf_static")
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
        self.node = rig.launch("mavlink_node", namespace, OWN_TF, url=f"udpout://127.0.0.1:{port}", **parameters)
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


def on_the_globe(east, north):
    end = Geodesic.WGS84.Direct(*ORIGIN, math.degrees(math.atan2(east, north)), math.hypot(east, north))
    return end["lat2"], end["lon2"]


class Film:
    """Plays the scene on a thread, as MAVSDK's calls block. It sways around `index`, so that it is not frozen.

    The camera looks straight down, with east at the top. The antenna races to and fro, and each fix is a few images
    late, so that only the transform at the fix's own stamp gives the right place.
    """

    def __init__(self, tracker):
        self.index, self.is_playing, self.is_stuck, self.stamp, self.fix_status = 0, False, False, 0, 0
        kinds = {"image": Image, "camera_info": CameraInfo, "tf": TFMessage, "fix": NavSatFix}
        kinds, self.detected = kinds | {"detector": Detection2DArray}, None
        self._publishers = {name: tracker.publisher(kind, name) for name, kind in kinds.items()}
        self._clock, self._fixes = tracker.rig.node.get_clock(), deque(maxlen=4)
        self._closing, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        for frame in count():
            if self._closing.wait(0.05):
                return
            if self.is_playing:
                self.stamp = self.stamp if self.is_stuck else self._clock.now().nanoseconds
                for name, message in self._messages(frame).items():
                    self._publishers[name].publish(message)

    def _messages(self, frame):
        image = image_message(picture(self.index + frame % 2), header(self.stamp))
        poses = {"camera": pose(CAMERA_PLACE, down=90), "antenna": pose((5 * (frame % 7), 0, 12))}
        latitude, longitude = on_the_globe(*poses["antenna"][:2, 3])
        fix = NavSatFix(header=header(self.stamp, "antenna"), latitude=latitude, longitude=longitude, altitude=512.0)
        fix.status.status = self.fix_status
        self._fixes.append(fix)
        found = [MESSAGES.detection(image.header, "", self.detected, 0.9, "face")] if self.detected else []
        return {
            "tf": TFMessage(transforms=[transform("map", name, self.stamp, each) for name, each in poses.items()]),
            "camera_info": pinhole_info(image, math.degrees(2 * math.atan(WIDTH / 2 / FOCAL))),
            "fix": self._fixes[0],
            "image": image,
            "detector": Detection2DArray(header=image.header, detections=found),
        }

    def close(self):
        self._closing.set()
        self._thread.join()


def assert_is_on_the_map(message, box):
    (u, v), metres = box.center, CAMERA_PLACE[2] / FOCAL
    wanted = on_the_globe(CAMERA_PLACE[0] - (v - HEIGHT / 2) * metres, CAMERA_PLACE[1] - (u - WIDTH / 2) * metres)
    assert Geodesic.WGS84.Inverse(*wanted, message["lat"] / 1e7, message["lon"] / 1e7)["s12"] < 0.7
    assert message["alt"] == pytest.approx(500 - 47, abs=0.2)


def assert_follows_nothing(station):
    """For three periods of FOLLOW_TARGET on end, in which the geographic status is not active either."""

    def is_quiet():
        latest = [fields for name, fields in station.heard[:] if name in (GEO_STATUS, "FOLLOW_TARGET")][-6:]
        return all(fields.get("tracking_status", ACTIVE) != ACTIVE for fields in latest)

    station.until(is_quiet, "FOLLOW_TARGET to cease")


@pytest.fixture
def sdk():
    with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as made:
        yield made


def test_a_ground_station_points_and_is_told_the_truth(rig, sdk, request):
    namespace, face = f"{rig.namespace}/mavlink", corners(face_at(0))
    station = Station(rig, sdk, namespace, timeout=0.5, target_frame="map", geoid_height=47, follow_target=True)
    camera = station.camera

    def refusal(*values):
        mark = len(station.heard)
        result = station.result(*values)
        station.result(512, 259)  # which comes after the reason's last part
        return result, "".join(part["text"] for part in station.since(mark, "STATUSTEXT"))

    (found,) = station.until(lambda: camera.camera_list().cameras, "the camera")
    assert (found.component_id, found.vendor_name) == (CAMERA, "prdimp_ros")
    assert refusal(2005, *face) == refusal(2010) == (LATER, f"Tracker: {namespace}/prdimp is not running")

    tracker = TrackerClient(rig, namespace, remap=OWN_TF, threads=1, max_targets=1, target_frame="map")
    request.addfinalizer(tracker.close)
    request.addfinalizer((film := Film(tracker)).close)
    station.until(lambda: "no images" in refusal(2005, *face)[1], "a tracker without images")
    assert station.result(2005, *face) == LATER and station.result(511, 275, 50_000) == ACCEPTED
    station.status(IDLE)

    film.is_playing = True
    station.insist(camera.track_rectangle, *face)
    assert station.result(511, 276, 50_000) == ACCEPTED
    place = station.next(GEO_STATUS, lambda each: each["tracking_status"] == ACTIVE)
    assert_is_on_the_map(place, face_at(0))
    assert_is_on_the_map(station.next("FOLLOW_TARGET"), face_at(0))
    assert place["dist"] == pytest.approx(10.8, abs=0.3)
    film.fix_status = -1
    station.until(lambda: "fix has no fix" in station.node.log, "the reason")
    station.next(GEO_STATUS, lambda each: each["tracking_status"] == ERROR and each["lat"] == 2**31 - 1)
    assert_follows_nothing(station)
    film.fix_status = 0
    station.next("FOLLOW_TARGET")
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

    boxes = tracker.listen(Detection2DArray, "~/detector_boxes")
    film.detected = detected = face_at(film.index)
    station.until(lambda: sum(len(each.detections) for each in boxes) > 4, "the detector's boxes")
    station.insist(camera.track_point, (detected.x + 5) / WIDTH, (detected.y + 5) / HEIGHT, 0.01)
    station.status(ACTIVE, detected)

    for stop, resume in (
        (lambda: setattr(film, "is_playing", False), lambda: setattr(film, "is_playing", True)),
        (lambda: setattr(film, "is_stuck", True), lambda: setattr(film, "is_stuck", False)),
    ):
        stop()
        assert station.status(ERROR)["tracking_mode"] == 0
        assert_follows_nothing(station)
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


def test_a_missing_url_and_a_bad_one_are_named(rig, tmp_path):
    idle, bad = rig.launch("mavlink_node"), rig.launch("mavlink_node", url=str(tmp_path / "flight.tlog"))
    rig.until(lambda: "no link is opened" in idle.log, "the warning", idle)
    assert idle.stop() == 0
    assert bad.process.wait(60) == 2 and "error: url must be udpout://" in bad.log


def test_the_manual_and_the_launch_file_have_every_parameter():
    names, manual = {each.name for each in options(MavlinkSettings)}, (ROOT / "docs/mavlink.md").read_text()
    assert set(constant("mavlink.launch.py", "PARAMETERS")) == names and all(
        f"| `{name}` |" in manual for name in names
    )


@pytest.mark.parametrize("given", [{"target_frame": "map"}, {"geoid_height": 0.0}])
def test_following_needs_a_frame_and_a_sea_level(given):
    with pytest.raises(SettingError, match="follow_target needs"):
        MavlinkSettings(follow_target=True, **given)
