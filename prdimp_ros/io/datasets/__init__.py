"""Labelled sequences in the benchmarks' published layouts, for training and evaluation alike."""

import os
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets import classic, crowd, large, plain
from prdimp_ros.io.datasets.sequence import Labels, Sequence

__all__ = ["LAYOUTS", "Labels", "Sequence", "find_sequences", "select_sequences"]


class _Layout(NamedTuple):
    find: Callable[[Path, str], list[Sequence]]
    expected: str
    recognises: Callable[[Sequence], bool] = lambda sequence: True


# In the order in which `auto` tries them: the most telling marks first.
_LAYOUTS = {
    "uav123": _Layout(classic.find_uav123, "data_seq/UAV123/<video>/, anno/UAV123/<seq>.txt and configSeqs.m"),
    "trackingnet": _Layout(large.find_trackingnet, "<set>/frames/<seq>/ and <set>/anno/<seq>.txt"),
    "got10k": _Layout(large.find_got10k, "<split>/list.txt and <split>/<seq>/groundtruth.txt", large.is_got10k),
    "nfs": _Layout(classic.find_nfs, "<seq>/30/<seq>/ and <seq>/30/<seq>.txt"),
    "mot": _Layout(crowd.find_mot, "<seq>/img1/ and <seq>/gt/gt.txt"),
    "otb": _Layout(classic.find_otb, "<seq>/img/ and <seq>/groundtruth_rect.txt"),
    "lasot": _Layout(large.find_lasot, "<class>/<seq>/ with img/, groundtruth.txt and full_occlusion.txt"),
    "vot": _Layout(classic.find_vot, "<seq>/color/ and <seq>/groundtruth.txt", classic.is_vot),
    "plain": _Layout(plain.find_plain, "<seq>/groundtruth.txt or a tool's export, beside a video or frames"),
}
LAYOUTS = ("auto", *_LAYOUTS)


def find_sequences(
    path: str | Path, layout: str = "auto", split: str = "", target_id: str | None = None, apply_exif: bool = False
) -> list[Sequence]:
    """The sequences under `path`, which may also be a single one. A fault of one shows only when it is read.

    Each identity in a crowd's labels is a sequence, unless `target_id` chooses one.
    """
    if layout not in LAYOUTS:
        raise DataError(f"unknown layout {layout!r}; choose from {', '.join(LAYOUTS)}")
    root = Path(os.path.abspath(Path(path).expanduser()))
    tried = _LAYOUTS if layout == "auto" else {layout: _LAYOUTS[layout]}
    for name, candidate in tried.items():
        found = candidate.find(root, split) if root.is_dir() or (name == "plain" and root.exists()) else []
        if found and (layout != "auto" or any(map(candidate.recognises, found[:20]))):
            if split and name in ("otb", "vot"):
                raise DataError(f"{path}: the {name} layout has no splits")
            for sequence in found:
                sequence.apply_exif = apply_exif
            if name in ("mot", "plain"):
                return [target for sequence in found for target in crowd.targets_of(sequence, target_id)]
            return found
    problem = "no sequences found" if root.exists() else "no such file or folder"
    expected = "".join(f"\n  {name}: {candidate.expected}" for name, candidate in tried.items())
    raise DataError(f"{path}: {problem}{f' for split {split!r}' if split else ''}; expected{expected}")


def select_sequences(sequences: list[Sequence], patterns: Iterable[str]) -> list[Sequence]:
    """Those whose name matches any of the shell patterns, in any letter case; all if there are none."""
    chosen: set[str] = set()
    for pattern in patterns:
        names = {s.name for s in sequences if s.name == pattern or fnmatchcase(s.name.lower(), pattern.lower())}
        if not names:
            examples = ", ".join(sequence.name for sequence in sequences[:5])
            raise DataError(f"no sequence matches {pattern!r}; the names begin {examples}")
        chosen |= names
    return [sequence for sequence in sequences if not chosen or sequence.name in chosen]
