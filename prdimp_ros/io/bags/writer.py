"""Results as a ROS 2 bag of the node's own topics."""

import os
import posixpath
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from prdimp_ros.errors import DataError
from prdimp_ros.files import Batch, writing
from prdimp_ros.io.bags.typestore import COMPRESSED_IMAGE, IMAGE, standard_types
from prdimp_ros.io.messages import MessageBuilder
from prdimp_ros.io.video.frames import NANOSECONDS, Frame
from prdimp_ros.io.world_messages import WorldMessageBuilder, target_frame_id
from prdimp_ros.targets.world import Placement
from prdimp_ros.tracking.result import TrackResult

_NODE = "/prdimp"


@contextmanager
def _writing(name: object) -> Iterator[None]:
    with writing(name):
        try:
            yield
        except sqlite3.Error as error:
            raise OSError(str(error)) from error


class ResultBag:
    def __init__(self, writer: Any, target_id: str, name: object = "the bag") -> None:
        """`name` is for errors."""
        self._writer, self._id, self._name, self._store = writer, target_id, name, standard_types()
        self._builder = MessageBuilder(self._store.types.__getitem__)
        self._world_builder = WorldMessageBuilder(self._store.types.__getitem__)
        self._connections: dict[str, Any] = {}
        self._time = -1

    def write(self, frame: Frame, result: TrackResult, overlay: np.ndarray | None, jpeg: bool = False) -> None:
        self.write_all(frame, {self._id: result}, overlay, jpeg)

    def write_all(
        self,
        frame: Frame,
        results: Mapping[str, TrackResult],
        overlay: np.ndarray | None,
        jpeg: bool = False,
        is_new: bool = True,
    ) -> None:
        """A frame that is not new, on which a target has since started, goes only to the per-target topics."""
        # Headers keep the image's stamp. The bag's own clock must not stand still or run back.
        step = NANOSECONDS // 30 if self._time >= 0 and is_new else 1
        self._time = frame.stamp_ns if frame.stamp_ns > self._time else self._time + step
        types = self._store.types
        header = self._header(frame, frame.frame_id)
        detections = self._builder.detections(header, results)
        for detection in detections.detections:
            self._publish("detection", detection)
        if is_new:
            self._publish("detections", detections)
        for name, result in results.items():
            self._publish("covariance", self._builder.covariance(header, name, result))
            self._publish("confidence", self._builder.confidence(header, name, result))
            self._publish("identity", self._builder.identity(header, name, result))
        if overlay is not None and jpeg:
            data = cv2.imencode(".jpg", overlay)[1].reshape(-1)
            self._publish("overlay/compressed", types[COMPRESSED_IMAGE](header, "bgr8; jpeg compressed bgr8", data))
        elif overlay is not None:
            height, width = overlay.shape[:2]
            self._publish("overlay", types[IMAGE](header, height, width, "bgr8", 0, width * 3, overlay.reshape(-1)))

    def write_world(self, frame: Frame, target_frame: str, placements: Mapping[str, Placement]) -> None:
        """After the frame's `write_all`. The first target is the one on `odom` and `target_pose`."""
        build, header = self._world_builder, self._header(frame, target_frame.removeprefix("/"))
        name, first = next(iter(placements.items()))
        if first.fix:
            self._publish("odom", build.odometry(header, target_frame_id(_NODE, name), first.fix))
        if first.fix and not first.doubt:
            self._publish("target_pose", build.target_pose(header, first.fix, first.bearing))
        if fixes := {target_frame_id(_NODE, name): each.fix for name, each in placements.items() if each.fix}:
            self._publish("/tf", build.transforms(header, fixes))
        self._publish("world_markers", build.markers(header, placements))

    def _header(self, frame: Frame, frame_id: str) -> Any:
        types = self._store.types
        stamp = types["builtin_interfaces/msg/Time"](*divmod(frame.stamp_ns, NANOSECONDS))
        return types["std_msgs/msg/Header"](stamp, frame_id)

    def _publish(self, name: str, message: Any) -> None:
        kind = message.__msgtype__
        with _writing(self._name):
            if name not in self._connections:
                self._connections[name] = self._writer.add_connection(
                    posixpath.join(_NODE, name), kind, typestore=self._store
                )
            self._writer.write(self._connections[name], self._time, self._store.serialize_cdr(message, kind))


@contextmanager
def result_bag(path: Path, target_id: str, batch: Batch | None = None) -> Iterator[ResultBag]:
    """A `new_bag` for a target's results."""
    with new_bag(path, batch) as writer:
        yield ResultBag(writer, target_id, path)


@contextmanager
def new_bag(path: Path, batch: Batch | None = None) -> Iterator[Writer]:
    """A single .mcap or .db3 file, or else a new folder with MCAP inside. It appears once complete, or with `batch`."""
    suffix = path.suffix.lower()
    single = suffix in (".mcap", ".db3")
    if not single and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise DataError(f"{path} exists already; a bag folder is never overwritten")
    if single and path.exists() and not path.is_file():
        raise DataError(f"{path} is no ordinary file, so a bag cannot replace it")
    with ExitStack() as stack:
        scratch = (batch or stack.enter_context(Batch())).scratch(path, is_folder=not single)
        with _writing(path):
            # The writer makes a folder, and names its file after that.
            parent = stack.enter_context(tempfile.TemporaryDirectory(prefix=".part-", dir=scratch.parent))
            folder = Path(parent, "bag" if single else path.resolve().name)
            plugin = StoragePlugin.SQLITE3 if suffix == ".db3" else StoragePlugin.MCAP
            writer = Writer(folder, version=8, storage_plugin=plugin)
            if plugin == StoragePlugin.MCAP:
                writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            opened = stack.enter_context(ExitStack())
            opened.enter_context(writer)
        yield writer
        with _writing(path):
            opened.close()
            os.replace(next(folder.glob(f"*{suffix}")) if single else folder, scratch)
