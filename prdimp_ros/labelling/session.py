"""The work on one video: its targets, a person's edits of them, and the models' passes. All is saved as it changes."""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import clip_box
from prdimp_ros.io.labels.tracks import Maker, check_extent
from prdimp_ros.labelling import constants as const
from prdimp_ros.labelling.exports import Exporter, Outputs
from prdimp_ros.labelling.footage import Footage
from prdimp_ros.labelling.marks import GivenBox, Start, Target
from prdimp_ros.labelling.opinions import NO_OPINIONS
from prdimp_ros.labelling.timeline import Timeline, timeline
from prdimp_ros.labelling.work_file import WorkFile
from prdimp_ros.targets.ids import DEFAULT_ID, MAX_ID_LENGTH


class Edit(NamedTuple):
    what: str
    """In words for the person."""
    id: int
    frame: int | None
    before: Target | None
    after: Target | None


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not 0 < len(name.strip()) <= MAX_ID_LENGTH or not name.isprintable():
        raise PrdimpError(f"a target's name is one line of 1 to {MAX_ID_LENGTH} characters")
    return name.strip()


class Session:
    """For any thread. An edit that is refused, or cannot be saved, raises a `PrdimpError` and changes nothing."""

    def __init__(self, footage: Footage, outputs: Outputs, has_sam: bool) -> None:
        """With SAM, the passes that were made without it are made again."""
        self.footage, self.outputs, self.has_sam = footage, outputs, has_sam
        self._lock, self._file = threading.RLock(), WorkFile(outputs.work, footage)
        self.targets = self._file.targets
        """By their ids. An edit replaces the whole dictionary."""
        wanted = {start: None for target in self.targets.values() for start in target.passes}
        self._starts = list(wanted)
        """The passes that the targets call for, the latest last."""
        self._passes = {
            start: rows
            for start, rows in self._file.passes.items()
            if start in wanted and (rows["has_sam"].all() or not has_sam)
        }
        """Also those of edits that were undone, which a redo needs again."""
        try:
            self._exporter = Exporter(outputs, self._file.exports, self._remember_exports)
            self._file.remove_passes(set(self._file.passes) - set(self._passes))
        except BaseException:
            self._file.close()
            raise
        self._saved = {start: len(rows) for start, rows in self._passes.items()}
        self._timelines: dict[int, Timeline] = {}
        self.undoable: deque[Edit] = deque(maxlen=const.MOST_UNDOS)
        self.redoable: list[Edit] = []
        self._version, self._exported_version = 0, -1
        self.edited = threading.Event()
        """Set by each edit, to wake whoever tracks."""

    def close(self) -> None:
        with self._lock:
            try:
                self.save()
            finally:
                self._file.close()

    def set_box(
        self, id: int | None, frame: int, box: Iterable[float], name: str = DEFAULT_ID, maker: Maker = Maker.PERSON
    ) -> Edit:
        """Without an id it begins a target of that `name`."""
        given = GivenBox(clip_box(box, *self.footage.clip.size), maker)
        with self._lock:
            target = self._new_target(name) if id is None else self._target(id)
            after = target.with_box(self.checked_frame(frame), given)
            return self._do(f"the box in frame {frame}", target.id, frame, after)

    def set_absent(self, id: int, first: int, last: int) -> Edit:
        return self._edit_span("the absence in", Target.with_absence, id, first, last)

    def clear(self, id: int, first: int, last: int) -> Edit:
        """Takes the person's boxes and absences off these frames."""
        return self._edit_span("the clearing of", Target.cleared, id, first, last)

    def rename(self, id: int, name: str) -> Edit:
        with self._lock:
            return self._do(f"the name of target {id}", id, None, replace(self._target(id), name=checked_name(name)))

    def remove(self, id: int) -> Edit:
        with self._lock:
            return self._do(f"the removal of target {id}", self._target(id).id, None, None)

    def undo(self) -> Edit:
        with self._lock:
            if not self.undoable:
                raise PrdimpError("there is nothing to undo")
            self._put((edit := self.undoable[-1]).id, edit.before)
            self.redoable.append(self.undoable.pop())
            return edit

    def redo(self) -> Edit:
        with self._lock:
            if not self.redoable:
                raise PrdimpError("there is nothing to redo")
            self._put((edit := self.redoable[-1]).id, edit.after)
            self.undoable.append(self.redoable.pop())
            return edit

    def checked_frame(self, frame: object) -> int:
        if type(frame) is not int or not 0 <= frame < self.footage.clip.count:
            raise PrdimpError(f"there is no frame {frame!r:.20}: the frames are 0 to {self.footage.clip.count - 1}")
        return frame

    def timeline(self, id: int) -> Timeline:
        """The same object for as long as it holds."""
        with self._lock:
            if id not in self._timelines:
                self._timelines[id] = timeline(self._target(id), self._passes)
            return self._timelines[id]

    def timelines(self) -> dict[int, Timeline]:
        with self._lock:
            return {id: self.timeline(id) for id in self.targets}

    def at(self, frame: int) -> list[tuple[int, Timeline, list[tuple[Start, np.ndarray]]]]:
        """Each target's id and timeline, and the row of each of its passes that has reached the frame."""

        def rows_of(target: Target) -> Iterator[tuple[Start, np.ndarray]]:
            for start, length in target.passes.items():
                if 0 <= (row := (frame - start.frame) * start.step - 1) < min(length, len(self.rows(start))):
                    yield start, self.rows(start)[row : row + 1]

        with self._lock:
            return [(id, self.timeline(id), list(rows_of(target))) for id, target in self.targets.items()]

    def rows(self, start: Start) -> np.ndarray:
        return self._passes.get(start, NO_OPINIONS)

    def unfinished(self) -> dict[Start, int]:
        """The frames that each pass has yet to track, the latest pass last."""
        with self._lock:
            left = dict.fromkeys(self._starts, 0)
            for target in self.targets.values():
                for start, length in target.passes.items():
                    left[start] = max(left[start], length - len(self.rows(start)))
        return {start: frames for start, frames in left.items() if frames}

    def add_row(self, start: Start, row: np.ndarray) -> None:
        """It is on the disk, and in the timelines, after the next `save`. A long timeline is too slow for each row."""
        with self._lock:
            self._passes[start] = np.concatenate([self.rows(start), row])
            self._version += 1

    def save(self) -> None:
        with self._lock:
            saved = ((start, self._saved.get(start, 0), rows) for start, rows in self._passes.items())
            if additions := [(start, count, rows[count:]) for start, count, rows in saved if count < len(rows)]:
                self._file.add_rows(additions)
                self._saved = {start: len(rows) for start, rows in self._passes.items()}
                grown = {start for start, _, _ in additions}
                self._changed(id for id, target in self.targets.items() if not grown.isdisjoint(target.passes))

    @property
    def is_exported(self) -> bool:
        return self._exported_version == self._version

    def export(self) -> None:
        """From one thread only. Edits go on meanwhile."""
        with self._lock:
            self.save()
            version, tracks = self._version, [each.track for each in self.timelines().values()]
        self._exporter.write(self.footage.clip, tracks)
        self._exported_version = version

    def _remember_exports(self, digests: Collection[str]) -> None:
        with self._lock:
            self._file.save_exports(digests)

    def _target(self, id: object) -> Target:
        if type(id) is not int or id not in self.targets:
            raise PrdimpError(f"there is no target {id!r:.20}")
        return self.targets[id]

    def _new_target(self, name: str) -> Target:
        if len(self.targets) >= const.MOST_TARGETS:
            raise PrdimpError(f"a video may have at most {const.MOST_TARGETS} targets")
        check_extent(self.footage.media, len(self.targets) + 1, self.footage.clip.count)
        # A page that still shows a removed target must not edit another in its place.
        used = (*self.targets, *(edit.id for edit in self.undoable))
        return Target(max(used, default=0) + 1, checked_name(name), self.footage.clip.count)

    def _edit_span(self, what: str, change: Callable[[Target, int, int], Target], id: int, *ends: int) -> Edit:
        first, last = sorted(map(self.checked_frame, ends))
        what += f" frame {first}" if first == last else f" frames {first} to {last}"
        with self._lock:
            return self._do(what, id, first, change(self._target(id), first, last))

    def _do(self, what: str, id: int, frame: int | None, after: Target | None) -> Edit:
        edit = Edit(what, id, frame, self.targets.get(id), after)
        if edit.before != after:
            self._put(id, after)
            self.undoable.append(edit)
            self.redoable.clear()
        return edit

    def _put(self, id: int, target: Target | None) -> None:
        self._file.save_target(id, target)
        self.targets = {key: each for key, each in sorted({**self.targets, id: target}.items()) if each}
        wanted = {start: None for each in self.targets.values() for start in each.passes}
        self._starts = list(dict.fromkeys(start for start in (*self._starts, *wanted) if start in wanted))
        self._changed([id])
        self.edited.set()

    def _changed(self, ids: Iterable[int]) -> None:
        self._version += 1
        for id in ids:
            self._timelines.pop(id, None)
