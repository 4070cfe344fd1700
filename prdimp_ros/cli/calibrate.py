"""`prdimp calibrate`."""

import argparse
import dataclasses
import logging
from pathlib import Path

from tqdm import tqdm

from prdimp_ros.cli.common import add_runtime_arguments, chosen_settings
from prdimp_ros.errors import DataError, ModelError
from prdimp_ros.evaluation.calibration.runs import calibrated, gather, left_out_runs
from prdimp_ros.evaluation.metrics import reliability_bins
from prdimp_ros.evaluation.report.plots import reliability_diagram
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
    parser.add_argument("data", metavar="DATA", type=Path, help="labelled sequences that the model did not train on")
    parser.add_argument("--output", type=Path, metavar="FILE", help=f"default: MODEL itself, if it is a {_SUFFIX} file")
    parser.add_argument("--split", default="", help="a subset of a benchmark, such as val")
    parser.add_argument("--diagram", type=Path, metavar="FILE.svg", help="write the left-out reliability diagram")
    parser.add_argument(
        "--no-check", action="store_true", help="skip the left-out check, which tracks everything again"
    )
    add_runtime_arguments(parser)


def run(args: argparse.Namespace) -> int:
    model, output = load_model(args.model), (args.output or Path(args.model)).expanduser()
    if output.suffix.lower() != _SUFFIX:
        raise ModelError(f"the calibration is stored in a model file: give --output NAME{_SUFFIX}")
    model = dataclasses.replace(model, settings=override(model.settings, chosen_settings(args)))
    sequences = find_sequences(args.data, split=args.split)

    def make_tracker(file: ModelFile) -> Tracker:
        return Tracker(file, args.device, backend=args.backend, threads=args.threads)

    frames = sum(len(sequence.boxes) for sequence in sequences)
    # The confidence steers learning and searching, so a first fit changes the tracks that it should be made on.
    passes = 2 if model.calibration is None else 1
    with tqdm(total=passes * frames, desc="fitting", unit="frame", disable=None, leave=False) as bar:
        for _ in range(passes):
            tracker = make_tracker(model)
            samples = [gather(tracker, sequence, bar.update) for sequence in sequences]
            model = calibrated(model, samples)
    save_model(model, output)
    print(f"wrote {output}, calibrated on {sum(s.judged.sum() for s in samples)} frames of {len(samples)} sequences")
    if args.no_check:
        return 0
    try:
        with tqdm(total=frames, desc="checking", unit="frame", disable=None, leave=False) as bar:
            runs = list(left_out_runs(model, make_tracker, sequences, samples, bar.update))
    except DataError as error:
        log.warning("no left-out figures: %s", error)
    else:
        _report(runs, args.diagram)
    return 0


def _report(runs: list[Scored], diagram: Path | None) -> None:
    values = figures(runs)
    print("With each sequence left out of its own fit:")
    for key, title in _ROWS.items():
        print(f"  {title:<54}{values[key]:8.3f}")
    if diagram:
        write_atomically(diagram, reliability_diagram({"left out": reliability_bins(*confidence_and_hits(runs))}))
