"""Options that several commands share."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from prdimp_ros.errors import BoxError, DataError
from prdimp_ros.geometry import Box, checked_box
from prdimp_ros.io.bags import require_rosbags
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.io.video.streams import redacted
from prdimp_ros.options import options, parse_assignments, unknown_key
from prdimp_ros.runtime.runtime import BACKENDS
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.tracker import Tracker

LOOPBACK = "127.0.0.1"


def at_least(low: int) -> Callable[[str], int]:
    """An argparse type."""

    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < low:
            raise argparse.ArgumentTypeError(f"expected a whole number of at least {low}, not {text!r}")
        return int(text)

    return whole_number


def add_tracker_arguments(parser: argparse.ArgumentParser, several_models: bool = False) -> None:
    """`--model`, `--device`, `--backend`, `--threads` and `--set`. With several, `args.model` is a list."""
    group = parser.add_argument_group("tracker")
    if several_models:
        about = "`lite` or a model file; repeat to compare"
        group.add_argument("--model", action="append", default=[], metavar="MODEL", help=about)
    else:
        group.add_argument("--model", default="lite", help="`lite` (the default) or a model file")
    add_runtime_arguments(group)


def add_runtime_arguments(group: argparse._ActionsContainer) -> None:
    about = "auto (CUDA if there is one), cpu, cuda or cuda:N; OpenVINO also has intel-gpu and intel-npu"
    group.add_argument("--device", default="auto", help=about)
    about = "what runs the network; auto is ONNX Runtime on a CPU"
    group.add_argument("--backend", default="auto", choices=BACKENDS, help=about)
    group.add_argument("--threads", type=at_least(1), metavar="N", help="most threads to compute on")
    about = "change a tracker setting, such as mode=paper; repeatable"
    group.add_argument("--set", action="append", default=[], dest="settings", metavar="KEY=VALUE", help=about)


def chosen_settings(args: argparse.Namespace) -> dict[str, str]:
    """Only those that the user set, as a model file carries its own. Checked before anything is loaded."""
    settings = parse_assignments(args.settings)
    declared = {option.name: option for option in options(TrackerSettings)}
    for key, value in settings.items():
        if key not in declared:
            raise unknown_key(key, declared)
        declared[key].parse(value)
    return settings


def make_tracker(args: argparse.Namespace, model: str | None = None, live: bool = False) -> Tracker:
    """The `Tracker` that the options of `add_tracker_arguments` describe."""
    settings: dict[str, Any] = {"backend": args.backend, "threads": args.threads, **chosen_settings(args)}
    return Tracker(model or args.model, device=args.device, live=live, **settings)


def add_page_arguments(group: argparse._ArgumentGroup) -> None:
    about = "where the page listens (default: %(default)s, this machine only)"
    group.add_argument("--web-address", default=LOOPBACK, metavar="ADDRESS", help=about)
    about = "default: 8642, or any if that is taken"
    group.add_argument("--web-port", type=at_least(0), default=0, metavar="PORT", help=about)


def add_box_argument(parser: argparse.ArgumentParser, about: str) -> None:
    # Before Python 3.13, argparse takes the box -5,3,40,40 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("--box", metavar="X,Y,W,H", help=about)


def add_exif_argument(parser: argparse.ArgumentParser) -> None:
    about = "turn image files as their EXIF orientation says; boxes then refer to the upright picture"
    parser.add_argument("--apply-exif", action="store_true", help=about)


def add_target_arguments(parser: argparse.ArgumentParser) -> None:
    add_box_argument(parser, "the first box in pixels (default: from a bag's init topic, or the first label)")
    add_exif_argument(parser)
    parser.add_argument("--id", help="the target's id, or an exported track's label, if there are several")
    group = parser.add_argument_group("bags")
    group.add_argument("--topic", help="the image topic, if there are several")
    group.add_argument("--init-topic", metavar="TOPIC", help="the topic with the first box (default: */init)")


def first_box(args: argparse.Namespace) -> Box | None:
    if args.box is None:
        return None
    return checked_box(_typed_numbers(args.box, 4, "--box takes four numbers X,Y,W,H"))


def first_point(args: argparse.Namespace) -> tuple[float, float] | None:
    if args.point is None:
        return None
    if args.box is not None:
        raise DataError("give --box or --point, not both")
    x, y = _typed_numbers(args.point, 2, "--point takes two numbers X,Y")
    if not (0 <= x < math.inf and 0 <= y < math.inf):
        raise BoxError(f"the point {x:g},{y:g} is outside the image")
    return x, y


def _typed_numbers(typed: str, count: int, form: str) -> list[float]:
    """Separated by commas, spaces or semicolons. `form` says what is expected."""
    text = typed.strip().strip("()[]")
    words = text.replace(",", ".").split(";") if ";" in text else re.split(r"\s*,\s*|\s+", text.strip())
    with suppress(ValueError):
        if len(words) == count:
            return list(map(float, words))
    raise BoxError(f"{form}, not {typed!r}")


def open_bag(path: Path, args: argparse.Namespace, truth: str | None = None) -> Sequence:
    require_rosbags()
    from prdimp_ros.io.bags.sequence import BagChoices, BagSequence

    return BagSequence(path, BagChoices(args.topic, args.init_topic, truth, args.id), first_box(args))


def refuse_bag_arguments(source: object, args: argparse.Namespace) -> None:
    if args.topic or args.init_topic:
        raise DataError(f"{redacted(source)} is not a bag, so it has no topics")
