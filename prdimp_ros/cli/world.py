"""The options that place a bag's target in the world."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast

from prdimp_ros.errors import DataError
from prdimp_ros.io.bags import find_bags, require_rosbags
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.options import override, parse_assignments
from prdimp_ros.targets.world import WorldSettings

if TYPE_CHECKING:
    from prdimp_ros.io.bags.sequence import BagSequence

_SETTINGS = ("target_frame", "ground_height", "target_height")
_TOPICS = ("info_topic", "tf_topic", "depth_topic")


def add_world_arguments(parser: argparse.ArgumentParser, with_truth: bool = False) -> None:
    group = parser.add_argument_group("a bag's target in the world")
    about = "the tf frame to locate it in, which stands still with z up, such as odom"
    group.add_argument("--target-frame", metavar="FRAME", help=about)
    if with_truth:
        about = "its true poses, to give the error in metres; their frame is the default for --target-frame"
        group.add_argument("--truth-poses", metavar="TOPIC", help=about)
    group.add_argument("--ground-height", metavar="METRES", help="the ground's z in that frame (default: 0)")
    group.add_argument("--target-height", metavar="METRES", help="its height, if you know it")
    group.add_argument("--depth-topic", metavar="TOPIC", help="depth images that are aligned to the tracked ones")
    group.add_argument("--info-topic", metavar="TOPIC", help="the CameraInfo (default: the one beside the images)")
    group.add_argument("--tf-topic", metavar="TOPIC", help="the transforms, if the bag has several robots'")
    group.add_argument("--rectified", action="store_true", help="the images are rectified: use P instead of K and D")
    about = "change another of the world's settings, such as on_ground=false; repeatable"
    group.add_argument("--world", action="append", default=[], metavar="KEY=VALUE", help=about)


def _settings(args: argparse.Namespace) -> WorldSettings:
    named = {name: getattr(args, name) for name in _SETTINGS if getattr(args, name) is not None}
    return override(WorldSettings(), parse_assignments(args.world) | named)


def has_world(args: argparse.Namespace) -> bool:
    """Also checks the options, before anything is loaded."""
    if _settings(args).target_frame or getattr(args, "truth_poses", None):
        return True
    if args.target_frame is not None:
        raise DataError("--target-frame is empty; give a tf frame such as odom")
    if given := next((name for name in (*_SETTINGS, *_TOPICS, "rectified", "world") if getattr(args, name)), None):
        raise DataError(f"--{given.replace('_', '-')} needs --target-frame")
    return False


def take_truth_as_poses(path: Path, args: argparse.Namespace) -> None:
    """If `--truth` names a topic of poses, it means `--truth-poses`."""
    if args.truth and not args.truth_poses and (bags := find_bags(path)):
        require_rosbags()
        from prdimp_ros.io.bags.reader import Bag
        from prdimp_ros.io.bags.true_poses import POSE_TYPES

        with suppress(DataError):
            args.truth_poses, args.truth = Bag(bags[0], lambda _: None).choose(args.truth, POSE_TYPES), None


def attach_chosen_world(sequence: Sequence | None, args: argparse.Namespace) -> None:
    if sequence is None or sequence.layout != "bag":
        raise DataError("--target-frame and --truth-poses are for a bag, which has the transforms and the calibration")
    from prdimp_ros.io.bags.true_poses import POSE_TYPES, frame_of, true_positions
    from prdimp_ros.io.bags.world import BagWorld, WorldChoices

    bag, settings, truth = cast("BagSequence", sequence), _settings(args), getattr(args, "truth_poses", None)
    if truth:
        truth = bag.bag.choose(truth, POSE_TYPES)
        settings = override(settings, {"target_frame": settings.target_frame or frame_of(bag.bag, truth)})
    topics = {name: getattr(args, name) for name in _TOPICS}
    bag.world = BagWorld(bag, WorldChoices(settings, rectified=args.rectified, **topics))
    bag.world.truth = true_positions(bag.world, truth) if truth else None
