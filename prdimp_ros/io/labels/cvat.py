"""CVAT's XML, in the form "CVAT for video 1.1"."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.files import write_atomically
from prdimp_ros.io.labels.constants import PIXEL_DECIMALS
from prdimp_ros.io.labels.keyframes import KeyedTrack, Keyframe, Shows, Task, Warn, flag, number, whole
from prdimp_ros.io.labels.tracks import Clip, LabelledTrack, Maker, changes, writable
from prdimp_ros.io.xml_files import root_children

# CVAT has one `source` for a whole track, and no word for an unlabelled frame, so these are attributes of each box.
_MAKER, _UNLABELLED = "made_by", "unlabelled"
_ATTRIBUTES = {_MAKER: ("select", "person", "person\nmodel"), _UNLABELLED: ("checkbox", "false", "false")}
_CORNERS = ("xtl", "ytl", "xbr", "ybr")
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, eq=False)
class CvatTask(Task):
    start: int = 0
    stop: int | None = None
    """The last frame, counted in the whole video as `start` is."""
    step: int = 1
    size: tuple[int, int] | None = None
    offset: int = 0
    """What a project's export has added to this task's frame numbers."""

    def place(self, tracks: list[KeyedTrack], clip: Clip, warn: Warn) -> list[LabelledTrack]:
        if self.size and self.size != clip.size:
            sizes = "{}×{}, but {} is {}×{}".format(*self.size, clip.name, *clip.size)
            raise DataError(f"{self.path} labels pictures of {sizes}")
        shown = range(self.start, clip.count if self.stop is None else self.stop + 1, self.step)
        # An export with images holds only the task's own frames.
        wanted = np.array(shown) if len(shown) == clip.count else np.arange(clip.count)
        if self.stop is not None and shown[-1] > wanted[-1]:
            warn(f"{self.path} is of frames up to {shown[-1]}, but {clip.name} has only {clip.count}")
        placed = []
        for track in tracks:
            frames = track.box_frames - self.offset
            if (last := frames.max(initial=0)) > wanted[-1]:
                raise DataError(f"{self.path} labels frame {last}, but {clip.name} has {clip.count} frames")
            if (unknown := ~_is_among(frames, shown)).any():
                raise DataError(
                    f"{self.path}: track {track.id} has a box in frame {frames[unknown.argmax()]}, but the task's "
                    f"frames are {shown.start} to {shown.stop - 1} in steps of {shown.step}"
                )
            placed.append(track.spread(track.frames - self.offset, wanted, pivot=0.5))
            placed[-1].set_unlabelled(~_is_among(wanted, shown))
        return placed


def _is_among(frames: np.ndarray, shown: range) -> np.ndarray:
    return (frames >= shown.start) & (frames < shown.stop) & ((frames - shown.start) % shown.step == 0)


def parse_cvat(text: str, path: Path) -> list[Task]:
    """The export of a job, a task or a project."""
    meta, others = Element("meta"), list[tuple[str | None, str]]()
    tracks: dict[str | None, list[KeyedTrack]] = {}
    for place, element in enumerate(root_children(text, path, "annotations")):
        if element.tag == "meta":
            meta = element
        elif element.tag == "image":
            raise DataError(f'{path} is in the form "CVAT for images"; export it as "CVAT for video 1.1"')
        elif element.tag == "track" and element.find("box") is not None:
            tracks.setdefault(element.get("task_id"), []).append(_track(element, place, path))
        elif element.tag == "track" and len(element):
            others.append((element.get("task_id"), element[0].tag[:40]))
    of_project = meta.findall("project/tasks/task")
    known = [task.findtext("id", "").strip() for task in of_project]
    if len(known) > 1 and (strays := set(tracks) - set(known)):
        raise DataError(f"{path}: a track's task_id, {str(strays.pop())[:40]}, is none of the project's tasks")
    if len(known) <= 1:
        every = [track for own in tracks.values() for track in own]
        facts = next(iter(of_project or meta.findall("task") or meta.findall("job")), Element("task"))
        return [_task(path, facts, meta, every, sorted({kind for _, kind in others}), 0)]
    tasks: list[Task] = []
    offsets, kinds = Counter[str](), dict[str | None, list[str]]()
    for task_id, kind in dict.fromkeys(others):
        kinds.setdefault(task_id, []).append(kind)
    for task_id, facts in zip(known, of_project, strict=True):
        subset = facts.findtext("subset", "")  # the tasks of a subset are numbered as one long video
        task = _task(path, facts, facts, tracks.get(task_id, []), kinds.get(task_id, []), offsets[subset])
        offsets[subset] += task.start + task.step * whole(facts.findtext("size"), "a task's size", str(path))
        tasks.append(task)
    return tasks


def _task(
    path: Path, facts: Element, meta: Element, tracks: list[KeyedTrack], other_kinds: list[str], offset: int
) -> CvatTask:
    def stated(name: str) -> int:
        return whole((facts.findtext(name) or meta.findtext(name) or "").strip() or 0, name, str(path))

    if repeated := [id for id, count in Counter(track.id for track in tracks).items() if count > 1]:
        raise DataError(f"{path}: two tracks have the id {repeated[0]}")
    stepping = re.search(r"step\s*=\s*(\d+)", facts.findtext("frame_filter", ""))
    start, step = stated("start_frame"), max(whole(stepping[1], "step", str(path)), 1) if stepping else 1
    stop = stated("stop_frame") or (start + step * (stated("size") - 1) if stated("size") else None)
    if stop is not None and stop < start:
        raise DataError(f"{path}: stop_frame {stop} lies before start_frame {start}")
    size = stated("original_size/width"), stated("original_size/height")
    names = [name for name in (facts.findtext("source") or meta.findtext("source"), facts.findtext("name")) if name]
    notes = [f"{path}: only boxes are read, so its {kind} tracks are left out" for kind in other_kinds]
    return CvatTask(path, names, tracks, notes, start, stop, step, size if all(size) else None, offset)


def _track(element: Element, place: int, path: Path) -> KeyedTrack:
    id = whole(element.get("id", place), "a track's id", str(path))
    source, where = element.get("source"), f"{path}: track {id}"
    boxes = sorted((whole(box.get("frame"), "frame", where), n, box) for n, box in enumerate(element.iter("box")))
    # CVAT lists every frame that it has interpolated, so one that is missing beside those was deleted from the task.
    is_keyframe = [flag(box.get("keyframe", 1), "keyframe", where) for *_, box in boxes] + [True]
    keys, attributes = [], dict[str | None, str]()
    for index, (frame, _, box) in enumerate(boxes):
        at = f"{where}, frame {frame}"
        attributes |= {inner.get("name"): (inner.text or "").strip().lower() for inner in box}  # they carry on
        left, top, right, bottom = (number(box.get(name), name, at) for name in _CORNERS)
        if flag(box.get("outside", 0), "outside", at):
            now = then = Shows.UNLABELLED if attributes.get(_UNLABELLED) == "true" else Shows.ABSENT
        elif right < left or bottom < top:
            raise DataError(f"{at}: the corner xbr, ybr lies left of or above xtl, ytl")
        else:
            now, then = Shows.BOX, Shows.BOX if all(is_keyframe[index : index + 2]) else Shows.UNLABELLED
        maker = attributes.get(_MAKER, Maker.MODEL if source == "semi-auto" else Maker.PERSON)
        by_model = now == Shows.BOX and (source == "auto" or maker == Maker.MODEL)
        degrees, occluded = number(box.get("rotation", 0), "rotation", at), flag(box.get("occluded", 0), "occluded", at)
        keys.append(Keyframe(frame, left, top, right - left, bottom - top, degrees, now, then, by_model, occluded))
    return KeyedTrack.of(where, id, element.get("label", ""), keys)


def write_cvat(path: str | Path, clip: Clip, tracks: list[LabelledTrack]) -> None:
    """Every box is a keyframe. An `outside` keyframe begins each absent or unlabelled stretch."""
    write_atomically(path, cvat_text(path, clip, tracks))


def cvat_text(path: str | Path, clip: Clip, tracks: list[LabelledTrack]) -> str:
    tracks, root = writable(path, clip, tracks), Element("annotations")
    _add_texts(root, version=1.1)
    meta = SubElement(root, "meta")
    task = SubElement(meta, "task")
    _add_texts(task, name=clip.name, size=clip.count, mode="interpolation", start_frame=0, stop_frame=clip.count - 1)
    labels = SubElement(task, "labels")
    for name in dict.fromkeys(track.label for track in tracks):
        attributes = SubElement(_add_texts(SubElement(labels, "label"), name=name, type="rectangle"), "attributes")
        for attribute, (kind, default, values) in _ATTRIBUTES.items():
            facts = {"name": attribute, "mutable": True, "input_type": kind, "default_value": default}
            SubElement(_add_texts(SubElement(attributes, "attribute"), **facts), "values").text = values
    _add_texts(SubElement(task, "original_size"), width=clip.size[0], height=clip.size[1])
    _add_texts(meta, source=clip.name)
    root.extend([_track_element(track) for track in tracks])
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _add_texts(parent: Element, **texts: object) -> Element:
    for tag, text in texts.items():
        SubElement(parent, tag).text = _NOT_XML.sub("?", str(text))
    return parent


def _track_element(track: LabelledTrack) -> Element:
    has_box, unlabelled = track.has_box, track.unlabelled
    source = "auto" if track.by_model[has_box].all() else "semi-auto" if track.by_model.any() else "manual"
    element = Element("track", id=str(track.id), label=_NOT_XML.sub("?", track.label), source=source)
    shown = int(has_box.argmax())  # a keyframe that is outside needs corners too
    for frame in changes(track).tolist():
        shown = frame if has_box[frame] else shown
        x, y, w, h = track.boxes[shown].tolist()
        facts = {"frame": frame, "keyframe": 1, "outside": int(shown != frame), "occluded": int(track.occluded[frame])}
        corners = {name: round(v, PIXEL_DECIMALS) for name, v in zip(_CORNERS, (x, y, x + w, y + h), strict=True)}
        box = SubElement(element, "box", {name: str(v) for name, v in {**facts, **corners, "z_order": 0}.items()})
        SubElement(box, "attribute", name=_MAKER).text = (track.maker(frame) or Maker.PERSON).value
        SubElement(box, "attribute", name=_UNLABELLED).text = "true" if unlabelled[frame] else "false"
    return element
