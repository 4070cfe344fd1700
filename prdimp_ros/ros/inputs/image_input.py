"""The `image` topic: pictures of the type that the settings name, or video."""

import os
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from prdimp_ros.io.video.packets import VIDEO_TYPES
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.feed import DEPTH as DEPTH
from prdimp_ros.ros.inputs.feed import POLL_SECONDS as POLL_SECONDS
from prdimp_ros.ros.inputs.feed import Feed
from prdimp_ros.ros.settings import CurrentSettings

RAW, COMPRESSED = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
# A lost video message spoils the pictures up to the next key frame, so all that may be video wait their turn.
VIDEO_KINDS = dict.fromkeys((COMPRESSED, *sorted(VIDEO_TYPES)), 100)


class ImageInput(Feed):
    def __init__(self, node: Node, settings: CurrentSettings, on_image: Callable[[Any], None], faults: Faults) -> None:
        kinds = {RAW: DEPTH, **VIDEO_KINDS}
        del kinds[RAW if settings().compressed else COMPRESSED]
        super().__init__(node, "image", kinds, lambda: settings().reliability, on_image, faults)

    def explain_silence(self) -> str:
        if not self.published or self.is_readable:
            return super().explain_silence()
        if video := self.published.intersection(VIDEO_TYPES):
            package = min(video).partition("/")[0]
            apt_name = f"ros-{os.environ.get('ROS_DISTRO') or 'DISTRO'}-{package.replace('_', '-')}"
            return f"it carries {min(video)}, but {package} is not installed; apt install {apt_name}"
        return f"{super().explain_silence()}; see `compressed`"
