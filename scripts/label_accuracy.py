"""Measures `prdimp label` from the first box alone, against the true boxes of labelled sequences.

    python scripts/label_accuracy.py DATA/val OUT [--one-video PATTERN] [options of prdimp label]

The work files in OUT keep both models' answers, so a second run tracks nothing.
"""

import argparse
import sys
from contextlib import closing, redirect_stdout
from fnmatch import fnmatch
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prdimp_ros.cli.main import main
from prdimp_ros.evaluation.identity import ASTRAY, HIT
from prdimp_ros.geometry import iou
from prdimp_ros.io.datasets import Sequence, find_sequences
from prdimp_ros.labelling.footage import Footage
from prdimp_ros.labelling.marks import Start, Target
from prdimp_ros.labelling.opinions import RULE, Rule
from prdimp_ros.labelling.timeline import timeline
from prdimp_ros.labelling.work_file import WorkFile

RULES = [Rule(*each) for each in product((0.2, 0.3, 0.4, 0.5), (0, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85), (0, 0.25, 0.5))]


class Recording(NamedTuple):
    truth: np.ndarray
    target: Target
    passes: dict[Start, np.ndarray]


def record(sequence: Sequence, folder: Path, options: list[str]) -> Recording:
    (frame, box), work = sequence.start(), folder / f"{sequence.name}.work"
    words = ["label", str(sequence.media), "--box", ",".join(map(str, box)), "--start", str(frame)]
    with redirect_stdout(sys.stderr):
        if status := main([*words, "--output", str(work), *options]):
            sys.exit(status)
    with closing(WorkFile(work, Footage(sequence.media))) as file:
        return Recording(sequence.boxes, file.targets[1], file.passes)


def counts(recording: Recording, rule: Rule) -> np.ndarray:
    """Frames beside the given one; those labelled; and of these, the hits and those on something else."""
    track = timeline(recording.target, recording.passes, rule).track
    overlaps = np.nan_to_num(iou(track.boxes, recording.truth))[track.by_model]  # an absent target is a miss
    return np.array([len(track.boxes) - 1, len(overlaps), (overlaps > HIT).sum(), (overlaps < ASTRAY).sum()])


def best(table: np.ndarray, least_share: float) -> int:
    """Of (rules, sequences, 4) counts, the rule with the most hits a label, among those that label enough."""
    frames, labelled, hits, _ = table.sum(1).T
    return int(np.argmax(np.where(labelled >= least_share * frames, hits / np.maximum(labelled, 1), 0)))


def report(title: str, rows: np.ndarray) -> None:
    frames, labelled, hits, astray = rows.sum(0)
    shares = labelled / frames, hits / max(labelled, 1), astray / max(labelled, 1)
    print("{:<28}{:>6} frames, {:6.1%} labelled; IoU > 0.5: {:6.1%}, < 0.1: {:6.1%}".format(title, frames, *shares))


def run() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("out", type=Path)
    parser.add_argument("--one-video", default="", metavar="PATTERN", help="sequences that are left out together")
    parser.add_argument("--least-share", type=float, default=0.8, help="of the frames, that a chosen rule must label")
    args, options = parser.parse_known_args()
    sequences = find_sequences(args.data)
    videos = np.array([args.one_video if fnmatch(each.name, args.one_video) else each.video for each in sequences])
    recordings = [record(each, args.out, options) for each in sequences]
    shipped = np.array([counts(each, RULE) for each in recordings])
    for sequence, row in zip(sequences, shipped, strict=True):
        report(sequence.name, row[None])
    report("All", shipped)
    table = np.array([[counts(each, rule) for each in recordings] for rule in RULES])
    left_out = [table[best(table[:, videos != video], args.least_share), videos == video] for video in set(videos)]
    report("Each video left out", np.concatenate(left_out))
    print(f"Chosen on all: {RULES[best(table, args.least_share)]}")


if __name__ == "__main__":
    run()
