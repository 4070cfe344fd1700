"""What `prdimp track` writes: CSV files or a bag, and videos."""

import argparse
import logging
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prdimp_ros.cli.track_tables import Tables
from prdimp_ros.errors import DataError
from prdimp_ros.files import Batch
from prdimp_ros.io.bags import require_rosbags
from prdimp_ros.io.track_csv import HEADER, WORLD_HEADER, csv_row, world_cells
from prdimp_ros.io.video.frames import Frame
from prdimp_ros.io.video.writer import video_writer
from prdimp_ros.targets.world import Placement
from prdimp_ros.tracking.result import BoxDensity, State, TrackResult
from prdimp_ros.tracking.tracker import Tracker
from prdimp_ros.viz.density import draw_box_density
from prdimp_ros.viz.overlay import draw_overlay

_log = logging.getLogger(__name__)


class Step(NamedTuple):
    """One target's part of a frame."""

    tracker: Tracker
    result: TrackResult
    ms: float


class Record(NamedTuple):
    """What is written of a step. It stays true when the tracker moves on."""

    id: str
    result: TrackResult
    ms: float
    box_density: BoxDensity | None
    placement: Placement | None = None


class Outputs:
    """The files appear together when `stack` closes. A target's frame is written once, and never after a later one.

    Targets are numbered in the order of their starts, since a new one may take the id of one that has stopped.
    """

    def __init__(
        self,
        args: argparse.Namespace,
        rate: float,
        stack: ExitStack,
        pixel_aspect: float = 1.0,
        on_unread: Callable[[], object] = lambda: None,
        target_frame: str = "",
    ) -> None:
        """`on_unread` hears that nobody reads the printed rows any more. With a `target_frame`, steps are placed."""
        self._args, self.pixel_aspect, self._target_frame = args, pixel_aspect, target_frame
        self._numbers: dict[str, int] = {}
        """Of the targets that have not ended."""
        self._written: list[int] = []
        """Each target's last frame."""
        self._states: Counter[State] = Counter()
        self._ms, self.frames, self.last_frame = 0.0, 0, -1
        self.files: dict[Path, str] = {}
        """What each holds. It is replaced, never changed, so that another thread may read it."""
        self._bag = self._tables = None
        batch = stack.enter_context(Batch())
        path: Path | None = None if str(args.output) in ("-", "/dev/stdout") else args.output
        if path is None or path.is_char_device() or path.is_fifo() or path.suffix.lower() in (".csv", ".txt"):
            self._tables = stack.enter_context(Tables(path, batch, on_unread, WORLD_HEADER if target_frame else HEADER))
        elif path.suffix.lower() in ("", ".mcap", ".db3"):
            require_rosbags()
            from prdimp_ros.io.bags.writer import result_bag

            self._bag = stack.enter_context(result_bag(path, "", batch))
            self.files = {path: "all targets"}
        else:
            raise DataError(f"{path}: --output takes a .csv, .mcap or .db3 file, or a folder for a ROS 2 bag")

        def video(path: Path | None, content: str) -> Callable[[np.ndarray], None] | None:
            if path is None:
                return None
            self.files = self.files | {path: content}
            return stack.enter_context(video_writer(path, rate, pixel_aspect, batch))

        self._add_overlay, self._add_density = video(args.video, "overlay"), video(args.box_density, "box density")

    def write(self, frame: Frame, steps: Mapping[str, Step], placements: Mapping[str, Placement] | None = None) -> None:
        records, placed = self.records(frame, steps), placements or {}
        self.write_records(frame, {key: each._replace(placement=placed.get(each.id)) for key, each in records.items()})

    def records(self, frame: Frame, steps: Mapping[str, Step]) -> dict[int, Record]:
        """By the targets' numbers. An id that is not running begins a target."""
        for name in steps:
            if name not in self._numbers:
                self._begin_target(name, frame)
        return {
            self._numbers[name]: Record(name, result, ms, tracker.box_density() if self._add_density else None)
            for name, (tracker, result, ms) in steps.items()
        }

    def end_target(self, name: str) -> None:
        self._numbers.pop(name, None)

    def write_records(self, frame: Frame, records: Mapping[int, Record]) -> None:
        records = {number: records[number] for number in sorted(records) if frame.index > self._written[number]}
        if not records:
            return
        for number, record in records.items():
            self._written[number] = frame.index
            self._states[record.result.state] += 1
            self._ms += record.ms
        results, is_new = {each.id: each.result for each in records.values()}, frame.index > self.last_frame
        self.frames, self.last_frame = self.frames + is_new, max(self.last_frame, frame.index)
        in_bag = self._bag and self._args.bag_overlay != "none"
        overlay = draw_overlay(frame.image, results) if is_new and (in_bag or self._add_overlay) else None
        if self._bag:
            self._bag.write_all(frame, results, overlay if in_bag else None, self._args.bag_overlay == "jpeg", is_new)
            if placements := {each.id: each.placement for each in records.values() if each.placement}:
                self._bag.write_world(frame, self._target_frame, placements)
        self._write_rows(frame, records)
        if self._add_overlay and overlay is not None:
            self._add_overlay(overlay)
        first = records[min(records)]
        if self._add_density and first.box_density and is_new:
            self._add_density(draw_box_density(frame.image, first.result, first.box_density))

    def stream_rows(self, frame: Frame, records: Mapping[int, Record]) -> None:
        """If the CSV goes to a terminal or a pipe, these rows go now, ahead of `write_records`."""
        if self._tables and self._tables.is_stream:
            self._write_rows(frame, records)

    @property
    def is_printed(self) -> bool:
        """Whether the CSV goes to standard output."""
        return self._tables is not None and self._tables.is_printed

    def summary(self) -> str:
        tally = ", ".join(f"{self._states[state]} {state}" for state in State)
        return f"{self.frames} frames at {self.frames * 1000 / self._ms:.1f} a second: {tally}"

    def _begin_target(self, name: str, frame: Frame) -> None:
        number = self._numbers[name] = len(self._written)
        self._written.append(-1)
        if self._tables and (path := self._tables.add(number)):
            self.files = self.files | {path: f"{name} from frame {frame.index}"}
            if number:
                _log.info("%r is written to %s", name, path)

    def _write_rows(self, frame: Frame, records: Mapping[int, Record]) -> None:
        if self._tables:
            for number, (_, result, ms, _, placement) in records.items():
                answer = result.state.value, result.confidence, result.box, result.covariance
                row = csv_row(
                    frame.index, frame.stamp_ns, *answer, ms, result.velocity, result.identity, result.track_id
                )
                self._tables.write(number, frame.index, f"{row},{world_cells(placement)}" if placement else row)
