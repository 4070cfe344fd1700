import dataclasses
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pytest
from labelled import prdimp, write_boxes
from stage import box_at, follow, ground, picture

from prdimp_ros import Tracker
from prdimp_ros.errors import DataError, ModelError
from prdimp_ros.evaluation import metrics
from prdimp_ros.evaluation.calibration.covariance import fit_covariance
from prdimp_ros.evaluation.calibration.fit import Samples, fit_calibration, fit_logistic, fit_monotone
from prdimp_ros.evaluation.calibration.runs import gather, gather_all
from prdimp_ros.evaluation.recovery import CASES, GAP, LEAD_IN, staged_frames
from prdimp_ros.geometry import iou
from prdimp_ros.io.datasets import find_sequences
from prdimp_ros.models.weights import load_model, save_model
from prdimp_ros.tracking.confidence.calibration import UNFITTED, Calibration
from prdimp_ros.tracking.confidence.features import FEATURES


def write_flight(folder, frames, hidden=range(0), seed=0):
    folder.mkdir(parents=True)
    boxes = np.array([box_at(frame) for frame in range(frames)], float)
    boxes[1:, :2] += np.random.default_rng(seed).normal(0, 1, (frames - 1, 2))
    boxes[hidden] = np.nan
    for frame in range(frames):
        cv2.imwrite(str(folder / f"{frame}.png"), ground() if frame in hidden else picture(box_at(frame)))
    write_boxes(folder / "groundtruth.txt", boxes)


def test_the_logistic_fit_finds_known_weights():
    rng = np.random.default_rng(0)
    cues = rng.normal([3, -1], [2, 0.5], (20000, 2))
    hits = rng.random(20000) < 1 / (1 + np.exp(-(0.5 + cues @ [0.4, 1.5])))
    bias, weights = fit_logistic(cues, hits, ridge=0)
    assert (bias, *weights) == pytest.approx((0.5, 0.4, 1.5), abs=0.15)


def test_a_bad_sign_never_raises_the_confidence():
    rng = np.random.default_rng(0)
    cues = rng.normal(size=(2000, 2))
    _, weights = fit_monotone(cues, cues.sum(1) > rng.logistic(size=2000), np.array([1, -1]))
    assert weights[0] > 0.5
    assert weights[1] == 0


def test_the_covariance_fit_finds_known_parts_and_cues():
    rng = np.random.default_rng(0)
    parts = np.stack([np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])]) * rng.uniform(0.5, 2, (4000, 2, 1, 1))
    cues = rng.normal(1, 1, (4000, 3))
    truth = (0.001 * parts[:, 0] + 0.004 * parts[:, 1]) * np.exp(cues @ [0.5, -0.3, -0.2])[:, None, None]
    errors = rng.normal(size=(4000, 4)) * np.sqrt(truth.diagonal(axis1=1, axis2=2))
    weights, gains = fit_covariance(parts, errors, cues, np.array([-1, 1, -1]), ridge=0)
    assert weights[1] / weights[0] == pytest.approx(4, abs=0.3)
    assert gains == pytest.approx([0.5, -0.3, 0], abs=0.05)  # the last may only widen
    assert 0.0007 < weights[0] < 0.0012


def test_heavy_tails_still_get_their_coverage():
    from prdimp_ros.evaluation.calibration_fit import fit_spreads  # the released form of the fit

    rng = np.random.default_rng(0)
    errors = rng.normal(size=(2000, 4)) * np.where(rng.random((2000, 1)) < 0.01, 3, 0.05)
    (weight,), _ = fit_spreads(np.tile(np.eye(4), (2000, 1, 1, 1)), errors, np.ones(2000))
    assert 0.87 < ((errors**2).sum(1) / weight < metrics.CHI2_90).mean() < 0.95


def test_footage_without_failures_is_refused():
    easy = Samples(np.ones(99, bool), np.zeros((99, 1)), np.ones(99, bool), np.zeros((99, 7, 4, 4)), np.zeros((99, 4)))
    with pytest.raises(DataError, match="give 99 and 0"):
        fit_calibration([easy], ["weakness"], 0.5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 4}, "newer format"),
        ({"bias": float("nan")}, "damaged"),
        ({"cues": {"luck": 1}}, "damaged"),
        ({"spreads": []}, "damaged"),
        ({"spreads": {}}, "damaged"),
        ({"weights": {}}, "damaged"),
        ({"weights": {"luck": [1, 1]}}, "damaged"),
        ({"weights": UNFITTED.weights.pairs | {"link": [float("nan"), 0]}}, "damaged"),
        ({"tight_cues": {"luck": 1}}, "damaged"),
        ({"spread_cues": {"luck": 1}}, "damaged"),
        ({"opinion_cues": {"seconded": 1}}, "damaged"),
        ({"spread_cues": {"quality": float("inf")}}, "damaged"),
    ],
)
def test_a_bad_calibration_is_named(change, cause):
    assert Calibration.from_record(UNFITTED.to_record(), FEATURES) == UNFITTED
    with pytest.raises(ModelError, match=cause):
        Calibration.from_record(UNFITTED.to_record() | change, FEATURES)


def test_a_cue_that_a_stored_calibration_lacks_has_weight_zero():
    lite = load_model("lite")
    newer = {"weights": ("distance", [0, 0]), "cues": ("quality", 0), "spreads": ("position", 0)}

    def last_result(record):
        tracker = Tracker(dataclasses.replace(lite, calibration=lite.calibration | record), "cpu", threads=1)
        result = follow(tracker, 4)[-1]
        return result.confidence, result.covariance.tolist(), result.evidence.reasons

    lacking = {
        part: {k: v for k, v in lite.calibration[part].items() if k != name} for part, (name, _) in newer.items()
    }
    zeroed = {part: lite.calibration[part] | {name: zero} for part, (name, zero) in newer.items()}
    assert last_result(lacking) == last_result(zeroed) != last_result({})
    assert last_result(lacking)[2]["distance"] == 0


def test_calibrate_stores_a_fit_and_reports_left_out_figures(tmp_path, capsys, caplog):
    for seed in range(2):
        write_flight(tmp_path / "data" / f"flight{seed}", 55, range(32, 55), seed)
    model = tmp_path / "own.safetensors"
    save_model(dataclasses.replace(load_model("lite"), calibration=None), model)
    assert prdimp("calibrate", model, tmp_path / "data", "--diagram", tmp_path / "reliability.svg") == 0
    assert "not calibrated" not in caplog.text
    line = next(line for line in capsys.readouterr().out.splitlines() if "AUROC" in line)
    assert float(line.split()[-1]) > 0.95
    assert load_model(model).calibration["frames"] == 108
    assert Tracker(model, threads=1).calibrated
    assert "<svg" in (tmp_path / "reliability.svg").read_text()


@pytest.mark.parametrize(("score", "is_kept"), [(990, True), (900, False)])
def test_fitted_weights_are_kept_unless_they_track_clearly_worse(tmp_path, monkeypatch, score, is_kept):
    write_flight(tmp_path / "data/flight", 55, range(32, 55), 0)
    scores, model = iter([1000, score]), tmp_path / "own.safetensors"
    monkeypatch.setattr("prdimp_ros.evaluation.calibration.runs.usefulness", lambda *_: next(scores))
    assert prdimp("calibrate", "lite", tmp_path / "data", "--output", model, "--no-check") == 0
    assert (load_model(model).calibration["weights"] != load_model("lite").calibration["weights"]) == is_kept


def test_the_fit_takes_no_fast_path_and_a_fast_frame_is_never_replayed(tmp_path):
    write_flight(tmp_path / "flight", 45)
    flights, tracker = find_sequences(tmp_path), partial(Tracker, threads=1)
    ((_, whole),) = gather_all(load_model("lite"), tracker, flights, int)
    mixed = gather(tracker(), flights[0], int)
    assert len(mixed.cues) == len(whole.cues) == len(whole.course.credits) == 44
    assert 34 <= len(mixed.course.credits) < 44


def test_the_workers_of_calibrate_neither_advise_it_nor_load_pytorch(tmp_path, capfd):
    write_flight(tmp_path / "flight", 2)
    blank = dataclasses.replace(load_model("lite"), calibration=None)
    assert len(gather_all(blank, partial(Tracker, device="cpu", threads=1), find_sequences(tmp_path), int, jobs=2)) == 1
    assert "not calibrated" not in capfd.readouterr().err
    program = "import sys, prdimp_ros.cli.calibrate; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--stress roll,follow", "error: --stress: the stress follow cannot be fitted on"),
        ("--stress all", "left out: the stress follow cannot be fitted on"),
        ("--no-check --diagram d.svg", "error: --diagram belongs to the left-out check"),
        ("--no-check --folds 3", "error: --folds belongs to the left-out check"),
    ],
)
def test_calibrate_names_what_it_cannot_use(tmp_path, capsys, caplog, words, message):
    write_flight(tmp_path / "flight", 2)
    assert prdimp("calibrate", "lite", tmp_path, "--output", tmp_path / "own.safetensors", *words.split()) == 2
    assert message in capsys.readouterr().err + caplog.text


def test_calibrate_never_overwrites_the_bundled_model(tmp_path, capsys):
    assert prdimp("calibrate", "lite", tmp_path) == 2
    assert "--output" in capsys.readouterr().err


def test_recovery_stages_each_interruption_and_counts(tmp_path, capsys, caplog):
    write_flight(tmp_path / "a", 64)
    write_flight(tmp_path / "b", 64)
    flight, other = find_sequences(tmp_path)
    for case in CASES:
        frames = list(staged_frames(flight, other, case))
        assert [i for i, (_, box) in enumerate(frames) if np.isnan(box[0])] == [*range(LEAD_IN, LEAD_IN + GAP)]
        image, box = frames[LEAD_IN + GAP]
        assert image[int(box[1]) + 13, int(box[0]) + 14].tolist() == [0, 230, 250]
        assert (iou(box, box_at(LEAD_IN + GAP)) == 0) == (case == "far")
    assert prdimp("recovery", tmp_path) == 0
    assert "2/2" in next(line for line in capsys.readouterr().out.splitlines() if "half an image" in line)
    assert "frozen" not in caplog.text  # the black frames are staged


def test_a_version_2_calibration_keeps_its_fit_and_gains_the_newer_cues():
    """`released/lite_909831f.json` is the metadata of that release's bundled model."""
    record = json.loads((Path(__file__).parent / "released/lite_909831f.json").read_text())["calibration"]
    old = Calibration.from_record(record, FEATURES)
    written = old.to_record()
    assert all(written[key] == record[key] for key in ("bias", "cues", "widening", "tight_cues"))
    assert written["spreads"] == record["spreads"] | {"shift": 0, "margin": 0}
    assert written["weights"].items() >= record["weights"].items()
    assert old.weights.pairs["unfound"] == UNFITTED.weights.pairs["unfound"] != (0, 0)
    assert Calibration.from_record(written, FEATURES) == old

    tracker = Tracker(dataclasses.replace(load_model("lite"), calibration=record), "cpu", threads=1)
    last = follow(tracker, 5)[-1]
    assert last.confidence > 0.7 and (np.sqrt(last.covariance.diagonal()) > 0.5).all() and last.covariance.max() < 100
