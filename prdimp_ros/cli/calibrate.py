"""`prdimp calibrate`."""

import argparse
import dataclasses
import logging
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from prdimp_ros.cli.common import add_runtime_arguments, at_least, chosen_settings
from prdimp_ros.cli.detections import add_detector_arguments, attach_chosen_detections
from prdimp_ros.cli.runs import add_run_arguments, chosen_runs
from prdimp_ros.errors import DataError, ModelError, SettingError
from prdimp_ros.evaluation.calibration.runs import fold_numbers, gather_all, left_out_runs, refitted
from prdimp_ros.evaluation.metrics import reliability_bins
from prdimp_ros.evaluation.report.plots import reliability_diagram
from prdimp_ros.evaluation.scoring import Scored, confidence_and_hits, figures
from prdimp_ros.evaluation.stresses import STRESSES
from prdimp_ros.files import write_atomically
from prdimp_ros.io.datasets import find_sequences
from prdimp_ros.models.weights import load_model, save_model
from prdimp_ros.options import override
from prdimp_ros.runtime.threads import available_cores
from prdimp_ros.tracking.tracker import Tracker

log = logging.getLogger(__name__)
_SUFFIX = ".safetensors"
_FOLDS = 4  # groups of videos; each one more costs a pass over the footage
_CLOSED_LOOP = "the stress follow cannot be fitted on, as its gimbal stands between the tracker and the labels"
_FLATTERED = (
    "{model_labelled_frames:,} of these {frames:,} frames are model-labelled. Such labels flatter the tracker: they "
    "share a model's mistakes, and tend to lack the frames that it found hard. So the confidence is likely too high "
    "and the covariance too narrow, and no check on the same labels can show it."
)
_ROWS = {
    "success_auc": "success AUC",
    "calibration_error": "expected calibration error, 10 bins",
    "auroc": "AUROC of confidence for IoU > 0.5",
    "on_target_coverage90": "on the target: frames with it in the 90% region",
    "on_target_log_likelihood": "log-likelihood of their errors, nats",
    "on_target_constant_log_likelihood": "the same under the best constant covariance",
    "wide": "those with a deviation over a quarter of the box",
    "least_coverage90": "coverage in a third by width or size: least",
    "most_coverage90": "the same: most",
    "prediction_error": "three frames ahead: error over that of holding the box",
    "prediction_coverage90": "the same: frames in the 90% region",
    "tracking_but_astray": "tracking frames with IoU < 0.1",
    "absent_not_tracking": "frames with the target absent that are not tracking",
    "hits_tracking": "frames with IoU > 0.5 that are tracking",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="`lite`, a model file or one of the authors' checkpoints")
    parser.add_argument("data", metavar="DATA", type=Path, nargs="+", help="labelled footage that it did not train on")
    parser.add_argument("--output", type=Path, metavar="FILE", help=f"default: MODEL itself, if it is a {_SUFFIX} file")
    parser.add_argument("--split", default="", help="a subset of a benchmark, such as val")
    parser.add_argument("--diagram", type=Path, metavar="FILE.svg", help="write the left-out reliability diagram")
    parser.add_argument(
        "--no-check", action="store_true", help="skip the left-out check, which tracks everything again"
    )
    about = "how often to track; the association is fitted between two rounds (default: %(default)s)"
    parser.add_argument("--rounds", type=at_least(1), default=2, metavar="N", help=about)
    about = "how many groups of videos the check leaves out in turn (default: %(default)s)"
    parser.add_argument("--folds", type=at_least(2), default=_FOLDS, metavar="N", help=about)
    parser.add_argument("--jobs", type=at_least(1), default=1, metavar="N", help="processes to track in")
    add_run_arguments(parser)
    add_detector_arguments(parser)
    add_runtime_arguments(parser)


def run(args: argparse.Namespace) -> int:
    for option, is_given in ("--diagram", args.diagram), ("--folds", args.folds != _FOLDS):
        if is_given and args.no_check:
            raise SettingError(f"{option} belongs to the left-out check, which --no-check skips")
    if "follow" in args.stress and set(args.stress) != set(STRESSES):
        raise SettingError(f"--stress: {_CLOSED_LOOP}")
    model, output = load_model(args.model), (args.output or Path(args.model)).expanduser()
    if output.suffix.lower() != _SUFFIX:
        raise ModelError(f"the calibration is stored in a model file: give --output NAME{_SUFFIX}")
    model = dataclasses.replace(model, settings=override(model.settings, chosen_settings(args)))
    found = [sequence for path in args.data for sequence in find_sequences(path, split=args.split)]
    attach_chosen_detections(found, args)
    chosen = chosen_runs(found, args)
    runs = [run for run in chosen if getattr(run, "kind", "plain") != "follow"]
    if len(runs) < len(chosen):
        log.warning("left out: %s", _CLOSED_LOOP)

    threads = args.threads or (max(available_cores() // args.jobs, 1) if args.jobs > 1 else None)
    make_tracker = partial(Tracker, device=args.device, backend=args.backend, threads=threads)
    frames, blank = sum(len(run.boxes) for run in runs), dataclasses.replace(model, calibration=None)
    is_blank = model.calibration is None
    with tqdm(total=args.rounds * frames, desc="fitting", unit="frame", disable=None, leave=False) as bar:
        samples = [each for _, each in gather_all(model, make_tracker, runs, bar.update, args.jobs)]
        model = refitted(model, make_tracker, runs, samples, args.rounds, bar.update, args.jobs)
    save_model(model, output)
    videos, record = len({run.video for run in runs}), model.calibration or {}
    print(f"wrote {output}, calibrated on {record['frames']} frames of {videos} videos")
    if "model_labelled_frames" in record:
        print(_FLATTERED.format(**record))
    if args.no_check:
        return 0
    passes = 2 - is_blank + (args.rounds - 1) * (min(args.folds, videos) - 1)
    try:
        with tqdm(total=passes * frames, desc="checking", unit="frame", disable=None, leave=False) as bar:
            if not is_blank:  # the model's own calibration may have seen these videos, and has steered those tracks
                samples = [each for _, each in gather_all(blank, make_tracker, runs, bar.update, args.jobs)]
            checks = left_out_runs(blank, make_tracker, runs, samples, bar.update, args.rounds, args.folds, args.jobs)
            scored = list(checks)
    except DataError as error:
        log.warning("no left-out figures: %s", error)
    else:
        order = np.argsort(fold_numbers(runs, args.folds), kind="stable")
        _report(scored, [getattr(runs[index], "kind", "plain") for index in order], args.diagram)
    return 0


def _report(runs: list[Scored], kinds: list[str], diagram: Path | None) -> None:
    groups = {kind: [run for run, own in zip(runs, kinds, strict=True) if own == kind] for kind in kinds}
    groups = (groups if len(groups) > 1 else {}) | {"all": runs}
    columns = [figures(group) for group in groups.values()]
    print(f"{'With each video left out of its own fit:':<58}" + "".join(f"{kind:>9}" for kind in groups))
    for key, title in _ROWS.items():
        print(f"  {title:<56}" + "".join(f"{values[key]:9.3f}" for values in columns))
    if diagram:
        write_atomically(diagram, reliability_diagram({"left out": reliability_bins(*confidence_and_hits(runs))}))
