"""Starts rclpy from the command line. What rcl would refuse with a traceback, or pass over, gets a plain message."""

import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions
from yaml.composer import ComposerError
from yaml.constructor import ConstructorError

from prdimp_ros.errors import DataError, SettingError
from prdimp_ros.io.documents import MAX_YAML_BYTES, read_yaml
from prdimp_ros.io.text import read_text

_RCL_SOURCE_LINE = re.compile(r"\s*, at \S+:\d+")


def start_ros() -> dict[str, list[str]]:
    """Returns the node names that each parameter file has values for."""
    words, originals, names = list(sys.argv), {}, {}
    with tempfile.TemporaryDirectory(prefix="prdimp-") as folder:
        try:
            for index in range(1, len(words)):
                if words[index - 1] == "--params-file":
                    path, copy = words[index], Path(folder, f"{index}.yaml")
                    words[index], originals[str(copy)] = str(copy), path
                    names[path] = list(_node_names(_checked_copy(Path(path).expanduser(), copy)))
            # rclpy's own handlers shut the context down under the feet of threads that are publishing.
            rclpy.init(args=words, signal_handler_options=SignalHandlerOptions.NO)
        except (DataError, RuntimeError, UnicodeError) as error:
            reason = _RCL_SOURCE_LINE.sub("", str(error))
            for copied, original in originals.items():
                reason = reason.replace(copied, original)
            raise SettingError(reason) from None
    return names


def unused_files(names: dict[str, list[str]], node: str) -> Iterator[str]:
    """A warning for each file whose names, with their wildcards, all miss the fully qualified `node`."""
    for path, found in names.items():
        patterns = (re.escape(name).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+") for name in found)
        if found and not any(re.fullmatch(pattern, node) for pattern in patterns):
            yield f"{path} has no parameters for {node}, only for {', '.join(found[:5])}"


def _checked_copy(path: Path, copy: Path) -> Any:
    """rcl reads no code page, names no cause of bad syntax, and takes minutes over deep nesting."""
    copy.write_text(read_text(path, MAX_YAML_BYTES).rstrip("\x1a"), encoding="utf-8", newline="")
    try:
        return read_yaml(copy)
    except DataError as error:
        if isinstance(error.__context__, ConstructorError | ComposerError):
            return None  # rcl takes more than plain data, such as the tags that launch writes
        raise


def _node_names(document: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(document, dict):
        for key, inner in document.items():
            if key == "ros__parameters":
                yield prefix
            else:
                yield from _node_names(inner, f"{prefix}/{str(key).strip('/')}")
