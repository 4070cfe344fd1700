"""The exports of CVAT and Label Studio: telling them by their content, and finding a video and a track in them."""

import logging
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.json_files import read_json
from prdimp_ros.io.labels.constants import MAX_EXPORT_BYTES, MOST_LISTED, PIXEL_DECIMALS
from prdimp_ros.io.labels.cvat import CvatTask, parse_cvat
from prdimp_ros.io.labels.keyframes import KeyedTrack, Task, Warn
from prdimp_ros.io.labels.label_studio import parse_label_studio
from prdimp_ros.io.labels.tracks import Clip, LabelledTrack, check_extent
from prdimp_ros.io.text import decode_text, read_head, read_text
from prdimp_ros.io.video.frames import DEFAULT_RATE, VIDEO_SUFFIXES

EXPORT_SUFFIXES = (".xml", ".zip", ".json")
_IN_ZIP = "annotations.xml"
_ZIP_MARK = "PK\x03\x04"
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)
_UPLOAD_PREFIX = re.compile(r"(?:^|(?<=/))[0-9a-f]{8}-(?=[^/]*$)")  # Label Studio puts it before an upload's name
_log = logging.getLogger(__name__)


def read_tracks(path: str | Path, clip: Clip, warn: Warn = _log.warning) -> list[LabelledTrack]:
    """The tracks of one video, from either tool's export."""
    task = choose_task(read_tasks(Path(path)), Path(clip.name))
    return placed(task, task.tracks, clip, warn)


def placed(task: Task, tracks: list[KeyedTrack], clip: Clip, warn: Warn) -> list[LabelledTrack]:
    check_extent(task.path, len(tracks), clip.count)
    for note in task.notes:
        warn(note)
    return task.place(tracks, clip, warn)


def is_export(path: Path) -> bool:
    """Whether a file that was given as labels is for `read_tasks`, whatever its name."""
    return _form(path) is not None


def holds_labels(path: Path) -> bool:
    """The same for a file that merely lies beside footage, where a zip may hold anything."""
    if (form := _form(path)) != "zip":
        return form is not None
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_members(archive))
    except _ZIP_FAULTS:
        return False


def read_tasks(path: Path) -> list[Task]:
    match _form(path):
        case "zip":
            return parse_cvat(_unzipped(path), path)
        case "xml":
            return parse_cvat(read_text(path, MAX_EXPORT_BYTES), path)
        case "json":
            return parse_label_studio(read_json(path, max_bytes=MAX_EXPORT_BYTES), path)
    raise DataError(f"{path}: " + ("neither CVAT's XML nor Label Studio's JSON" if path.exists() else "no such file"))


def say_the_same(paths: list[Path]) -> bool:
    """Whether these are one video's labels in several forms, as `prdimp label` writes them. No footage is read."""
    try:
        first, *others = tasks = [task for path in paths for task in read_tasks(path)]
        if len(tasks) > len(paths) or not (isinstance(first, CvatTask) and first.size and first.stop is not None):
            return False
        clip = Clip("", first.size, first.stop + 1, DEFAULT_RATE)
        wanted, *found = (placed(task, task.tracks, clip, str) for task in (first, *others))
    except DataError:
        return False
    return all(len(tracks) == len(wanted) and all(map(_is_same, tracks, wanted)) for tracks in found)


def _is_same(first: LabelledTrack, second: LabelledTrack) -> bool:
    same_boxes = np.allclose(first.boxes, second.boxes, rtol=0, atol=10.0 ** (1 - PIXEL_DECIMALS), equal_nan=True)
    return same_boxes and (first.absent == second.absent).all() and (first.by_model == second.by_model).all()


def tasks_of(tasks: list[Task], media: Path, name: str = "") -> list[Task]:
    """Those that name this video or folder: with its own folder, by itself, or as the sequence's `name`."""
    for wanted in map(_plain_name, filter(None, (f"{media.parent.name}/{media.name}", media.name, name))):
        if found := [t for t in tasks if any(f"/{_plain_name(n)}".endswith(f"/{wanted}") for n in t.names)]:
            return [task for task in found if task.tracks] or found
    return []


def choose_task(tasks: list[Task], media: Path, name: str = "") -> Task:
    """An export of one video is taken to be of this one, since files get renamed."""
    found = tasks if len(tasks) == 1 else tasks_of(tasks, media, name)
    if len(found) != 1:
        names = _listed(task.names[0] if task.names else "?" for task in found or tasks)
        raise DataError(
            f"{tasks[0].path}: {len(found) or 'none'} of its tasks are of {media.name}; they are of {names}"
        )
    return found[0]


def choose_track(task: Task, target_id: str | None) -> KeyedTrack:
    """By its number, by Label Studio's id of the region, or by a label that no other track has."""
    if not task.tracks:
        raise DataError("; ".join([f"{task.path}: no track of boxes in a video", *task.notes]))
    by_id = [track for track in task.tracks if target_id is None or target_id in (str(track.id), track.alias)]
    found = by_id or [track for track in task.tracks if track.label.casefold() == str(target_id).casefold()]
    if len(found) != 1:
        problem = "several targets" if found else f"no target {target_id}"
        names = _listed(f"{track.id}" + f" ({track.label})" * bool(track.label) for track in found or task.tracks)
        raise DataError(f"{task.path} has {problem}; choose with --id among {names}")
    return found[0]


def _form(path: Path) -> str | None:
    head = read_head(path).lstrip()
    if head.startswith(_ZIP_MARK):
        return "zip"
    if head.startswith("<") and re.search(r"<annotations[\s/>]|<!DOCTYPE\s+annotations|<!ENTITY", head):
        return "xml"
    has_results = sum(f'"{key}"' in head for key in ("annotations", "predictions", "result")) > 1  # COCO has one
    if re.match(r'(\[\s*)?\{\s*"', head) and (has_results or re.search(r'"sequence"\s*:\s*\[\s*\{', head)):
        return "json"
    return None


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [member for member in archive.infolist() if PurePosixPath(member.filename).name.lower() == _IN_ZIP]


def _unzipped(path: Path) -> str:
    """Nothing is extracted to disk, and no more is inflated than the limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            if len(members := _members(archive)) != 1:
                raise DataError(f"{path}: expected one {_IN_ZIP} in the zip, as CVAT exports it; found {len(members)}")
            if members[0].file_size > MAX_EXPORT_BYTES:
                raise DataError(f"{path}: its {_IN_ZIP} is larger than the limit of {MAX_EXPORT_BYTES >> 20} MB")
            if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others inflate at once
                raise DataError(f"{path}: the zip's compression is not read; unpack its {_IN_ZIP}")
            with archive.open(members[0]) as file:
                return decode_text(file.read(MAX_EXPORT_BYTES), path)
    except DataError:
        raise
    except _ZIP_FAULTS as error:
        raise DataError(f"{path}: the zip cannot be read: {error}") from None


def _plain_name(name: str) -> str:
    """A path or URL without what the tools and a conversion of the video change."""
    name = unquote(name.partition("?d=")[2] or name.partition("?")[0]).strip().casefold()
    name = _UPLOAD_PREFIX.sub("", name.replace("\\", "/").replace(" ", "_"))
    stem, dot, suffix = name.rpartition(".")
    return stem if dot + suffix in VIDEO_SUFFIXES else name


def _listed(names: Iterable[str]) -> str:
    every = ["".join(c if c.isprintable() else "?" for c in name[-80:]) for name in names]
    return ", ".join(every[:MOST_LISTED]) + f" and {len(every) - MOST_LISTED} more" * (len(every) > MOST_LISTED)
