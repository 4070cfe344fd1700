"""Reading MCAP and ROS 1 files front to back, for when the index at their end was never written."""

import bz2
import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import lz4.frame
from backports import zstd

from prdimp_ros.io.bags.records import DamageError, Record, Topic

MCAP_MAGIC = b"\x89MCAP0\r\n"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
MAX_RECORD_BYTES = 2**30
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}
_MALFORMED = (DamageError, struct.error, KeyError, ValueError)


def _take(stream: BinaryIO, size: int, partly: bool = False) -> bytes:
    data = stream.read(size) if size <= MAX_RECORD_BYTES else b""
    if len(data) < size and not partly:
        raise DamageError
    return data


def _sized(stream: BinaryIO) -> bytes:
    return _take(stream, int.from_bytes(_take(stream, 4), "little"))


def unpack(stream: BinaryIO, compression: str) -> Iterator[bytes]:
    """As much as can be unpacked. The steps are small, because an error discards its whole step."""
    decompressor, rest = _DECOMPRESSORS[compression](), b""
    with suppress(zstd.ZstdError, RuntimeError, OSError):  # the caller finds the result short
        while block := rest or stream.read(1024):
            yield decompressor.decompress(block)
            rest = b""
            if decompressor.eof:
                decompressor, rest = _DECOMPRESSORS[compression](), decompressor.unused_data


def _unpacked(chunk: bytes, compression: str) -> bytes:
    if compression in ("", "none"):
        return chunk
    result = bytearray()
    for block in unpack(io.BytesIO(chunk), compression):
        result += block
        if len(result) > MAX_RECORD_BYTES:
            raise DamageError
    return bytes(result)


def _ros2_name(name: str) -> str:
    return name if name.count("/") != 1 else name.replace("/", "/msg/")


class _McapScan:
    def __init__(self) -> None:
        self.schemas: dict[int, tuple[str, str]] = {}
        self.topics: dict[int, Topic] = {}
        self.finished = self.damaged = False

    def records(self, stream: BinaryIO) -> Iterator[Record]:
        while not self.finished and (head := stream.read(9)):
            kind, size = struct.unpack("<BQ", head)
            if kind == 0:  # blocks that were allotted but never written
                raise DamageError
            body = io.BytesIO(_take(stream, size, partly=kind == _CHUNK))
            if kind == _CHUNK:
                yield from self._chunk(body)
            elif kind == _MESSAGE:
                channel, _, time, _ = struct.unpack("<HIQQ", body.read(22))
                if channel in self.topics:
                    yield Record(self.topics[channel], time, body.read())
            elif kind == _SCHEMA:
                (key,) = struct.unpack("<H", body.read(2))
                name, encoding, text = (_sized(body).decode(errors="replace") for _ in range(3))
                self.schemas[key] = _ros2_name(name), text if encoding in ("ros1msg", "ros2msg") else ""
            elif kind == _CHANNEL:
                key, schema = struct.unpack("<HH", body.read(4))
                name, encoding = _sized(body).decode(), _sized(body).decode()
                self.topics[key] = Topic(name, *self.schemas.get(schema, ("", "")), ros1=encoding == "ros1")
            self.finished = kind == _FOOTER

    def _chunk(self, body: BinaryIO) -> Iterator[Record]:
        try:
            size, checksum = struct.unpack("<16xQI", body.read(28))
            compression = _sized(body).decode()
            data = _unpacked(body.read()[8:], compression)
            if len(data) == size and checksum and zlib.crc32(data) != checksum:
                raise DamageError
            self.damaged |= len(data) != size
            yield from self.records(io.BytesIO(data))
        except _MALFORMED:
            self.damaged = True  # later chunks may be whole


def scan_mcap(path: Path) -> Iterator[Record]:
    scan = _McapScan()
    with path.open("rb") as stream:
        stream.seek(len(MCAP_MAGIC))
        try:
            yield from scan.records(stream)
        except _MALFORMED:
            raise DamageError from None
    if scan.damaged or not scan.finished:
        raise DamageError


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(header), {}
    while stream.tell() < len(header):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def _ros1_records(stream: BinaryIO, topics: dict[bytes, Topic]) -> Iterator[Record]:
    while head := stream.read(4):
        fields = _ros1_fields(_take(stream, int.from_bytes(head, "little")))
        if fields[b"op"] == _ROS1_CHUNK:
            size, compression = int.from_bytes(_take(stream, 4), "little"), fields[b"compression"].decode()
            # An uncompressed chunk's records simply follow. The chunk being written still has size 0.
            if compression != "none":
                data = _take(stream, size or MAX_RECORD_BYTES, partly=True)
                yield from _ros1_records(io.BytesIO(_unpacked(data, compression)), topics)
            continue
        data = _sized(stream)
        if fields[b"op"] == _ROS1_CONNECTION:
            facts = _ros1_fields(data)
            name, kind, text = fields[b"topic"], facts[b"type"], facts[b"message_definition"]
            topics[fields[b"conn"]] = Topic(name.decode(), _ros2_name(kind.decode()), text.decode(), True)
        elif fields[b"op"] == _ROS1_MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield Record(topics[fields[b"conn"]], seconds * 10**9 + nanoseconds, data)


def scan_ros1(path: Path) -> Iterator[Record]:
    with path.open("rb") as stream:
        stream.seek(len(ROS1_MAGIC))
        try:
            yield from _ros1_records(stream, {})
        except _MALFORMED:
            raise DamageError from None
    raise DamageError  # its index was unusable, or it would not be scanned
