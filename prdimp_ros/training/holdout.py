"""Which footage a run learns from, and which it keeps back to be judged on."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from prdimp_ros.evaluation.metrics import rows_by_video
from prdimp_ros.evaluation.reel import Reel
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.training.clips import Clip, are_enough, clips_of
from prdimp_ros.training.recipe import Recipe
from prdimp_ros.training.recordings import Footage, survey

log = logging.getLogger(__name__)
_FEWEST_VIDEOS = 3  # for holding out whole ones; of two, that would take half of what there is to learn from
_MOST_HELD_VIDEOS = 20  # more would add little to the check, and be lost to training
_LARGEST_END = 0.4  # share of a short video that may be held out, if the recipe's is too little to judge on
_GAP_SHARE, _LEAST_GAP, _LONGEST_GAP = 0.05, 30, 150  # of a video, and in frames; neighbouring frames are near copies


class Cut(NamedTuple):
    """Training stops before frame `trained`, and judging starts at frame `held`. Both are 0 for a whole video."""

    name: str
    trained: int = 0
    held: int = 0


@dataclass(frozen=True)
class Split:
    training: dict[str, dict[Sequence, int]]
    """For each data set of sequences: those that are drawn from, and how many of their first frames. 0 is all."""
    clips: list[Clip]
    """To judge on."""
    held_out: list[Cut]
    is_given: bool
    """Whether that is the recipe's `validation`."""
    record: dict[str, Any]
    """For a checkpoint: the cuts, and all that has been trained on, by `Footage.key`."""


def split_footage(recipe: Recipe, stored: Mapping[str, Any] | None = None, has_trained: bool = False) -> Split:
    """A run that `has_trained` keeps its `stored` record. Without one, it has seen all of its data."""
    footages = survey(recipe)
    cuts = {key: Cut(*cut) for key, cut in stored["cuts"].items()} if stored else {}
    seen = set(stored["seen"]) if stored else {each.key for each in footages if each.data and has_trained}
    for key in cuts.keys() - {each.key for each in footages}:
        log.warning("%s was held out when this run began, and is now missing or changed", cuts[key].name)
    own = [each for each in footages if any(name in recipe.checked_sets for name, _ in each.data)]
    given = _usable_validation(footages, own, seen)
    if given:
        videos = {each.video for each in given}
        cuts |= {each.key: Cut(each.name) for each in footages if each.data and each.video in videos}
    elif not has_trained:
        cuts = _whole_videos(recipe, own, footages) or _ends(recipe, own)
    held = {each: Cut(each.name) for each in given} or {each: cuts[each.key] for each in own if each.key in cuts}
    for sequence in (sequence for each in held for sequence in each.sequences):
        Reel().frame(sequence.footage, 0)  # labels that do not fit their video must show now, not after training
    training: dict[str, dict[Sequence, int]] = {name: {} for name, each in recipe.data.items() if each.has_sequences}
    for footage in footages:
        cut = cuts.get(footage.key)
        for name, sequence in footage.data:
            if cut is None or (cut.trained and sequence.visible[: cut.trained].any()):
                training[name][sequence] = cut.trained if cut else 0
                seen.add(footage.key)
    record = {"cuts": {key: list(cut) for key, cut in cuts.items()}, "seen": sorted(seen)}
    return Split(training, _clips(recipe, held), list(held.values()), bool(given), record)


def _clips(recipe: Recipe, cuts: Mapping[Footage, Cut]) -> list[Clip]:
    return clips_of({footage: cut.held for footage, cut in cuts.items()}, recipe.check.most_frames)


def _usable_validation(footages: list[Footage], own: list[Footage], seen: set[str]) -> list[Footage]:
    """What is also under `data` is kept from training, unless it is too late for that or nothing would be left."""
    given = [each for each in footages if each.validation]
    trained = {each.video for each in footages if each.key in seen}
    if (videos := {each.video for each in own}) <= {each.video for each in given}:
        trained |= videos
    if names := [each.name for each in given if each.video in trained]:
        log.warning("under `validation`, but also trained on, so not judged as given: %s", ", ".join(names))
    return [each for each in given if each.video not in trained]


def _whole_videos(recipe: Recipe, own: list[Footage], footages: list[Footage]) -> dict[str, Cut]:
    """Ordered by their content's digest, which is as good as random, and the same on every machine."""
    usable = sorted((each for each in own if len(each.labelled)), key=lambda each: each.video)
    videos = [[usable[row] for row in rows] for rows in rows_by_video(each.video for each in usable)]
    wanted = min(math.ceil(recipe.check.share * len(videos)), _MOST_HELD_VIDEOS)
    room = sum(len(each.labelled) for each in usable) / 2  # frames; training keeps the larger part
    held: dict[Footage, Cut] = {}
    for video in videos if len(videos) >= _FEWEST_VIDEOS else ():
        if (frames := sum(len(each.labelled) for each in video)) <= room:
            held |= {each: Cut(each.name) for each in video}
            room, wanted = room - frames, wanted - 1
            if wanted <= 0 and are_enough(_clips(recipe, held)):
                break
    chosen = {each.video for each in held} if are_enough(_clips(recipe, held)) else set()
    return {each.key: Cut(each.name) for each in footages if each.video in chosen}


def _ends(recipe: Recipe, own: list[Footage]) -> dict[str, Cut]:
    for share in recipe.check.share, max(recipe.check.share, _LARGEST_END):
        held = {}
        for footage in (each for each in own if len(each.labelled)):
            frames = footage.labelled.tolist()
            first = frames[int((1 - share) * len(frames))]
            gap = min(max(round(_GAP_SHARE * (frames[-1] - frames[0])), _LEAST_GAP), _LONGEST_GAP)
            if first - gap > frames[0]:
                held[footage] = Cut(footage.name, first - gap, first)
        if are_enough(_clips(recipe, held)):
            return {footage.key: cut for footage, cut in held.items()}
    return {}
