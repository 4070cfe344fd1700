"""A bag as topics and a stream of messages."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from backports import zstd

from prdimp_ros.errors import DataError
from prdimp_ros.io.bags import storage_files
from prdimp_ros.io.bags.storage import ZSTD_MAGIC, Storage
from prdimp_ros.io.bags.typestore import deserialize
from prdimp_ros.io.documents import read_yaml


class Message(NamedTuple):
    time: int
    """When it was recorded, in nanoseconds."""
    content: Any
    """None if it is malformed."""


class Bag:
    """Holds no file open, so it can be sent to another process."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self.warn = path, warn
        self.files = storage_files(path)
        if not self.files:
            raise DataError(f"{path}: not a bag; expected .mcap, .db3 or .bag files")

    @cached_property
    def _contents(self) -> dict[Path, Counter]:
        self._warn_of_missing_files()
        contents = {}
        for file in self.files:
            try:
                contents[file] = +Storage(file, self.warn).topics()
            except DataError as error:
                if len(self.files) == 1:
                    raise
                self.warn(f"{error}; it is left out")  # such as the split begun as the power failed
        return contents

    @property
    def topics(self) -> dict[str, str]:
        """The type of each topic that has messages."""
        return {topic.name: topic.type for counts in self._contents.values() for topic in counts}

    def named(self, types: Collection[str]) -> list[str]:
        return sorted(name for name, kind in self.topics.items() if kind in types)

    def choose(self, wanted: str, types: Collection[str]) -> str:
        """The topic that the user named, with or without its leading slash."""
        candidates = self.named(types)
        for name in candidates:
            if name.lstrip("/") == wanted.lstrip("/"):
                return name
        kinds = " or ".join(kind.rpartition("/")[2] for kind in types)
        raise DataError(f"{self.path} has no {kinds} topic {wanted!r}; it has {', '.join(candidates) or 'none'}")

    def only(self, candidates: list[str], what: str, option: str) -> str | None:
        """The one candidate, if any; several are listed for the user to choose from."""
        if len(candidates) > 1:
            listing = "".join(f"\n  {name} ({self.topics[name]})" for name in candidates)
            raise DataError(f"{self.path} has several {what} topics; choose one with {option}:{listing}")
        return candidates[0] if candidates else None

    def messages(self, name: str) -> Iterator[Message]:
        for file, counts in self._contents.items():
            if not any(topic.name == name for topic in counts):
                continue
            for topic, time, data in Storage(file, self.warn).records([name]):
                try:
                    packed = not topic.ros1 and data[:4] == ZSTD_MAGIC
                    content = deserialize(topic, zstd.decompress(data) if packed else data)
                except Exception:  # the generated parsers raise whatever the bytes lead them to
                    content = None
                yield Message(time, content)

    def _warn_of_missing_files(self) -> None:
        if not (self.path / "metadata.yaml").is_file():
            return
        try:
            facts = read_yaml(self.path / "metadata.yaml")["rosbag2_bagfile_information"]
            listed = [PurePosixPath(name).name for name in facts["relative_file_paths"]]
        except DataError as error:
            self.warn(f"{error}; the bag is read without it")
            return
        except (KeyError, TypeError):
            return
        present = {file.name.removesuffix(".zstd") for file in self.files}
        if missing := [name for name in listed if name.removesuffix(".zstd") not in present]:
            self.warn(f"{self.path} lacks {', '.join(missing)}; using the other files")
