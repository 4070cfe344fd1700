"""The end of a fine-tuning: both models track the held-out clips, and the new one is given only if it is better."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from prdimp_ros.errors import DataError, ImageError
from prdimp_ros.evaluation.calibration.runs import calibrated, gather_all
from prdimp_ros.evaluation.scoring import Scored
from prdimp_ros.evaluation.variety import play
from prdimp_ros.files import Batch
from prdimp_ros.models.weights import ModelFile, model_to_bytes
from prdimp_ros.tracking.confidence.calibration import UNFITTED
from prdimp_ros.tracking.tracker import Tracker
from prdimp_ros.training.clips import Clip, are_enough
from prdimp_ros.training.holdout import Split
from prdimp_ros.training.recipe import Recipe
from prdimp_ros.training.verdict import Change, Verdict, changes, losses, verdict_of

FORMAT_VERSION = 1
MODEL, TUNED, START, RECORD = "model.safetensors", "tuned.safetensors", "start.safetensors", "check.json"
_ENOUGH_VIDEOS = 5  # for an interval over videos; over fewer it would be too wide to show any gain


class _Pair(NamedTuple):
    clip: Clip
    before: Scored
    after: Scored


def check_and_write(recipe: Recipe, split: Split, start: ModelFile, tuned: ModelFile, threads: int) -> dict[str, Any]:
    """Write the models and the record of the check, and return that record."""
    make_tracker = partial(Tracker, device=recipe.run.device, backend=recipe.check.backend, threads=threads)
    pairs, unreadable = _track(split.clips, start, tuned, make_tracker) if are_enough(split.clips) else ([], [])
    pairs = pairs if are_enough([pair.clip for pair in pairs]) else []
    clips, videos = [pair.clip for pair in pairs], {pair.clip.video for pair in pairs}
    is_by_video = len(videos) >= _ENOUGH_VIDEOS
    units = [clip.video if is_by_video else clip.stretch for clip in clips]
    figures = changes([pair.before for pair in pairs], [pair.after for pair in pairs], units) if pairs else {}
    verdict = verdict_of(figures) if pairs else Verdict.UNJUDGED
    tuned = dataclasses.replace(tuned, notes=tuned.notes | {"check": verdict.value})
    given, calibration = _with_calibration(tuned if verdict is Verdict.BETTER else start, clips, make_tracker)
    files = {MODEL: model_to_bytes(given), TUNED: model_to_bytes(given if verdict is Verdict.BETTER else tuned)}
    output = Path(recipe.run.output)
    with Batch() as batch:
        record = {
            "format_version": FORMAT_VERSION,
            "verdict": verdict.value,
            "model": "tuned" if verdict is Verdict.BETTER else "start",
            "weights_sha256": {"start": start.weights_digest, "tuned": tuned.weights_digest},
            "earlier_model": _keep_earlier(batch, output, [*files.values(), model_to_bytes(start)]),
            "calibration": calibration,
            "calibrated_when_judged": start.calibration is not None and tuned.calibration is not None,
            "held_out": [cut._asdict() for cut in split.held_out],
            "held_out_by": "validation" if split.is_given else "split",
            "videos": len(videos),
            "interval_over": "videos" if is_by_video else "stretches",
            "frames": sum(int(pair.before.judged.sum()) for pair in pairs),
            "model_labelled_frames": sum(int((p.before.judged & p.before.labels.by_model).sum()) for p in pairs),
            "figures": {key: _plain(change) for key, change in figures.items()},
            "clearly_worse": losses(figures),
            "clips": [_clip_record(pair) for pair in pairs],
            "unreadable": unreadable,
        }
        for name, content in files.items():
            batch.write(output / name, content)
        batch.write(output / RECORD, json.dumps(record, indent=1, allow_nan=False))
    return record


def write_unchecked(output: Path, model: ModelFile) -> None:
    """An earlier check of this folder says nothing of this model, so its files go."""
    content = model_to_bytes(model)
    with Batch() as batch:
        if (output / RECORD).exists():
            _keep_earlier(batch, output, [content])
            batch.remove(output / RECORD)
            batch.remove(output / TUNED)
        batch.write(output / MODEL, content)


def _track(
    clips: list[Clip], start: ModelFile, tuned: ModelFile, make_tracker: Callable[[ModelFile], Tracker]
) -> tuple[list[_Pair], list[str]]:
    """Also gives the faults of the clips that could not be read."""
    unfitted = UNFITTED.to_record()  # tracks as no calibration does, but without the advice to calibrate
    trackers = [make_tracker(dataclasses.replace(m, calibration=m.calibration or unfitted)) for m in (start, tuned)]
    pairs, faults, frames = [], [], sum(len(clip.run.numbers) for clip in clips)
    with tqdm(total=2 * frames, desc="checking", unit="frame", disable=None, leave=False) as bar:
        for clip in clips:
            try:
                pairs.append(_Pair(clip, *(play(tracker, clip.run, bar.update) for tracker in trackers)))
            except (DataError, ImageError) as error:
                faults.append(f"{clip.run.name}: {error}")
    return pairs, faults


def _with_calibration(
    model: ModelFile, clips: list[Clip], make_tracker: Callable[[ModelFile], Tracker]
) -> tuple[ModelFile, str]:
    """One that it has stays: fitted to a few videos, even a single number made the confidence less true on others."""
    if model.calibration is not None:
        return model, "carried_over"
    if not clips:
        return model, "none"
    tracked = gather_all(model, make_tracker, [clip.run for clip in clips], int)
    try:
        return calibrated(model, [samples for _, samples in tracked]), "fitted"
    except DataError:  # too few failures, or successes
        return model, "none"


def _keep_earlier(batch: Batch, output: Path, kept: list[bytes]) -> str | None:
    """The model that is about to be replaced may be the best one so far, or have been calibrated since."""
    if not (output / MODEL).is_file() or (content := (output / MODEL).read_bytes()) in kept:
        return None
    name = f"earlier_{hashlib.sha256(content).hexdigest()[:8]}.safetensors"
    batch.write(output / name, content)
    return name


def _plain(change: Change) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in change._asdict().items()}


def _clip_record(pair: _Pair) -> dict[str, Any]:
    run = pair.clip.run
    place = {"sequence": run.source.name, "first": int(run.numbers[0]), "last": int(run.numbers[-1])}
    before, after = (float(each.curves["success"].mean()) for each in (pair.before, pair.after))
    return place | {"success_auc_before": before, "success_auc_after": after}
