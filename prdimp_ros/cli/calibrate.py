"""`prdimp calibrate`."""

import argparse
import dataclasses
import logging
from pathlib import Path

from tqdm import tqdm

from prdimp_ros.cli.common import add_runtime_arguments, at_least, chosen_settings
from prdimp_ros.cli.runs import add_run_arguments, chosen_runs
from prdimp_ros.errors import DataError, ModelError
from prdimp_ros.evaluation.calibration.runs import gather, left_out_runs, refitted
from prdimp_ros.evaluation.metrics import reliability_bins
from prdimp_ros.evaluation.report.plots import reliability_diagram
from prdimp_ros.evaluation.runs import Run
from prdimp_ros.evaluation.scoring import Scored, confidence_and_hits, figures
from prdimp_ros.files import write_atomically
from prdimp_ros.io.datasets import find_sequences
from prdimp_ros.models.weights import ModelFile, load_model, save_model
from prdimp_ros.options import override
from prdimp_ros.tracking.tracker import Tracker

log = logging.getLogger(__name__)
_SUFFIX = ".safetensors"
_ROWS = {
    "success_auc": "success AUC",
    "calibration_error": "expected calibration error, 10 bins",
    "auroc": "AUROC of confidence for IoU > 0.5",
    "coverage90": "tracking frames with the true box in the 90% region",
    "log_likelihood": "log-likelihood of their errors, nats",
    "constant_log_likelihood": "the same under the best constant covariance",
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
    about = "how often to track and fit; each fit changes the tracks (default: %(default)s)"
    parser.add_argument("--rounds", type=at_least(1), default=2, metavar="N", help=about)
    about = "how many groups of videos the check leaves out in turn (default: %(default)s)"
    parser.add_argument("--folds", type=at_least(2), default=4, metavar="N", help=about)
    add_run_arguments(parser)
    add_runtime_arguments(parser)


def run(args: argparse.Namespace) -> int:
    model, output = load_model(args.model), (args.output or Path(args.model)).expanduser()
    if output.suffix.lower() != _SUFFIX:
        raise ModelError(f"the calibration is stored in a model file: give --output NAME{_SUFFIX}")
    model = dataclasses.replace(model, settings=override(model.settings, chosen_settings(args)))
    found = [sequence for path in args.data for sequence in find_sequences(path, split=args.split)]
    # A gimbal stands between the tracker and the labels, so the tracker's own boxes cannot be judged.
    runs = [run for run in chosen_runs(found, args) if not (isinstance(run, Run) and run.kind == "follow")]
    if not runs:
        raise DataError("the closed loop of `follow` cannot be fitted on; choose other stresses too")

    def make_tracker(file: ModelFile) -> Tracker:
        return Tracker(file, args.device, backend=args.backend, threads=args.threads)

    # The model's own calibration may have seen these videos, and would steer the tracks that are fitted on.
    start, frames = dataclasses.replace(model, calibration=None), sum(len(run.boxes) for run in runs)
    with tqdm(total=args.rounds * frames, desc="fitting", unit="frame", disable=None, leave=False) as bar:
        tracker = make_tracker(start)
        samples = [gather(tracker, run, bar.update) for run in runs]
        model = refitted(start, make_tracker, runs, samples, args.rounds, bar.update)
    save_model(model, output)
    videos = len({run.video for run in runs})
    print(f"wrote {output}, calibrated on {(model.calibration or {})['frames']} frames of {videos} videos")
    if args.no_check:
        return 0
    passes = 1 + (args.rounds - 1) * (min(args.folds, videos) - 1)
    try:
        with tqdm(total=passes * frames, desc="checking", unit="frame", disable=None, leave=False) as bar:
            scored = list(left_out_runs(start, make_tracker, runs, samples, bar.update, args.rounds, args.folds))
    except DataError as error:
        log.warning("no left-out figures: %s", error)
    else:
        _report(scored, args.diagram)
    return 0


def _report(runs: list[Scored], diagram: Path | None) -> None:
    values = figures(runs)
    print("With each video left out of its own fit:")
    for key, title in _ROWS.items():
        print(f"  {title:<54}{values[key]:8.3f}")
    if diagram:
        write_atomically(diagram, reliability_diagram({"left out": reliability_bins(*confidence_and_hits(runs))}))
