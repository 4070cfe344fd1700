"""The transforms in a `tf2_msgs/TFMessage`."""

import struct
from collections.abc import Iterator
from typing import Any

from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.world.transforms import Rigid

Transform = tuple[str, str, int, Rigid]
"""The parent, the child, the stamp and the child's pose, as `TransformBuffer.add` takes them."""

LITTLE_ENDIAN_CDR = b"\x00\x01"
_COUNT, _STAMP_AND_LENGTH, _RIGID = struct.Struct("<I"), struct.Struct("<iII"), struct.Struct("<7d")


def transforms_in(message: Any) -> Iterator[Transform]:
    for each in message.transforms:
        shift, turn = each.transform.translation, each.transform.rotation
        rigid = shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
        yield each.header.frame_id, each.child_frame_id, stamp_ns(each.header.stamp), rigid


def transforms_in_cdr(data: bytes) -> Iterator[Transform]:
    """From a serialised message that begins with `LITTLE_ENDIAN_CDR`. Building its objects takes far longer."""
    at = 8
    for _ in range(_COUNT.unpack_from(data, 4)[0]):
        seconds, nanoseconds, length = _STAMP_AND_LENGTH.unpack_from(data, at)
        parent = data[at + 12 : at + 11 + length].decode(errors="replace")  # without its closing NUL
        at += 12 + length + -length % 4
        (length,) = _COUNT.unpack_from(data, at)
        child = data[at + 4 : at + 3 + length].decode(errors="replace")
        at += 4 + length
        at += (4 - at) % 8  # alignment counts from the end of the four bytes that name the encoding
        yield parent, child, seconds * 1_000_000_000 + nanoseconds, _RIGID.unpack_from(data, at)
        at += _RIGID.size
