"""Holding footage out, judging a tuned model on it, and what a user is then given."""

import dataclasses
import json
import shutil

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labelled import moving_boxes, prdimp, scene, write, write_boxes, write_video

from prdimp_ros import Tracker
from prdimp_ros.errors import DataError, SettingError
from prdimp_ros.evaluation.scoring import figures
from prdimp_ros.evaluation.variety import play
from prdimp_ros.models.weights import load_model
from prdimp_ros.training import check, loop
from prdimp_ros.training.check_text import check_text
from prdimp_ros.training.clips import are_enough
from prdimp_ros.training.examples import ExampleSet
from prdimp_ros.training.holdout import Cut, split_footage
from prdimp_ros.training.images import ImageCache
from prdimp_ros.training.recipe import load_recipe
from prdimp_ros.training.tuning import tuned_from
from prdimp_ros.training.verdict import Change, Verdict, changes, paired_change, verdict_of

LITE = load_model("lite")


def flight(folder, count):
    """Its pictures are tiny, and differ from those of any other name."""
    picture = cv2.imencode(".png", np.resize(np.frombuffer(folder.name.encode(), np.uint8), (24, 24)))[1].tobytes()
    for frame in range(count):
        write(folder / f"{frame:04d}.png", picture)
    write_boxes(folder / "groundtruth.txt", [(4, 4, 12, 12)] * count)


def recipe_in(root, **changes):
    values = {"run.data_root": str(root), "run.output": str(root / "run"), "run.device": "cpu"}
    return load_recipe("finetune", values | {key.replace("__", "."): value for key, value in changes.items()})


def trained(split):
    return {sequence.name for sequences in split.training.values() for sequence in sequences}


def judged(split):
    return {clip.run.source.name for clip in split.clips}


def test_whole_videos_are_held_out_with_their_copies_and_parts(tmp_path):
    for name in "a", "b", "c", "d":
        for part in 1, 2:
            flight(tmp_path / "flights" / f"{name}_{part}", 50)
        shutil.copytree(tmp_path / "flights" / f"{name}_1", tmp_path / "flights" / f"copy of {name}")
    split = split_footage(recipe_in(tmp_path, check__one_video="a_*, b_*, c_*, d_*"))
    name = min(judged(split) - {f"copy of {name}" for name in "abcd"})[0]
    assert judged(split) == {f"{name}_1", f"{name}_2", f"copy of {name}"}
    assert len(trained(split)) == 9 and trained(split).isdisjoint(judged(split))


def test_of_one_video_the_end_is_held_out_after_a_gap_and_never_drawn(tmp_path, monkeypatch):
    flight(tmp_path / "flights" / "only", 250)
    rows = [(frame + 1, who, 2 + 11 * who, 4, 9, 12, 1, 1, 1) for frame in range(250) for who in (0, 1)]
    write_boxes(tmp_path / "flights" / "only" / "groundtruth.txt", rows)
    split = split_footage(recipe := recipe_in(tmp_path))
    assert split.held_out == [Cut("only", 120, 150)] and judged(split) == trained(split) == {"only.0", "only.1"}
    assert min(clip.run.numbers[0] for clip in split.clips) == 150
    assert (len(split.clips), len({clip.stretch for clip in split.clips})) == (8, 4)
    read, drawn = ImageCache.read, []
    monkeypatch.setattr(ImageCache, "read", lambda self, path: drawn.append(int(path.stem)) or read(self, path))
    examples = ExampleSet(recipe.data, recipe.examples, recipe.run, split.training)
    for index in range(20):
        examples[index]
    assert 100 < max(drawn) < 120


def test_a_resumed_run_keeps_its_split_and_is_not_judged_on_what_it_has_seen(tmp_path, caplog):
    for name in "abc":
        flight(tmp_path / "flights" / name, 100)
    first = split_footage(recipe_in(tmp_path))
    (held,), seen = judged(first), min(trained(first))
    (tmp_path / "flights" / held).rename(tmp_path / "flights" / "renamed")
    for name in "defgh":
        flight(tmp_path / "flights" / name, 100)
    again = split_footage(recipe_in(tmp_path, validation__v__path=f"flights/{seen}"), first.record, True)
    assert judged(again) == {"renamed"} and len(trained(again)) == 7 and "also trained on" in caplog.text
    shutil.rmtree(tmp_path / "flights" / "renamed")
    assert split_footage(recipe_in(tmp_path), first.record, True).clips == [] and "now missing" in caplog.text
    assert split_footage(recipe_in(tmp_path), None, True).clips == []


def test_validation_is_judged_on_and_kept_from_training_but_a_general_set_is_not(tmp_path):
    for name in "flights/a", "flights/b", "flights/c", "general/x", "general/y", "general/z":
        flight(tmp_path / name, 100)
    split = split_footage(recipe_in(tmp_path, validation__v__path="flights/b"))
    assert (judged(split), trained(split), split.is_given) == ({"b"}, {"a", "c"}, True)
    split = split_footage(recipe_in(tmp_path, validation__v__path="flights", data__more__path="general"))
    assert judged(split) < set("abc") and trained(split) == set("abcxyz") - judged(split) and not split.is_given
    assert judged(split_footage(recipe_in(tmp_path, data__more__path="general", check__data="more"))) < set("xyz")
    with pytest.raises(SettingError, match=r"check\.data names 'mroe'"):
        recipe_in(tmp_path, check__data="mroe")


def test_too_little_footage_is_all_trained_on_and_much_is_sampled(tmp_path):
    flight(tmp_path / "flights" / "short", 200)
    split = split_footage(recipe_in(tmp_path))
    assert split.clips == [] and list(split.training["own"].values()) == [0]
    flight(tmp_path / "long", 1000)
    clips = split_footage(recipe_in(tmp_path, validation__v__path="long", check__most_frames=200)).clips
    assert are_enough(clips) and sum(len(clip.run.numbers) for clip in clips) == 200 < clips[-1].run.numbers[0]


@pytest.mark.parametrize("labelled", [[*range(50), *range(550, 600)], range(0, 600, 10)])
def test_labels_in_bursts_or_far_apart_can_be_judged_on(tmp_path, labelled):
    flight(tmp_path / "flights" / "a", 5)
    flight(tmp_path / "v", 600)
    write(tmp_path / "v" / "groundtruth.txt", "frame,x,y,w,h\n" + "".join(f"{n},4,4,12,12\n" for n in labelled))
    assert are_enough(split_footage(recipe_in(tmp_path, validation__v__path="v")).clips)


def test_held_out_labels_that_do_not_fit_are_refused_before_training(tmp_path):
    flight(tmp_path / "flights" / "a", 5)
    write_boxes(write_video(tmp_path / "v" / "video.mp4", 5).with_name("groundtruth.txt"), moving_boxes(120))
    with pytest.raises(DataError, match="has 120 boxes"):
        split_footage(recipe_in(tmp_path, validation__v__path="v"))


def test_a_stage_of_lite_is_checked_once_it_is_put_to_other_use(tmp_path):
    text = "run: {start_from: lite}\ncheck: {enabled: false}\ndata: {videos: {path: train}}"
    stage = str(write(tmp_path / "stage.yaml", text))
    assert not load_recipe(stage, {"run.data_root": "DATA"}).is_checked and not load_recipe("lite").is_checked
    assert load_recipe(stage, {"data.videos.path": "mine"}).is_checked
    assert load_recipe("lite_identity", {"run.start_from": "lite"}).is_checked
    assert not load_recipe("lite_identity", {"run.start_from": "lite", "check.enabled": "false"}).is_checked


def change_of(gains, units):
    return paired_change(lambda rows: 0.0, lambda rows: float(np.mean(np.array(gains)[rows])), units)


def test_the_interval_is_students_and_seldom_calls_noise_a_gain():
    # The mean is 2.5, its standard error 0.6455, and t at three degrees of freedom 3.182.
    assert change_of([1, 2, 3, 4], "abcd") == pytest.approx((0, 2.5, 0.446, 4.554), abs=1e-3)
    noise = np.random.default_rng(0).normal(size=(400, 4))
    assert 3 < sum(change_of(row, "abcd").low > 0 for row in noise) < 20


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.floats(-1, 1), min_size=2, max_size=8))
def test_more_clips_of_the_same_unit_add_no_certainty(gains):
    units = list(range(len(gains)))
    assert change_of(gains * 3, units * 3) == pytest.approx(change_of(gains, units), abs=1e-9)


@pytest.mark.parametrize(
    ("intervals", "verdict"),
    [
        ({"success_auc": (0.01, 0.05), "calibration_error": (0.01, 0.02)}, Verdict.BETTER),
        ({"success_auc": (-0.01, 0.2)}, Verdict.NO_BETTER),
        ({"success_auc": (0, 0), "wrong": (np.nan, np.nan)}, Verdict.NO_BETTER),
        ({"success_auc": (0.0001, 0.0003), "wrong": (0.0001, 0.0003)}, Verdict.NO_BETTER),
        ({"success_auc": (-0.05, -0.01)}, Verdict.WORSE),
        ({"success_auc": (0.01, 0.05), "wrong": (0.01, 0.1)}, Verdict.WORSE),
        ({"success_auc": (0.01, 0.05), "followed": (-0.1, -0.01)}, Verdict.WORSE),
    ],
)
def test_only_a_clear_gain_without_a_clear_loss_is_better(intervals, verdict):
    assert verdict_of({key: Change(0.5, 0.5, *interval) for key, interval in intervals.items()}) is verdict


def test_a_tuned_model_goes_part_of_the_way_and_keeps_the_calibration():
    moved = dataclasses.replace(LITE, tensors={k: v + 1 for k, v in LITE.tensors.items()}, calibration=None)
    tuned = tuned_from(LITE, moved, 0.25)
    np.testing.assert_allclose(tuned.tensors["values"], LITE.tensors["values"] + 0.25, atol=1e-6)
    assert tuned.calibration == LITE.calibration is not None
    other = dataclasses.replace(moved, architecture=dataclasses.replace(LITE.architecture, center_loss="l2"))
    assert tuned_from(LITE, other, 0.25) is other


@pytest.fixture
def footage(tmp_path, monkeypatch):
    """Its clips are made short, to be quick."""
    monkeypatch.setattr("prdimp_ros.training.clips.SHORTEST", 6)
    monkeypatch.setattr("prdimp_ros.training.clips.FEWEST_FRAMES", 10)
    flight(tmp_path / "flights" / "a", 5)
    for frame, image in enumerate(scene(30)):
        write(tmp_path / "held" / f"{frame:04d}.png", cv2.imencode(".png", image)[1].tobytes())
    write_boxes(tmp_path / "held" / "groundtruth.txt", moving_boxes(30))
    return tmp_path


def ruined():
    """Its proposals are too large, and its box density is upside down."""
    faults = {"score.4.weight": -LITE.tensors["score.4.weight"], "proposals.bias": LITE.tensors["proposals.bias"] + 1}
    return dataclasses.replace(LITE, tensors={**LITE.tensors, **faults})


def test_a_better_model_is_given_and_a_worse_one_is_not_and_none_is_lost(footage):
    recipe, output = recipe_in(footage, validation__v__path="held", check__backend="torch"), footage / "run"
    split, bad = split_footage(recipe), ruined()
    split.clips[0].run.source.labels.by_model[:12] = True
    write(footage / "held" / "0029.png", b"corrupt")
    record = check.check_and_write(recipe, split, bad, LITE, 1)
    best, text = (output / check.MODEL).read_bytes(), check_text(record, output)
    assert load_model(output / check.MODEL).weights_digest == LITE.weights_digest
    assert "is BETTER" in text and "10 of the 20 frames are model-labelled" in text and "0029.png" in text
    assert json.loads((output / check.RECORD).read_text()) == record and record["format_version"] == 1

    start = dataclasses.replace(LITE, notes={"another": "file"}, calibration=None)
    record = check.check_and_write(recipe, dataclasses.replace(split, clips=split.clips[:4]), start, bad, 1)
    digests = [load_model(output / name).weights_digest for name in (check.MODEL, check.TUNED)]
    assert digests == [LITE.weights_digest, bad.weights_digest]
    assert (output / record["earlier_model"]).read_bytes() == best
    assert "is WORSE" in check_text(record, output) and "NOT CALIBRATED" in check_text(record, output)


def test_a_model_without_a_calibration_gets_one_and_the_figures_are_those_of_eval(footage):
    boxes = moving_boxes(30)
    boxes[np.arange(30) % 6 > 2, 0] += 18  # so that the tracker seems to fail
    write_boxes(footage / "held" / "groundtruth.txt", boxes)
    clips = split_footage(recipe_in(footage, validation__v__path="held")).clips
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("prdimp_ros.evaluation.calibration.fit.FEWEST_OF_EACH", 5)
        blank = dataclasses.replace(LITE, calibration=None)
        model, how = check._with_calibration(blank, clips, lambda model: Tracker(model, threads=1))
    tracker = Tracker(model, threads=1)
    assert how == "fitted" and tracker.calibrated
    runs = [play(tracker, clip.run) for clip in clips]
    ours = {key: change.after for key, change in changes(runs, runs, range(len(runs))).items()}
    assert ours == pytest.approx({key: figures(runs)[key] for key in ours})


def test_the_command_holds_out_judges_and_resumes_with_the_same_split(footage, capsys, monkeypatch):
    shutil.move(footage / "held", footage / "flights" / "held")
    flight(footage / "flights" / "b", 70)
    values = [f"run.data_root={footage}", f"run.output={footage / 'run'}", "run.device=cpu", "run.int8_trunk=false"]
    values += ["optimizer.batch=2", "check.backend=torch", "run.tuned_share=0"]
    assert prdimp("train", "finetune", *values, "optimizer.steps=1") == 0
    said = capsys.readouterr().out
    assert "Held out: held." in said and "NO BETTER" in said and "STARTING model's weights" in said
    assert load_model(footage / "run" / check.MODEL).calibration == LITE.calibration

    flight(footage / "flights" / "c", 30)
    splits = []
    monkeypatch.setattr(loop, "split_footage", lambda *a, **k: splits.append(split_footage(*a, **k)) or splits[0])
    assert prdimp("train", "finetune", *values, "optimizer.steps=2", "check.enabled=false") == 0
    assert "held" in judged(splits[0]) and "c" in trained(splits[0]) and "NOT CHECKED" in capsys.readouterr().out
    assert not (footage / "run" / check.RECORD).exists()
