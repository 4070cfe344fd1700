"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from prdimp_ros.errors import DataError

MAX_TEXT_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = {0xFEFF: None, 0x200B: None, 0x1A: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"}


def read_lines(path: Path) -> list[str]:
    """The lines of a file in UTF-8, -16 or -32 with any line ending. Other bytes read as Latin-1."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise DataError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MB for a text file")
        text = _decode(path.read_bytes())
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise DataError(f"{path}: not a text file, or cut short") from None
    if "\0" in text:
        raise DataError(f"{path}: not a text file; save it as CSV or plain text")
    return re.split(r"\r*\n|\r", text.translate(_LOOK_ALIKES))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeError:
        return data.decode("latin-1")


def read_names(path: Path) -> list[str]:
    """A list with one name a line."""
    return [line.strip() for line in read_lines(path) if line.strip()]


def read_integers(path: Path) -> list[int]:
    """Per-frame flags, on one line or one a line."""
    values = []
    for number, line in enumerate(read_lines(path), 1):
        try:
            values += [int(word) for word in re.split(r"[,;\s]+", line) if word]
        except ValueError:
            raise DataError(f"{path}:{number}: expected whole numbers, not {line[:60]!r}") from None
    return values
