"""`~/pose` and `~/markers`, from `camera_info` and from `depth` or a known height.

Depth often comes after its image. So results wait for it here, on a thread of their own, and then go on to `World`.
"""

import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.lifecycle import LifecycleNode
from visualization_msgs.msg import Marker, MarkerArray

from prdimp_ros.errors import NoFixError, PrdimpError, TransformError
from prdimp_ros.io.world_messages import UNKNOWN_ANGLE_VARIANCE as UNKNOWN_ANGLE_VARIANCE
from prdimp_ros.io.world_messages import without_angles
from prdimp_ros.ros.faults import Faults, printable
from prdimp_ros.ros.inputs.depths import Depth, Depths
from prdimp_ros.ros.inputs.feed import Feed
from prdimp_ros.ros.inputs.image_input import COMPRESSED, RAW
from prdimp_ros.ros.inputs.optics import Optics
from prdimp_ros.ros.outputs.markers import point, target_markers
from prdimp_ros.ros.outputs.world import Sightings, World
from prdimp_ros.ros.settings import STALE_SECONDS, CurrentSettings
from prdimp_ros.targets.updater import Outcome
from prdimp_ros.targets.world import AHEAD_SECONDS, Seen
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.world.camera import Camera, depth_at, depth_in_box, locate
from prdimp_ros.world.locator import Locator

DEPTH_FRAMES = 10  # the subscription's queue: any depth image may be the nearest to one that is tracked
_MOST_WAITING = 300  # results: the longest `depth_wait` at 30 Hz
Located = tuple[np.ndarray, np.ndarray]


class _Waiting(NamedTuple):
    header: Any
    stamp: int
    size: tuple[int, int]
    results: dict[str, TrackResult]
    posed: str | None
    """The id that a pose is due for."""
    since: float
    sightings: Sightings | None


class _Range(NamedTuple):
    """A target's depth, or why there is none."""

    metres: float | None
    deviation: float = 0.0
    cause: str = ""


class Spatial:
    def __init__(self, node: LifecycleNode, settings: CurrentSettings, faults: Faults) -> None:
        self._node, self._settings, self._faults = node, settings, faults
        self._pose = node.create_lifecycle_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self._markers = node.create_lifecycle_publisher(MarkerArray, "~/markers", 1)
        self.optics = Optics(node, settings, faults)
        self.world = World(node, settings, self.optics, faults)
        self.publishers = [self._pose, self._markers, *self.world.publishers]
        self._depth_topic = node.resolve_topic_name("depth")
        self._changed, self._depths = threading.Condition(), Depths()
        self._waiting: deque[_Waiting] = deque(maxlen=_MOST_WAITING)
        self._feed: Feed | None = None
        self._thread: threading.Thread | None = None
        self._pose_status = "none: no image has been tracked"

    def open(self) -> None:
        self.optics.open()
        self.world.open()
        kinds = dict.fromkeys((RAW, COMPRESSED), DEPTH_FRAMES)
        self._feed = Feed(
            self._node, "depth", kinds, lambda: self._settings().reliability, self._on_depth, self._faults
        )
        self._thread = threading.Thread(target=self._run, name="poses", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._changed:
            feed, self._feed = self._feed, None
            self._changed.notify()
        if feed:
            feed.close()
        if self._thread:
            self._thread.join()
        self.world.close()
        self.optics.close()
        self._waiting.clear()
        self._depths = Depths()

    def diagnose(self) -> str:
        """What became of the last pose, and why. Depth that is connected but silent is a fault."""
        with self._changed:
            feed, is_flowing = self._feed, self._depths.is_flowing()
        if feed and feed.published and not is_flowing and self._pose.get_subscription_count():
            self._faults.report(f"no depth on {feed.topic}: {feed.explain_silence()}")
        return printable(self._pose_status)

    def markers_wanted(self) -> bool:
        return bool(self._markers.get_subscription_count())

    def publish_pose(self, outcome: Outcome) -> None:
        """With the markers, as soon as the image's depth is here. It returns at once."""
        frame, posed, now = outcome.frame, self._posed(outcome), time.monotonic()
        sightings = self._sightings(outcome, now) if self._settings().target_frame else None
        with self._changed:
            if sightings and not (self._waiting or self._depths or (self._feed and self._feed.published)):
                self.world.publish(sightings)  # there is no depth to wait for
                sightings = None
            if posed or sightings or self.markers_wanted():
                visible = {name: result for name, result in outcome.results.items() if result.state is not State.LOST}
                header = frame.message.header
                self._waiting.append(_Waiting(header, frame.stamp, frame.size, visible, posed, now, sightings))
                self._changed.notify()

    publish_markers = publish_pose

    def _pose_target(self, outcome: Outcome) -> str:
        return self._settings().pose_target or next(iter(outcome.results), "")

    def _sightings(self, outcome: Outcome, now: float) -> Sightings:
        frame, results = outcome.frame, outcome.results
        fresh = {name: Seen(outcome.serials.get(name, 0), results[name]) for name in results if name in outcome.fresh}
        alive, is_live = {*results, *outcome.serials}, now - frame.arrival < STALE_SECONDS
        posed = self._pose_target(outcome)
        return Sightings(frame.message.header, frame.stamp, frame.size, fresh, alive, posed, is_live, now)

    def _posed(self, outcome: Outcome) -> str | None:
        settings, name = self._settings(), self._pose_target(outcome)
        if not self._pose.get_subscription_count():
            self._pose_status = "none: nothing subscribes to ~/pose"
        elif name not in outcome.results:
            self._pose_status = f"none: pose_target {name!r} is no target" if name else "none: there is no target"
        elif not settings.publishes(state := outcome.results[name].state):
            self._pose_status = f"none: {name!r} is {state}"
        elif name in outcome.fresh:
            return name
        return None

    def _on_depth(self, message: Any) -> None:
        with self._changed:
            self._depths.add(message)
            self._changed.notify()

    def _run(self) -> None:
        while waiting := self._next():
            with self._faults.caught("the pose"):
                self._publish(waiting)

    def _next(self) -> _Waiting | None:
        """The oldest result, once its depth has come or is not to be expected. None on closing."""
        with self._changed:
            while self._feed:
                left = None
                if self._waiting:
                    first, depths = self._waiting[0], self._depths
                    left = first.since + self._settings().depth_wait - time.monotonic()
                    is_expected = depths.is_flowing() or (not depths and bool(self._feed.published))
                    if left <= 0 or not is_expected or depths.has_best(first.stamp):
                        return self._waiting.popleft()
                self._changed.wait(left)
        return None

    def _publish(self, waiting: _Waiting) -> None:
        draws, sightings = self.markers_wanted(), waiting.sightings
        wanted = [name for name in waiting.results if draws or sightings or name == waiting.posed]
        ranges = {name: self._range(waiting, waiting.results[name]) for name in wanted}
        if sightings:
            for name in sightings.fresh.keys() & ranges.keys():
                metres, deviation, _ = ranges[name]
                sightings.fresh[name] = sightings.fresh[name]._replace(depth=metres, depth_deviation=deviation)
            self.world.publish(sightings)
        markers, camera = [Marker(header=waiting.header, action=Marker.DELETEALL)], self._camera(waiting)
        for name, result in waiting.results.items():
            if camera and (draws or name == waiting.posed):
                located, status = self._locate(camera, waiting, result, ranges[name])
                if name == waiting.posed:
                    self._pose_status = status
                    if located:
                        self._pose.publish(_pose_message(waiting.header, located))
                if draws:
                    markers += target_markers(waiting.header, name, result, camera, located)
        if draws:
            self._markers.publish(MarkerArray(markers=markers))

    def _camera(self, waiting: _Waiting) -> Camera | None:
        try:
            return self.optics.required(waiting.size) if waiting.results else None
        except PrdimpError as error:
            self._pose_status = f"none: {error}"
            if self.optics.has_arrived or self._depths or self._settings().target_height:
                self._faults.report(str(error))
            return None

    def _range(self, waiting: _Waiting, result: TrackResult) -> _Range:
        settings, cause = self._settings(), f"nothing has arrived on {self._depth_topic}"
        try:
            with self._changed:
                depth = self._depths.nearest(waiting.stamp, settings.depth_max_offset) if self._depths else None
            if depth:
                self._check_alignment(depth, waiting.header.frame_id)
                decoded = depth.decoded(settings.max_pixels)
                if mask := result.own_mask:
                    metres, deviation = depth_at(*decoded, mask.inner_points(), waiting.size)
                else:
                    metres, deviation = depth_in_box(*decoded, result.box, waiting.size)
                return _Range(metres, max(deviation, settings.depth_error * metres))
        except PrdimpError as error:
            self._faults.report(cause := f"{self._depth_topic}: {error}")
        return _Range(None, cause=cause)

    def _locate(
        self, camera: Camera, waiting: _Waiting, result: TrackResult, depth: _Range
    ) -> tuple[Located | None, str]:
        """The position if there is one, and the status for the diagnostics."""
        if not np.isfinite(camera.directions(result.box.center)).all():
            return None, f"none: {self.optics.report_no_direction(result.box.center)}"
        metres, deviation, cause = depth
        if metres:
            try:
                return locate(camera.at_depth, result.box, result.covariance, metres, deviation), "from depth"
            except PrdimpError as error:
                self._faults.report(cause := f"{self._depth_topic}: {error}")
        if self._settings().target_height:
            try:
                return self._from_height(camera, waiting, result), f"from target_height; {cause}"
            except NoFixError as error:
                cause = f"{error}; {cause}"
            except PrdimpError as error:
                self._faults.report(cause := f"{self.optics.topic}: {error}")
        return None, f"none: {cause}"

    def _from_height(self, camera: Camera, waiting: _Waiting, result: TrackResult) -> Located:
        """With the camera's tilt if `/tf` has it by now, and otherwise as if it were level."""
        settings = self._settings()
        if settings.target_frame:
            with suppress(TransformError):
                ahead = AHEAD_SECONDS + settings.transform_wait
                pose = self.world.targets.pose(waiting.header.frame_id, waiting.stamp, ahead)
                errors = {"target_height_error": settings.target_height_error, "mounting_error": 0, "pose_noise": 0}
                locator = Locator(camera, None, settings.target_height, **errors)
                found, rotation = locator.measure(result.box, result.covariance, pose), pose[:3, :3]
                return (found.center - pose[:3, 3]) @ rotation, rotation.T @ found.covariance @ rotation
        height, share = settings.target_height, settings.target_height_error
        return locate(camera.at_height, result.box, result.covariance, height, share * height)

    def _check_alignment(self, depth: Depth, image_frame: str) -> None:
        own, other = depth.message.header.frame_id.lstrip("/"), image_frame.lstrip("/")
        if own and other and own != other and not self._settings().depth_aligned:
            self._faults.report(
                f"{self._depth_topic} is in the frame {own!r} and the image in {other!r}, so the pose may be that of "
                "something else: use depth that is aligned to the image, or set depth_aligned if this is"
            )


def _pose_message(header: Any, located: Located) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header)
    message.pose.pose.position, message.pose.covariance = point(located[0]), without_angles(located[1])
    return message
