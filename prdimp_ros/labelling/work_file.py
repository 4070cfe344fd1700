"""The file that holds a labelling session's work: an SQLite database.

Each change is a transaction, so a kill loses nothing that was saved, and a long video's file is never written whole.
The database stays locked while it is open, which keeps a second run off it and off its exports.
"""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.files import writing
from prdimp_ros.geometry import checked_box
from prdimp_ros.io.labels.tracks import Maker
from prdimp_ros.labelling.footage import Footage
from prdimp_ros.labelling.marks import GivenBox, Start, Target
from prdimp_ros.labelling.opinions import OPINION

VERSION = 1
_APPLICATION = int.from_bytes(b"PDLW", "big")
_TABLE = "CREATE TABLE records (kind TEXT, name TEXT, part INT, content BLOB, crc INT, PRIMARY KEY (kind, name, part))"
_ADVICE = "move it away, or give another --output"


def _crc(kind: str, name: str, part: int, content: bytes) -> int:
    """SQLite checks its own structure, but not what it stores."""
    return zlib.crc32(content, zlib.crc32(f"{kind} {name} {part}".encode()))


class WorkFile:
    """Its callers must take turns."""

    def __init__(self, path: Path, footage: Footage) -> None:
        """Opens or makes it. One that is in use, damaged or of other footage is refused, and left as it is."""
        self.path, self._count = path, footage.clip.count
        self.targets: dict[int, Target] = {}
        self.passes: dict[Start, np.ndarray] = {}
        self.exports: list[str] = []
        """The digests of the exports that may be replaced. These three are as they were when the file was opened."""
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained("open"):
            self._db = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            with self._explained("open"):
                self._open(footage)
        except BaseException:
            self._db.close()
            raise

    def save_target(self, id: int, target: Target | None) -> None:
        with self._transaction():
            self._delete("target", str(id))
            if target:
                boxes = [(frame, *given) for frame, given in target.boxes.items()]
                self._put_json("target", str(id), {"name": target.name, "boxes": boxes, "absent": target.absent})

    def add_rows(self, additions: Iterable[tuple[Start, int, np.ndarray]]) -> None:
        """For each pass, the number of rows that it has here, and those that follow."""
        with self._transaction():
            for start, first, rows in additions:
                self._put("pass", json.dumps(start), first, rows.tobytes())

    def remove_passes(self, starts: Iterable[Start]) -> None:
        with self._transaction():
            for start in starts:
                self._delete("pass", json.dumps(start))

    def save_exports(self, digests: Iterable[str]) -> None:
        with self._transaction():
            self._put_json("exports", "", list(digests))

    def close(self) -> None:
        """A file with nothing in it is not left behind."""
        with suppress(sqlite3.Error, OSError):
            kept = "SELECT 1 FROM records WHERE kind = 'target' OR kind = 'exports' AND content != ?"
            if not self._db.execute(kept, (b"[]",)).fetchone() and self._is_in_place():
                self.path.unlink()
        self._db.close()

    def _open(self, footage: Footage) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.execute("BEGIN EXCLUSIVE")
        self._stat = self.path.stat()
        facts = {"digest": footage.digest, "frames": self._count, "size": [*footage.clip.size]}
        facts |= {"apply_exif": footage.is_turned, "name": footage.clip.name}
        if self._stat.st_size:
            self._check_whole()
            try:
                self._load(facts)
            except (KeyError, TypeError, ValueError) as error:
                raise error if isinstance(error, DataError) else self._damaged("a record makes no sense") from None
        else:
            for statement in f"PRAGMA application_id = {_APPLICATION}", f"PRAGMA user_version = {VERSION}", _TABLE:
                self._db.execute(statement)
            self._put_json("footage", "", facts)
        self._db.execute("COMMIT")

    def _check_whole(self) -> None:
        def stated(name: str) -> Any:
            return self._db.execute(f"PRAGMA {name}").fetchone()[0]

        if stated("application_id") != _APPLICATION:
            raise DataError(f"{self.path} is not a work file of `prdimp label`; {_ADVICE}")
        if (version := stated("user_version")) > VERSION:
            raise DataError(f"{self.path} has the newer format {version}: update prdimp_ros")
        if stated("integrity_check(1)") != "ok" or stated("page_count") * stated("page_size") > self._stat.st_size:
            raise self._damaged("its database is not whole")

    def _load(self, facts: dict[str, Any]) -> None:
        records: dict[str, dict[str, bytearray]] = {"footage": {}, "target": {}, "pass": {}, "exports": {}}
        for kind, name, part, content, crc in self._db.execute("SELECT * FROM records ORDER BY kind, name, part"):
            whole = records[kind].setdefault(name, bytearray())
            if crc != _crc(kind, name, part, content) or len(whole) != part * OPINION.itemsize:
                raise self._damaged("a record has changed")
            whole += content
        self._check_footage(json.loads(records["footage"][""]), facts)
        self.exports = list(json.loads(records["exports"].get("", b"[]")))
        for id in sorted(map(int, records["target"])):
            self.targets[id] = self._target(id, json.loads(records["target"][str(id)]))
        for name, content in records["pass"].items():
            frame, box, step = json.loads(name)
            self.passes[Start(frame, checked_box(box), step)] = np.frombuffer(content, OPINION)

    def _check_footage(self, stored: dict[str, Any], facts: dict[str, Any]) -> None:
        if stored["digest"] != facts["digest"]:
            of = f"{stored['name']!r} as it was then, with {stored['frames']} frames"
            raise DataError(f"{self.path} is the work on other footage ({of}); {_ADVICE}")
        if stored["apply_exif"] != facts["apply_exif"]:
            raise DataError(f"{self.path} was begun {'with' if stored['apply_exif'] else 'without'} --apply-exif")
        if (stored["frames"], stored["size"]) != (facts["frames"], facts["size"]):
            then, now = ("{} frames of {}×{}".format(each["frames"], *each["size"]) for each in (stored, facts))
            raise DataError(f"{self.path} is of {then}, but this machine's decoder gives {now}; {_ADVICE}")

    def _target(self, id: int, record: dict[str, Any]) -> Target:
        boxes = {int(frame): GivenBox(checked_box(box), Maker(maker)) for frame, box, maker in record["boxes"]}
        absent = tuple((int(first), int(last)) for first, last in record["absent"])
        if not all(0 <= frame < self._count for frames in (boxes, *absent) for frame in frames):
            raise ValueError(record)
        return Target(id, str(record["name"]), self._count, boxes, absent)

    def _put(self, kind: str, name: str, part: int, content: bytes) -> None:
        values = kind, name, part, content, _crc(kind, name, part, content)
        self._db.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)", values)

    def _put_json(self, kind: str, name: str, value: object) -> None:
        self._put(kind, name, 0, json.dumps(value).encode())

    def _delete(self, kind: str, name: str) -> None:
        self._db.execute("DELETE FROM records WHERE kind = ? AND name = ?", (kind, name))

    def _is_in_place(self) -> bool:
        return self.path.exists() and os.path.samestat(self.path.stat(), self._stat)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        if not self._is_in_place():
            raise DataError(f"cannot write {self.path}: it has been moved or deleted")
        with self._explained("write"), self._db:
            self._db.execute("BEGIN")
            yield

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeError) as error:
            if "locked" in str(error):
                raise DataError(f"{self.path} is in use by another `prdimp label`; end that one first") from None
            if verb == "write" or any(word in str(error) for word in ("disk I/O", "full", "readonly", "unable to")):
                advice = "; give an --output in a folder that you may write to" * (verb == "open")
                raise DataError(f"cannot {verb} {self.path}: {error}{advice}") from None
            raise self._damaged(str(error)[:80]) from None

    def _damaged(self, cause: str) -> DataError:
        return DataError(f"{self.path} is damaged, or no work file ({cause}); {_ADVICE}")
