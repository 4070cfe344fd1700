"""Label Studio's video rectangles, in the forms JSON and JSON-MIN."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.files import write_atomically
from prdimp_ros.io.labels import constants as const
from prdimp_ros.io.labels.keyframes import KeyedTrack, Keyframe, Shows, Task, Warn, flag, number, whole
from prdimp_ros.io.labels.tracks import Clip, LabelledTrack, Maker, writable

# Keys that are added to keyframes. The editor keeps them, and JSON-MIN does, which drops `origin` and `meta`.
_MAKER, _UNLABELLED = "made_by", "unlabelled"
_SIDES = ("x", "y", "width", "height")
_OWN_ID = re.compile(r"track-([0-9]{1,9})")
_Object = dict[str, Any]


class _Annotation(NamedTuple):
    regions: list[_Object]
    """Each with its `value`."""
    date: str
    by_model: bool = False


@dataclass(frozen=True, eq=False)
class StudioTask(Task):
    count: int
    """`framesCount`, or 0."""
    rate: float
    """The project's frame rate, which need not be the video's; 0 if the file does not tell."""
    first: int
    """What the file counts its frames from."""
    unlabelled: dict[int, list[tuple[int, int]]]
    """For each track, the first and last frames of stretches."""

    def place(self, tracks: list[KeyedTrack], clip: Clip, warn: Warn) -> list[LabelledTrack]:
        rate = self._rate_to_go_by(clip, warn)

        def own_frames(numbers: np.ndarray) -> np.ndarray:
            if not rate or clip.times is None:
                return numbers - self.first
            seconds = (numbers - self.first) / rate
            beyond = np.maximum(seconds - clip.times[-1], 0) * clip.rate
            return np.rint(np.interp(seconds, clip.times, np.arange(clip.count)) + beyond).astype(np.int64)

        placed = []
        for track in tracks:
            frames = own_frames(track.frames)
            if track.frames[-1] > self.count and frames[-1] >= clip.count + const.COUNT_ROUNDING:
                raise DataError(f"{self.path} labels frame {track.frames[-1]}, but {clip.name} has {clip.count} frames")
            labels = track.spread(frames, np.arange(clip.count), 0, (clip.size[0] / 100, clip.size[1] / 100))
            firsts, lasts = own_frames(np.array(self.unlabelled[track.id], np.int64).reshape(-1, 2)).T
            opened, closed = (np.searchsorted(np.sort(e), np.arange(clip.count), "right") for e in (firsts, lasts + 1))
            labels.set_unlabelled((opened > closed) & labels.absent)  # a box that was drawn there since stays
            placed.append(labels)
        return placed

    def _rate_to_go_by(self, clip: Clip, warn: Warn) -> float:
        """0 if the file's frames are the footage's own."""
        is_near = not self.count or abs(self.count - clip.count) <= const.COUNT_ROUNDING
        if self.count == clip.count or (is_near and (clip.times is None or not self.rate)):
            return 0
        if clip.times is None:
            raise DataError(
                f"{self.path} counts {self.count} frames, but {clip.name} has {clip.count}. "
                "Use the video that was labelled, whose frames can be matched by their times"
            )
        length = clip.times[-1] + 1 / clip.rate
        rate = self.rate or self.count / length
        if self.count and abs(self.count / rate - length) > max(const.LENGTH_SLACK, const.LENGTH_SHARE * length):
            raise DataError(f"{self.path} labels {self.count / rate:.1f} s, but {clip.name} lasts {length:.1f} s")
        if abs(rate - clip.rate) * length > const.COUNT_ROUNDING:
            warn(
                f"{self.path} was labelled at {rate:.4g} frames a second, but {clip.name} has {clip.rate:.4g}, so "
                "frames are matched by their times. For exact labels, set frameRate in Label Studio's <Video> tag"
            )
        return rate


def parse_label_studio(document: Any, path: Path) -> list[Task]:
    """A list of tasks, or one. JSON-MIN and cloud storage have an entry for each annotation instead."""
    found: dict[str, tuple[_Object, list[_Annotation], list[_Annotation]]] = {}
    for place, entry in enumerate(_objects(document)):
        task = entry["task"] if isinstance(entry.get("task"), dict) else entry
        data = task["data"] if isinstance(task.get("data"), dict) else task
        key = f"{task['id']} {_video_names(data)}" if "id" in task else str(place)
        _, annotations, predictions = found.setdefault(key, (data, [], []))
        made = [entry] if "result" in entry else _objects(entry.get("annotations") or entry.get("completions"))
        annotations += [_annotation(each) for each in made if not (each.get("was_cancelled") or each.get("skipped"))]
        predictions += [_annotation(each)._replace(by_model=True) for each in _objects(entry.get("predictions"))]
        if data is entry and (values := [v for field in entry.values() for v in _objects(field) if "sequence" in v]):
            annotations.append(_annotation({**entry, "result": [{"value": value} for value in values]}))
    if not found:
        raise DataError(f"{path}: no tasks")
    return [_task(path, data, annotations or predictions) for data, annotations, predictions in found.values()]


def _objects(value: Any) -> list[_Object]:
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def _video_names(data: _Object) -> list[str]:
    texts = {key: value for key, value in data.items() if isinstance(value, str) and not key.endswith("_at")}
    return [texts["video"]] if "video" in texts else list(texts.values())


def _annotation(made: _Object) -> _Annotation:
    """A region's choices and notes are results too, and repeat its keyframes."""
    results = [each for each in _objects(made.get("result")) if each.get("type", "videorectangle") == "videorectangle"]
    regions = [each for each in results if isinstance(each.get("value"), dict) and _is_rectangle(each["value"])]
    return _Annotation(regions, str(made.get("updated_at") or made.get("created_at") or ""))


def _is_rectangle(value: _Object) -> bool:
    return bool(value.get("sequence")) and not {"choices", "text", "number", "rating", "taxonomy"} & set(value)


def _task(path: Path, data: _Object, annotations: list[_Annotation]) -> StudioTask:
    regions, _, by_model = max(reversed(annotations), key=lambda each: each.date, default=_Annotation([], ""))
    names, tracks, unlabelled, notes = _video_names(data), [], {}, []
    if len(annotations) > 1:
        kind = "predictions" if by_model else "annotations"
        notes.append(f"{path}: the video has {len(annotations)} {kind}, of which the latest is used")
    count, rates = 0, [(0.0, 0.0)]
    for id, region in zip(_ids(regions), regions, strict=True):
        value, where = region["value"], f"{path}: region {id}"
        if (keys := _objects(value["sequence"])) != value["sequence"]:
            raise DataError(f"{where}: sequence must be a list of keyframes")
        keys.sort(key=lambda key: whole(key.get("frame"), "frame", where))
        is_models = by_model or region.get("origin") in ("prediction", "prediction-changed")
        label = value["labels"][0] if isinstance(value.get("labels"), list) and value["labels"] else ""
        alias = str(region.get("id", ""))
        tracks.append(KeyedTrack.of(where, id, str(label), _keyframes(keys, is_models, where), alias))
        unlabelled[id] = [stretch for key in keys for stretch in _stretches(key.get(_UNLABELLED, []), where)]
        count = count or whole(value.get("framesCount") or 0, "framesCount", where)
        rates.append(_span_and_rate(keys, where))
    rate = max(rates)[1]
    if not rate and count and (seconds := number(regions[0]["value"].get("duration") or 0, "duration", str(path))) > 0:
        rate = count / seconds
    if not (rate == 0 or const.SLOWEST_RATE <= rate <= const.FASTEST_RATE):
        raise DataError(f"{path}: its frames and times give {rate:.3g} frames a second; times must be in seconds")
    first = int(all(track.frames[0] for track in tracks))
    if not first:
        notes.append(f"{path} has a frame 0, so its frames are counted from 0, and not from 1 as in Label Studio")
    return StudioTask(path, names, tracks, notes, count, rate, first, unlabelled)


def _ids(regions: list[_Object]) -> list[int]:
    """Those that `write_label_studio` gave, or else from 1 as the editor lists its regions."""
    own = [int(match[1]) for region in regions if (match := _OWN_ID.fullmatch(str(region.get("id"))))]
    return own if len(set(own)) == len(regions) else list(range(1, len(regions) + 1))


def _keyframes(keys: list[_Object], by_model: bool, where: str) -> list[Keyframe]:
    """A keyframe always has its box. `enabled` says whether the box lasts beyond it."""
    frames, found = [whole(key["frame"], "frame", where) for key in keys], []
    for key, frame, following in zip(keys, frames, [*frames[1:], None], strict=True):
        at = f"{where}, frame {frame}"
        x, y, w, h = (number(key.get(name), name, at) for name in _SIDES)
        if min(w, h) < 0:
            raise DataError(f"{at}: width and height must not be negative")
        if key.get("enabled") is None:
            then = Shows.UNLABELLED if following is None else Shows.BOX
        else:  # at a lower frame rate than the video's, pictures lie between two neighbouring keyframes
            then = Shows.BOX if flag(key["enabled"], "enabled", at) or following == frame + 1 else Shows.ABSENT
        is_models = key[_MAKER] == Maker.MODEL if _MAKER in key else by_model
        degrees, occluded = number(key.get("rotation") or 0, "rotation", at), key.get("occluded") is True
        found.append(Keyframe(frame, x, y, w, h, degrees, Shows.BOX, then, is_models, occluded))
    return found


def _stretches(value: Any, where: str) -> list[tuple[int, int]]:
    if not isinstance(value, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        raise DataError(f"{where}: {_UNLABELLED} must be a list of [first, last] frames")
    return [(whole(first, _UNLABELLED, where), whole(last, _UNLABELLED, where)) for first, last in value]


def _span_and_rate(keys: list[_Object], where: str) -> tuple[float, float]:
    """The editor writes each keyframe's `time` as its frame over the rate. Scripts often start it from 0."""
    timed = [key for key in (keys[0], keys[-1]) if key.get("time") is not None]
    pairs = np.array([[number(key[name], name, where) for name in ("frame", "time")] for key in timed]).reshape(-1, 2)
    has_span = len(keys) > 1 and len(timed) == 2
    frames, seconds = (pairs[-1] - pairs[0] if has_span else pairs[-1:].sum(0)).tolist()
    return (frames * has_span, frames / seconds) if seconds > 0 else (0.0, 0.0)


def write_label_studio(path: str | Path, clip: Clip, tracks: list[LabelledTrack]) -> None:
    """One task, for the video object tracking template with `frameRate="$fps"`. Every box is a keyframe."""
    write_atomically(path, label_studio_text(path, clip, tracks))


def label_studio_text(path: str | Path, clip: Clip, tracks: list[LabelledTrack]) -> str:
    regions = [_region(track, clip) for track in writable(path, clip, tracks)]
    task = {"data": {"video": clip.name, "fps": clip.rate}, "annotations": [{"result": regions}]}
    return json.dumps([task], allow_nan=False) + "\n"


def _region(track: LabelledTrack, clip: Clip) -> _Object:
    has_box = track.has_box
    frames, goes_on = np.flatnonzero(has_box), np.r_[has_box[1:], False]
    percents = (100 * track.boxes / np.tile(clip.size, 2)).round(const.PERCENT_DECIMALS)
    keys: list[_Object] = []
    for frame in frames.tolist():
        key = {"frame": frame + 1, "time": (frame + 1) / clip.rate, "enabled": bool(goes_on[frame]), "rotation": 0}
        added = {_MAKER: track.maker(frame), **({"occluded": True} if track.occluded[frame] else {})}
        keys.append({**key, **dict(zip(_SIDES, percents[frame].tolist(), strict=True)), **added})
    for start, end in np.flatnonzero(np.diff(np.r_[False, track.unlabelled, False])).reshape(-1, 2).tolist():
        keys[max(int(np.searchsorted(frames, start)) - 1, 0)].setdefault(_UNLABELLED, []).append([start + 1, end])
    value = {"labels": [track.label], "framesCount": clip.count, "duration": clip.count / clip.rate, "sequence": keys}
    by_model = track.by_model[has_box]
    origin = "prediction" if by_model.all() else "prediction-changed" if by_model.any() else "manual"
    names = {"id": f"track-{track.id}", "type": "videorectangle", "from_name": "box", "to_name": "video"}
    return {**names, "origin": origin, "value": value}
