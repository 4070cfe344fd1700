"""One file of a bag: through `rosbags` while it is whole, and salvaged where it is not."""

import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from prdimp_ros.errors import DataError
from prdimp_ros.io.bags.records import DamageError, Record, Topic
from prdimp_ros.io.bags.salvage import MCAP_MAGIC, ROS1_MAGIC, scan_mcap, scan_ros1, unpack
from prdimp_ros.io.bags.salvage_sqlite import SQLITE_MAGIC, scan_sqlite

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_KINDS = {MCAP_MAGIC: ".mcap", SQLITE_MAGIC: ".db3", ROS1_MAGIC: ".bag"}
_SCANS = {".mcap": scan_mcap, ".db3": scan_sqlite, ".bag": scan_ros1}


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(16)


def _topic(connection: Any, ros1: bool) -> Topic:
    text = connection.msgdef.data if connection.msgdef.format.name == "MSG" else ""
    return Topic(connection.topic, connection.msgtype, text, ros1)


class Storage:
    """On a damaged file, `rosbags` and SQLite raise errors of many types, so all are caught here."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self._warn = path, warn

    def topics(self) -> Counter[Topic]:
        """The number of messages on each topic."""
        with self._staged() as path:
            with suppress(Exception), self._reader(path) as reader:
                counts: Counter[Topic] = Counter()
                for connection in reader.connections:
                    counts[_topic(connection, path.suffix == ".bag")] += connection.msgcount
                return counts
            return Counter(record.topic for record in self._salvage(path))

    def records(self, names: Collection[str]) -> Iterator[Record]:
        given: Counter[str] = Counter()
        with self._staged() as path:
            with suppress(Exception), self._reader(path) as reader:
                wanted = [connection for connection in reader.connections if connection.topic in names]
                topics = {connection.id: _topic(connection, path.suffix == ".bag") for connection in wanted}
                for connection, time, data in reader.messages(wanted) if wanted else ():
                    given[connection.topic] += 1
                    yield Record(topics[connection.id], time, data)
                return
            for record in self._salvage(path):
                given[record.topic.name] -= 1
                if record.topic.name in names and given[record.topic.name] < 0:
                    yield record

    @staticmethod
    def _reader(path: Path) -> Any:
        return rosbag1.Reader(path) if path.suffix == ".bag" else rosbag2.Reader(path)

    def _salvage(self, path: Path) -> Iterator[Record]:
        try:
            yield from _SCANS[path.suffix](path)
        except DamageError:
            self._warn(f"{self.path} is cut off or damaged; using the messages that can be read")

    @contextmanager
    def _staged(self) -> Iterator[Path]:
        """The file in a form that `rosbags` opens. The user's own is never changed."""
        with tempfile.TemporaryDirectory(prefix="prdimp-bag-") as folder:
            source, staged = self.path, Path(folder, "bag")
            if _head(source).startswith(ZSTD_MAGIC):
                source = self._unpack(Path(folder, "unpacked"))
            head = _head(source)
            kind = next((kind for magic, kind in _KINDS.items() if head.startswith(magic)), None)
            if kind is None:
                raise DataError(f"{self.path}: {'not an MCAP, SQLite or ROS 1 bag' if head else 'empty'}")
            staged, log = staged.with_suffix(kind), Path(f"{source}-wal")
            if log.is_file() and log.stat().st_size:
                self._warn(f"{self.path} was not closed; using the messages in it and in its write-ahead log")
                shutil.copyfile(source, staged)
                shutil.copyfile(log, f"{staged}-wal")
                with suppress(sqlite3.Error), closing(sqlite3.connect(staged)) as database:
                    database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            elif source.suffix != kind or set("?#%") & set(str(source)):  # it opens SQLite by URI, unquoted
                staged.symlink_to(source.resolve())
            else:
                staged = source
            yield staged

    def _unpack(self, target: Path) -> Path:
        # What cannot be unpacked shows as damage to the file inside.
        with self.path.open("rb") as packed, target.open("wb") as unpacked:
            unpacked.writelines(unpack(packed, "zstd"))
        return target
