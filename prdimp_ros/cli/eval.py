"""`prdimp eval`."""

import argparse
import os
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

from tqdm.contrib.logging import logging_redirect_tqdm

from prdimp_ros.cli import common
from prdimp_ros.cli.detections import add_detector_arguments, attach_chosen_detections, has_detections
from prdimp_ros.cli.runs import add_run_arguments, chosen_runs, run_options
from prdimp_ros.cli.world import add_world_arguments, attach_chosen_world, has_world, take_truth_as_poses
from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.contenders import Contender, Model, OpenCvPeer, Plan, Recorded, ResultFiles
from prdimp_ros.evaluation.peers import PEERS
from prdimp_ros.evaluation.protocols import PROTOCOLS, usual_protocol
from prdimp_ros.evaluation.report import tables
from prdimp_ros.evaluation.report.outputs import file_name, write_report
from prdimp_ros.evaluation.report.summary import summarize
from prdimp_ros.evaluation.runner import Outcome, run_all
from prdimp_ros.io.bags import bag_name, find_bags
from prdimp_ros.io.datasets import LAYOUTS, Sequence, find_sequences, select_sequences
from prdimp_ros.io.datasets.crowd import targets_of
from prdimp_ros.io.sources import find_media

_MAX_LISTED_SEQUENCES = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, help="a benchmark, a folder of sequences or bags, or a single one")
    about = "the folder for the report, and to resume from (default: runs/eval/NAME)"
    parser.add_argument("--output", type=Path, metavar="FOLDER", help=about)
    about = "labels for a single sequence: a box file, CVAT's or Label Studio's export, or a bag's Detection2D topic"
    parser.add_argument("--truth", metavar="FILE|TOPIC", help=about)
    common.add_target_arguments(parser)
    group = parser.add_argument_group("benchmarks")
    group.add_argument("--layout", choices=LAYOUTS, default="auto", help="if it is not recognised")
    group.add_argument("--split", default="", help="such as test, val, or TrackingNet's 0,1,2,3")
    about = "only these names or patterns, such as 'uav123_*,dtb70_*'; repeatable"
    group.add_argument("--sequences", action="append", default=[], metavar="PATTERNS", help=about)
    about = "by default, restart for VOT's short-term sets and one-pass for the rest"
    group.add_argument("--protocol", choices=("auto", *PROTOCOLS), default="auto", help=about)
    group.add_argument("--seeds", type=common.at_least(1), default=1, metavar="N", help="runs of a model to average")
    group.add_argument("--jobs", type=common.at_least(1), default=1, metavar="N", help="sequences at a time")
    group.add_argument("--fresh", action="store_true", help="run again what is already in the output folder")
    add_run_arguments(parser)
    add_detector_arguments(parser)
    add_world_arguments(parser, with_truth=True)
    common.add_tracker_arguments(parser, several_models=True)
    group = parser.add_argument_group("other trackers", "If no tracker is named at all, `lite` runs.")
    about = f"an OpenCV tracker ({', '.join(PEERS)}), with its model files: nano=FOLDER; repeatable"
    group.add_argument("--peer", action="append", default=[], metavar="NAME[=FILES]", help=about)
    about = "a folder of another tracker's result files, or one file; repeatable"
    group.add_argument("--results", action="append", default=[], metavar="[NAME=]PATH", help=about)
    about = "what a live node published in the bag; the topic is found by itself"
    group.add_argument("--recorded", nargs="?", const="", metavar="TOPIC", help=about)


def run(args: argparse.Namespace) -> int:
    path = Path(os.path.abspath(args.path.expanduser()))
    name = path.stem if path.is_file() and not find_bags(path) else bag_name(path)
    folder = args.output or Path("runs", "eval", file_name(name + f"-{args.split}" * bool(args.split)))
    if folder.is_file() or folder.suffix.lower() in (".mcap", ".db3", ".bag", ".csv", ".json", ".html"):
        raise DataError(f"{folder}: --output is the report's folder; `prdimp track --output` writes CSV or a bag")
    take_truth_as_poses(path, args)
    contenders, sequences = _contenders(args), _sequences(path, args)
    if len(sequences) > 1 and any(isinstance(c, ResultFiles) and c.location.is_file() for c in contenders):
        raise DataError(f"one result file cannot serve {len(sequences)} sequences; give --results a folder")
    protocol, layout = _protocol(sequences, contenders, args), sequences[0].layout
    _refuse_unused(args, sequences, contenders, protocol)
    attach_chosen_detections(sequences, args)
    if has_world(args):
        if protocol == "restart" or run_options(args) or args.quick:
            raise DataError("--target-frame and --truth-poses are for one plain pass, without restarts or more runs")
        for sequence in sequences:
            attach_chosen_world(sequence, args)
    plan = Plan(protocol, args.seeds, args.threads, folder / "store", reuse=not args.fresh, pictures=True)
    descriptions = {contender.name: contender.describe(plan) for contender in contenders}
    _check_writable(folder)
    with logging_redirect_tqdm():
        broken: list[Outcome] = []

        def note_broken(sequence: Sequence, error: Exception) -> None:
            broken.append(Outcome(sequence.name, errors=dict.fromkeys(descriptions, str(error))))

        runs = chosen_runs(sequences, args, note_broken)
        outcomes = run_all(runs, contenders, plan, args.jobs, progress=True) + broken
    facts = {"name": name, "path": str(path), "layout": layout, "protocol": protocol}
    detector = {"source": args.detections, "class": args.detector_class, "size": args.detector_size}
    report = summarize(outcomes, descriptions, **facts, detections=detector if args.detections else None)
    problems = tables.printable("\n".join(tables.errors(report)))
    if not any(outcome.runs for outcome in outcomes):
        raise DataError(problems)
    written = write_report(folder, report, outcomes)
    print(tables.printable(f"{name}: {tables.scope(report)}\n"))
    if report["trackers"]:
        groups = tables.group_table(report)
        if 1 < len(outcomes) <= _MAX_LISTED_SEQUENCES:
            print(tables.as_text(tables.sequence_table(report)), end="\n\n")
        print(tables.as_text(tables.overall_table(report)), end="\n\n")
        if groups:
            print(tables.as_text(groups), end="\n\n")
    if world := tables.world_table(report):
        print(tables.as_text(world), end="\n\n")
    if made := report["model_labelled"]:
        print(made["warning"], end="\n\n")
    print(tables.printable("\n".join(f"Wrote {file}" for file in written)), flush=True)
    if problems:
        print(f"\nNot scored:\n{problems}", file=sys.stderr)
    return 1 if problems else 0


def _protocol(sequences: list[Sequence], contenders: list[Contender], args: argparse.Namespace) -> str:
    if not (run_options(args) or args.quick):
        return usual_protocol(sequences) if args.protocol == "auto" else args.protocol
    if args.protocol == "restart":
        raise DataError("stresses, starts and sloppy boxes are scored in one pass; leave out --protocol restart")
    if any(isinstance(contender, ResultFiles | Recorded) for contender in contenders):
        raise DataError("--results and --recorded hold one plain pass; stresses and starts need --model or --peer")
    return "one-pass"


def _refuse_unused(
    args: argparse.Namespace, sequences: list[Sequence], contenders: list[Contender], protocol: str
) -> None:
    """An option that could change nothing is a misunderstanding, which a report would hide."""
    lacks_model = not any(isinstance(contender, Model) for contender in contenders)
    has_images = any(s.layout != "bag" and not s.media.is_file() for s in sequences)
    has_ids = args.truth or any(s.layout in ("bag", "mot", "plain") and not _is_bare(s) for s in sequences)
    unused = {
        "--seeds is for a --model": args.seeds > 1 and lacks_model,
        "--detections is for a --model": has_detections(args) and lacks_model,
        "--device is for a --model": args.device != "auto" and lacks_model,
        "--backend is for a --model": args.backend != "auto" and lacks_model,
        "--box is for one pass, as restarts begin on the labels": args.box and protocol == "restart",
        "--init-topic gives the first box, and so does --box": args.init_topic and args.box and args.recorded is None,
        "--split is for a benchmark's folders": args.split and all(s.layout == "bag" for s in sequences),
        "--apply-exif is for image files": args.apply_exif and not has_images,
        "--id chooses among the targets in a label file or a bag": args.id and not has_ids,
    }
    if reason := next((reason for reason, applies in unused.items() if applies), None):
        raise DataError(f"{reason}, so it would have no effect here; leave it out")


def _is_bare(sequence: Sequence) -> bool:
    """Footage without a label file. One whose labels are unusable says so itself, later."""
    return type(sequence) is Sequence and sequence.label_path is None


def _check_writable(folder: Path) -> None:
    """Now, and not after hours of tracking."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise DataError(f"cannot write in {nearest}; choose another folder with --output")


def _sequences(path: Path, args: argparse.Namespace) -> list[Sequence]:
    box = common.first_box(args)
    if args.layout == "auto" and (bags := find_bags(path)):
        sequences = _beside_bags(path, bags, args)
        # Among videos, a loose bag file is more likely an output than a recording.
        bags = [bag for bag in bags if not sequences or (bag.is_dir() and bag != path)]
        sequences += [common.open_bag(bag, args, args.truth) for bag in bags]
    else:
        common.refuse_bag_arguments(path, args)
        sequences = _unbagged(path, args)
    sequences = _selected(sequences, args)
    if len(sequences) > 1 and (box or (args.truth and sequences[0].layout == "bag" and sequences[0].label_path)):
        raise DataError(f"--box and a --truth file are for one sequence, but {path} has {len(sequences)}")
    sequences[0].first_box = box
    if repeated := [name for name, count in Counter(s.name for s in sequences).items() if count > 1]:
        raise DataError(f"{path}: several sequences are named {repeated[0]!r}; rename one")
    return sequences


def _beside_bags(path: Path, bags: list[Path], args: argparse.Namespace) -> list[Sequence]:
    if path.is_file() or (path / "metadata.yaml").is_file():
        return []
    try:
        found = find_sequences(path, "auto", args.split, args.id, args.apply_exif)
        return [sequence for sequence in found if sequence.media not in bags]
    except DataError:
        return []


def _unbagged(path: Path, args: argparse.Namespace) -> list[Sequence]:
    try:
        sequences = find_sequences(path, args.layout, args.split, None if args.truth else args.id, args.apply_exif)
    except DataError:
        if args.split or not (args.truth or args.box or path.is_file()):
            raise
        sequences = [Sequence(path.stem if path.is_file() else path.name, find_media(path), None)]
        sequences[0].apply_exif = args.apply_exif
    if not args.truth:
        return sequences
    footage = list(dict.fromkeys(sequence.footage for sequence in sequences))
    if len(footage) > 1:
        footage = _selected(footage, args)
    if len(footage) > 1:
        raise DataError(f"--box and a --truth file are for one sequence, but {path} has {len(footage)}")
    relabelled = footage[0]
    if relabelled.label_path is None:  # a crowd, or footage whose own labels cannot be used
        relabelled = Sequence(relabelled.name, find_media(relabelled.media), None)
        relabelled.rate, relabelled.apply_exif = footage[0].rate, args.apply_exif
    relabelled.label_path = Path(args.truth).expanduser()
    return targets_of(relabelled, args.id)


def _selected(sequences: list[Sequence], args: argparse.Namespace) -> list[Sequence]:
    return select_sequences(sequences, [p.strip() for text in args.sequences for p in text.split(",") if p.strip()])


def _contenders(args: argparse.Namespace) -> list[Contender]:
    others: list[Contender] = [OpenCvPeer(spec.partition("=")[0].lower(), spec) for spec in args.peer]
    for text in args.results:
        name, _, location = ("", "", text) if Path(text).exists() or "=" not in text else text.partition("=")
        path = Path(location).expanduser()
        others.append(ResultFiles(name or (path.stem if path.is_file() else path.resolve().name), path))
    if args.recorded is not None:
        others.append(Recorded("recorded", args.recorded or None))
    settings = common.chosen_settings(args)
    models = args.model or ["lite"] * (not others or bool(settings))
    contenders: list[Contender] = []
    for contender in [
        *(Model(Path(m).stem.removesuffix(".pth"), m, args.device, args.backend, settings) for m in models),
        *others,
    ]:
        name, number = contender.name, 1
        while name in [known.name for known in contenders]:
            number += 1
            name = f"{contender.name}-{number}"
        contenders.append(replace(contender, name=name))
    return contenders
