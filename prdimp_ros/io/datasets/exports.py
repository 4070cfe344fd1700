"""Finding which of a folder's exports, from CVAT or Label Studio, labels which of its videos."""

from collections.abc import Callable
from pathlib import Path

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets.folders import files
from prdimp_ros.io.datasets.sequence import Sequence, Unusable
from prdimp_ros.io.labels.exports import EXPORT_SUFFIXES, holds_labels, read_tasks, say_the_same, tasks_of
from prdimp_ros.io.labels.keyframes import Task
from prdimp_ros.io.video.frames import VIDEO_SUFFIXES


def exported_sequences(folder: Path, videos: list[Path], media_in: Callable[[Path], Path | None]) -> list[Sequence]:
    """For these of the folder's videos; or for its frames, if it has no video at all.

    An export belongs to the video whose name it has, or else to the folder's only footage, or else to those it names.
    """
    exports = [path for suffix in EXPORT_SUFFIXES for path in files(folder, suffix) if holds_labels(path)]
    if not exports:
        return []
    stems = [video.stem.casefold() for video in files(folder, *VIDEO_SUFFIXES)]
    loose = [path for path in exports if path.stem.casefold() not in stems]
    found, rest = [], []
    for video in videos:
        if named := [path for path in exports if path.stem.casefold() == video.stem.casefold()]:
            found.append(_labelled(_name(video), video, named))
        else:
            rest.append(video)
    if not loose or (stems and not rest):
        return found
    if len(stems) <= 1:
        media = rest[0] if rest else media_in(folder)
        return [_labelled(folder.name, media, loose)] if media else []
    return found + _by_task_names(rest, loose, must_match=not found)


def _name(video: Path) -> str:
    return video.parent.name if video.stem.lower() == "video" else video.stem


def _by_task_names(videos: list[Path], exports: list[Path], must_match: bool) -> list[Sequence]:
    tasks: dict[Path, list[Task]] = {}
    found: list[Sequence] = []
    for path in exports:
        try:
            tasks[path] = read_tasks(path)
        except DataError as error:
            found.append(Unusable(path, error))
    for video in videos:
        naming = {path: own for path in tasks if (own := tasks_of(tasks[path], video, _name(video)))}
        if naming:
            found.append(sequence := _labelled(_name(video), video, list(naming)))
            if sequence.label_path and len(own := naming[sequence.label_path]) == 1:
                sequence.known_task = own[0]
    if must_match and not found:
        problem = "has no task that names " + (videos[0].name if len(videos) == 1 else "a video in this folder")
        return [Unusable(videos[0], f"{exports[0].name} {problem}; name the export after its video, or give --truth")]
    return found


def _labelled(name: str, media: Path, exports: list[Path]) -> Sequence:
    """Files that differ only in their suffix are one export in several forms."""
    names = ", ".join(path.name for path in exports)
    if len({path.stem.casefold() for path in exports}) > 1:
        return Unusable(media, f"several exports may label it: {names}; keep one, or choose with --truth", name)
    sequence = Sequence(name, media, exports[0])
    if len(exports) > 1 and not say_the_same(exports):
        sequence.note(f"{media}: of {names}, only the first is read")
    return sequence
