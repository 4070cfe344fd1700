"""LaSOT, GOT-10k and TrackingNet: the sets that serve for training too."""

import logging
from pathlib import Path

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets.folders import files, holding, subfolders
from prdimp_ros.io.datasets.sequence import Labels, Sequence
from prdimp_ros.io.text import read_integers, read_names

_log = logging.getLogger(__name__)
_LASOT_LISTS = {"train": "training_set.txt", "test": "testing_set.txt"}
_BARELY_VISIBLE = 1  # GOT-10k's cover level for at most 15% of the target


class LasotSequence(Sequence):
    layout = "lasot"

    def _read_labels(self) -> Labels:
        boxes = self._box_file().boxes
        if self.name == "monkey-17":  # published with files of unequal length
            count = self._frame_count()
            if count != len(boxes):
                self.note(f"monkey-17: {len(boxes)} labels for {count} frames; the surplus is not used")
            boxes = np.vstack([boxes, np.full((count, 4), np.nan)])[:count]
        hidden = self._hidden("full_occlusion.txt", len(boxes)) | self._hidden("out_of_view.txt", len(boxes))
        return Labels.of(boxes, hidden)

    def _hidden(self, name: str, count: int) -> np.ndarray:
        if self.name == "monkey-17":
            return np.array(read_integers(self.media.with_name(name)) + [0] * count)[:count] > 0
        return self._flags(name, count) > 0


def find_lasot(root: Path, split: str) -> list[Sequence]:
    folders = {folder.name: folder for folder in holding(root, "full_occlusion.txt", 2)}
    if folders and split:
        if split not in _LASOT_LISTS:
            raise DataError(f"LaSOT's splits are train and test, not {split!r}")
        listing = next((p for p in (root, root.parent) if (p / _LASOT_LISTS[split]).is_file()), None)
        if listing is None:
            raise DataError(f"{root}: expected {_LASOT_LISTS[split]} here, from LaSOT's download page")
        names = read_names(listing / _LASOT_LISTS[split])
        folders = {name: folders[name] for name in names if name in folders}
        if len(folders) < len(names):
            _log.warning("%s has only %d of LaSOT's %d %s sequences", root, len(folders), len(names), split)
    return [LasotSequence(name, f / "img", f / "groundtruth.txt") for name, f in folders.items()]


class GotSequence(Sequence):
    layout = "got10k"
    rate = 10.0

    def _read_labels(self) -> Labels:
        labels = super()._read_labels()
        cover = self._flags("cover.label", len(labels.boxes), default=8)
        absent = (cover == 0) | (self._flags("absence.label", len(cover)) > 0)
        return Labels.of(labels.boxes, absent, cover <= _BARELY_VISIBLE)


def find_got10k(root: Path, split: str) -> list[Sequence]:
    present = [name for name in ("val", "test", "train") if (root / name / "list.txt").is_file()]
    if present:
        if split and split not in present:
            raise DataError(f"{root}: expected {split}/list.txt; it has {', '.join(present)}")
        root = root / (split or present[0])
    elif split and root.name in ("train", "val", "test") and split != root.name and (root / "list.txt").is_file():
        raise DataError(f"{root} is the {root.name} split, not {split}")
    if (root / "list.txt").is_file():
        folders = [root / name for name in read_names(root / "list.txt")]
    else:
        folders = holding(root, "cover.label", 1) or holding(root, "meta_info.ini", 1)
    return [GotSequence(folder.name, folder, folder / "groundtruth.txt") for folder in folders]


def is_got10k(sequence: Sequence) -> bool:
    return sequence.name.startswith("GOT-10k") or (sequence.media / "cover.label").exists()


class TrackingNetSequence(Sequence):
    layout = "trackingnet"


def find_trackingnet(root: Path, split: str) -> list[Sequence]:
    def is_set(folder: Path) -> bool:
        return (folder / "anno").is_dir() and ((folder / "frames").is_dir() or (folder / "zips").is_dir())

    sets = {folder.name.upper(): folder for folder in ([root] if is_set(root) else subfolders(root))}
    sets = {name: folder for name, folder in sets.items() if is_set(folder)}
    if not sets:
        return []
    words = [word.strip().upper() for word in split.split(",") if word.strip()]
    wanted = [f"TRAIN_{word}" if word.isdigit() else word for word in words]
    if wanted == ["TRAIN"]:
        wanted = [name for name in sets if name.startswith("TRAIN")] or ["TRAIN_0"]
    found: list[Sequence] = []
    for name in wanted or (["TEST"] if "TEST" in sets else list(sets)):
        if name not in sets:
            raise DataError(f"{root}: expected {name}/anno and {name}/frames; it has {', '.join(sets)}")
        frames = sets[name] / "frames"
        if not frames.is_dir():
            raise DataError(f"{sets[name]}: unpack each zips/<sequence>.zip into frames/<sequence>/")
        found += [TrackingNetSequence(p.stem, frames / p.stem, p) for p in files(sets[name] / "anno", ".txt")]
    return found
