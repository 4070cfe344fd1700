"""Measures `Tracker.suggest` on the first labelled box of each sequence, for the table in `docs/picking.md`."""

import argparse
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from prdimp_ros import Box, Tracker
from prdimp_ros.evaluation.variety import SLOPPY, sloppy_box
from prdimp_ros.geometry import clip_box, iou
from prdimp_ros.io.datasets import find_sequences

JITTER = 0.15  # standard deviation of a tap, in the box's width and height: it nearly always stays in the box
JITTERED_TAPS = 4


def places(box: Box, name: str, size: tuple[int, int]) -> Iterator[tuple[str, tuple[float, ...]]]:
    yield "tap in the middle", box.center
    for error in np.random.default_rng(zlib.crc32(name.encode())).normal(0, JITTER, (JITTERED_TAPS, 2)):
        yield "tap off centre", tuple(np.clip(box.center + error * (box.w, box.h), 0, size))
    for kind in SLOPPY:
        yield f"{kind} box", clip_box(sloppy_box(box, kind, name), *size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help="folders of labelled sequences")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    tracker, rows = Tracker(threads=args.threads), defaultdict(list)
    tracker.load_sam()
    for sequence in (each for folder in args.data for each in find_sequences(folder)):
        index, label = sequence.start()
        (frame,) = sequence.frames_at([index])
        size = frame.image.shape[1], frame.image.shape[0]
        box = clip_box(label, *size)
        for kind, near in places(box, sequence.name, size):
            began, cpu_began = time.perf_counter(), time.process_time()
            overlaps = iou(tracker.suggest(frame.image, near), box)
            times = time.perf_counter() - began, time.process_time() - cpu_began
            before = iou(near, box) if len(near) == 4 else np.nan
            rows[kind].append((overlaps[0] > 0.5, overlaps.max() > 0.5, overlaps[0], before, *times))
    print("| Given | Trials | First offer | One of three | IoU of the first | IoU as given | Seconds | CPU seconds |")
    for kind, trials in rows.items():
        first, any_of, *rest = np.mean(trials, 0)
        print(f"| {kind} | {len(trials)} | {first:.0%} | {any_of:.0%} |", *(f"{value:.2f} |" for value in rest))


if __name__ == "__main__":
    main()
