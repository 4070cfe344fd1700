"""Messages from a damaged SQLite bag, read off its pages.

SQLite itself reaches rows through a tree, whose inner pages may lie in the part that was lost.
The layout is that of https://www.sqlite.org/fileformat2.html.
"""

import mmap
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from prdimp_ros.io.bags.records import DamageError, Record, Topic

SQLITE_MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}
_MALFORMED = (IndexError, KeyError, struct.error, DamageError)


def _varint(data: bytes | mmap.mmap, offset: int) -> tuple[int, int]:
    value = 0
    for place in range(offset, offset + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    return value << 8 | data[offset + 8], offset + 9


class _Pages:
    def __init__(self, data: mmap.mmap) -> None:
        (size,) = struct.unpack_from(">H", data, 16)
        self.data, self.size = data, 65536 if size == 1 else max(size, 512)
        self.usable = self.size - data[20]

    def cells(self) -> Iterator[tuple[int, int]]:
        """The id and file offset of each row, of any table."""
        for page in range(self.size, len(self.data), self.size):
            if self.data[page] == _TABLE_LEAF:
                with suppress(*_MALFORMED):
                    (count,) = struct.unpack_from(">H", self.data, page + 3)
                    for pointer in struct.unpack_from(f">{count}H", self.data, page + 8):
                        yield _varint(self.data, _varint(self.data, page + pointer)[1])[0], page + pointer

    def payload(self, cell: int) -> bytes:
        total, offset = _varint(self.data, cell)
        offset = _varint(self.data, offset)[1]
        local, most, least = total, self.usable - 35, (self.usable - 12) * 32 // 255 - 23
        if total > most:
            local = least + (total - least) % (self.usable - 4)
            local = local if local <= most else least
        content, link = bytearray(self.data[offset : offset + local]), offset + local
        while len(content) < total <= len(self.data):
            link = (struct.unpack_from(">I", self.data, link)[0] - 1) * self.size
            if not 0 < link < len(self.data) - 4:
                raise DamageError
            content += self.data[link + 4 : link + 4 + min(self.usable - 4, total - len(content))]
        if len(content) != total:
            raise DamageError
        return bytes(content)


def _message(row: bytes, topics: dict[int, Topic]) -> Record:
    """A row of `messages`: id (stored as null), topic id, time and data."""
    start, offset = _varint(row, 0)
    kinds: list[int] = []
    while offset < start and len(kinds) < 5:
        kind, offset = _varint(row, offset)
        kinds.append(kind)
    if len(kinds) != 4 or kinds[0] != 0 or kinds[3] < 12 or kinds[3] % 2:
        raise DamageError
    numbers = []
    for kind in kinds[1:3]:
        end = start + _INTEGER_BYTES[kind]
        numbers.append(int.from_bytes(row[start:end], "big", signed=True) if kind < 8 else kind - 8)
        start = end
    return Record(topics[numbers[0]], numbers[1], row[start:])


def _topics(path: Path) -> dict[int, Topic]:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # or it refuses a file shorter than it states
            texts = {}
            with suppress(sqlite3.Error):  # older bags hold no definitions
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                texts = dict(database.execute(f"{query} WHERE encoding = 'ros2msg'"))
            rows = database.execute("SELECT id, name, type FROM topics")
            return {key: Topic(name, kind, texts.get(kind, "")) for key, name, kind in rows}
    except sqlite3.Error:
        raise DamageError from None


def scan_sqlite(path: Path) -> Iterator[Record]:
    topics, last = _topics(path), None
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        pages = _Pages(data)
        for key, cell in sorted(pages.cells()):
            try:
                record = _message(pages.payload(cell), topics)
            except _MALFORMED:
                continue
            if key != last:  # a freed page may hold an old copy
                last = key
                yield record
    raise DamageError  # SQLite could not read it, or it would not be scanned
