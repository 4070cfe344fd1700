"""Small labelled footage, as folders, videos and bags."""

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from prdimp_ros.cli.main import main
from prdimp_ros.geometry import Box
from prdimp_ros.io.bags.typestore import standard_types
from prdimp_ros.io.messages import MessageBuilder

EPOCH = 1_700_000_000_123_456_789
PERIOD = 50_000_000
TYPES = standard_types().types
BUILDER = MessageBuilder(TYPES.__getitem__)


def moving_boxes(count):
    return np.array([[20.0 + 2 * (i % 40), 30 + i % 40, 32, 28] for i in range(count)]).reshape(-1, 4)


def scene(count, size=(160, 120)):
    """A chequered patch at `moving_boxes`, on a dim, mottled ground."""
    random = np.random.default_rng(0)
    ground = cv2.resize(random.integers(60, 110, (9, 12, 3), np.uint8), size, interpolation=cv2.INTER_CUBIC)
    patch = cv2.resize(random.integers(0, 256, (4, 4, 3), np.uint8), (32, 28), interpolation=cv2.INTER_NEAREST)
    for x, y, w, h in moving_boxes(count).astype(int):
        image = ground.copy()
        image[y : y + h, x : x + w] = patch
        yield image


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def write_boxes(path, boxes, separator=","):
    return write(path, "".join(separator.join(f"{value:g}" for value in box) + "\n" for box in boxes))


def write_frames(folder, count, pattern="{:04d}.jpg", first=1):
    for number, image in enumerate(scene(count), first):
        name = pattern.format(number)
        write(folder / name, cv2.imencode(name[-4:].lower(), image)[1].tobytes())
    return folder


def write_video(path, count, size=(160, 120)):
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), 20, size)
    for image in scene(count, size):
        writer.write(image)
    writer.release()
    return path


def write_sequence(folder, count=6):
    write_boxes(write_frames(folder, count, "{:04d}.png") / "groundtruth.txt", moving_boxes(count))
    return folder


def stamp_of(frame):
    return EPOCH + frame * PERIOD


def header(stamp):
    return TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9)), "eye")


def image_message(image, stamp, compressed=False):
    if compressed:
        return TYPES["sensor_msgs/msg/CompressedImage"](header(stamp), "png", cv2.imencode(".png", image)[1].ravel())
    height, width, _ = image.shape
    rgb = image[..., ::-1].ravel()
    return TYPES["sensor_msgs/msg/Image"](header(stamp), height, width, "rgb8", 0, 3 * width, rgb)


def camera(count, topic="/camera/image", compressed=False, first=0):
    """(topic, time of recording, message) for each frame."""
    images = list(enumerate(scene(count)))[first:]
    return [(topic, stamp_of(i) + 1000, image_message(im, stamp_of(i), compressed)) for i, im in images]


def detection(topic, frame, box, target="car", score=1.0, stamp=None):
    message = BUILDER.detection(header(stamp_of(frame) if stamp is None else stamp), target, Box(*box), score)
    return topic, stamp_of(frame) + 2000, message


def write_bag(path, messages, storage="MCAP", compression="NONE"):
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    return _fill(writer, messages, standard_types(), standard_types().serialize_cdr)


def write_ros1_bag(path, messages, compression=None):
    store = get_typestore(Stores.ROS1_NOETIC)
    writer = rosbag1.Writer(path)
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])

    def serialize(message, kind):
        old = store.types["std_msgs/msg/Header"](0, message.header.stamp, message.header.frame_id)
        return store.serialize_ros1(type(message)(**{**_fields(message), "header": old}), kind)

    return _fill(writer, messages, store, serialize)


def _fields(message):
    return {name: getattr(message, name) for name in message.__dataclass_fields__ if name != "__msgtype__"}


def _fill(writer, messages, store, serialize):
    """A message that is bytes is written as it is."""
    connections = {}
    with writer:
        for topic, time, message in sorted(messages, key=lambda entry: entry[1]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            data = message if isinstance(message, bytes) else serialize(message, message.__msgtype__)
            writer.write(connections[topic], time, data)
    return writer.path


def prdimp(*words):
    return main([*map(str, words), "--threads", "1"])
