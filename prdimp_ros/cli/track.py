"""`prdimp track`."""

import argparse
import logging
import os
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from prdimp_ros.cli import common
from prdimp_ros.errors import DataError
from prdimp_ros.files import atomic_path
from prdimp_ros.io.bags import is_bag, require_rosbags, storage_files
from prdimp_ros.io.frames import Frame
from prdimp_ros.io.messages import DEFAULT_ID
from prdimp_ros.io.sources import (
    Source,
    find_media,
    from_bag,
    from_footage,
    from_media,
    from_start,
    is_live,
    open_footage,
)
from prdimp_ros.io.streams import redacted
from prdimp_ros.io.track_csv import HEADER, csv_row
from prdimp_ros.io.video_writer import video_writer
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.tracker import Tracker
from prdimp_ros.viz.density import draw_box_density
from prdimp_ros.viz.overlay import draw_overlay

_log = logging.getLogger(__name__)
Sink = Callable[[Frame, TrackResult, float], object]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a video, a folder of frames, a bag, a stream's URL, or a camera's index such as 0"
    parser.add_argument("source", help=about)
    common.add_target_arguments(parser)
    about = "the frame that --box is on, counted from 0"
    parser.add_argument("--start", type=common.at_least(0), metavar="FRAME", help=about)
    parser.add_argument("--frames", type=common.at_least(1), metavar="N", help="stop after this many")
    group = parser.add_argument_group("output")
    about = "OUT.csv, or a bag: OUT.mcap, OUT.db3 or a new folder (default: CSV on standard output)"
    group.add_argument("--output", type=Path, metavar="OUT", help=about)
    group.add_argument("--video", type=Path, metavar="OUT.mp4", help="write the overlay")
    about = "write the box density's views over centres and over sizes"
    group.add_argument("--box-density", type=Path, metavar="OUT.mp4", help=about)
    about = "how an output bag holds the overlay (default: raw, as the node publishes it)"
    group.add_argument("--bag-overlay", choices=("raw", "jpeg", "none"), default="raw", help=about)
    common.add_tracker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    common.chosen_settings(args)
    stop = threading.Event()
    source = _open_source(args, stop)
    _protect_inputs(args)
    # A live source is opened last, or its target would move on while the model loads.
    live = is_live(args.source)
    frames = islice(source.frames, source.start, None) if live else from_start(source, args.source)
    tracker = common.make_tracker(args)
    states: Counter[State] = Counter()
    total_ms, remaining = 0.0, source.length and max(source.length - source.start, 0)
    frames = islice(frames, args.frames)
    with _stop_request(stop), ExitStack() as outputs, logging_redirect_tqdm():
        sinks = _open_sinks(args, tracker, source.rate, outputs)
        hidden = True if args.output is None and sys.stdout.isatty() else None  # None: only on a terminal
        length = min(filter(None, (remaining, args.frames)), default=None)
        for frame in outputs.enter_context(tqdm(frames, total=length, unit="frame", disable=hidden)):
            began = time.perf_counter()
            if states:
                result = tracker.update(frame.image, stamp=frame.stamp)
            else:
                result = tracker.init(frame.image, source.box, stamp=frame.stamp)
            ms = (time.perf_counter() - began) * 1000
            states[result.state] += 1
            total_ms += ms
            for sink in sinks:
                sink(frame, result, ms)
            if stop.is_set():
                break
        if not states and stop.is_set():
            raise KeyboardInterrupt  # while connecting, so there is nothing to write
        if not states:
            raise DataError(f"{redacted(args.source)}: no readable frame from frame {source.start} on")
    tally = ", ".join(f"{states[state]} {state}" for state in State)
    _log.info("%d frames at %.1f a second: %s", states.total(), states.total() * 1000 / total_ms, tally)
    return 130 if stop.is_set() and not live else 0


def _open_source(args: argparse.Namespace, stop: threading.Event) -> Source:
    path, box, live = Path(args.source).expanduser(), common.first_box(args), is_live(args.source)
    if box is None and (live or args.start is not None):
        raise DataError(f"{'a stream or a camera' if live else '--start'} needs --box X,Y,W,H")
    if not live and is_bag(path):
        source = from_bag(common.open_bag(path, args))
    else:
        common.refuse_bag_arguments(args.source, args)
        if live and box is not None:
            source = from_footage(open_footage(args.source, stop=stop), box)
        else:
            source = from_media(path, box, args.apply_exif, args.id)
    return source if args.start is None else source._replace(start=args.start)


def _protect_inputs(args: argparse.Namespace) -> None:
    source = Path(args.source).expanduser()
    inputs = []
    if not is_live(args.source):
        labels = [folder / "groundtruth.txt" for folder in (source, source.parent)]
        inputs = [*(storage_files(source) or [find_media(source)]), *filter(Path.is_file, labels)]
    taken = {path.resolve() for path in (*inputs, Path(args.model))}
    for path in filter(None, (args.output, args.video, args.box_density)):
        if path.resolve() in taken:
            raise DataError(f"{path} is an input or another output; choose another name")
        if path.is_dir() and (path.suffix or path is not args.output):
            raise DataError(f"{path} is a folder; give a file's name")
        taken.add(path.resolve())


def _open_sinks(args: argparse.Namespace, tracker: Tracker, rate: float, outputs: ExitStack) -> list[Sink]:
    target_id = args.id or DEFAULT_ID
    sinks = [_result_sink(args, target_id, outputs)]
    if args.video:
        add_overlay = outputs.enter_context(video_writer(args.video, rate))
        sinks.append(lambda frame, result, _: add_overlay(draw_overlay(frame.image, {target_id: result})))
    if args.box_density:
        add = outputs.enter_context(video_writer(args.box_density, rate))
        sinks.append(lambda frame, result, _: add(draw_box_density(frame.image, result, tracker.box_density())))
    return sinks


def _result_sink(args: argparse.Namespace, target_id: str, outputs: ExitStack) -> Sink:
    path = args.output
    if path is None or str(path) in ("-", "/dev/stdout"):
        stream = sys.stdout
    elif path.is_char_device() or path.is_fifo():  # such as /dev/null, which must not be replaced
        stream = outputs.enter_context(path.open("w"))
    elif path.suffix.lower() in (".csv", ".txt"):
        stream = outputs.enter_context(outputs.enter_context(atomic_path(path)).open("w"))
    elif path.suffix.lower() in ("", ".mcap", ".db3"):
        return _bag_sink(args, target_id, outputs)
    else:
        raise DataError(f"{path}: --output takes a .csv, .mcap or .db3 file, or a folder for a ROS 2 bag")
    pending = [HEADER]  # written with the first row, so that a refused box leaves only its error

    def write(frame: Frame, result: TrackResult, ms: float) -> None:
        answer = result.state.value, result.confidence, result.box, result.covariance
        row = csv_row(frame.index, frame.stamp_ns, *answer, ms, result.velocity)
        try:
            print(*pending, row, sep="\n", file=stream, flush=stream is sys.stdout)
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            signal.raise_signal(signal.SIGINT)
        pending.clear()

    return write


def _bag_sink(args: argparse.Namespace, target_id: str, outputs: ExitStack) -> Sink:
    require_rosbags()
    from prdimp_ros.io.bags.writer import result_bag

    bag = outputs.enter_context(result_bag(args.output, target_id))

    def write(frame: Frame, result: TrackResult, _: float) -> None:
        overlay = None if args.bag_overlay == "none" else draw_overlay(frame.image, {target_id: result})
        bag.write(frame, result, overlay, jpeg=args.bag_overlay == "jpeg")

    return write


@contextmanager
def _stop_request(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C ends the run after the current frame, so that the outputs are whole. A second one aborts."""

    def request(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, request) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
