"""`prdimp label` without a browser, and the commands that read what it writes."""

import json
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from labelled import moving_boxes, prdimp, write, write_boxes, write_frames, write_video
from stage import box_at, ground, picture

from prdimp_ros.errors import SamError
from prdimp_ros.geometry import iou
from prdimp_ros.io.datasets import find_sequences
from prdimp_ros.io.video.writer import video_writer
from prdimp_ros.labelling.exports import Outputs
from prdimp_ros.labelling.footage import Footage
from prdimp_ros.labelling.session import Session
from prdimp_ros.models.weights import load_model
from prdimp_ros.segmentation import source
from prdimp_ros.segmentation.segmenter import Segmenter

ALONE = "--set", "second_opinion=none"
TRUTH = moving_boxes(40)


def box_on(frame):
    return "--box", ",".join(map(str, TRUTH[frame])), "--start", frame


@pytest.fixture
def video(tmp_path):
    return write_video(tmp_path / "flights/a.mp4", 6)


def test_without_the_extra_it_says_so_and_the_tracker_labels_alone(video, monkeypatch, caplog, capsys):
    monkeypatch.setattr(source, "has_extra", lambda: False)
    assert prdimp("label", video, *box_on(2)) == 0
    assert "the extra `sam` is not installed, so the tracker labels alone" in caplog.text
    assert "1 (target): 1 boxed by a person, 5 model-labelled, 0 absent, 0 in dispute" in capsys.readouterr().out
    (sequence,) = find_sequences(video.parent)
    assert iou(sequence.boxes, TRUTH[:6]).min() > 0.7 and [*sequence.labels.by_model] == [1, 1, 0, 1, 1, 1]
    assert sequence.notes == []  # the two exports say the same
    write(video.with_suffix(".json"), video.with_suffix(".json").read_text().replace('"person"', '"model"'))
    assert "only the first is read" in find_sequences(video.parent)[0].notes[0]


def test_a_folder_of_frames_gets_corrections_and_further_targets(tmp_path, caplog, capsys):
    frames = write_frames(tmp_path / "field/img", 4)
    for words in box_on(0), box_on(0), box_on(3), ("--box", "100,70,30,30", "--name", "bush"), ("--no-web",):
        assert prdimp("label", frames, *words, *ALONE) == 0
    assert f"prdimp eval {frames.parent}\n" in capsys.readouterr().out
    assert [*find_sequences(tmp_path, target_id="target")[0].labels.by_model] == [0, 1, 1, 0]
    assert [each.name for each in find_sequences(tmp_path)] == ["field.1", "field.2"]
    assert prdimp("label", frames, "--box", "1,1,9,9", *ALONE) == 2
    assert "has the box 20,30,32,28 in frame 0 already" in capsys.readouterr().err
    write_boxes(frames.parent / "groundtruth.txt", TRUTH[:4])
    assert prdimp("label", frames, "--no-web", *ALONE) == 0
    assert "groundtruth.txt is read in place of these labels" in caplog.text


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (("--start", 1), "--start needs --box or --point"),
        (("--point", "30,40"), "--point needs SAM"),
        (("--box", "1,1,9,9", "--start", 6), "there is no frame 6"),
        (("--box", "900,1,9,9"), "outside the 160x120 image"),
        (("--no-web",), "no saved work"),
        (("--no-web", "--web-port", 9), "are the page's"),
        (("--no-web", "--set", "mode=paper"), "needs both models"),
    ],
)
def test_a_refused_command_leaves_no_file(video, capsys, words, error):
    assert prdimp("label", video, *words, *ALONE) == 2
    assert error in capsys.readouterr().err and [*video.parent.iterdir()] == [video]


def test_labels_of_the_users_own_are_not_overwritten(video, capsys):
    own = write(video.with_suffix(".json"), "mine")
    assert prdimp("label", video, *box_on(0), *ALONE) == 2 and "a.json exists already" in capsys.readouterr().err
    assert own.read_text() == "mine" and {*video.parent.iterdir()} == {video, own}


STALLING = """
import sys, time
from prdimp_ros.cli.main import main
from prdimp_ros.labelling import constants, session
constants.SAVE_SECONDS, add_row = -1, session.Session.add_row
def stall(self, start, row):
    if len(self.rows(start)) == 3:
        print("three frames are done", flush=True)
        time.sleep(600)
    add_row(self, start, row)
session.Session.add_row = stall
main(sys.argv[1:])
"""


def test_a_second_run_is_refused_and_a_killed_one_resumes(video, tmp_path, capsys):
    words = [*map(str, ("label", video, *box_on(0), *ALONE))]
    with subprocess.Popen([sys.executable, "-c", STALLING, *words, "--threads=1"], stdout=subprocess.PIPE) as first:
        try:
            assert first.stdout.readline() == b"three frames are done\n"
            assert prdimp(*words) == 2 and "a.work is in use by another `prdimp label`" in capsys.readouterr().err
        finally:
            first.send_signal(signal.SIGKILL)
    with closing(Session(Footage(video), Outputs.of(video), False)) as session:
        assert sum(session.unfinished().values()) == 2
    assert prdimp(*words) == prdimp(*words, "--output", tmp_path / "whole.xml") == 0
    assert video.with_suffix(".xml").read_bytes() == (tmp_path / "whole.xml").read_bytes()
    assert sorted(path.suffix for path in video.parent.iterdir()) == [".json", ".mp4", ".work", ".xml"]


def test_with_sam_a_point_labels_the_video_and_its_failure_is_no_dispute(video, sam_folder, monkeypatch, capsys):
    def fail(*_):
        raise SamError("out of memory")

    words = "label", video, "--point", "40,46", "--start", 2, "--set", f"sam_folder={sam_folder}"
    with monkeypatch.context() as patch:
        patch.setattr(Segmenter, "follow", fail)
        assert prdimp(*words) == 2 and "out of memory" in capsys.readouterr().err
    assert prdimp(*words) == 0
    (sequence,) = find_sequences(video)
    assert sequence.labels.by_model.all() and iou(sequence.boxes, TRUTH[:6]).min() > 0.5


def test_eval_calibrate_and_train_read_the_labels_and_pass_over_frames_in_dispute(tmp_path, capsys):
    """The target is gone from frame 24 on, but a person has said so only from frame 30."""
    flights, model = tmp_path / "flights", tmp_path / "own.safetensors"
    with video_writer(video := flights / "a.mp4", 30) as add:
        for frame in range(52):
            add(picture(box_at(frame)) if frame < 24 else ground())
    with closing(Session(Footage(video), Outputs.of(video), False)) as session:
        session.set_absent(session.set_box(None, 0, box_at(0)).id, 30, 51)
    assert prdimp("label", video, "--no-web", *ALONE) == 0
    assert "23 model-labelled, 22 absent, 6 in dispute" in capsys.readouterr().out

    (sequence,) = find_sequences(flights)
    figures = []
    for guess in (np.nan,) * 4, (400, 250, 40, 40):
        boxes = sequence.boxes.copy()
        boxes[24:30] = guess
        results = write_boxes(tmp_path / "r/a.txt", boxes).parent
        assert prdimp("eval", flights, "--results", results, "--output", tmp_path / "out") == 0
        report = json.loads((tmp_path / "out/report.json").read_text())
        figures.append(report["trackers"]["r"]["figures"])
    assert figures[0] == figures[1] and figures[0]["f_score"] == pytest.approx(1, abs=1e-3)
    for text in report["model_labelled"]["warning"], (tmp_path / "out/report.html").read_text():
        assert "23 of the 23 scored boxes are model-labelled. Such labels flatter the tracker" in text

    assert prdimp("calibrate", "lite", flights, "--output", model, "--no-check", "--rounds", 1) == 0
    assert "23 of these 45 frames are model-labelled. Such labels flatter" in capsys.readouterr().out
    assert load_model(model).calibration["model_labelled_frames"] == 23

    recipe = {"run.data_root": flights, "data.own.path": ".", "run.output": tmp_path / "run", "run.device": "cpu"}
    recipe |= {"optimizer.steps": 1, "optimizer.batch": 2, "run.int8_trunk": False, "run.validation_examples": 2}
    assert prdimp("train", "finetune", *(f"{key}={value}" for key, value in recipe.items())) == 0
    assert sorted(int(path.stem) for path in (tmp_path / "run/frames").glob("*/*.jpg")) == [*range(24)]
