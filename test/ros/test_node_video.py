"""Topics of H.264 and H.265, and deep images."""

import itertools
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from ffmpeg_image_transport_msgs.msg import FFMPEGPacket
from foxglove_msgs.msg import CompressedVideo
from ros_scene import HEIGHT, WIDTH, face_at, overlaps, picture, stamp, start, view_of, wait_for_targets
from sensor_msgs.msg import CompressedImage, Image

from prdimp_ros.io.encodings import MAX_PIXELS
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.ros.conversion import byte_array, header
from prdimp_ros.ros.inputs.decoding import Decoding

COUNT = 24


def video(kind, encoder, **options):
    """Messages with key frames at 0 and 8 only."""
    context = av.CodecContext.create(encoder, "w")
    context.width, context.height, context.pix_fmt, context.time_base = WIDTH, HEIGHT, "yuv420p", Fraction(1, 30)
    context.options = {"preset": "ultrafast", "forced-idr": "1", "x265-params": "log-level=none"} | options
    packets = []
    for index in range(COUNT):
        frame = av.VideoFrame.from_ndarray(picture(index), format="bgr24")
        frame.pts, frame.pict_type = index, 1 if index in (0, 8) else 0
        packets += context.encode(frame)
    for packet in packets + context.encode(None):
        stamped, data = header(stamp(packet.pts), "gimbal"), byte_array(np.frombuffer(bytes(packet), np.uint8))
        if kind is CompressedVideo:
            yield kind(timestamp=stamped.stamp, frame_id="gimbal", format=f"h{encoder[-3:]}", data=data)
        elif kind is CompressedImage:
            yield kind(header=stamped, format=f"h{encoder[-3:]}", data=data)
        else:
            yield kind(header=stamped, width=WIDTH, height=HEIGHT, encoding=encoder, pts=packet.pts, data=data)


@pytest.fixture
def unplugged(node):
    """The shared node, which must go back to raw images afterwards."""
    node.unplug("image")
    yield node
    node.unplug("image")
    node.plug_in_camera()
    node.step(picture(0), 1)


@pytest.mark.parametrize(("kind", "encoder"), [(CompressedVideo, "libx264"), (FFMPEGPacket, "libx265")])
def test_a_video_topic_is_joined_midway_and_tracked_through_a_burst(unplugged, kind, encoder):
    unplugged.until(lambda: not unplugged.rig.node.count_publishers(unplugged.topic("image")))
    join_midway(unplugged, kind, encoder)


def test_compressed_images_may_hold_video(start_node):
    node = start_node(compressed=True)
    node.publisher(CompressedImage, "image", 100)
    node.connect()
    join_midway(node, CompressedImage, "libx264")


def join_midway(node, kind, encoder):
    messages = list(video(kind, encoder, tune="zerolatency"))
    camera = node.publisher(kind, "image", 100)
    start(node, face_at(8), at=stamp(8))
    node.arrays.clear()
    for message in [kind(), *messages[3:14]]:  # faster than it tracks
        camera.publish(message)
    wait_for_targets(node)
    for index in range(14, COUNT):
        camera.publish(messages[index])
        answer = node.until(lambda i=index: [a for a in node.arrays if stamp_ns(a.header.stamp) == stamp(i)])[0]
    assert overlaps(answer.detections[0], face_at(COUNT - 1)) and answer.header.frame_id == "gimbal"
    assert min(stamp_ns(array.header.stamp) for array in node.arrays) >= stamp(8)


def test_reordered_pictures_keep_their_own_stamps():
    decoding, messages = Decoding(), list(video(CompressedVideo, "libx264", bf="2"))
    assert [stamp_ns(m.timestamp) for m in messages] != [stamp(index) for index in range(COUNT)]
    frames = list(itertools.chain(*(decoding.frames(message, MAX_PIXELS) for message in messages)))
    assert len(frames) >= COUNT - 2
    for index, frame in enumerate(frames):
        assert frame.stamp == stamp_ns(frame.message.header.stamp) == stamp(index) and frame.size == (WIDTH, HEIGHT)
        errors = [cv2.absdiff(decoding.pixels(frame.message), picture(other)).mean() for other in range(COUNT)]
        assert np.argmin(errors) == index


def test_a_missing_package_is_named(start_node, tmp_path, monkeypatch):
    for name in ("foxglove_msgs", "av"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('not here')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    node = start_node(image_timeout=0.1)
    camera = node.rig.node.create_publisher(CompressedVideo, node.topic("image"), 1)
    node.until(lambda: "foxglove_msgs is not installed; apt install ros-" in node.diagnostics()["message"])
    node.rig.node.destroy_publisher(camera)
    node.send("image", FFMPEGPacket(encoding="h264"))
    node.until(lambda: "needs PyAV" in node.tracker.log)
    assert "Traceback" not in node.tracker.log


def kelvin(index, hot=False):
    pixels = 290 + cv2.cvtColor(picture(index), cv2.COLOR_BGR2GRAY).astype(np.float32) / 50
    pixels[0, :3] = np.nan, 0, np.inf
    pixels[-30:, -30:] += 900 * hot
    fields = {"width": WIDTH, "height": HEIGHT, "step": 4 * WIDTH, "encoding": "32FC1"}
    return Image(header=header(stamp(index)), data=byte_array(pixels), **fields)


def test_float_images_are_tracked_and_keep_their_levels_when_a_fire_comes_into_view(node):
    overlays = node.listen(Image, "~/overlay")
    node.diagnostics()
    start(node, face_at(0), at=stamp(0))
    background = []
    for index in range(8):
        array = node.step(kelvin(index, hot=index > 3))
        assert overlaps(array.detections[0], face_at(index))
        background.append(view_of(node, overlays, array)[130:160, 150:300].astype(float))
    assert np.ptp(background[0]) > 30
    assert max(np.abs(after - before).max() for before, after in itertools.pairwise(background)) <= 2


def test_going_back_for_a_late_box_leaves_the_levels_alone():
    steady, disturbed = Decoding(), Decoding()
    for index in range(3):
        assert np.array_equal(steady.pixels(kelvin(index)), disturbed.pixels(kelvin(index)))
        disturbed.past_pixels(kelvin(20, hot=True))
