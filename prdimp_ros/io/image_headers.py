"""An image's size and EXIF orientation, read without decoding it: a small file can hold gigabytes of pixels."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from mmap import mmap

from prdimp_ros.errors import ImageError

MAX_PIXELS = 40_000_000  # a little over 8K
JPEG, PNG = b"\xff\xd8", b"\x89PNG\r\n\x1a\n"
Data = bytes | mmap
_HEAD = 2**16
_MOST_PARTS = 10_000
_WIDTH, _HEIGHT, _ORIENTATION = 256, 257, 274
_TIFF_INTEGERS = {1: "B", 3: "H", 4: "I", 6: "b", 8: "h", 9: "i", 16: "Q", 17: "q"}
_MALFORMED = (struct.error, LookupError, ValueError, OverflowError)


def checked_size(width: int, height: int, max_pixels: int) -> tuple[int, int]:
    if width <= 0 or height <= 0:
        raise ImageError(f"the image is empty ({width}x{height})")
    if width * height > max_pixels:
        raise ImageError(f"the {width}x{height} image is past the limit of {max_pixels} pixels")
    return width, height


def stated_size(data: Data) -> tuple[int, int] | None:
    """The width and height; None if the header is damaged or of no known format.

    OpenCV goes by a file's content and not its name, so this knows every format that OpenCV does.
    """
    for signature, read in _FORMATS.items():
        if re.match(signature, data[:16], re.DOTALL):
            with suppress(*_MALFORMED):
                width, height = read(data)
                return abs(width), abs(height)  # a BMP stored from the top has a negative height
    return None


def is_cut_off(data: bytes) -> bool:
    """Whether a JPEG or PNG lacks its end. Some OpenCV versions paint the missing part grey instead of failing."""
    if data.startswith(JPEG):  # a thumbnail, before the frame, has an end marker of its own
        return data.rfind(b"\xff\xd9") < (_jpeg_frame(data) or len(data))
    return data.startswith(PNG) and data.rfind(b"IEND") < 24


def exif_orientation(data: bytes) -> int:
    """1 to 8 as in EXIF, of a JPEG, PNG or WebP; 1 is upright."""
    with suppress(*_MALFORMED):
        if data.startswith(JPEG):
            found = (
                at + 4 for marker, at in _jpeg_segments(data) if marker == 0xE1 and data.startswith(b"Exif", at + 4)
            )
        elif data.startswith(PNG):
            found = (at for name, at in _chunks(data, png=True) if name == b"eXIf")
        else:
            found = (at for name, at in _chunks(data, png=False) if name == b"EXIF" and data[8:12] == b"WEBP")
        for start in found:
            value = _tiff_tags(data[start : start + _HEAD].removeprefix(b"Exif\0\0"))[_ORIENTATION]
            return value if 1 <= value <= 8 else 1
    return 1


def _jpeg_segments(data: Data) -> Iterator[tuple[int, int]]:
    """Each marker before the pixels, and its place."""
    at = 2
    for _ in range(_MOST_PARTS):
        at = data.find(b"\xff", at)
        if at < 0 or at + 4 > len(data) or (marker := data[at + 1]) == 0xDA:
            return
        yield marker, at
        bare = marker in (0x00, 0x01, 0xFF) or 0xD0 <= marker <= 0xD8
        at += 1 if bare else 2 + struct.unpack_from(">H", data, at + 2)[0]


def _jpeg_frame(data: Data) -> int | None:
    starts = (at for marker, at in _jpeg_segments(data) if marker >> 4 == 0xC and marker not in (0xC4, 0xC8, 0xCC))
    return next(starts, None)


def _jpeg_size(data: Data) -> tuple[int, ...]:
    return struct.unpack_from(">HH", data, (_jpeg_frame(data) or len(data)) + 5)[::-1]


def _chunks(data: bytes, png: bool) -> Iterator[tuple[bytes, int]]:
    """The name of each chunk of a PNG or WebP, and the place of its content."""
    at = 8 if png else 12
    for _ in range(_MOST_PARTS):
        size, name = struct.unpack_from(">I4s", data, at) if png else struct.unpack_from("<4sI", data, at)[::-1]
        yield name, at + 8
        at += 8 + size + (4 if png else size % 2)


def _tiff_tags(data: Data) -> dict[int, int]:
    """The integer tags of the first directory of a TIFF, a BigTIFF or an EXIF block."""
    order = {b"II": "<", b"MM": ">"}[data[:2]]
    big = struct.unpack_from(order + "H", data, 2)[0] == 43
    (at,) = struct.unpack_from(order + ("8xQ" if big else "4xI"), data)
    counter, entry = (struct.Struct(order + layout) for layout in (("Q", "HHQ8s") if big else ("H", "HHI4s")))
    tags: dict[int, int] = {}
    for index in range(min(counter.unpack_from(data, at)[0], _MOST_PARTS)):
        tag, kind, count, value = entry.unpack_from(data, at + counter.size + index * entry.size)
        if kind in _TIFF_INTEGERS and count == 1:
            tags.setdefault(tag, struct.unpack_from(order + _TIFF_INTEGERS[kind], value)[0])
    return tags


def _tiff_size(data: Data) -> tuple[int, ...]:
    tags = _tiff_tags(data)
    return tags[_WIDTH], tags[_HEIGHT]


def _webp_size(data: Data) -> tuple[int, ...]:
    if data[12:16] == b"VP8X":
        return tuple(int.from_bytes(data[at : at + 3], "little") + 1 for at in (24, 27))
    if data[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    return tuple(side & 0x3FFF for side in struct.unpack_from("<HH", data, 26))


def _text_numbers(pattern: bytes, data: Data) -> tuple[int, ...]:
    """The first two matches in a header of text."""
    text = re.sub(rb"#[^\r\n]*", b" ", data[:_HEAD])
    return tuple(int(match[1]) for match in islice(re.finditer(pattern, text), 2))


def _avif_size(data: Data) -> tuple[int, ...]:
    """The largest of its pictures, among which are tiles and thumbnails."""
    sizes = [struct.unpack(">II", size) for size in re.findall(rb"(?s)ispe\0{4}(.{8})", data[:_HEAD])]
    return max(sizes, key=lambda size: size[0] * size[1])


_FORMATS = {
    JPEG: _jpeg_size,
    PNG: lambda data: struct.unpack_from(">II", data, 16),
    b"BM": lambda data: struct.unpack_from("<HH" if data[14] == 12 else "<ii", data, 18),
    rb"II[*+]\0|MM\0[*+]": _tiff_size,
    b"RIFF....WEBP": _webp_size,
    rb"P[1-6Ff]\s": lambda data: _text_numbers(rb"\s([0-9]+)", data),
    rb"P7\s": lambda data: _text_numbers(rb"(?:WIDTH|HEIGHT)\s+([0-9]+)", data),
    rb"#\?R": lambda data: _text_numbers(rb"[-+][XY] ([0-9]+)", data)[::-1],  # Radiance
    b"GIF8": lambda data: struct.unpack_from("<HH", data, 6),
    b"....ftyp(avi[fs]|mif1)": _avif_size,
    b"....jP  |\xffO\xffQ": lambda data: struct.unpack_from(">II", data, data[:_HEAD].index(b"\xffO\xffQ") + 8),
    b"Y\xa6j\x95": lambda data: struct.unpack_from(">II", data, 4),  # Sun raster
}
