"""Puts each camera image together with what the tracker published of it, for the page."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import Image
from vision_msgs.msg import Detection2DArray

from prdimp_ros.geometry import Box
from prdimp_ros.io.encodings import MAX_PIXELS, decode_image
from prdimp_ros.io.messages import STATE_CODES, detection_box, stamp_ns
from prdimp_ros.msg import BoxCovariance, TrackConfidence, TrackIdentity
from prdimp_ros.ros.faults import Faults
from prdimp_ros.ros.inputs.decoding import Decoding
from prdimp_ros.ros.inputs.feed import DEPTH, Feed
from prdimp_ros.ros.inputs.image_input import COMPRESSED, RAW, VIDEO_KINDS
from prdimp_ros.ros.udp_profile import buffer_advice
from prdimp_ros.targets.detections import KEPT_MESSAGES, Detections, Found
from prdimp_ros.targets.history import Frame
from prdimp_ros.tracking.measurement.constants import OLDEST_DETECTION
from prdimp_ros.tracking.result import Mode
from prdimp_ros.web.shots import Identity, Mark, Shot

_STATES = {code: state for state, code in STATE_CODES.items()}
_KEPT_FRAMES = 60  # images wait here for their results: two seconds of most cameras
_KEPT_BYTES = 100e6  # fewer of them, if they are large
_GATHERING_SECONDS = 0.04  # an image's results are published together, so one that is a frame late is lost
_SILENT_SECONDS = 1.0  # without results for this long, images are shown bare
_NO_IMAGE_SECONDS = 1.5  # without images for this long, the reason is given: the page then marks its picture stale
_IDLE_SECONDS = 0.2  # if no other picture has followed for this long, the last is shown again with its late detections
ANY_PUBLISHER = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)  # a detector repeats itself


@dataclass
class _Answers:
    """The tracker's messages for one stamp, which come on several topics and in any order."""

    began: float = field(default_factory=time.monotonic)
    detected: set[str] | None = None
    boxes: dict[str, Any] = field(default_factory=dict)
    confidences: dict[str, Any] = field(default_factory=dict)
    identities: dict[str, Identity] = field(default_factory=dict)
    is_new: bool = True

    def marks(self) -> list[Mark]:
        marks = []
        for name, box in self.boxes.items():
            rivals = [Mode(r.x, r.y, r.mass) for r in getattr(self.confidences.get(name), "rivals", ())]
            spread = box.covariance[[0, 1, 5]].tolist()
            marks.append(Mark(name, _STATES[box.state], box.confidence, Box.from_center(*box.mean), spread, rivals))
        return marks


class Watching:
    def __init__(self, node: Node, tracker: str, show: Callable[[Shot], None], faults: Faults) -> None:
        self._node, self._tracker, self._show, self._faults = node, tracker, show, faults
        self._decoding, self._lock = Decoding(), threading.Lock()
        self._frames: deque[Frame] = deque(maxlen=_KEPT_FRAMES)
        self._answers: dict[int, _Answers] = {}
        self._detections: deque[Detections] = deque(maxlen=KEPT_MESSAGES)
        self._shown: tuple[Shot, _Answers, float] | None = None
        """The last shot, its answers, and when it was shown."""
        self._expected: set[str] = set()
        self._last_image = time.monotonic()
        self._last_result = self._last_image - _SILENT_SECONDS / 2
        self._density: Any = None
        self._density_subscription: Any = None
        self._subscriptions = [
            node.create_subscription(kind, f"{tracker}/{name}", self._on_answer, 64)
            for kind, name in (
                (BoxCovariance, "covariance"),
                (TrackConfidence, "confidence"),
                (TrackIdentity, "identity"),
                (Detection2DArray, "detections"),
            )
        ]
        boxes = f"{tracker}/detector_boxes"
        self._subscriptions.append(node.create_subscription(Detection2DArray, boxes, self._on_boxes, ANY_PUBLISHER))
        kinds = {RAW: DEPTH, COMPRESSED: DEPTH, **VIDEO_KINDS}
        self._feed = Feed(node, "image", kinds, lambda: "auto", self._on_image, faults)

    def follow_density(self, is_wanted: bool) -> None:
        """The tracker draws it only while there is a subscriber. Called often, so it also ends a wait."""
        if is_wanted and not self._density_subscription:
            keep, topic = partial(setattr, self, "_density"), f"{self._tracker}/density"
            self._density_subscription = self._node.create_subscription(Image, topic, keep, qos_profile_sensor_data)
        elif self._density_subscription and not is_wanted:
            self._node.destroy_subscription(self._density_subscription)
            self._density = self._density_subscription = None
        with self._lock:
            self._show_newest()
            if self._shown and time.monotonic() - self._shown[2] > _IDLE_SECONDS:
                shot, answers, _ = self._shown
                if self._detections_on(shot.source) not in (shot.detections, None):
                    self._show_frame(shot.source, answers)

    def explain_silence(self) -> str | None:
        if (silence := time.monotonic() - self._last_image) > _NO_IMAGE_SECONDS:
            feed = self._feed
            advice = buffer_advice() if feed.is_readable and feed.reliability == "best_effort" else ""
            return f"no images on {feed.topic} for {silence:.0f} s: {feed.explain_silence()}{advice}"
        return None

    def close(self) -> None:
        self._feed.close()
        self.follow_density(False)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _on_image(self, message: Any) -> None:
        self._last_image = time.monotonic()
        for frame in self._decoding.frames(message, MAX_PIXELS):
            with self._lock:
                self._frames.append(frame)
                while len(self._frames) > 2 and len(self._frames) * frame.nbytes > _KEPT_BYTES:
                    self._frames.popleft()
                self._show_newest()
                if frame.arrival - self._last_result > _SILENT_SECONDS:  # the picture alone is better than none
                    self._show_frame(frame, _Answers())

    def _on_boxes(self, array: Any) -> None:
        found = [
            Found(detection_box(each), result.hypothesis.score, result.hypothesis.class_id, each.id)
            for each in array.detections
            for result in each.results
        ]
        with self._lock:
            self._detections.append(Detections(stamp_ns(array.header.stamp), found))

    def _detections_on(self, frame: Frame) -> Detections | None:
        """The latest that are not of a later image, unless the detector has fallen silent since."""
        latest = next((each for each in reversed(self._detections) if each.is_due(frame.stamp)), None)
        if latest is None:
            return None
        age = (frame.stamp - latest.stamp) / 1e9 if frame.stamp else frame.arrival - latest.arrival
        return latest if age <= OLDEST_DETECTION else None

    def _on_answer(self, message: Any) -> None:
        stamp = stamp_ns(message.header.stamp)
        with self._lock:
            answers = self._answers.setdefault(stamp, _Answers())
            answers.is_new = True
            if isinstance(message, Detection2DArray):
                answers.detected = {detection.id for detection in message.detections}
            elif isinstance(message, TrackIdentity):
                answers.identities[message.id] = Identity(message.identity, message.track_id, message.detector_restarts)
            else:
                (answers.boxes if isinstance(message, BoxCovariance) else answers.confidences)[message.id] = message
            while len(self._answers) > _KEPT_FRAMES:
                del self._answers[next(iter(self._answers))]
            self._show_newest()

    def _show_newest(self) -> None:
        """The newest image whose answers are whole, or have had their time. Older ones are then of no use."""
        for frame in reversed(self._frames):
            if (answers := self._answers.get(frame.stamp)) is None:
                continue
            told = answers.boxes.keys() & answers.confidences.keys() & answers.identities.keys()
            is_whole = answers.detected is not None and answers.detected | self._expected <= told
            if is_whole or time.monotonic() - answers.began > _GATHERING_SECONDS:
                if answers.is_new:
                    self._expected, answers.is_new = set(answers.boxes), False
                    self._last_result = time.monotonic()
                    self._show_frame(frame, answers)
                    while self._frames[0] is not frame:
                        self._frames.popleft()
                # A camera that repeats a stamp, or a bag that loops, must not find old answers.
                self._answers = {stamp: each for stamp, each in self._answers.items() if each.began > answers.began}
                return

    def _show_frame(self, frame: Frame, answers: _Answers) -> None:
        def density() -> Any:
            return None if self._density is None else decode_image(self._density)

        shot = Shot(frame, partial(self._decoding.pixels, frame.message), answers.marks(), density)
        shot.arrival, shot.identities = frame.arrival, dict(answers.identities)
        shot.detections, self._shown = self._detections_on(frame), (shot, answers, time.monotonic())
        self._show(shot)
