"""`prdimp track`."""

import argparse
import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from prdimp_ros.cli import common
from prdimp_ros.cli.detections import add_detector_arguments, attach_chosen_detections, has_detections
from prdimp_ros.cli.progress import progress
from prdimp_ros.cli.tapping import Tap
from prdimp_ros.cli.track_outputs import Outputs, Step
from prdimp_ros.cli.world import add_world_arguments, attach_chosen_world, has_world
from prdimp_ros.errors import DataError
from prdimp_ros.io.bags import is_bag, storage_files
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.io.sources import (
    Footage,
    Source,
    bag_footage,
    find_media,
    from_bag,
    from_footage,
    from_media,
    from_start,
    is_live,
    labelled_sequence,
    open_footage,
)
from prdimp_ros.io.video.aspect import pixel_aspect
from prdimp_ros.io.video.frames import Frame
from prdimp_ros.io.video.streams import redacted
from prdimp_ros.signals import on_stop_request
from prdimp_ros.targets.ids import DEFAULT_ID
from prdimp_ros.tracking.result import State, TrackResult

_log = logging.getLogger(__name__)
Sink = Callable[[Frame, TrackResult, float], object]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a video, a folder of frames, a bag, a stream's URL, or a camera's index such as 0"
    parser.add_argument("source", help=about)
    common.add_target_arguments(parser)
    about = "in place of --box: start on the object at this pixel, as SAM or --detections outline it"
    parser.add_argument("--point", metavar="X,Y", help=about)
    about = "the frame that --box or --point is on, counted from 0"
    parser.add_argument("--start", type=common.at_least(0), metavar="FRAME", help=about)
    parser.add_argument("--frames", type=common.at_least(1), metavar="N", help="stop after this many")
    add_detector_arguments(parser)
    add_world_arguments(parser)
    group = parser.add_argument_group("output")
    about = "OUT.csv, or a bag: OUT.mcap, OUT.db3 or a new folder (default: CSV on standard output)"
    group.add_argument("--output", type=Path, metavar="OUT", help=about)
    group.add_argument("--video", type=Path, metavar="OUT.mp4", help="write the overlay; also .webm")
    about = "write the box density's views over centres and over sizes"
    group.add_argument("--box-density", type=Path, metavar="OUT.mp4", help=about)
    about = "how an output bag holds the overlay (default: raw, as the node publishes it)"
    group.add_argument("--bag-overlay", choices=("raw", "jpeg", "none"), default="raw", help=about)
    group = parser.add_argument_group("page")
    group.add_argument("--web", action="store_true", help="show the picture in a browser, and drag boxes there")
    common.add_page_arguments(group)
    common.add_tracker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    common.chosen_settings(args)
    stop = threading.Event()
    if not args.web and (args.web_address != common.LOOPBACK or args.web_port):
        raise DataError("--web-address and --web-port need --web")
    if has_detections(args) and is_live(args.source):
        raise DataError("--detections is for a recording; for a live detector, use the node")
    if has_world(args) and args.web:
        raise DataError("--target-frame does not go with --web; the page gives the --box and --start to use instead")
    if point := common.first_point(args):
        args.box = f"{point[0]},{point[1]},1,1"  # stands in until its frame is read, so that no label gives a box
    outputs = _point(args, stop, point) if args.web else _follow(args, stop, point)
    _log.info("%s", outputs.summary())
    return 130 if stop.is_set() and not is_live(args.source) else 0


def _follow(args: argparse.Namespace, stop: threading.Event, point: tuple[float, float] | None) -> Outputs:
    source, bag = _open_source(args, stop)
    footage = _with_detections(args, bag) if has_detections(args) else None
    detections = footage.recorded_detections if footage else None
    _protect_inputs(args, footage.detector.source if footage and footage.detector else None)
    if has_world(args):
        attach_chosen_world(bag, args)
    world = bag.world.start() if bag and bag.world else None
    # A live source is opened last, or its target would move on while the model loads.
    frames = islice(source.frames, source.start, None) if is_live(args.source) else from_start(source, args.source)
    tracker = common.make_tracker(args, live=is_live(args.source))
    tap = Tap(tracker, point, detections) if point else None
    remaining = source.length and max(source.length - source.start, 0)
    length = min(filter(None, (remaining, args.frames)), default=None)
    # A signal ends the run after the current frame, so that the outputs are whole.
    with on_stop_request(stop.set, even_in_background=True), ExitStack() as stack:
        outputs = Outputs(
            args, source.rate, stack, _pixel_aspect(args), stop.set, world.settings.target_frame if world else ""
        )
        is_hidden = outputs.is_printed and sys.stdout.isatty()
        for frame in stack.enter_context(progress(islice(frames, args.frames), length, is_hidden)):
            if tap and not outputs.frames:
                source = source._replace(box=tap.box(frame))
            hints = world.hints(frame) if world else {}
            began = time.perf_counter()
            if outputs.frames:
                rows = detections.at(frame.index) if detections else None
                result = tracker.update(frame.image, stamp=frame.stamp, detections=rows, **hints)
            else:
                result = tracker.init(frame.image, source.box, stamp=frame.stamp)
            name, step = args.id or DEFAULT_ID, Step(tracker, result, (time.perf_counter() - began) * 1000)
            outputs.write(frame, {name: step}, {name: world.follow(frame, result)} if world else None)
            if detections and result.state is State.TRACKING:
                detections.compare(frame.index, result.box)
            if stop.is_set():
                break
        if not outputs.frames and stop.is_set():
            raise KeyboardInterrupt  # while connecting, so there is nothing to write
        if not outputs.frames:
            raise DataError(f"{redacted(args.source)}: no readable frame from frame {source.start} on")
    if world:
        world.finish()
    return outputs


def _point(args: argparse.Namespace, stop: threading.Event, point: tuple[float, float] | None) -> Outputs:
    from prdimp_ros.cli.pointing import Pointing
    from prdimp_ros.web.server import Page

    path, box, live = Path(args.source).expanduser(), common.first_box(args), is_live(args.source)

    def open_at(first: int) -> Footage:
        if not live and is_bag(path):
            return bag_footage(common.open_bag(path, args))
        common.refuse_bag_arguments(args.source, args)
        return open_footage(args.source, args.apply_exif, stop, first=first)

    rate, footage = open_at(0).rate, None
    if has_detections(args):
        footage = _with_detections(args, common.open_bag(path, args) if is_bag(path) else None)
    detections = footage.recorded_detections if footage else None
    _protect_inputs(args, footage.detector.source if footage and footage.detector else None)
    tracker = common.make_tracker(args, live=is_live(args.source))
    tap = Tap(tracker, point, detections) if point else None
    with on_stop_request(stop.set, even_in_background=True), ExitStack() as serving, ExitStack() as files:
        outputs = Outputs(args, rate, files, _pixel_aspect(args), stop.set)
        pointing = Pointing(open_at, live, tracker, outputs, args.start or 0, detections)
        box = tap.box(pointing.frame) if tap else box
        page = serving.enter_context(closing(Page(pointing, args.web_address, args.web_port)))
        print(f"Open {page.url}", file=sys.stderr if outputs.is_printed else sys.stdout, flush=True)
        try:
            pointing.run(page, stop, box and (args.id or DEFAULT_ID, box), args.frames or math.inf)
            if not outputs.frames:
                raise KeyboardInterrupt  # there is nothing to write
            files.close()
        except BaseException as error:
            pointing.end(f"The run has stopped, and no file is written. {error}")
            raise
        written = f", and wrote {', '.join(map(str, outputs.files))}" if outputs.files else ""
        pointing.end(f"Finished{written}. {outputs.summary()}")
    return outputs


def _open_source(args: argparse.Namespace, stop: threading.Event) -> tuple[Source, Sequence | None]:
    """Also the bag, if it is one."""
    path, box, live = Path(args.source).expanduser(), common.first_box(args), is_live(args.source)
    if box is None and (live or args.start is not None):
        raise DataError(f"{'a stream or a camera' if live else '--start'} needs --box X,Y,W,H, or --web to drag one")
    if bag := None if live or not is_bag(path) else common.open_bag(path, args):
        source = from_bag(bag)
    else:
        common.refuse_bag_arguments(args.source, args)
        if live and box is not None:
            source = from_footage(open_footage(args.source, stop=stop), box)
        else:
            source = from_media(path, box, args.apply_exif, args.id)
    return source if args.start is None else source._replace(start=args.start), bag


def _with_detections(args: argparse.Namespace, bag: Sequence | None) -> Sequence:
    """The recording, with its frames numbered as they are tracked."""
    path = Path(os.path.abspath(Path(args.source).expanduser()))
    if bag is None and (args.box is not None or args.web):
        footage = Sequence(path.stem if path.is_file() else path.name, find_media(path), None)
        footage.apply_exif = args.apply_exif
    else:
        footage = bag or labelled_sequence(path, args.apply_exif, args.id).footage
    attach_chosen_detections([footage], args)
    return footage


def _protect_inputs(args: argparse.Namespace, detections: Path | str | None = None) -> None:
    source = Path(args.source).expanduser()
    inputs = []
    if not is_live(args.source):
        labels = [folder / "groundtruth.txt" for folder in (source, source.parent)]
        inputs = [*(storage_files(source) or [find_media(source)]), *filter(Path.is_file, labels)]
    inputs += [detections] if isinstance(detections, Path) else []
    taken = {path.resolve() for path in (*inputs, Path(args.model))}
    for path in filter(None, (args.output, args.video, args.box_density)):
        if path.resolve() in taken:
            raise DataError(f"{path} is an input or another output; choose another name")
        if path.is_dir() and (path.suffix or path is not args.output):
            raise DataError(f"{path} is a folder; give a file's name")
        taken.add(path.resolve())


def _pixel_aspect(args: argparse.Namespace) -> float:
    """Only a video file states one, and only pictures need it."""
    source = Path(args.source).expanduser()
    if not (args.web or args.video or args.box_density) or is_live(args.source) or is_bag(source):
        return 1.0
    media = find_media(source)
    return pixel_aspect(media) if media.is_file() else 1.0
