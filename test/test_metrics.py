"""The measures, against the got10k toolkit where it has them and against worked cases where it does not."""

import json
import math
import zipfile
from types import SimpleNamespace

import numpy as np
from got10k.experiments import ExperimentGOT10k, ExperimentOTB, ExperimentVOT
from got10k.utils.metrics import poly_iou
from hypothesis import given
from hypothesis import strategies as st
from labelled import moving_boxes, prdimp, write, write_boxes, write_frames
from pytest import approx

from prdimp_ros.evaluation import metrics
from prdimp_ros.evaluation.polygons import area, box_of_equal_area, corners, polygon_overlap
from prdimp_ros.evaluation.protocols import with_restarts
from prdimp_ros.evaluation.restarts import restart_figures, restart_score
from prdimp_ros.evaluation.scoring import Scored, figures
from prdimp_ros.evaluation.track import Answer, Event, Track
from prdimp_ros.geometry import Box, to_center_form
from prdimp_ros.io.datasets import Labels, find_sequences
from prdimp_ros.tracking.result import State


def report_figures(folder):
    return [tracker["figures"] for tracker in json.loads((folder / "report.json").read_text())["trackers"].values()]


def test_success_and_precision_agree_with_got10k():
    random = np.random.default_rng(0)
    truth = random.uniform(20, 60, (500, 4))
    boxes = np.abs(truth + random.normal(0, 12, truth.shape))
    toolkit = SimpleNamespace(nbins_iou=21, nbins_ce=51)
    success, precision = ExperimentOTB._calc_curves(toolkit, *ExperimentOTB._calc_metrics(toolkit, boxes, truth))
    assert metrics.success_curve(boxes, truth) == approx(success)
    assert metrics.precision_curve(boxes, truth) == approx(precision)
    assert metrics.success_auc(boxes, truth) == approx(success.mean())


def test_got10k_scores_our_archive_as_we_do(tmp_path, monkeypatch):
    names = ["GOT-10k_Val_000001", "GOT-10k_Val_000002"]
    write(tmp_path / "got/val/list.txt", "\n".join(names))
    for name, count in zip(names, (4, 6), strict=True):
        folder = write_frames(tmp_path / "got/val" / name, count, "{:08d}.jpg")
        truth = moving_boxes(count) + np.array([[0, 0, 0, 0], [9, 0, 0, 0], [-30, 0, 30, 0]] * 2)[:count]
        write_boxes(folder / "groundtruth.txt", truth)
        write(folder / "cover.label", "8\n" * (count - 1) + "0\n")
        for flags in ("absence", "cut_by_image"):
            write(folder / f"{flags}.label", "0\n" * count)
        write(folder / "meta_info.ini", "[METAINFO]\nresolution: (160, 120)\n")
    assert prdimp("eval", tmp_path / "got", "--seeds", 2, "--output", tmp_path / "out") == 0
    with zipfile.ZipFile(tmp_path / "out/lite-got10k.zip") as archive:
        assert archive.namelist()[:3] == [f"{names[0]}/{names[0]}_{end}.txt" for end in ("001", "002", "time")]
        archive.extractall(tmp_path / "results/GOT-10k/lite")
    monkeypatch.setattr(ExperimentGOT10k, "plot_curves", lambda *_: None)
    toolkit = ExperimentGOT10k(str(tmp_path / "got"), "val", str(tmp_path / "results"), str(tmp_path / "reports"))
    theirs, (ours,) = toolkit.report(["lite"])["lite"]["overall"], report_figures(tmp_path / "out")
    assert (ours["ao"], ours["sr50"]) == approx((theirs["ao"], theirs["sr"]), abs=1e-4)


class Drifting:
    """Slides away to the left of its first box."""

    name, is_deterministic = "drifting", True

    def init(self, image, box):
        self.box = np.array(box, float)
        return Answer(Box(*self.box))

    def update(self, image):
        self.box = self.box - (0.1, 0, 0, 0)
        return Answer(Box(*self.box))


class DriftingForToolkit(Drifting):
    def init(self, image, box):
        super().init(image, np.add(box, (0.5, 0.5, -1, -1)))  # it adds a pixel to a polygon's size

    def update(self, image):
        return np.array(super().update(image).box)


def test_the_restart_protocol_agrees_with_got10k(tmp_path, monkeypatch):
    # The toolkit was written for an older NumPy.
    monkeypatch.setattr(np, "NaN", np.nan, raising=False)
    monkeypatch.setattr("got10k.experiments.vot.poly_iou", lambda *a, **k: poly_iou(*a, **k)[0])
    turn = np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    shape = corners((-16, -14, 32, 28)) @ turn
    folder = write_frames(tmp_path / "vot/ball", 60, "{:08d}.jpg")
    write_boxes(folder / "groundtruth.txt", [(shape + np.array([12 + 1.9 * i, 60])).ravel() for i in range(60)])
    write(folder / "occlusion.tag", "0\n" * 60)
    write(tmp_path / "vot/list.txt", "ball")
    monkeypatch.setattr("got10k.datasets.VOT._download", lambda *_: None)
    toolkit = ExperimentVOT(
        str(tmp_path / "vot"), 2018, True, "supervised", str(tmp_path / "results"), str(tmp_path / "reports")
    )
    toolkit.run(DriftingForToolkit())
    with np.errstate(all="ignore"):
        theirs = toolkit.report(["drifting"])["drifting"]

    (ball,) = find_sequences(tmp_path / "vot")
    track = with_restarts(Drifting(), ball, tick=int)
    codes = (tmp_path / "results/VOT2018/drifting/baseline/ball/ball_001.txt").read_text().split()
    assert track.events.tolist() == [Event.UPDATE if "," in code else int(code) for code in codes]
    assert (
        prdimp("eval", tmp_path / "vot", "--results", tmp_path / "results/VOT2018/drifting", "--output", tmp_path) == 0
    )
    for ours in (figures([Scored(track, ball.labels, (160, 120), restarts=True)]), *report_figures(tmp_path)):
        assert ours["failures"] == theirs["robustness"] == 2
        assert ours["robustness"] == approx(100 * 2 / 60)
        assert ours["accuracy"] == approx(theirs["accuracy"], abs=1e-4)


@given(st.tuples(*[st.floats(-20, 100)] * 2, *[st.floats(1, 80)] * 2), st.floats(0, 3), st.floats(0, 90))
def test_polygon_overlap_agrees_with_got10k(box, angle, shift):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    polygon = corners((-20, -10, 40, 20)) @ turn + shift
    expected = poly_iou(np.array(box), polygon.ravel(), bound=(100, 80))[0]
    assert polygon_overlap(np.array(box), polygon, (100, 80)) == approx(expected, abs=1e-6)
    assert box_of_equal_area(polygon).size ** 2 == approx(area(polygon)) == approx(800)


def test_eao_pads_failed_runs_and_drops_short_ones():
    events = np.array([1] + [3] * 49 + [2] + [0] * 4 + [1] + [3] * 199)
    overlaps = np.select([events == 3, events == 2], [0.6, 0.0], np.nan)
    scores = [restart_score(events, overlaps), restart_score(np.array([1] + [3] * 399), np.full(400, 0.8))]
    expected = [np.mean([0.6 * 49 / (n - 1), 0.8] + [0.6] * (n <= 200)) for n in range(100, 357)]
    assert restart_figures(scores)["eao"] == approx(np.mean(expected))
    assert restart_figures(scores)["accuracy"] == approx((0.6 * (40 + 190) + 0.8 * 390) / 620)


def test_unlabelled_frames_are_left_out_and_missing_boxes_are_misses():
    truth = np.array([[0, 0, 10, 20], [np.nan] * 4, [0, 0, 10, 20]])
    boxes = np.array([[0, 4, 10, 20], [5, 5, 5, 5], [np.nan] * 4])
    assert metrics.success_auc(truth, truth) == approx(20 / 21)
    assert metrics.success_auc(boxes, truth) == approx(14 / 21 / 2)
    assert metrics.precision_curve(boxes, truth, normalised=True)[[19, 20]].tolist() == [0, 0.5]
    assert math.isnan(metrics.success_auc(boxes[1:2], truth[1:2]))


def test_long_term_score_takes_the_best_threshold():
    overlap, confidence = np.array([0.8, 0.6, 0.0, 0.1]), np.array([0.9, 0.7, 0.4, 0.2])
    score = metrics.long_term_score([(overlap, confidence, np.array([True, True, False, True]))])
    assert score == approx((0.56, 0.7, 1.4 / 3, 0.7))


def test_calibration_error_of_a_worked_case():
    confidence, hit = [0.05, 0.05, 0.95, 1.0], [False, True, True, True]
    assert metrics.expected_calibration_error(confidence, hit) == approx((0.45 + 0.025) / 2)
    assert metrics.reliability_bins(confidence, hit).frames.tolist() == [2, *[0] * 8, 2]


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), max_size=12))
def test_auroc_is_the_share_of_pairs_in_order(frames):
    pairs = [(np.sign(a - b) + 1) / 2 for a, hit in frames if hit for b, other in frames if not other]
    area_under = metrics.auroc([score for score, _ in frames], [hit for _, hit in frames])
    assert area_under == approx(metrics.mean(pairs), nan_ok=True)


def test_the_bootstrap_interval_is_the_normal_one_for_many_sequences():
    values = np.random.default_rng(1).normal(0.5, 0.2, 400)
    reach = 1.96 * values.std() / 20
    assert metrics.bootstrap_interval([*values, np.nan]) == approx(values.mean() + np.array([-reach, reach]), abs=2e-3)


def test_a_true_covariance_covers_nine_in_ten_and_beats_a_constant_one():
    random, track = np.random.default_rng(2), Track.blank(4000)
    spread = random.choice([0.5, 3.0], 4000)
    track.events[:], track.states[:], track.boxes[:] = Event.UPDATE, "tracking", (100, 100, 80, 60)
    track.covariance[:] = np.eye(4) * spread[:, None, None] ** 2
    true = to_center_form(track.boxes) + random.normal(size=(4000, 4)) * spread[:, None]
    result = figures([Scored(track, Labels.of(np.array([Box.from_center(*row) for row in true])))])
    assert result["coverage90"] == approx(0.9, abs=0.015)
    assert result["log_likelihood"] == approx(-2 * np.log(2 * np.pi * np.e) - 4 * np.log(spread).mean(), abs=0.1)
    assert result["constant_log_likelihood"] == approx(-2 * np.log(2 * np.pi * np.e * np.mean(spread**2)), abs=0.1)


def test_state_figures_of_a_worked_case():
    here, elsewhere, absent = Box(0, 0, 9, 9), Box(50, 50, 9, 9), [np.nan] * 4
    frames = [
        (here, State.TRACKING, here),  # the first box, which proves nothing
        (here, State.TRACKING, here),
        (here, State.LOST, here),  # a lost row's guess is scored
        (elsewhere, State.TRACKING, here),
        (here, State.TRACKING, absent),
        (here, State.UNCERTAIN, absent),
        (here, State.LOST, absent),
    ]
    track = Track.blank(len(frames))
    for index, (box, state, _) in enumerate(frames):
        track.record(index, Event.UPDATE if index else Event.INIT, Answer(box, state, 0.5))
    result = figures([Scored(track, Labels.of(np.array([frame[2] for frame in frames])))])
    expected = {"op50": 3 / 4, "ao": 2 / 3, "tracking_but_astray": 2 / 3, "absent_not_tracking": 2 / 3}
    expected |= {"hits_tracking": 1 / 2, "calibration_error": 1 / 6, "lost": 1 / 3}
    assert {key: result[key] for key in expected} == approx(expected)
