"""One target of a bag in the world, as the node would have placed it."""

import posixpath
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from prdimp_ros.errors import DataError, ImageError, PrdimpError
from prdimp_ros.io.bags.reader import Message
from prdimp_ros.io.bags.sequence import BagSequence
from prdimp_ros.io.bags.transforms import BagTransforms, tf_topics
from prdimp_ros.io.bags.typestore import COMPRESSED_IMAGE, IMAGE
from prdimp_ros.io.compressed_depth import decode_compressed_depth
from prdimp_ros.io.encodings import decode_depth
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.io.video.frames import Frame
from prdimp_ros.targets.ids import DEFAULT_ID
from prdimp_ros.targets.world import Placement, Seen, View, WorldSettings, WorldTargets
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.world.camera import Camera, depth_in_box

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
_DEPTH_OFFSET_NS = 100_000_000  # at most, between an image's and its depth's stamps: the node's default
_DEPTH_LATEST_NS = 2 * 10**9  # by which a depth may be recorded after its image


@dataclass(frozen=True)
class WorldChoices:
    """What the user chose; topics that are left out are found by type and name."""

    settings: WorldSettings
    info_topic: str | None = None
    tf_topic: str | None = None
    depth_topic: str | None = None
    rectified: bool = False


class Exposure(NamedTuple):
    """A frame without its pixels."""

    number: int
    stamp: int
    frame_id: str
    size: tuple[int, int]

    @classmethod
    def of(cls, frame: Frame) -> "Exposure":
        return cls(frame.index, frame.stamp_ns, frame.frame_id, (frame.image.shape[1], frame.image.shape[0]))


class BagWorld:
    """It holds no file open, so it can be sent to another process."""

    def __init__(self, sequence: BagSequence, choices: WorldChoices) -> None:
        """Raises if no frame of the bag has both a calibration and a transform."""
        self.sequence, self.choices, bag = sequence, choices, sequence.bag
        self.truth: np.ndarray | None = None
        """The target's true position at each frame, for those who score a track."""
        self._first = Exposure.of(next(sequence.frames()))
        self.tf_topics = tf_topics(bag, str(sequence.image_topic), choices.tf_topic)
        self.info_topic = bag.choose(choices.info_topic, [CAMERA_INFO]) if choices.info_topic else self._own_info()
        self.depth_topic = choices.depth_topic and bag.choose(choices.depth_topic, (IMAGE, COMPRESSED_IMAGE))
        run, problem = self.start(), None
        for exposure in self.exposures():
            if isinstance(view := run.view(exposure), View):
                return
            problem = problem or view
        raise DataError(f"{bag.path}: {problem}")

    def start(self) -> "WorldPass":
        return WorldPass(self)

    def exposures(self) -> Iterator[Exposure]:
        for number, stamp in enumerate(self.sequence.stamps().tolist()):
            yield self._first._replace(number=number, stamp=stamp)

    def _own_info(self) -> str:
        """The one whose name has the most in common with the images'."""
        bag, own = self.sequence.bag, f"/{self.sequence.image_topic}"
        shared = {name: len(posixpath.commonpath([f"/{name}", own])) for name in bag.named([CAMERA_INFO])}
        nearest = [name for name, count in shared.items() if count == max(shared.values())]
        if topic := bag.only(nearest, "CameraInfo", "--info-topic"):
            return topic
        raise DataError(f"{bag.path} has no CameraInfo, which --target-frame needs: record camera_info too")


class WorldPass:
    """Once through the bag. Frames must come in their order."""

    def __init__(self, world: BagWorld) -> None:
        self._world, bag, self.settings = world, world.sequence.bag, world.choices.settings
        self._transforms = BagTransforms(bag, world.tf_topics)
        self._targets = WorldTargets(lambda: self.settings, self._transforms.lookup)
        self._infos = (message for message in bag.messages(world.info_topic) if message.content)
        self._info, self._next_info = next(self._infos, None), next(self._infos, None)
        self._depths = (each for each in bag.messages(world.depth_topic or "") if each.content)
        self._depth, self._next_depth = next(self._depths, None), next(self._depths, None)
        self._last: TrackResult | None = None
        self._causes: Counter[str] = Counter()
        self._count = 0

    def hints(self, frame: Frame) -> dict[str, Any]:
        """The keywords with which the world helps `Tracker.update`."""
        hints: dict[str, Any] = {}
        if (last := self._last) is not None:
            with suppress(PrdimpError):
                camera = self._camera(Exposure.of(frame))
                hints["camera_motion"] = self._targets.camera_motion(last, camera, frame.frame_id, frame.stamp_ns)
            if last.state is not State.TRACKING:
                hints["expected"] = self._targets.expected(DEFAULT_ID, 0, frame.frame_id, frame.stamp_ns)
        return hints

    def follow(self, frame: Frame, result: TrackResult) -> Placement:
        return self.place(Exposure.of(frame), result)

    def view(self, exposure: Exposure) -> View | str:
        """Or the reason why there is none."""
        try:
            return View(self._camera(exposure), self._targets.pose(exposure.frame_id, exposure.stamp))
        except PrdimpError as error:
            return str(error)

    def place(self, exposure: Exposure, result: TrackResult) -> Placement:
        view, self._last = self.view(exposure), result
        depth = self._depth_at(exposure, result) if result.state is State.TRACKING else ()
        placement = self._targets.update(DEFAULT_ID, Seen(0, result, *depth), view)
        self._count += 1
        if result.state is State.TRACKING and not placement.status.startswith("from"):
            cause = placement.status.partition(": ")[2]
            alike = next((known for known in self._causes if _words(known) == _words(cause)), cause)
            self._causes[alike] += 1
        return placement

    def finish(self) -> None:
        """Warn of the frames in which the target was tracked, but not located."""
        bag = self._world.sequence.bag
        for cause, count in self._causes.most_common(3):
            bag.warn(f"{bag.path}: {count} of {self._count} frames did not locate the target: {cause}")

    def _time(self, exposure: Exposure) -> int:
        return int(self._world.sequence.recording_times()[exposure.number])

    def _camera(self, exposure: Exposure) -> Camera:
        time = self._time(exposure)
        self._transforms.advance(time)
        while self._next_info and self._next_info.time <= time:
            self._info, self._next_info = self._next_info, next(self._infos, None)
        try:
            if self._info is None:
                raise PrdimpError("its messages are malformed")
            camera = Camera.from_info(_as_in_ros2(self._info.content), self._world.choices.rectified)
            camera.check_size(exposure.size)
        except PrdimpError as error:
            raise PrdimpError(f"{self._world.info_topic}: {error}") from None
        return camera

    def _depth_at(self, exposure: Exposure, result: TrackResult) -> tuple[float, ...]:
        """The target's depth and its deviation, or nothing."""
        if self._depth is None:
            return ()

        def apart(depth: Message) -> int:
            return abs(stamp_ns(depth.content.header.stamp) - exposure.stamp)

        time = self._time(exposure)
        while (later := self._next_depth) and later.time <= time + _DEPTH_LATEST_NS:
            # Stamps that jump back, as when a bag loops, are passed by the time of recording.
            if apart(later) > apart(self._depth) and (apart(self._depth) <= _DEPTH_OFFSET_NS or later.time > time):
                break
            self._depth, self._next_depth = later, next(self._depths, None)
        try:
            if apart(self._depth) > _DEPTH_OFFSET_NS:
                raise ImageError("no depth is stamped within 0.1 s of the image")
            decode = decode_depth if hasattr(self._depth.content, "encoding") else decode_compressed_depth
            return depth_in_box(*decode(self._depth.content), result.box, exposure.size)
        except ImageError as error:
            bag = self._world.sequence.bag
            bag.warn(f"{bag.path}: some frames have no use of {self._world.depth_topic}: {str(error).split(': ')[0]}")
            return ()


def _words(text: str) -> str:
    return "".join(letter for letter in text if not letter.isdigit())


def _as_in_ros2(info: Any) -> Any:
    """ROS 1 spells the matrices in capitals."""
    return SimpleNamespace(**{name.lower(): value for name, value in vars(info).items()})
