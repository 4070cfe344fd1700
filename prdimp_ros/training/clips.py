"""Held-out footage as clips, each tracked from a true box. Several of them show how much a difference varies."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prdimp_ros.evaluation.reel import Reel
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.geometry import Box
from prdimp_ros.training.recordings import Footage

FEWEST_STRETCHES, FEWEST_FRAMES = 4, 50
"""To judge on. With fewer stretches, an interval is over four standard errors wide on each side."""
SHORTEST = 25  # frames; in fewer, a tracker hardly leaves its first box
_LONGEST = 300  # frames; long enough to lose a target and find it again
_WANTED_STRETCHES = 8


class Clip(NamedTuple):
    run: Run
    video: str
    stretch: Hashable
    """Equal for clips that follow different targets through the same frames."""

    @property
    def labelled(self) -> int:
        """The frames after the first that have a true box."""
        return int((~np.isnan(self.run.source.boxes[self.run.numbers[1:], 0])).sum())


def clips_of(firsts: Mapping[Footage, int], most_frames: int) -> list[Clip]:
    """From each footage's first held-out frame on. If that is more than `most_frames`, an even choice of clips."""
    shown = {footage: footage.labelled[footage.labelled >= first] for footage, first in firsts.items()}
    spans = {footage: _near_labels(frames) for footage, frames in shown.items() if len(frames)}
    length = min(max(min(sum(map(len, spans.values())), most_frames) // _WANTED_STRETCHES, SHORTEST), _LONGEST)
    reel = Reel()
    clips = [clip for footage, span in spans.items() for clip in _cut(footage, span, length, reel)]
    frames = sum(len(clip.run.numbers) for clip in clips)
    if frames <= most_frames:
        return clips
    count = max(len(clips) * most_frames // frames, _WANTED_STRETCHES)
    return [clips[index] for index in np.unique(np.linspace(0, len(clips) - 1, count).round().astype(int))]


def are_enough(clips: list[Clip]) -> bool:
    stretches = {clip.stretch for clip in clips}
    return len(stretches) >= FEWEST_STRETCHES and sum(clip.labelled for clip in clips) >= FEWEST_FRAMES


def _near_labels(labelled: np.ndarray) -> np.ndarray:
    """The frames from the first label to the last, less the long gaps, which would make stretches without a label."""
    frames = np.arange(labelled[0], labelled[-1] + 1)
    return frames[frames - labelled[np.searchsorted(labelled, frames, "right") - 1] <= SHORTEST // 2]


def _cut(footage: Footage, span: np.ndarray, length: int, reel: Reel) -> Iterator[Clip]:
    edges = [int(part[0]) for part in np.array_split(span, max(len(span) // length, 1))]
    edges.append(int(span[-1]) + 1 + length)  # the frames after the target has left show wrong claims
    fair = {sequence: sequence.fair_starts() for sequence in footage.sequences}
    for begin, end in pairwise(edges):
        for sequence, starts in fair.items():
            for first in starts[starts >= begin][:1].tolist():
                numbers = np.arange(first, min(end, sequence.last_frame() + 1))
                if len(numbers) > SHORTEST // 2:
                    name, box = f"{sequence.name}@{first}", Box(*sequence.boxes[first].tolist())
                    run = Run(name, "plain", sequence, numbers, box, reel=reel)
                    if (clip := Clip(run, footage.video, (footage.key, begin))).labelled:
                        yield clip
