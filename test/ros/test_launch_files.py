"""Each launch file, really launched, over DDS on loopback. ROS's `launch` is on no package index, so this may skip."""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import cv2
import pytest
import yaml

# Not `launch` itself: in a checkout, the folder of that name imports as an empty package.
pytest.importorskip("launch_ros.actions", reason="ROS 2's launch and launch_ros are not installed")

from ament_index_python import get_packages_with_prefixes
from geometry_msgs.msg import TwistStamped
from labelled import camera, moving_boxes, stamp_of, write_bag
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from ros_scene import HEIGHT, WIDTH, face_at, overlaps, picture, stamp
from sensor_msgs.msg import CameraInfo, Image
from vision_msgs.msg import Detection2DArray

from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.ros.rig.processes import PATIENCE

ROOT = Path(__file__).parents[2]
PROFILES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
# What `ros2 launch FILE NAME:=VALUE ...` does, for machines that have the library without the command.
ROS2_LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription

file, *words = sys.argv[1:]
service = LaunchService(argv=words, noninteractive=True)
included = IncludeLaunchDescription(file, launch_arguments=[word.split(":=", 1) for word in words])
service.include_launch_description(LaunchDescription([included]))
sys.exit(service.run())
"""


class Launch:
    """A running launch file, in a namespace of its own. Names are relative to that."""

    def __init__(self, rig, file, arguments, environment):
        self.rig, self.namespace = rig, f"{rig.namespace}/launch_{secrets.token_hex(4)}"
        self._log = rig.folder / f"{self.namespace.rpartition('/')[2]}.log"
        self._node, self._publishers, self._subscriptions = rig.node, [], []
        words = [f"{name}:={value}" for name, value in {"namespace": self.namespace, **arguments}.items()]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-u", "-c", ROS2_LAUNCH, ROOT / "launch" / file, *words],
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def until(self, condition, what):
        return self.rig.until(condition, what, self)

    def status(self):
        """Once it has ended by itself."""
        self.until(lambda: self.process.poll() is not None, "the launch to end")
        return self.process.returncode

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(PATIENCE)

    def listen(self, kind, name):
        heard = []
        self._subscriptions.append(self._node.create_subscription(kind, f"{self.namespace}/{name}", heard.append, 200))
        return heard

    def subscribers(self, topic):
        return {each.node_name for each in self._node.get_subscriptions_info_by_topic(f"{self.namespace}/{topic}")}

    def parameters(self, node, *names):
        client = self._node.create_client(GetParameters, f"{self.namespace}/{node}/get_parameters")
        self.until(client.service_is_ready, f"the node {node}")
        answers = []

        def ask():  # an answer is lost if the node has yet to discover the client
            answers.append(client.call_async(GetParameters.Request(names=names)))
            return self.rig.within(1, lambda: [answer.result() for answer in answers if answer.done()])

        values = self.until(ask, f"the parameters of {node}")[0].values
        self._node.destroy_client(client)
        return [parameter_value_to_python(value) for value in values]

    def assert_tracks_the_face(self, topic):
        """Plays the camera to a tracker whose `initial_box` is the face."""
        arrays = self.listen(Detection2DArray, "prdimp/detections")
        self._publishers.append(images := self._node.create_publisher(Image, f"{self.namespace}/{topic}", 5))
        for index in range(6):

            def answer(index=index):  # until discovery is over, an image or its answer can be lost
                images.publish(image_message(picture(index), header(stamp(index))))
                return self.rig.within(0.5, lambda: [a for a in arrays if stamp_ns(a.header.stamp) == stamp(index)])

            (detection,) = self.until(answer, f"detections of image {index}")[0].detections
            assert overlaps(detection, face_at(index))

    def close(self):
        try:
            self.stop()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            for publisher in self._publishers:
                self._node.destroy_publisher(publisher)
            for subscription in self._subscriptions:
                self._node.destroy_subscription(subscription)


@pytest.fixture
def launch(rig):
    launches = []

    def start(name, environment=None, **arguments):
        launches.append(Launch(rig, f"{name}.launch.py", {"threads": 1} | arguments, environment or {}))
        return launches[-1]

    yield start
    for each in launches:
        each.close()


def spelt(box):
    return ",".join(map(str, box))


def test_every_launch_file_is_launched_here():
    launched = set(re.findall(r'launch\(\s*"(\w+)"', Path(__file__).read_text()))
    assert {file.name for file in (ROOT / "launch").glob("*.py")} == {f"{name}.launch.py" for name in launched}


def test_tracker_tracks_with_its_topics_its_file_and_arguments_over_that(launch, tmp_path):
    mine = {"/**/prdimp": {"ros__parameters": {"max_targets": 3, "buffer_mb": 7.0}}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(mine))
    topics = {name: f"eye/{name}" for name in ("image", "camera_info", "depth", "imu", "detector")}
    values = {"max_targets": 5, "tracking_only": True, "detector_class": "0", "seed": 9, "use_sim_time": True}
    given = {name: str(value).lower() for name, value in values.items()} | topics
    run = launch("tracker", params_file=tmp_path / "mine.yaml", initial_box=spelt(face_at(0)), sead=1, **given)
    run.assert_tracks_the_face("eye/image")
    assert run.parameters("prdimp", *values, "buffer_mb") == [*values.values(), 7.0]
    run.until(lambda: all("prdimp" in run.subscribers(topic) for topic in topics.values()), "its subscriptions")
    assert re.search("unknown.*sead.*seed", run.log) and "web_node" not in run.log and "rviz2" not in run.log
    assert run.stop() == 0 and "Traceback" not in run.log


def test_tracker_serves_the_page_on_its_image_topic(launch):
    pytest.importorskip("aiohttp")
    from test_page_server import heard, talk

    run = launch("tracker", web="true", web_address="127.0.0.2", image="eye")
    url = run.until(lambda: re.search(r"Open (http://127\.0\.0\.2:\d+/\?token=\S+)\n", run.log), "the page")[1]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        assert b"<canvas" in page.read()

    async def view(session):
        line = await session.ws_connect(url.replace("/?", "/socket?"))
        about_the_topic = f"no images on {run.namespace}/eye"
        while about_the_topic not in (await heard(line, "status"))["status"]["message"]:
            pass
        while "web" not in run.subscribers("eye"):
            await heard(line, "status")

    talk(view)


def test_mavlink_beats_on_its_link_and_passes_on_a_failure(launch):
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        station.settimeout(PATIENCE)
        run = launch("mavlink", url=f"udpout://127.0.0.1:{station.getsockname()[1]}", system_id=7, tracker="eye")
        assert station.recv(99)[5:7] == bytes([7, 100])
        run.until(lambda: "mavlink" in run.subscribers("eye/image_size"), "its subscription")
        assert run.stop() == 0 and "Traceback" not in run.log
    failed = launch("mavlink", url="flight.tlog")
    assert failed.status() == 1 and "url must be" in failed.log


def test_tracker_opens_rviz(launch):
    if "rviz2" not in get_packages_with_prefixes() or not os.environ.get("DISPLAY"):
        pytest.skip("RViz is not installed, or there is no display")
    run = launch("tracker", rviz="true")
    run.until(lambda: run.subscribers("prdimp/markers"), "RViz to subscribe")


@pytest.mark.parametrize("own", [("", ""), ("mine.xml", ""), ("", "mine.xml")])
def test_the_shipped_dds_profile_is_set_unless_the_user_has_one(launch, own):
    """The node's command is only an argument to a shell that prints, so nothing leaves loopback."""
    prefix = {"launch-prefix": "sh -c 'echo profiles=${},${}'".format(*PROFILES)}
    run = launch("tracker", dict(zip(PROFILES, own, strict=True)), **prefix)
    expected = own if any(own) else [ROOT / "config/fastdds.xml"] * 2
    assert run.status() == 0 and "profiles={},{}\n".format(*expected) in run.log


def test_video_plays_with_its_arguments_and_ends_with_the_file(launch, tmp_path):
    for index in range(30):
        cv2.imwrite(str(tmp_path / f"{index:04d}.png"), picture(index // 3))
    playing = {"rate": 10, "scale": 1.5, "field_of_view": 90, "frame_id": "nose", "subscribers": 3}
    boxes = [[1.5 * value for value in face_at(index // 3)] for index in range(30)]
    run = launch("video", video=tmp_path, image="eye", camera_info="lens", initial_box=spelt(boxes[0]), **playing)
    arrays, infos = run.listen(Detection2DArray, "prdimp/detections"), run.listen(CameraInfo, "lens")
    assert run.parameters("player", *playing) == list(playing.values())
    run.until(lambda: run.rig.diagnostics(run).get("reliability") == "reliable", "the tracker's subscription")
    images, _ = run.listen(Image, "eye"), run.listen(Image, "eye")  # the player has waited for these
    assert run.status() == 0 and "unknown" not in run.log
    assert (images[-1].width, images[-1].height) == (1.5 * WIDTH, 1.5 * HEIGHT)
    assert infos[-1].k[0] == pytest.approx(1.5 * WIDTH / 2)
    assert arrays[-1].header.frame_id == "nose"
    before_the_end = [image.header for image in reversed(images)].index(arrays[-1].header)
    assert overlaps(arrays[-1].detections[0], boxes[-1 - before_the_end])


def test_camera_asks_for_its_device_and_tracks_while_that_is_missing(launch):
    run = launch("camera", camera=97, field_of_view=70, image="eye", initial_box=spelt(face_at(0)))
    assert run.parameters("player", "source", "field_of_view") == ["97", 70]
    run.until(lambda: "camera 97 gives no images" in run.log, "the player's warning")
    run.assert_tracks_the_face("eye")
    assert run.stop() == 0 and "unknown" not in run.log


def test_camera_tracks_on_a_real_one(launch):
    if not Path("/dev/video0").exists() or not cv2.VideoCapture(0).read()[0]:
        pytest.skip("/dev/video0 is no camera")
    run = launch("camera", initial_box="20,20,60,60")
    run.until(lambda: run.rig.diagnostics(run).get("target/target") in ("tracking", "uncertain", "lost"), "a result")


def test_bag_is_played_on_its_own_clock_and_ends_the_launch(launch, tmp_path):
    if not shutil.which("ros2") or subprocess.run(["ros2", "bag", "play", "-h"], capture_output=True).returncode:
        pytest.skip("`ros2 bag` is not installed")
    topic, boxes = f"/bag_{secrets.token_hex(4)}/image", moving_boxes(20)
    bag = write_bag(tmp_path / "flight", camera(len(boxes), topic))
    run = launch("bag", bag=bag, image=topic, rate=0.25, initial_box=spelt(boxes[0]))
    arrays = run.listen(Detection2DArray, "prdimp/detections")
    assert run.parameters("prdimp", "use_sim_time") == [True]
    assert run.status() == 0 and "unknown" not in run.log
    index = [stamp_of(index) for index in range(len(boxes))].index(stamp_ns(arrays[-1].header.stamp))
    assert overlaps(arrays[-1].detections[0], boxes[index])


@pytest.mark.parametrize(
    ("name", "arguments", "reason", "starts_nodes"),
    [
        ("tracker", {"params_file": "missing.yaml"}, "missing.yaml is not a file", False),
        ("tracker", {"max_targets": 0}, "max_targets must be at least 1", True),
        ("video", {"video": "missing.mp4"}, "missing.mp4: no such file", True),
        ("bag", {"bag": "missing"}, "missing does not exist", False),
        ("bag", {"bag": ROOT, "rate": 0}, "rate must be above 0", False),
        ("bag", {"bag": ROOT, "delay": "soon"}, "delay must be a number", False),
    ],
    ids=["no parameter file", "bad parameter", "no video", "no bag", "bad rate", "bad delay"],
)
def test_bad_input_fails_the_launch_by_name(launch, name, arguments, reason, starts_nodes):
    run = launch(name, **arguments)
    assert run.status() == 1 and reason in run.log
    assert ("process started" in run.log) == starts_nodes


def test_follow_connects_the_tracker_the_follower_and_the_robot(launch):
    run = launch("follow", odom="base/odom", cmd_vel="base/cmd", distance=5, stamped="true", ground_height=-0.25)
    assert run.parameters("prdimp", "target_frame", "ground_height") == ["odom", -0.25]
    assert run.parameters("follower", "distance", "stamped", "holonomic") == [5.0, True, False]
    run.until(lambda: all("follower" in run.subscribers(topic) for topic in ("base/odom", "prdimp/odom")), "inputs")
    commands = run.listen(TwistStamped, "base/cmd")
    assert run.until(lambda: commands, "a command to rest")[0] == TwistStamped()
    assert run.stop() == 0 and "unknown" not in run.log and "Traceback" not in run.log


def test_follow_ends_if_the_follower_refuses_an_argument(launch):
    run = launch("follow", distance="near")
    assert run.status() == 1 and "distance must be a finite number" in run.log
