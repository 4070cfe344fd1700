"""JSON files as plain data, within limits. Unlike YAML, they need no package beyond the core's."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.text import read_text

MAX_DEPTH = 64
MAX_JSON_BYTES = 2**30
MAX_JSON_CONTAINERS = 10_000_000
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_BLOCK = 2**20


class LimitError(Exception):
    pass


def read_json(
    path: str | Path, object_hook: Callable[[dict[str, Any]], Any] | None = None, max_bytes: int | None = None
) -> Any:
    """`object_hook` replaces each object as it is read, which can keep a large file small in memory."""
    text = read_text(Path(path), max_bytes or MAX_JSON_BYTES).rstrip("\x1a")
    try:
        _check_json_limits(text)
        return json.loads(text, object_hook=object_hook, strict=False)
    except LimitError as error:
        raise DataError(f"{path}: {error}") from None
    except ValueError as error:
        raise DataError(f"{path} is not valid JSON: {error}") from None


def _check_json_limits(text: str) -> None:
    inside = depth = containers = 0
    escaped = b""
    for start in range(0, len(text), _BLOCK):
        block = escaped + text[start : start + _BLOCK].encode("ascii", "replace")
        if b"\\" in block:
            block = block.replace(b"\\\\", b"").replace(b'\\"', b"")
        escaped = b"\\" if block.endswith(b"\\") else b""
        marks = np.frombuffer(block.translate(None, _NOT_STRUCTURE), np.uint8)
        is_quote = marks == ord('"')
        quoted = np.bitwise_xor.accumulate(is_quote) ^ bool(inside)
        brackets = marks[~(quoted | is_quote)]
        opens = (brackets == ord("[")) | (brackets == ord("{"))
        depths = depth + np.cumsum(np.where(opens, 1, -1))
        if depths.max(initial=0) > MAX_DEPTH:
            raise LimitError(TOO_DEEP)
        opened = int(np.count_nonzero(opens))
        containers, depth = containers + opened, depth + 2 * opened - len(opens)
        inside ^= int(np.count_nonzero(is_quote)) & 1
        if containers > MAX_JSON_CONTAINERS:
            raise LimitError(f"more than the limit of {MAX_JSON_CONTAINERS:,} lists and objects")
