"""Text files as people save them."""

import codecs
import logging
import os
import re
from pathlib import Path

from prdimp_ros.errors import DataError

MAX_TEXT_BYTES = 64 * 2**20
MAX_LINES = 4_000_000
MAX_NAMES = 100_000
_MAX_NAME = 1000
_HEAD_BYTES = 2**17
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZERO_BYTES = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_LOOK_ALIKES = {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
_LINE_ENDS = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n"}
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")

_log = logging.getLogger(__name__)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES, holds_names: bool = True) -> str:
    """A file in UTF-8, -16 or -32, or else in Windows-1252: a guess, which is reported if it could spoil a name."""
    return decode_text(_read_bytes(path, max_bytes), path, holds_names)


def read_head(path: Path) -> str:
    """A file's beginning, to tell its format by. Empty if it is unreadable, or a pipe, which this would drain."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            data = file.read(_HEAD_BYTES)
    except OSError:
        return ""
    return data.decode(_wide_encoding(data) or "utf-8", "replace").lstrip("\ufeff")


def decode_text(data: bytes, path: Path, holds_names: bool = True) -> str:
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(f"{path}: not a text file, or cut short") from None
        text = data.decode("cp1252", "replace")
        if holds_names and "\0" not in text:
            advice = "it is read as Windows-1252; if names come out wrong, save it as UTF-8"
            _log.warning("%s:%d: not UTF-8, so %s", path, data.count(b"\n", 0, error.start) + 1, advice)
    if "\0" in text:
        raise DataError(f"{path}: not a text file; save it as plain text")
    return text.lstrip("\ufeff")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            pieces, size = [], os.fstat(file.fileno()).st_size
            while size <= limit and (piece := file.read(max(size, 2**16))):
                pieces.append(piece)
                size = sum(map(len, pieces))  # a pipe tells no size
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None
    if size > limit:
        raise DataError(f"{path}: larger than the limit of {limit >> 20} MB for such a file")
    return b"".join(pieces)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400] * 2  # a file of one character has only two bytes
    places = [head[offset::4] for offset in range(4)]
    return _ZERO_BYTES.get("".join("0" if place.count(0) > len(place) / 2 else "x" for place in places))


def read_plain(path: Path, holds_names: bool = False) -> str:
    """Text with `\\n` between its lines, and without the characters that only look like a space or a minus."""
    text = read_text(path, holds_names=holds_names)
    for old, new in (_LOOK_ALIKES | _LINE_ENDS).items():
        if old[0] in text:
            text = text.replace(old, new)
    if text.count("\n") > MAX_LINES:
        raise DataError(f"{path}: more than the limit of {MAX_LINES:,} lines")
    return text


def read_lines(path: Path) -> list[str]:
    return read_plain(path).split("\n")


def read_names(path: Path) -> list[str]:
    """A list with one name a line."""
    names = list(filter(None, map(str.strip, read_plain(path, holds_names=True).split("\n"))))
    if len(names) > MAX_NAMES or max(map(len, names), default=0) > _MAX_NAME:
        raise DataError(f"{path}: past the limit of {MAX_NAMES:,} names, each of up to {_MAX_NAME:,} characters")
    return names


def read_integers(path: Path) -> list[int]:
    """Per-frame flags, on one line or one a line."""
    text = read_plain(path).replace(",", " ").replace(";", " ")
    words = text.split(maxsplit=MAX_LINES)
    if len(words) > MAX_LINES:
        raise DataError(f"{path}: more than the limit of {MAX_LINES:,} values")
    for word in dict.fromkeys(words):
        if not _INTEGER.fullmatch(word):
            rest = text.split(maxsplit=words.index(word))[-1]
            line = text.count("\n", 0, len(text) - len(rest)) + 1
            raise DataError(f"{path}:{line}: expected whole numbers, not {word[:60]!r}")
    return list(map(int, words))
