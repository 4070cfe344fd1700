"""Plain folders: a video or frames, with `groundtruth.txt` or a labelling tool's export."""

import os
from pathlib import Path

from prdimp_ros.io.datasets.exports import exported_sequences
from prdimp_ros.io.datasets.folders import child, files, subfolders
from prdimp_ros.io.datasets.sequence import Sequence, Unusable
from prdimp_ros.io.images import is_image_name
from prdimp_ros.io.video.frames import VIDEO_SUFFIXES

_LABEL_NAMES = ("groundtruth.txt", "groundtruth.csv", "groundtruth_rect.txt", "ground_truth.txt", "gt.txt")
FRAME_FOLDERS = ("img", "imgs", "images", "frames", "color")


def media_in(folder: Path) -> Path | None:
    """A folder's one video, or the folder that has its frames."""
    inner = child(folder, *FRAME_FOLDERS)
    if inner is not None and inner.is_dir():
        return inner
    videos = files(folder, *VIDEO_SUFFIXES)
    images = sum(map(is_image_name, os.listdir(folder)))
    if videos and images < 3:
        named = [video for video in videos if video.stem.lower() == "video"] or videos
        return named[0] if len(named) == 1 else None
    return folder if images else None


def labels_beside(video: Path) -> Path | None:
    return child(video.parent, f"{video.stem}.txt", f"{video.stem}.csv")


def box_file_of(media: Path) -> Path | None:
    """The box file that is read for this video or folder of frames, before any export."""
    for folder in (media, media.parent) if media.is_dir() else (media.parent,):
        if (labels := child(folder, *_LABEL_NAMES)) and media_in(folder) == media:
            return labels
    return labels_beside(media) if media.is_file() else None


def _in_folder(folder: Path) -> list[Sequence]:
    labels = child(folder, *_LABEL_NAMES)
    if labels is None:
        videos = {video: labels_beside(video) for video in files(folder, *VIDEO_SUFFIXES)}
        boxed = [Sequence(video.stem, video, found) for video, found in videos.items() if found]
        return boxed + exported_sequences(folder, [video for video, found in videos.items() if not found], media_in)
    media = media_in(folder)
    if media is None:
        return [Unusable(folder, f"expected one video, or frames, beside {labels.name}")]
    return [Sequence(folder.name, media, labels)]


def find_plain(root: Path, split: str) -> list[Sequence]:
    if root.is_file():
        labels = child(root.parent, *_LABEL_NAMES)
        if labels and media_in(root.parent) == root:
            return [Sequence(root.parent.name, root, labels)]
        if labels := labels_beside(root):
            return [Sequence(root.stem, root, labels)]
        return exported_sequences(root.parent, [root], media_in) if root.suffix.lower() in VIDEO_SUFFIXES else []
    root = root / split
    if not root.is_dir():
        return []
    found = _in_folder(root)
    if child(root, *_LABEL_NAMES):
        return found
    unlabelled: list[Sequence] = []
    taken = {sequence.media for sequence in found}
    for folder in (folder for folder in subfolders(root) if folder not in taken):
        inner = _in_folder(folder)
        found += inner
        if not inner and media_in(folder):
            unlabelled.append(Unusable(folder, "has frames but no groundtruth.txt"))
    return found + unlabelled if found else []
