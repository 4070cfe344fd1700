"""The soak benchmark: a long run with restarts, bad messages and viewers that come and go."""

import math

import numpy as np
from sensor_msgs.msg import CameraInfo, Image
from vision_msgs.msg import Detection2DArray
from visualization_msgs.msg import MarkerArray

from prdimp_ros.geometry import Box
from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.ros.nodes.player_node import pinhole_info
from prdimp_ros.ros.rig.client import TrackerClient
from prdimp_ros.ros.rig.clip import FACE, clip_frames
from prdimp_ros.srv import StopTarget

FRAME_NS = 33_333_333
BAD_EVERY = 50
LAPS_PER_CAMERA = 4
WARM_UP_SHARE = 0.1
TIE = Box(70, 102, 34, 20)


def _send_something_bad(client: TrackerClient, turn: int, stamp: int) -> None:
    bad_images = (
        {"width": 176, "height": 144, "step": 528, "encoding": "bgr8", "data": bytes(100)},
        {"width": 176, "height": 144, "step": 528, "encoding": "bgr8"},
        {"width": 60000, "height": 60000, "encoding": "mono8"},
        {"width": 2, "height": 2, "step": 2, "encoding": f"unheard_of_{turn}", "data": bytes(4)},
    )
    client.send("image", Image(header=header(stamp), **bad_images[turn % len(bad_images)]))
    client.send_box(Box(math.nan, 0, 10, 10) if turn % 2 else Box(0, 0, 0, 0))
    client.send("depth", Image(header=header(stamp), width=8, height=8, step=16, encoding="16UC1", data=bytes(128)))
    client.send("camera_info", CameraInfo())


def soak(client: TrackerClient, count: int) -> dict[str, float]:
    """Each lap of the clip restarts the target. Every few laps the camera restarts, stamping from zero."""
    frames = clip_frames(1)
    info = pinhole_info(image_message(frames[0], header(0)), 60)
    client.connect()
    memory, visible, stamp = [], 0, 0
    for index in range(count):
        lap, place = divmod(index, len(frames))
        if place == 0 and lap % LAPS_PER_CAMERA == 0:
            client.unplug("image")
            client.stop_listening()
            client.arrays = client.listen(Detection2DArray, "~/detections")
            if lap // LAPS_PER_CAMERA % 2 == 0:
                for kind, name in ((Image, "~/overlay"), (Image, "~/density"), (MarkerArray, "~/markers")):
                    client.listen(kind, name, lambda _: None)
            client.diagnostics()
            client.plug_in_camera()
            stamp = 0
        stamp += FRAME_NS
        if index % BAD_EVERY == BAD_EVERY - 1:
            _send_something_bad(client, index // BAD_EVERY, stamp - 1)
            client.send("camera_info", info)
        visible += bool(client.step(frames[place], stamp).detections)
        if place == 0:
            client.send_box(FACE, stamp)
            client.send_box(TIE, stamp, f"lap {lap}")
        elif place == 20:
            client.call(StopTarget, "~/stop", id=f"lap {lap}")
        memory.append(client.tracker.megabytes("RssAnon"))
    warm = memory[int(count * WARM_UP_SHARE)]
    tenths = np.array_split(memory, 10)[1:]
    return {
        **{f"mean_mb_in_tenth_{number}": float(part.mean()) for number, part in enumerate(tenths, 2)},
        **{f"peak_mb_in_tenth_{number}": float(part.max()) for number, part in enumerate(tenths, 2)},
        "frames_answered": count,
        "frames_with_a_target": visible,
        "faults": int(client.diagnostics()["faults"]),
        "log_lines": len(client.tracker.log.splitlines()),
        "memory_after_warm_up_mb": warm,
        "memory_at_end_mb": memory[-1],
        "growth_percent": 100 * (memory[-1] / warm - 1),
        "greatest_growth_percent": 100 * (max(memory[int(count * WARM_UP_SHARE) :]) / warm - 1),
    }
