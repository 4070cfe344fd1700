"""ROS 1 and ROS 2 bags, without ROS. `rosbags` is only imported once a bag is opened."""

import importlib.util
import re
from pathlib import Path

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets.folders import files, subfolders
from prdimp_ros.io.datasets.plain import media_in

_SUFFIXES = (".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd")


def require_rosbags() -> None:
    if importlib.util.find_spec("rosbags") is None:
        raise DataError("bags need the rosbags package: install this project's `bags` extra")


def bag_name(path: Path) -> str:
    suffix = next((s for s in _SUFFIXES if path.name.lower().endswith(s) and path.is_file()), "")
    return path.resolve().name if not suffix else path.name[: -len(suffix)]


def storage_files(path: Path) -> list[Path]:
    """A bag's files in order; none if `path` is not one bag.

    A recorder that lost power has written no metadata.yaml, so the names decide.
    """
    if path.is_file():
        if path.name == "metadata.yaml":
            return storage_files(path.parent)
        return [path] if path.name.lower().endswith(_SUFFIXES) else []
    found = files(path, *_SUFFIXES)
    # `ros2 bag play` leaves an unpacked copy beside a compressed file.
    found = [file for file in found if file.suffix != ".zstd" or file.with_suffix("") not in found]
    series = {re.sub(r"_\d+$", "", bag_name(file)) for file in found}
    # Splits count from 0; flight_1.bag and flight_2.bag are two flights.
    is_split = len(series) == 1 and bag_name(found[0]).endswith("_0")
    if is_split or (path / "metadata.yaml").is_file():
        return found
    return found if len(found) == 1 and media_in(path) is None else []  # not an output left beside a video


def is_bag(path: Path) -> bool:
    return bool(storage_files(path))


def find_bags(path: Path) -> list[Path]:
    """`path` if it is a bag, or else the bags in it."""
    inner = [folder for folder in subfolders(path) if is_bag(folder)]
    if is_bag(path) and (not inner or (path / "metadata.yaml").is_file()):
        return [path]
    return files(path, *_SUFFIXES) + inner
