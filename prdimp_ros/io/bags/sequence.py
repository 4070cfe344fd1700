"""A bag as a sequence: its images, its first box and its labels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box
from prdimp_ros.io.bags import bag_name, storage_files
from prdimp_ros.io.bags.camera import CAMERA_TYPES, camera_timeline, topic_frames
from prdimp_ros.io.bags.detections import BOX_TYPES, Sighting, read_sightings
from prdimp_ros.io.bags.detector import topic_detections
from prdimp_ros.io.bags.reader import Bag
from prdimp_ros.io.bags.typestore import DETECTION, DETECTIONS, IDENTITY, REGION
from prdimp_ros.io.datasets.folders import child
from prdimp_ros.io.datasets.sequence import Labels, Sequence
from prdimp_ros.io.labels.detections import ByFrame
from prdimp_ros.io.labels.exports import EXPORT_SUFFIXES, holds_labels
from prdimp_ros.io.labels.stamps import match_stamps
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.io.recorded_detections import DetectorChoices
from prdimp_ros.io.video.frames import Frame

_NODE_PICTURES = re.compile(r"/(overlay|density)(/(compressed|ffmpeg|foxglove))?$")
_INIT_NAME = re.compile(r"(^|/)init(_roi)?$")
_TRUTH_NAME = re.compile(r"truth|(^|[/_])(gt|labels?)($|[/_])", re.IGNORECASE)


@dataclass(frozen=True)
class BagChoices:
    """What the user chose; the rest is found by type and name."""

    image_topic: str | None = None
    init_topic: str | None = None
    truth: str | None = None
    """A file or a topic."""
    target_id: str | None = None


def _labels_near(path: Path) -> Path | None:
    """A file named after the bag, or `groundtruth` in a folder that holds only this bag."""
    folder = path if path.is_dir() else path.parent
    places = [(named.parent, bag_name(named)) for named in (path, *storage_files(path)[:1])]
    places += [(folder, "groundtruth")] * (storage_files(folder) == storage_files(path))
    boxes = (child(place, f"{name}.txt", f"{name}.csv") for place, name in places)
    exports = (child(place, name + suffix) for place, name in places for suffix in EXPORT_SUFFIXES)
    return next(filter(None, boxes), None) or next(filter(holds_labels, filter(None, exports)), None)


class BagSequence(Sequence):
    layout = "bag"

    def __init__(self, path: Path, choices: BagChoices | None = None, first_box: Box | None = None) -> None:
        self.choices = choices or BagChoices()
        name, truth = bag_name(path), self.choices.truth
        labels = _labels_near(path) if truth is None else None
        if truth is not None and (Path(truth).is_file() or "." in truth):  # no topic has a dot
            labels = Path(truth)
        super().__init__(name, path, labels, first_box)
        self.bag, self.target_id = Bag(path, self.note), self.choices.target_id

    @property
    def image_paths(self) -> None:
        return None

    @cached_property
    def image_topic(self) -> str | None:
        if self.choices.image_topic:
            return self.bag.choose(self.choices.image_topic, CAMERA_TYPES)
        cameras = [name for name in self.bag.named(CAMERA_TYPES) if not _NODE_PICTURES.search(name)]
        return self.bag.only(cameras, "image", "--topic")

    @cached_property
    def truth_topic(self) -> str | None:
        if self.label_path is not None:
            return None
        if self.choices.truth:
            return self.bag.choose(self.choices.truth, (DETECTION, DETECTIONS))
        named = [name for name in self.bag.named((DETECTION, DETECTIONS)) if _TRUTH_NAME.search(name)]
        return self.bag.only(named, "ground truth", "--truth")

    def output_topic(self, wanted: str | None) -> str:
        """The topic of a live node's results: the one named, or the most informative that was recorded."""
        if wanted:
            return self.bag.choose(wanted, BOX_TYPES)
        inputs = [str(name).lstrip("/") for name in (self.truth_topic, self.detector and self.detector.source) if name]
        for kind in BOX_TYPES:
            names = [n for n in self.bag.named([kind]) if n.lstrip("/") not in inputs and not _INIT_NAME.search(n)]
            if found := self.bag.only(names, "result", "--recorded TOPIC"):
                return found
        raise DataError(f"{self.media} has no recorded BoxCovariance, Detection2DArray or Detection2D topic")

    def sightings(self, topic: str) -> tuple[np.ndarray, list[Sighting]]:
        """The target's messages on a topic, and the frame of each; -1 for none."""
        found = read_sightings(self.bag, topic, self.choices.target_id)
        frames = match_stamps(np.array([s.stamp for s in found], np.int64), self.stamps(), topic)
        self.note_unmatched(topic, frames)
        return frames, found

    def identities(self, beside: str, target_id: str) -> list[tuple[int, Any]]:
        """The frames and messages of a target on the `identity` topic of the node that published `beside`, if any."""
        topic = f"{beside.rpartition('/')[0]}/identity"
        if self.bag.topics.get(topic) != IDENTITY:
            return []
        found = [message for _, message in self.bag.messages(topic) if message and message.id == target_id]
        frames = match_stamps(np.array([stamp_ns(m.header.stamp) for m in found], np.int64), self.stamps(), topic)
        return [(frame, message) for frame, message in zip(frames.tolist(), found, strict=True) if frame >= 0]

    @cached_property
    def labels(self) -> Labels:
        if self.truth_topic is None:
            labels = self._read_labels()
            self.check_count(self.label_path, len(labels.boxes), self._frame_count())
            return labels
        frames, found = self.sightings(self.truth_topic)
        boxes = np.array([sighting.box or [np.nan] * 4 for sighting in found]).reshape(-1, 4)
        return Labels.sparse(self._frame_count(), frames, boxes)

    @cached_property
    def recorded_start(self) -> tuple[int, Box] | None:
        """The first box on the init topic, with the frame that the node would have started on."""
        if self.choices.init_topic:
            topic: str | None = self.bag.choose(self.choices.init_topic, (DETECTION, REGION))
        else:
            named = [name for name in self.bag.named((DETECTION, REGION)) if _INIT_NAME.search(name)]
            topic = self.bag.only(named, "init", "--init-topic")
        if topic is None:
            return None
        found = [s for s in read_sightings(self.bag, topic, self.choices.target_id) if s.box]
        if not found or found[0].box is None:
            raise DataError(f"{self.media}: every box on {topic} is empty; give --box X,Y,W,H")
        if len({(s.stamp, s.box) for s in found}) > 1:
            self.note(f"{self.media}: {topic} has {len(found)} boxes; an offline run uses only the first")
        stamps, times = self._timeline
        newest = max(int((times <= found[0].time).sum()) - 1, 0)
        if found[0].stamp == 0:
            return newest, found[0].box
        # Where stamps repeat, as when a bag loops, the frame nearest in time of recording is meant.
        order = np.lexsort((np.abs(times - found[0].time), np.abs(stamps - found[0].stamp)))
        match_stamps(np.array([found[0].stamp]), np.unique(stamps), f"{self.media}: the box on {topic}")
        return int(order[0]), found[0].box

    def start(self) -> tuple[int, Box]:
        self._require_images()
        if self.first_box is None and self.recorded_start:
            return self.recorded_start
        return super().start()

    def stamps(self) -> np.ndarray:
        return self._timeline[0]

    def recording_times(self) -> np.ndarray:
        return self._timeline[1]

    def frames(self) -> Iterator[Frame]:
        yield from topic_frames(self.bag, self._require_images())

    def signature(self) -> list[object]:
        return [self.image_topic, *super().signature()]

    @cached_property
    def _timeline(self) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's stamp and time of recording. Without images, each stamp that has a box is a frame."""
        if self.image_topic is not None:
            pairs = camera_timeline(self.bag, self.image_topic)
        else:
            topics = [name for name in self.bag.named(BOX_TYPES) if not _INIT_NAME.search(name)]
            stamps = {stamp_ns(m.header.stamp) for name in topics for _, m in self.bag.messages(name) if m}
            pairs = [(stamp, stamp) for stamp in sorted(stamps)]
        if not pairs:
            raise self._no_images()
        return np.array(pairs, np.int64)[:, 0], np.array(pairs, np.int64)[:, 1]

    @cached_property
    def first_readable(self) -> int:
        return next(self.frames()).index

    def _require_images(self) -> str:
        if self.image_topic is None:
            raise self._no_images()
        return self.image_topic

    def _no_images(self) -> DataError:
        topics = ", ".join(sorted(self.bag.topics)[:20]) or "none"
        return DataError(f"{self.media} has no camera images; its topics with messages are: {topics}")

    def _read_detections(self, choices: DetectorChoices) -> ByFrame:
        if isinstance(choices.source, Path):
            return super()._read_detections(choices)
        return topic_detections(self.bag, choices.source, *self._timeline)

    def _stated_count(self) -> int:
        return self._frame_count()

    def _trusts_stamps(self) -> bool:
        return len(np.unique(self.stamps())) == len(self.stamps())

    def _stream(self) -> Iterator[Frame]:
        return self.frames() if self.image_topic else iter(())

    def _media_files(self) -> list[Path]:
        return self.bag.files

    def _frame_count(self) -> int:
        return len(self.stamps())
