"""The label files that a session writes. It replaces only those that it wrote itself."""

import hashlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from prdimp_ros.errors import DataError
from prdimp_ros.files import Batch
from prdimp_ros.io.datasets.plain import FRAME_FOLDERS, media_in
from prdimp_ros.io.labels.cvat import cvat_text
from prdimp_ros.io.labels.label_studio import label_studio_text
from prdimp_ros.io.labels.tracks import Clip, LabelledTrack

_SUFFIXES = (".xml", ".json", ".work")


class Outputs(NamedTuple):
    cvat: Path
    label_studio: Path
    work: Path

    @classmethod
    def of(cls, media: Path, output: Path | None = None) -> "Outputs":
        """By default they go where `find_sequences` looks for this footage's labels."""
        name = media.stem if media.is_file() else "labels"
        if output is None:
            stem = (media.parent if media.is_file() else sequence_path(media)) / name
        elif output.is_dir():
            stem = output / name
        else:
            stem = output.with_suffix("") if output.suffix.lower() in _SUFFIXES else output
        return cls(*(stem.with_name(stem.name + suffix) for suffix in _SUFFIXES))

    @property
    def exports(self) -> tuple[Path, Path]:
        return self.cvat, self.label_studio


def sequence_path(media: Path) -> Path:
    """What to give `prdimp eval` for this footage: of a folder such as `img`, the one that holds it."""
    is_inner = media.is_dir() and media.name.lower() in FRAME_FOLDERS and media_in(media.parent) == media
    return media.parent if is_inner else media


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def own_exports(outputs: Outputs, own: Collection[str]) -> list[str]:
    """The digests of the exports that exist. Refuses a file that is none of `own`."""
    found = {path: _digest(path.read_bytes()) if path.is_file() else "" for path in outputs.exports if path.exists()}
    for path, digest in found.items():
        if digest not in own:
            problem = "has changed since it was written" if own else "exists already"
            raise DataError(f"{path} {problem}, and is not overwritten; move it away, or give another --output")
    return list(found.values())


class Exporter:
    def __init__(self, outputs: Outputs, own: Collection[str], remember: Callable[[Collection[str]], None]) -> None:
        """`own` are the digests of what was written before, and `remember` stores them. Refuses any other file."""
        self._outputs, self._own, self._remember = outputs, own, remember
        own_exports(outputs, own)

    def write(self, clip: Clip, tracks: list[LabelledTrack]) -> None:
        """Without a box there is nothing to export, and the earlier files go."""
        writers = zip(self._outputs.exports, (cvat_text, label_studio_text), strict=True)
        has_boxes = any(track.has_box.any() for track in tracks)
        contents = {path: text(path, clip, tracks).encode() for path, text in writers if has_boxes}
        digests, present = [_digest(content) for content in contents.values()], own_exports(self._outputs, self._own)
        if digests != present:
            self._own = [*present, *digests]
            self._remember(self._own)  # first, so that after a kill either version is known
            with Batch() as batch:
                for path in self._outputs.exports:
                    batch.write(path, contents[path]) if contents else batch.remove(path)
        if self._own != digests:
            self._remember(digests)
            self._own = digests
