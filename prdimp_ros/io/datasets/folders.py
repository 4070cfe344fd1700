"""Looking into folders whose names may be in any letter case."""

import os
from pathlib import Path

from prdimp_ros.io.images import natural_key


def subfolders(folder: Path) -> list[Path]:
    if not folder.is_dir():
        return []
    with os.scandir(folder) as entries:
        names = [e.name for e in entries if e.is_dir() and not e.name.startswith((".", "__MACOSX"))]
    return [folder / name for name in sorted(names, key=natural_key)]


def files(folder: Path, *suffixes: str) -> list[Path]:
    if not folder.is_dir():
        return []
    names = [n for n in os.listdir(folder) if n.lower().endswith(suffixes) and not n.startswith(".")]
    return [folder / name for name in sorted(names, key=natural_key) if (folder / name).is_file()]


def child(folder: Path, *names: str) -> Path | None:
    """The first of `names` that the folder holds."""
    if (folder / names[0]).exists():
        return folder / names[0]
    present = {name.casefold(): name for name in os.listdir(folder)} if folder.is_dir() else {}
    return next((folder / present[n.casefold()] for n in names if n.casefold() in present), None)


def holding(root: Path, marker: str, depth: int) -> list[Path]:
    """The folders at the shallowest level, from `root` to `depth` below it, at which one holds `marker`.

    Their siblings that lack it are included, so that a damaged sequence is reported instead of dropped,
    unless they have no frames either.
    """
    level = [root]
    for remaining in range(depth, -1, -1):
        if any((folder / marker).exists() for folder in level):
            return [folder for folder in level if (folder / marker).exists() or _has_frames(folder)]
        level = [inner for folder in level for inner in subfolders(folder)] if remaining else []
    return []


def _has_frames(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("img", "color", "00000001.jpg", "groundtruth.txt"))
