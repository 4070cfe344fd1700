"""`~/odom`, `~/target_pose`, `~/world_markers` and the targets' frames on `/tf`.

A transform often comes after its image. So results wait for it here, on a thread of their own.
"""

import threading
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.lifecycle import LifecycleNode
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from prdimp_ros.errors import PrdimpError, TransformError
from prdimp_ros.io.world_messages import WorldMessageBuilder, target_frame_id
from prdimp_ros.ros.conversion import message_type
from prdimp_ros.ros.faults import Faults, printable
from prdimp_ros.ros.inputs.optics import Optics
from prdimp_ros.ros.inputs.transforms import Transforms
from prdimp_ros.ros.settings import CurrentSettings
from prdimp_ros.targets.history import Frame
from prdimp_ros.targets.manager import Target
from prdimp_ros.targets.world import Expectation, Placement, Seen, View, WorldTargets
from prdimp_ros.tracking.result import TrackResult

MESSAGES = WorldMessageBuilder(message_type)
_MOST_WAITING = 300  # results: the longest `transform_wait` at 30 Hz
_POLL_SECONDS = 0.005  # between two looks for a late transform: the period of a fast `/tf`
_MARKER_NS = 90_000_000  # at least, between two drawings: a trail is slow to build, and 10 Hz is enough for the eye


class Sightings(NamedTuple):
    """An image's targets, to be placed in the world."""

    header: Any
    stamp: int
    size: tuple[int, int]
    fresh: dict[str, Seen]
    alive: set[str]
    """The id of every target, also of one without a new result."""
    posed: str
    """The id that `~/odom` and `~/target_pose` are for."""
    is_live: bool
    since: float


class World:
    def __init__(self, node: LifecycleNode, settings: CurrentSettings, optics: Optics, faults: Faults) -> None:
        self._settings, self._optics, self._faults = settings, optics, faults
        self._node_name, create = node.get_fully_qualified_name(), node.create_lifecycle_publisher
        self._odom = create(Odometry, "~/odom", 10)
        self._target_pose = create(PoseStamped, "~/target_pose", 10)
        self._markers = create(MarkerArray, "~/world_markers", 1)
        self._tf = create(TFMessage, "/tf", 100)
        self.publishers = [self._odom, self._target_pose, self._markers, self._tf]
        self._transforms = Transforms(node, faults)
        self.targets = WorldTargets(lambda: settings().world, self._transforms.lookup)
        self._changed, self._is_open = threading.Condition(), False
        self._waiting: deque[Sightings] = deque(maxlen=_MOST_WAITING)
        self._thread: threading.Thread | None = None
        self._placements: dict[str, Placement] = {}
        self._status, self._drawn = "none: no image has been tracked", 0
        self.frames_helped = 0

    def open(self) -> None:
        self._is_open = True
        self.follow_settings()
        self._thread = threading.Thread(target=self._run, name="world", daemon=True)
        self._thread.start()

    def follow_settings(self) -> None:
        self._transforms.listen(self._is_open and bool(self._settings().target_frame))

    def close(self) -> None:
        with self._changed:
            self._is_open = False
            self._changed.notify()
        if self._thread:
            self._thread.join()
        self.follow_settings()
        self._waiting.clear()
        self.targets.keep_only(())

    def diagnose(self) -> str:
        """What became of the last fix, and why."""
        return printable(self._status) if self._settings().target_frame else "none: target_frame is not set"

    def publish(self, sightings: Sightings) -> None:
        """As soon as the image's transform is here. It returns at once."""
        with self._changed:
            self._waiting.append(sightings)
            self._changed.notify()

    def camera_motion(self, last: TrackResult, frame: Frame) -> np.ndarray | None:
        if not (self._settings().target_frame and (camera := self._optics.optional(frame.size))):
            return None
        matrix = self.targets.camera_motion(last, camera, frame.message.header.frame_id, frame.stamp)
        self.frames_helped += matrix is not None
        return matrix

    def expected(self, target: Target, frame: Frame) -> Expectation | None:
        if not self._settings().target_frame:
            return None
        return self.targets.expected(target.id, target.serial, frame.message.header.frame_id, frame.stamp)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or not self._is_open)
                if not self._is_open:
                    return
                sightings = self._waiting.popleft()
            with self._faults.caught("the world"):
                view = self._view(sightings)
                if self._is_open and self._settings().target_frame:
                    self._publish(sightings, view)

    def _view(self, sightings: Sightings) -> View | str:
        """Or the reason why there is none, once `transform_wait` is over."""
        while True:
            try:
                return View(
                    self._optics.required(sightings.size), self.targets.pose(sightings.header.frame_id, sightings.stamp)
                )
            except PrdimpError as error:
                is_due = time.monotonic() - sightings.since < self._settings().transform_wait
                if not (isinstance(error, TransformError) and is_due and self._is_open):
                    self._faults.report(str(error))
                    return str(error)
            time.sleep(_POLL_SECONDS)

    def _publish(self, sightings: Sightings, view: View | str) -> None:
        header = Header(stamp=sightings.header.stamp, frame_id=self._settings().target_frame.removeprefix("/"))
        self.targets.keep_only(sightings.alive)
        fresh = {name: self.targets.update(name, seen, view) for name, seen in sightings.fresh.items()}
        self._placements = {name: each for name, each in (self._placements | fresh).items() if name in sightings.alive}
        if sightings.posed in fresh:
            self._publish_posed(header, sightings, fresh[sightings.posed])
        elif sightings.posed not in sightings.alive:
            cause = f"pose_target {sightings.posed!r} is no target" if sightings.posed else "there is no target"
            self._status = f"none: {view if isinstance(view, str) else cause}"
        fixes = {target_frame_id(self._node_name, name): each.fix for name, each in fresh.items() if each.fix}
        if fixes and self._tf.get_subscription_count() > 1:  # one is the node itself
            self._tf.publish(MESSAGES.transforms(header, fixes))
        if not 0 <= sightings.stamp - self._drawn < _MARKER_NS or not sightings.stamp:
            self._drawn = sightings.stamp
            if self._markers.get_subscription_count():
                self._markers.publish(MESSAGES.markers(header, self._placements))

    def _publish_posed(self, header: Header, sightings: Sightings, placement: Placement) -> None:
        fix, doubt = placement.fix, placement.doubt or ("" if sightings.is_live else "its image is old")
        is_withheld = fix and doubt and doubt not in placement.status
        self._status = f"{placement.status}; not on ~/target_pose, as {doubt}" if is_withheld else placement.status
        if fix and self._odom.get_subscription_count():
            self._odom.publish(MESSAGES.odometry(header, target_frame_id(self._node_name, sightings.posed), fix))
        if fix and not doubt and self._target_pose.get_subscription_count():
            self._target_pose.publish(MESSAGES.target_pose(header, fix, placement.bearing))
