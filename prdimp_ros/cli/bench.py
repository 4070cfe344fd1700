"""`prdimp bench`."""

import argparse
import dataclasses
import json
import re
from itertools import islice
from pathlib import Path
from typing import Any

from prdimp_ros.cli import common
from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.peers import Peer
from prdimp_ros.io.sources import from_media, from_start
from prdimp_ros.io.video.streams import is_stream_url
from prdimp_ros.runtime.threads import available_cores
from prdimp_ros.speed.entrants import Entrant
from prdimp_ros.speed.race import race
from prdimp_ros.tracking.images import LONGEST_SIDE

FORMAT_VERSION = 1
_COLUMNS = {
    "start_up_ms": "start-up",
    "first_box_ms": "first box",
    "p50_ms": "p50",
    "p99_ms": "p99",
    "mean_ms": "mean",
    "all_p50_ms": "all: p50",
    "all_p99_ms": "all: p99",
    "peak_memory_mb": "peak MB",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, help="a video, a folder of frames or a sequence folder")
    common.add_box_argument(parser, "the first box in pixels (default: the first label)")
    common.add_exif_argument(parser)
    parser.add_argument("--frames", type=common.at_least(2), default=300, metavar="N", help="default: 300")
    about = "one of OpenCV's trackers, such as nano=FOLDER or mil; repeatable"
    parser.add_argument("--peer", action="append", default=[], help=about)
    about = "also time a plain eager PyTorch pass of each model, on the CPU"
    parser.add_argument("--eager", action="store_true", help=about)
    about = "also time each model on frames cut or padded to this size, such as 3840x2160; repeatable"
    parser.add_argument("--canvas", action="append", default=[], type=_size, metavar="WxH", help=about)
    parser.add_argument("--json", action="store_true", help="print JSON instead of the table")
    common.add_tracker_arguments(parser, several_models=True)


def _size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{2,5})[x×]([0-9]{2,5})", text.lower())
    if not match or max(int(match[1]), int(match[2])) > LONGEST_SIDE:
        raise argparse.ArgumentTypeError(f"expected WIDTHxHEIGHT up to {LONGEST_SIDE}, not {text!r}")
    return int(match[1]), int(match[2])


def run(args: argparse.Namespace) -> int:
    settings = common.chosen_settings(args)
    if is_stream_url(args.source):
        raise DataError("a stream never gives the same frames twice; record it, and time the recording")
    for peer in args.peer:
        Peer(peer)  # a wrong one stops the run before any timing
    rows = []
    for threads in [args.threads] if args.threads else sorted({1, available_cores()}):
        entrants = []
        for model in args.model or ["lite"]:
            plain = Entrant("model", model, threads, args.device, args.backend, settings)
            entrants += [plain, *(dataclasses.replace(plain, canvas=size) for size in args.canvas)]
            entrants += [Entrant("eager", model, threads)] * args.eager
        entrants += [Entrant("peer", peer, threads) for peer in args.peer]
        source = from_media(args.source.expanduser(), common.first_box(args), args.apply_exif)
        images = (frame.image for frame in from_start(source, args.source))
        rows += race(entrants, islice(images, args.frames), source.box)
    print(json.dumps({"format_version": FORMAT_VERSION, "results": rows}, indent=1) if args.json else table(rows))
    return 0


def table(rows: list[dict[str, Any]]) -> str:
    width = max(len(row["name"]) for row in rows) + 2
    titles = "".join(f"{title:>11}" for title in _COLUMNS.values())
    lines = [f"{'ms':<{width}}{'on':<19}threads{titles}  tracking  stages"]
    for row in rows:
        numbers = "".join(f"{row[key]:11.1f}" for key in _COLUMNS)
        stages = ", ".join(f"{name} {ms:.1f}" for name, ms in row["stage_ms"].items())
        if "over_budget" in row:
            stages += f"; over budget {row['over_budget']:.1%}"
        where, tracked = f"{row['device']} {row['backend']}", f"{row['tracking_frames']}/{row['frames']}"
        lines.append(f"{row['name']:<{width}}{where:<19}{row['threads']:7}{numbers}{tracked:>10}  {stages}".rstrip())
    return "\n".join(lines)
