"""What can be scored: a model, an OpenCV peer, result files, or what a live node recorded."""

import dataclasses
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import cv2

import prdimp_ros
from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.peers import Peer
from prdimp_ros.evaluation.protocols import PROTOCOLS, Tick
from prdimp_ros.evaluation.result_files import find_results, read_result
from prdimp_ros.evaluation.runs import UNCHANGED, Run
from prdimp_ros.evaluation.track import AnyTracker, Event, Track, takes_detections, takes_hints
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.models.weights_source import locate
from prdimp_ros.runtime.threads import limit_threads
from prdimp_ros.tracking.tracker import Tracker

if TYPE_CHECKING:
    from prdimp_ros.io.bags.sequence import BagSequence

# The code between a file on disk and a track. A change to any of it makes stored tracks stale.
_TRACKING_CODE = [
    "geometry.py",
    "settings.py",
    "targets/world.py",
    *(f"{folder}/**/*.py" for folder in ("io", "models", "runtime", "tracking", "world")),
    *(f"evaluation/{name}.py" for name in ("peers", "polygons", "protocols", "reel", "runs", "stresses/*")),
]


@dataclass(frozen=True)
class Plan:
    protocol: str = "one-pass"
    seeds: int = 1
    threads: int | None = None
    store: Path | None = None
    """A folder of finished tracks, to resume from."""
    reuse: bool = True
    pictures: bool = False
    """Whether to cut out the frames where tracking broke."""


@dataclass
class Contender(ABC):
    name: str

    @abstractmethod
    def describe(self, plan: Plan) -> dict[str, Any]:
        """All that decides its results. Raises if it cannot run at all."""

    @abstractmethod
    def tracks(self, sequence: Sequence, plan: Plan, tick: Tick) -> list[Track]:
        """One for each seed or repetition."""


@cache
def _code_digest() -> str:
    package = Path(prdimp_ros.__file__).parent
    paths = sorted(path for pattern in _TRACKING_CODE for path in package.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _run_or_resume(tracker: AnyTracker, identity: dict[str, Any], sequence: Sequence, plan: Plan, tick: Tick) -> Track:
    if plan.store is None:
        return PROTOCOLS[plan.protocol](tracker, sequence, tick)
    facts = [identity, _code_digest(), cv2.__version__, plan.protocol, sequence.signature()]
    if takes_detections(tracker) and (recorded := sequence.footage.recorded_detections):
        facts.append(recorded.digest)
    if takes_hints(tracker) and sequence.world:
        facts.append(repr(sequence.world.choices))
    key = hashlib.sha256(json.dumps([*facts, sequence.start(), len(sequence.boxes)]).encode())
    if plan.protocol == "restart":  # here the labels steer the run
        key.update(b"".join(v.tobytes() for v in (sequence.boxes, *sequence.labels.polygons.values())))
    path = plan.store / f"{key.hexdigest()[:32]}.npz"
    if plan.reuse and (saved := Track.load(path)):
        for note in saved[1]:
            sequence.note(note)
        return saved[0]
    known = len(sequence.notes)
    track = PROTOCOLS[plan.protocol](tracker, sequence, tick)
    track.save(path, sequence.notes[known:])
    return track


@lru_cache(maxsize=4)
def _loaded(model: str, _modified: int, device: str, backend: str, threads: int | None, settings: tuple) -> Tracker:
    """A process loads each model once, for all its sequences."""
    return Tracker(model=model, device=device, backend=backend, threads=threads, **dict(settings))


@dataclass
class Model(Contender):
    model: str = "lite"
    device: str = "auto"
    backend: str = "auto"
    settings: Mapping[str, Any] = field(default_factory=dict)

    def describe(self, plan: Plan) -> dict[str, Any]:
        return {"kind": "model", "model": self.model, **self._identity(self._tracker(plan))}

    def tracks(self, sequence: Sequence, plan: Plan, tick: Tick) -> list[Track]:
        tracks, base = [], self._tracker(plan)
        for offset in range(plan.seeds):
            tracker = base.spawn()
            tracker.configure(seed=(base.settings.seed + offset) % 2**31)
            tracks.append(_run_or_resume(tracker, self._identity(tracker), sequence, plan, tick))
        return tracks

    def _tracker(self, plan: Plan) -> Tracker:
        modified, settings = locate(self.model).stat().st_mtime_ns, tuple(sorted(self.settings.items()))
        return _loaded(self.model, modified, self.device, self.backend, plan.threads, settings)

    @staticmethod
    def _identity(tracker: Tracker) -> dict[str, Any]:
        return {
            "sha256": tracker.model_digest,
            "device": tracker.device,
            "backend": tracker.backend,
            "calibrated": tracker.calibrated,
            "settings": dataclasses.asdict(tracker.settings),
        }


@dataclass
class OpenCvPeer(Contender):
    spec: str

    def describe(self, plan: Plan) -> dict[str, Any]:
        return self._identity(Peer(self.spec))

    def tracks(self, sequence: Sequence, plan: Plan, tick: Tick) -> list[Track]:
        if plan.threads is not None:
            limit_threads(plan.threads)
        peer = Peer(self.spec)
        return [_run_or_resume(peer, self._identity(peer), sequence, plan, tick)]

    @staticmethod
    def _identity(peer: Peer) -> dict[str, Any]:
        digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in peer.files]
        return {"kind": "peer", "peer": peer.name, "opencv": cv2.__version__, "sha256": digests}


@dataclass
class ResultFiles(Contender):
    location: Path

    def describe(self, plan: Plan) -> dict[str, Any]:
        if not self.location.exists():
            raise DataError(f"{self.location}: no such file or folder of results")
        return {"kind": "files", "path": str(self.location)}

    def tracks(self, sequence: Sequence, plan: Plan, tick: Tick) -> list[Track]:
        if isinstance(sequence, Run) and sequence.kind not in UNCHANGED:
            raise DataError(f"result files cannot answer a {sequence.kind} run: only a model or a peer can")
        paths = find_results(self.location, sequence.name)
        return [read_result(path, sequence, plan.protocol == "restart") for path in paths]


@dataclass
class Recorded(Contender):
    topic: str | None = None

    def describe(self, plan: Plan) -> dict[str, Any]:
        if plan.protocol == "restart":
            raise DataError("a recording cannot be scored under the restart protocol")
        return {"kind": "recorded", "topic": self.topic}

    def tracks(self, sequence: Sequence, plan: Plan, tick: Tick) -> list[Track]:
        if sequence.layout != "bag":
            raise DataError(f"{sequence.media}: --recorded needs a bag")
        bag = cast("BagSequence", sequence)
        topic = bag.output_topic(self.topic)
        frames, sightings = bag.sightings(topic)
        if not len(frames):
            raise DataError(f"{sequence.media}: {topic} has no messages about the target")
        track = Track.blank(len(sequence.boxes))
        track.stamps[:] = sequence.stamps()
        for frame, sighting in zip(frames, sightings, strict=True):
            if frame >= 0:
                track.record(frame, Event.UPDATE, sighting)
        for frame, message in bag.identities(topic, sightings[0].id):
            track.identity[frame], track.track_ids[frame] = message.identity, message.track_id
        # The frames that the node took to start are its own; those before anyone asked it to are not.
        start = int(frames[frames >= 0].min())
        if bag.image_topic and bag.recorded_start and bag.recorded_start[0] <= start:
            start = bag.recorded_start[0]
            track.events[start], track.boxes[start] = Event.INIT, bag.recorded_start[1]
        track.hold_gaps(start)
        return [track]
