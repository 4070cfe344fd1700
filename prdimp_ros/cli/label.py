"""`prdimp label`."""

import argparse
import logging
import shlex
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from prdimp_ros.cli import common
from prdimp_ros.errors import DataError, ModelError, PrdimpError, SamError, SettingError
from prdimp_ros.geometry import Box, clip_box
from prdimp_ros.io.bags import is_bag
from prdimp_ros.io.datasets.plain import box_file_of
from prdimp_ros.io.labels.tracks import Maker
from prdimp_ros.io.sources import find_media, is_live
from prdimp_ros.io.video.streams import redacted
from prdimp_ros.labelling.exports import Outputs, own_exports, sequence_path
from prdimp_ros.labelling.footage import Footage
from prdimp_ros.labelling.page.desk import Desk
from prdimp_ros.labelling.propagation import Propagation
from prdimp_ros.labelling.session import Session, checked_name
from prdimp_ros.segmentation import source
from prdimp_ros.signals import on_stop_request
from prdimp_ros.targets.ids import DEFAULT_ID
from prdimp_ros.tracking.tracker import Tracker

_ALONE = "the tracker labels alone, by its own confidence"
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="VIDEO", help="a video, or a folder of frames")
    about = "writes NAME.xml (CVAT), NAME.json (Label Studio) and NAME.work (default: beside the footage)"
    parser.add_argument("--output", type=Path, metavar="NAME", help=about)
    about = "what the target is called in the files (default: %(default)s)"
    parser.add_argument("--name", default=DEFAULT_ID, help=about)
    common.add_exif_argument(parser)
    common.add_box_argument(parser, "label from this box, without a browser; with the same --name again, a correction")
    parser.add_argument("--point", metavar="X,Y", help="the same from a pixel on the target; needs the extra `sam`")
    about = "the frame that --box or --point is on, counted from 0"
    parser.add_argument("--start", type=common.at_least(0), metavar="FRAME", help=about)
    parser.add_argument("--no-web", action="store_true", help="only finish the saved work, and write the labels")
    group = parser.add_argument_group("page")
    common.add_page_arguments(group)
    common.add_tracker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    box, point, name = common.first_box(args), common.first_point(args), checked_name(args.name)
    has_page = not (box or point or args.no_web)
    if args.start is not None and not (box or point):
        raise SettingError("--start needs --box or --point")
    if not has_page and (args.web_address != common.LOOPBACK or args.web_port):
        raise SettingError("--web-address and --web-port are the page's, which --box, --point and --no-web leave out")
    if has_page:  # a missing extra shows before the footage is read
        from prdimp_ros.labelling.page.server import LabellingPage
    has_sam, media = _chooses_sam(args), _media(args.source)
    if point and not has_sam:
        raise SettingError("--point needs SAM to find the target's outline; give --box X,Y,W,H instead")
    outputs, stop = Outputs.of(media, args.output and args.output.expanduser()), threading.Event()
    if not outputs.work.exists():  # a long video takes minutes to read
        own_exports(outputs, ())
    with logging_redirect_tqdm(), tqdm(desc="reading", unit="frame", disable=None, leave=False) as bar:
        footage = Footage(media, args.apply_exif, bar.update)
    with closing(Session(footage, outputs, has_sam)) as session:
        frame = session.checked_frame(args.start or 0)
        box = box and clip_box(box, *footage.clip.size)
        if session.targets:
            _log.info("going on with the work in %s", outputs.work)
        elif args.no_web and not (box or point):
            raise DataError(f"{outputs.work}: there is no saved work to finish; give --box or --point")
        tracker = _tracker(args, has_sam)
        if box or point:
            _give(session, tracker, name, frame, box, point)
        with on_stop_request(stop.set, even_in_background=True):
            if has_page:
                desk = Desk(session, tracker, name)
                with closing(LabellingPage(desk, args.web_address, args.web_port)) as page:
                    print(f"Open {page.url}\nYour work is saved as you go. Press Ctrl-C here to end.", flush=True)
                    desk.work(stop)
            else:
                _track_all(session, tracker, stop.is_set)
            session.export()
        _summarize(session, args.output is None)
    return 130 if stop.is_set() and not has_page else 0


def _media(name: str) -> Path:
    path = Path(name).expanduser()
    if is_live(name) or is_bag(path):
        raise DataError(f"{redacted(name)}: only a video file or a folder of frames can be labelled")
    media = find_media(path)
    return media if media.name not in ("", "..") else media.resolve()


def _chooses_sam(args: argparse.Namespace) -> bool:
    settings = common.chosen_settings(args)
    if float(settings.get("second_opinion_every", 1)) != 1 or settings.get("mode") == "paper":
        raise SettingError("a label needs both models in every frame: leave mode and second_opinion_every as they are")
    if "second_opinion" in settings:
        has_sam = settings["second_opinion"] != "none"
        if not has_sam:
            _log.warning("without SAM %s", _ALONE)
    elif not (has_sam := source.has_extra()):
        _log.warning('the extra `sam` is not installed, so %s: pip install "prdimp_ros[sam]"', _ALONE)
    return has_sam


def _tracker(args: argparse.Namespace, has_sam: bool) -> Tracker:
    args.settings = [*args.settings, "second_opinion=none"]
    tracker = common.make_tracker(args)
    if tracker.settings.mode == "paper":
        raise ModelError(f"{args.model} is set to mode=paper, which cannot label: give --set mode=full")
    if has_sam:
        try:
            source.find(tracker.settings.sam_folder, may_download=False)
        except SamError:
            if source.has_extra() and not tracker.settings.sam_folder:
                _log.info("downloading SAM (%s, 156 MB) from Hugging Face, once", source.NAME)
        else:
            _log.info("loading SAM")
        try:
            tracker.configure(second_opinion="sam2", second_opinion_every=1)
        except ModelError as error:
            raise SamError(f"{error}. To label without SAM, give --set second_opinion=none") from None
    return tracker


def _give(
    session: Session, tracker: Tracker, name: str, frame: int, box: Box | None, point: tuple[float, float] | None
) -> None:
    """The same command again changes nothing, so it resumes."""
    named = [target for target in session.targets.values() if target.name == name]
    if len(named) > 1:
        raise PrdimpError(f"{len(named)} targets are called {name!r}: rename one on the page")
    if named and session.timeline(named[0].id).track.absent[frame]:
        raise PrdimpError(f"{name!r} is marked absent in frame {frame}; correct that on the page")
    image, maker = session.footage.reader()(frame), Maker.PERSON
    earlier = named[0].boxes.get(frame) if named else None
    if point:
        left, top, right, bottom = earlier.box.corners if earlier else (1, 1, 0, 0)
        if left <= point[0] <= right and top <= point[1] <= bottom:
            return
        if (offers := tracker.suggest(image, point)).source != "sam":
            raise PrdimpError(f"--point: {offers.reason}; give --box X,Y,W,H instead")
        box, maker = offers[0], Maker.MODEL
        _log.info("the point gives the box %s", _spelt(box))
    assert box is not None
    if earlier and earlier.box != box:
        advice = "correct it on the page, or give another --name for another target"
        raise PrdimpError(f"{name!r} has the box {_spelt(earlier.box)} in frame {frame} already; {advice}")
    session.set_box(named[0].id if named else None, frame, box, name, maker)


def _spelt(box: Box) -> str:
    return ",".join(f"{value:.5g}" for value in box)


def _track_all(session: Session, tracker: Tracker, should_stop: Callable[[], bool]) -> None:
    propagation, total = Propagation(session, tracker), sum(session.unfinished().values())
    with logging_redirect_tqdm(), tqdm(total=total, desc="tracking", unit="frame", disable=None, leave=False) as bar:
        while not should_stop() and propagation.advance():
            bar.update(total - sum(session.unfinished().values()) - bar.n)


def _summarize(session: Session, is_beside: bool) -> None:
    timelines, outputs, media = session.timelines().values(), session.outputs, session.footage.media
    for each in timelines:
        words = "{given} boxed by a person, {agreed} model-labelled, {absent} absent, {disputed} in dispute"
        counts = each.counts()
        unreached = f", {counts['unreached']} not reached" * bool(counts["unreached"])
        print(f"{each.track.id} ({each.track.label}): {words.format(**counts)}{unreached}")
    if not any(each.track.has_box.any() for each in timelines):
        print("No target has a box, so no labels are written.")
        return
    print(f"wrote {outputs.cvat} and {outputs.label_studio}")
    if session.unfinished():
        print("The tracking is not finished. Run the same command again to go on.")
    if is_beside and (other := box_file_of(media)):
        _log.warning("%s is read in place of these labels, unless you move it away or give --truth", other)
    truth = [] if is_beside and not other else ["--truth", str(outputs.cvat)]
    print(f"To score the tracker: {shlex.join(['prdimp', 'eval', str(sequence_path(media)), *truth])}")
