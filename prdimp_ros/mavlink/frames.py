"""Finds MAVLink 1 and 2 frames in bytes that may hold anything.

pymavlink decodes and checks them. Its own search skips all that a false header claims, good frames included.
"""

import re
from collections import deque
from typing import Any

from prdimp_ros.mavlink.constants import FRAME_SECONDS
from prdimp_ros.mavlink.extra import mavlink

_MARKER = re.compile(b"[\xfd\xfe]")
_CHECKSUM_BYTES = 2


class FrameReader:
    def __init__(self) -> None:
        self._decoder, self._buffer = mavlink.MAVLink(None), bytearray()
        self._taken = 0
        self._arrivals: deque[tuple[int, float]] = deque()
        """For each piece in the buffer, how many bytes had ever come with it, and when."""

    def read(self, data: bytes, now: float) -> list[Any]:
        """The messages that are whole with `data`. Call it also without any, so that a false header is given up."""
        if data:
            self._buffer += data
            self._arrivals.append((self._taken + len(self._buffer), now))
        messages: list[Any] = []
        while marker := _MARKER.search(self._buffer):
            self._drop(marker.start())
            length, message = self._frame_length(), None
            if length > len(self._buffer):
                if now - self._arrivals[0][1] < FRAME_SECONDS:
                    return messages
            elif length and (message := self._decode(length)):
                messages.append(message)
            self._drop(length if message else 1)
        self._drop(len(self._buffer))
        return messages

    def _frame_length(self) -> int:
        """By the header at the buffer's start. Zero if it is of no known message."""
        head, is_first_version = self._buffer, self._buffer[0] == mavlink.PROTOCOL_MARKER_V1
        header = mavlink.HEADER_LEN_V1 if is_first_version else mavlink.HEADER_LEN_V2
        if len(head) < header:
            return header
        flags, kind = (0, head[5]) if is_first_version else (head[2], int.from_bytes(head[7:10], "little"))
        if flags & ~mavlink.MAVLINK_IFLAG_SIGNED or kind not in mavlink.mavlink_map:
            return 0
        return header + head[1] + _CHECKSUM_BYTES + (mavlink.MAVLINK_SIGNATURE_BLOCK_LEN if flags else 0)

    def _decode(self, length: int) -> Any:
        try:
            return self._decoder.decode(self._buffer[:length])
        except mavlink.MAVError:
            return None

    def _drop(self, count: int) -> None:
        del self._buffer[:count]
        self._taken += count
        while self._arrivals and self._arrivals[0][0] <= self._taken:
            self._arrivals.popleft()
