"""The `player` node: publishes a video file, a folder of images or a local camera on `image`."""

import math
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image

from prdimp_ros.errors import DataError, PrdimpError
from prdimp_ros.io.frames import DEFAULT_RATE, Frame, camera_frames, readable_image_frames, video_facts, video_frames
from prdimp_ros.io.images import list_frames
from prdimp_ros.io.sources import find_media
from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.parameters import Parameters
from prdimp_ros.ros.running import run
from prdimp_ros.ros.settings import PlayerSettings


def pinhole_info(image: Image, degrees: float) -> CameraInfo:
    focal = image.width / 2 / math.tan(math.radians(degrees) / 2)
    projection = np.array([[focal, 0, image.width / 2 - 0.5, 0], [0, focal, image.height / 2 - 0.5, 0], [0, 0, 1, 0]])
    return CameraInfo(
        header=image.header,
        width=image.width,
        height=image.height,
        distortion_model="plumb_bob",
        d=[0.0] * 5,
        k=projection[:, :3].ravel(),
        r=np.eye(3).ravel(),
        p=projection.ravel(),
    )


class PlayerNode(Node):
    def __init__(self) -> None:
        super().__init__("player")
        self._settings = PlayerSettings(**Parameters(self, PlayerSettings).chosen(PlayerSettings))
        self._images = self.create_publisher(Image, "image", 5)
        self._infos = self.create_publisher(CameraInfo, "camera_info", 5)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._play, name="player", daemon=True)
        self._error: Exception | None = None

    @property
    def finished(self) -> bool:
        if self._error:
            raise self._error
        return self._stop.is_set()

    def begin(self) -> None:
        self._thread.start()

    def end(self) -> None:
        self._stop.set()
        self._thread.join(timeout=5)

    def _play(self) -> None:
        try:
            source = self._settings.source
            frames = self._camera(int(source)) if source.isdecimal() else self._file(Path(source).expanduser())
            for frame in frames:
                self._send(frame.image)
            self._stop.wait(0.5)  # for the last image to be delivered
        except Exception as error:
            self._error = error
        self._stop.set()

    def _camera(self, index: int) -> Iterator[Frame]:
        """Frames until the node stops. A camera that is unplugged is opened again."""
        faults = Faults(self.get_logger().warning)
        while not self._stop.is_set():
            try:
                for frame in camera_frames(index):
                    if self._stop.is_set():
                        return
                    yield frame
            except PrdimpError as error:
                faults.report(str(error))
            self._stop.wait(1.0)

    def _file(self, path: Path) -> Iterator[Frame]:
        path = find_media(path)
        images = [path / name for name in list_frames(path)] if path.is_dir() else []
        period = 1 / (self._settings.rate or (DEFAULT_RATE if images else video_facts(path)[1]))
        while self._images.get_subscription_count() < self._settings.subscribers:
            if self._stop.wait(0.05):
                return
        due = time.monotonic()
        while True:
            frame = None
            for frame in readable_image_frames(images) if images else video_frames(path):
                if self._stop.wait(due - time.monotonic()):
                    return
                due = max(due + period, time.monotonic())
                yield frame
            if frame is None:
                raise DataError(f"{path}: no image is readable")
            if not self._settings.loop:
                return

    def _send(self, image: np.ndarray) -> None:
        settings = self._settings
        stamped = header(self.get_clock().now().nanoseconds, settings.frame_id)
        if settings.scale != 1:
            method = cv2.INTER_AREA if settings.scale < 1 else cv2.INTER_CUBIC
            image = cv2.resize(image, None, fx=settings.scale, fy=settings.scale, interpolation=method)
        message = image_message(image, stamped)
        if settings.field_of_view:
            self._infos.publish(pinhole_info(message, settings.field_of_view))
        self._images.publish(message)


def main() -> int:
    return run(PlayerNode)


if __name__ == "__main__":
    raise SystemExit(main())
