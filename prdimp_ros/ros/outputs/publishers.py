"""The node's publishers. A message carries its image's header, and is built only if someone listens."""

import threading
import time
from collections import deque

from rclpy.lifecycle import LifecycleNode
from sensor_msgs.msg import Image, RegionOfInterest
from vision_msgs.msg import Detection2D, Detection2DArray

from prdimp_ros.msg import Bearing, BoxCovariance, TrackConfidence, TrackIdentity
from prdimp_ros.ros.conversion import MESSAGES, image_message
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.optics import LATCHED
from prdimp_ros.ros.outputs.bearing import bearing_message
from prdimp_ros.ros.outputs.spatial import Spatial
from prdimp_ros.ros.settings import CurrentSettings
from prdimp_ros.targets.updater import Outcome
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.viz.density import draw_density
from prdimp_ros.viz.masks import draw_masks
from prdimp_ros.viz.overlay import draw_overlay

PER_TARGET_DEPTH = 64  # one image's messages for the most targets allowed


class Outputs:
    """Publishers are reliable, which both kinds of subscriber hear."""

    def __init__(self, node: LifecycleNode, settings: CurrentSettings, faults: Faults) -> None:
        self._node, self._settings, self._faults = node, settings, faults
        create = node.create_lifecycle_publisher
        self._detection = create(Detection2D, "~/detection", PER_TARGET_DEPTH)
        self._detections = create(Detection2DArray, "~/detections", 10)
        self._covariance = create(BoxCovariance, "~/covariance", PER_TARGET_DEPTH)
        self._confidence = create(TrackConfidence, "~/confidence", PER_TARGET_DEPTH)
        self._identity = create(TrackIdentity, "~/identity", PER_TARGET_DEPTH)
        self._bearing = create(Bearing, "~/bearing", PER_TARGET_DEPTH)
        self._overlay = create(Image, "~/overlay", 2)
        self._density = create(Image, "~/density", 2)
        self._mask = create(Image, "~/mask", 2)
        self._image_size, self._last_size = create(RegionOfInterest, "~/image_size", LATCHED), (0, 0)
        self.spatial = Spatial(node, settings, faults)
        self.views_drawn = 0
        # Views are drawn and sent on a thread of their own, so a slow viewer never holds up a controller.
        self._to_draw: deque[Outcome | None] = deque(maxlen=2)
        self._queued = threading.Condition()
        self._view_thread = threading.Thread(target=self._draw_views, name="views", daemon=True)
        self._view_thread.start()

    def publish(self, outcome: Outcome) -> None:
        header = outcome.frame.message.header
        if outcome.frame.size != self._last_size:
            width, height = self._last_size = outcome.frame.size
            self._image_size.publish(RegionOfInterest(width=width, height=height))
        fresh = {name: result for name, result in outcome.results.items() if name in outcome.fresh}
        if fresh and self._bearing.get_subscription_count():
            self._publish_bearings(outcome, fresh)
        shown = {name: r for name, r in outcome.results.items() if self._settings().publishes(r.state)}
        if self._detection.get_subscription_count():
            for detection in MESSAGES.detections(header, shown, outcome.classes).detections:
                if detection.id in fresh:
                    self._detection.publish(detection)
        if not outcome.repeated and self._detections.get_subscription_count():
            self._detections.publish(MESSAGES.detections(header, shown, outcome.classes))
        for publisher, build in ((self._covariance, MESSAGES.covariance), (self._confidence, MESSAGES.confidence)):
            if publisher.get_subscription_count():
                for name, result in fresh.items():
                    publisher.publish(build(header, name, result))
        if self._identity.get_subscription_count():
            for name, result in fresh.items():
                message = MESSAGES.identity(header, name, result, outcome.detector_restarts.get(name, 0))
                message.track_id = outcome.track_ids.get(name, result.track_id)
                self._identity.publish(message)
        self.spatial.publish_pose(outcome)
        if any(view.get_subscription_count() for view in (self._overlay, self._density, self._mask)):
            self._queue(outcome)

    def close(self) -> None:
        self._queue(None)
        self._view_thread.join()
        own = (self._detection, self._detections, self._covariance, self._confidence, self._overlay, self._density)
        for publisher in (*own, self._mask, self._identity, self._bearing, self._image_size, *self.spatial.publishers):
            self._node.destroy_lifecycle_publisher(publisher)

    def _publish_bearings(self, outcome: Outcome, results: dict[str, TrackResult]) -> None:
        frame, optics = outcome.frame, self.spatial.optics
        camera = optics.optional(frame.size)
        for name, result in results.items():
            message = bearing_message(frame.message.header, name, result, camera)
            if outcome.repeated:  # the camera may have stopped long ago, which the stamp of a paused bag does not show
                message.since_seen += time.monotonic() - frame.arrival
            if camera and not (message.has_bearing or result.frozen or result.state is State.LOST):
                optics.report_no_direction(result.box.center)
            self._bearing.publish(message)

    def _queue(self, outcome: Outcome | None) -> None:
        with self._queued:
            self._to_draw.append(outcome)
            self._queued.notify()

    def _draw_views(self) -> None:
        while True:
            with self._queued:
                self._queued.wait_for(lambda: self._to_draw)
                outcome = self._to_draw.popleft()
            if outcome is None:
                return
            with self._faults.caught("drawing"):
                self._draw(outcome)

    def _draw(self, outcome: Outcome) -> None:
        header, (width, height) = outcome.frame.message.header, outcome.frame.size
        self.views_drawn += 1
        if self._overlay.get_subscription_count():
            self._overlay.publish(image_message(draw_overlay(outcome.image, outcome.results), header))
        if self._density.get_subscription_count():
            self._density.publish(image_message(draw_density((height, width), outcome.results), header))
        if self._mask.get_subscription_count():
            shown = (result for result in outcome.results.values() if self._settings().publishes(result.state))
            self._mask.publish(image_message(draw_masks((height, width), shown), header))
