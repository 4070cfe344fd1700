"""The options that make many runs from labelled footage, for the commands that play them."""

import argparse
import logging
from collections.abc import Callable
from typing import Any

from prdimp_ros.cli.common import at_least
from prdimp_ros.errors import DataError, PrdimpError, SettingError
from prdimp_ros.evaluation.reel import Reel
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.evaluation.stresses import STRESSES
from prdimp_ros.evaluation.variety import LOOSE, STRESS_LENGTH, quick_subset, runs_of
from prdimp_ros.io.datasets import Sequence, select_sequences
from prdimp_ros.io.datasets.crowd import is_in_a_crowd

_log = logging.getLogger(__name__)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("more runs from the same footage")
    about = f"{', '.join(STRESSES)} or all; repeatable, or joined by commas"
    group.add_argument("--stress", type=_stresses, action="extend", default=[], metavar="KIND", help=about)
    starts = group.add_mutually_exclusive_group()
    about = "start up to N times in each sequence, evenly spread"
    starts.add_argument("--starts", type=at_least(1), default=1, metavar="N", help=about)
    starts.add_argument("--start-every", type=at_least(1), metavar="FRAMES", help="start again after this many frames")
    group.add_argument("--backward", action="store_true", help="also run from the end to the start")
    about = f"also start from a box {LOOSE} times too large, and from one a quarter off centre"
    group.add_argument("--sloppy", action="store_true", help=about)
    about = f"the most frames in a run (default: all, or {STRESS_LENGTH} with --stress)"
    group.add_argument("--length", type=at_least(2), metavar="FRAMES", help=about)
    group.add_argument("--quick", action="store_true", help="a few runs of every kind, always the same ones")
    about = "the sequences that match, such as 'group2_*', were cut from one recording; repeatable"
    group.add_argument("--one-video", action="append", default=[], metavar="PATTERN", help=about)


def _stresses(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",") if name.strip()]
    if not names or not set(names) <= {*STRESSES, "all"}:
        raise argparse.ArgumentTypeError(f"expected {', '.join(STRESSES)} or all, not {text!r}")
    return [kind for name in names for kind in (STRESSES if name == "all" else [name])]


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `runs_of` that differ from its defaults."""
    options = {
        "stresses": args.stress,
        "starts": args.starts if args.starts > 1 else None,
        "start_every": args.start_every,
        "backward": args.backward,
        "sloppy": args.sloppy,
        "length": args.length,
    }
    if args.quick and not (args.stress or args.backward or args.sloppy):
        options |= {"stresses": list(STRESSES), "backward": True, "sloppy": True}
    return {key: value for key, value in options.items() if value}


def chosen_runs(
    sequences: list[Sequence], args: argparse.Namespace, broken: Callable[[Sequence, Exception], None] | None = None
) -> list[Sequence]:
    """The runs that the options ask for; without any, a sequence is its own run.

    A sequence that cannot be read raises, or is passed to `broken`.
    """
    for pattern in args.one_video:
        for sequence in select_sequences(sequences, [pattern]):
            sequence.video = pattern
    options, reel, idle = run_options(args), Reel(), []
    runs: list[Any] = []
    for sequence in sequences:
        if not (options or args.quick or is_in_a_crowd(sequence)):
            runs.append(sequence)
            continue
        try:
            own = runs_of([sequence], reel=reel, **options)
        except (PrdimpError, OSError) as error:
            if broken is None or isinstance(error, SettingError):
                raise
            broken(sequence, error)
        else:
            runs += own
            idle += [sequence] * (not own)
    kinds = {run.kind.replace("crowd", "plain") for run in runs if isinstance(run, Run)}
    unmet = [f"{name} needs {STRESSES[name].needs}" for name in options.get("stresses", ()) if name not in kinds]
    hidden = [sequence.name for sequence in idle if not len(sequence.fair_starts())]
    if hidden:
        listed = ", ".join(hidden[:5]) + f" and {len(hidden) - 5} more" * (len(hidden) > 5)
        unmet = [f"never in plain view for long enough: {listed}", *unmet * (len(hidden) < len(sequences))]
    if len(idle) == len(sequences):
        raise DataError(f"no run can be made; {'; '.join(dict.fromkeys(unmet)) or 'more labels are needed'}")
    for reason in dict.fromkeys(unmet) if runs else ():
        _log.warning("left out: %s", reason)
    return [*quick_subset(runs)] if args.quick else runs
