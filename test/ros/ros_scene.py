"""A real face and a drawn badge that cross a blurred background at known places, and ways to ask a node."""

import functools

import cv2
import numpy as np
from prdimp_ros.srv import StartTarget
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter

from prdimp_ros.geometry import Box, iou
from prdimp_ros.io.encodings import decode_image
from prdimp_ros.io.messages import detection_box
from prdimp_ros.io.video.frames import video_frames
from prdimp_ros.ros.conversion import header
from prdimp_ros.ros.rig.clip import CLIP, FACE

WIDTH, HEIGHT = 400, 240


def face_at(index):
    return Box(20 + 6 * index, 30 + index // 2, FACE.w, FACE.h)


def badge_at(index):
    return Box(320 - 4 * index, 170, 44, 44)


def stamp(index):
    return 1_700_000_000 * 10**9 + index * 33_333_333


@functools.cache
def _parts():
    noise = np.random.default_rng(0).integers(70, 150, (HEIGHT // 20, WIDTH // 20, 3), np.uint8)
    x, y, w, h = FACE
    badge = np.full((44, 44, 3), (200, 60, 20), np.uint8)
    cv2.circle(badge, (22, 22), 16, (0, 230, 250), -1)
    cv2.line(badge, (6, 38), (38, 6), (0, 0, 0), 4)
    return cv2.resize(noise, (WIDTH, HEIGHT)), next(video_frames(CLIP)).image[y : y + h, x : x + w], badge


def picture(index):
    background, face, badge = _parts()
    image = background.copy()
    for sprite, (x, y, w, h) in ((face, face_at(index)), (badge, badge_at(index))):
        image[y : y + h, x : x + w] = sprite
    return image


def overlaps(detection, box):
    return iou(detection_box(detection), box) > 0.5


def start(node, box, target_id="", at=0):
    x, y, width, height = map(float, box)
    return node.call(StartTarget, "~/start", id=target_id, stamp=header(at).stamp, x=x, y=y, width=width, height=height)


def wait_for_targets(node, count=1):
    """Until `count` targets have started and caught up."""

    def ready():
        states = [state for key, state in node.diagnostics().items() if key.startswith("target/")]
        return len(states) == count and not {"starting", "waiting"} & set(states)

    assert any(ready() for _ in range(60))


def view_of(node, views, array):
    """The view of the image that `array` answers. Views follow the detections, so an earlier image's may come first."""
    return decode_image(node.until(lambda: [view for view in views if view.header == array.header], "a view")[0])


def set_parameters(node, **values):
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return node.call(SetParametersAtomically, "~/set_parameters_atomically", parameters=parameters).result


def get_parameters(node, names):
    fields = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
    values = node.call(GetParameters, "~/get_parameters", names=list(names)).values
    return {name: getattr(value, fields[value.type]) for name, value in zip(names, values, strict=True)}
