"""The second opinion, with the real SAM where it matters, and its masks."""

import copy
import itertools
import os
import shutil
import subprocess
import sys
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stage import HEIGHT, SIDE, WIDTH, box_at, follow, ground, picture

from prdimp_ros import Box, Mask, State, Tracker
from prdimp_ros.cli.main import main
from prdimp_ros.errors import SamError
from prdimp_ros.evaluation.calibration.opinion import fit_opinion
from prdimp_ros.geometry import iou
from prdimp_ros.segmentation.segmenter import Segmenter, shared_segmenter
from prdimp_ros.tracking.confidence.identity import OPINION_CUES, identity_of
from prdimp_ros.tracking.picture.framing import Framing
from prdimp_ros.viz.masks import DISPUTED_COLOR, draw_masks
from prdimp_ros.viz.overlay import draw_overlay
from prdimp_ros.world.camera import depth_at, depth_in_box


@pytest.fixture
def seconded(tracker, sam_folder):
    tracker.configure(second_opinion="sam2", sam_folder=sam_folder, second_opinion_every=1)
    return tracker


@pytest.fixture
def late(monkeypatch):
    """SAM answers a question only when the test calls this."""
    open_calls = []

    def submit(_, call):
        open_calls.append((call, Future()))
        return open_calls[-1][1]

    def answer():
        call, future = open_calls.pop()
        future.set_result(call())

    monkeypatch.setattr(Segmenter, "submit", submit)
    return answer


def test_its_masks_show_the_target_and_leave_the_box_alone(seconded, loaded):
    results, alone = follow(seconded, 4), follow(loaded.spawn(), 4)
    assert [result.box for result in results] == [result.box for result in alone]
    assert results[-1].evidence.cues["seconded"] > 0.5 and results[-1].identity >= alone[-1].identity
    assert alone[-1].mask is None and "seconded" not in alone[-1].evidence.cues
    for frame, result in enumerate(results):
        assert result.mask.stamp == result.stamp and result.own_mask and iou(result.mask.box, box_at(frame)) > 0.75
    twin = copy.deepcopy(seconded)
    first, second = (each.update(picture(box_at(4))) for each in (seconded, twin))
    assert first.identity == second.identity and np.array_equal(first.mask.values, second.mask.values)
    assert seconded.update(ground()).mask is None
    seconded.configure(second_opinion="none")
    assert seconded.update(picture(box_at(6))).mask is None


def test_a_late_answer_counts_for_the_tracks_of_its_own_frame(seconded, late):
    """The tracker is put on a twin. By the time that SAM objects, that twin is where the target was."""

    def scene(frame):
        return picture(Box(200 + 10 * frame, 100, SIDE, SIDE), twin(frame))

    def twin(frame):
        return Box(150 + 10 * frame, 100, SIDE, SIDE)

    seconded.init(scene(0), (200, 100, SIDE, SIDE))
    late()
    seconded.update(scene(1))
    for frame in range(2, 7):
        result = seconded.update(scene(frame))
    assert result.mask.stamp == 0 and iou(result.mask.box, (260, 100, SIDE, SIDE)) > 0.7
    tracks = seconded._target.associator.tracks
    (other,) = (track for track in tracks if track.measurement and iou(track.box, twin(6)) > 0.5)
    late()
    own, others = (seconded._target.opinion.cues(track_id) for track_id in (result.track_id, other.id))
    assert own["seconded"] > 0.5 > 0.05 > own["disputed"] and others["disputed"] > others["seconded"]


def put_on_a_twin(tracker, lose_sight=False):
    """SAM stays on the target, and the tracker is sure of a twin beside it. Yields the results from then on."""
    twin = Box(290, 100, SIDE, SIDE)
    scene = picture(Box(200, 100, SIDE, SIDE), twin)
    tracker.configure(frozen_after=0, second_opinion_every=3)
    tracker.init(scene, (200, 100, SIDE, SIDE), stamp=0)
    opinion = tracker._target.opinion
    opinion._chain.has_lost_sight, opinion._chain._offset = lose_sight, None
    tracker._target.restart(scene, twin, tracker.settings)
    tracker._target.result, tracker._target.opinion = replace(tracker._target.result, box=twin), opinion
    for frame in itertools.count(1):
        result = tracker.update(scene, stamp=frame / 10)
        assert iou(result.box, twin) > 0.7
        yield result


def test_a_dispute_suspends_tracking_and_ends_by_itself(seconded):
    results = list(itertools.islice(put_on_a_twin(seconded), 40))
    assert {result.state for result in results[4:28]} == {State.UNCERTAIN}
    assert results[10].confidence <= results[10].identity < 0.3 and results[10].evidence.cues["disputed"] > 0.5
    assert results[-1].state is State.TRACKING and results[-1].own_mask


def test_it_counts_for_less_once_it_has_lost_sight_of_the_target(seconded):
    *_, whole = itertools.islice(put_on_a_twin(seconded), 5)
    *_, broken = itertools.islice(put_on_a_twin(seconded, lose_sight=True), 5)
    assert broken.evidence.cues["disputed_after_loss"] > 0.5 and whole.identity < broken.identity < 0.9


def test_an_opinion_that_is_not_renewed_lapses(seconded):
    results = put_on_a_twin(seconded)
    assert list(itertools.islice(results, 5))[-1].state is State.UNCERTAIN
    seconded.configure(second_opinion_every=1000)
    assert list(itertools.islice(results, 22))[-1].state is State.TRACKING


@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from(list(OPINION_CUES)))
def test_agreement_never_lowers_the_identity_and_a_dispute_never_raises_it(belief, strength, cue):
    identity = identity_of(belief, {cue: strength}, OPINION_CUES)
    assert belief <= identity <= 1 if cue == "seconded" else 0 <= identity <= belief
    assert identity_of(belief, {}, OPINION_CUES) == belief


def test_the_fit_learns_whose_disputes_to_believe():
    """Here SAM is right in its disputes until it has lost the target, and then it is wrong."""
    cues = np.repeat(np.eye(3), 200, axis=0)
    weights = fit_opinion(np.full(600, 5.0), cues, cues[:, 1] == 0, OPINION_CUES)
    assert weights["disputed"] < OPINION_CUES["disputed"] and -1.5 < weights["disputed_after_loss"] <= 0
    assert fit_opinion(np.zeros(0), cues[:0], np.zeros(0, bool), weights) == weights


def test_a_mask_that_has_grown_old_is_dropped(seconded, late):
    seconded.init(picture(box_at(0)), box_at(0), stamp=0)
    late()
    masks = [seconded.update(picture(box_at(frame)), stamp=0.3 * frame).mask for frame in range(1, 6)]
    assert [mask is not None for mask in masks] == [True, True, True, False, False]


LIVE_SCRIPT = """
import sys
from stage import box_at, picture
from prdimp_ros import Tracker
from prdimp_ros.segmentation.segmenter import shared_segmenter

print("begun")
tracker = Tracker(device="cpu", threads=1, live=True, second_opinion="sam2", sam_folder=sys.argv[1])
segmenter = shared_segmenter(sys.argv[1], "cpu", True)
tracker.init(picture(box_at(0)), box_at(0))
for frame in range(1, 8):
    segmenter.submit(lambda: None).result()  # the calls take turns, so the last question is answered
    result = tracker.update(picture(box_at(frame)))
    if frame == 1:
        print(result.own_mask is not None)
        segmenter._worker._process.kill()
print(result.state, result.mask, *result.warnings)
"""


def test_beside_a_live_tracker_its_crash_costs_nothing_but_itself(sam_folder, tmp_path):
    """The script has no `__main__` guard, and must not be run again by SAM's process."""
    (script := tmp_path / "script.py").write_text(LIVE_SCRIPT)
    paths = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    said = subprocess.check_output(
        [sys.executable, script, sam_folder], env=os.environ | {"PYTHONPATH": paths}, text=True
    )
    assert said.startswith("begun\nTrue\ntracking None there is no second opinion: SAM's process crashed")


def test_a_missing_or_damaged_model_is_refused_by_name_and_live_only_warns(tracker, tmp_path, sam_folder):
    with pytest.raises(SamError, match=r"lacks config\.json and model\.safetensors"):
        tracker.configure(second_opinion="sam2", sam_folder=str(tmp_path))
    assert tracker.settings.second_opinion == "none"
    live = Tracker(device="cpu", threads=1, live=True, second_opinion="sam2", sam_folder=str(tmp_path))
    live.init(picture(box_at(0)), box_at(0))
    shared_segmenter(str(tmp_path), "cpu", True).submit(lambda: None).result()
    result = live.update(picture(box_at(1)))
    assert result.state is State.TRACKING and "lacks config.json" in result.warnings[0]
    shutil.copy(f"{sam_folder}/config.json", tmp_path)
    (tmp_path / "model.safetensors").write_bytes(b"half a download")
    with pytest.raises(SamError, match=f"SAM in {tmp_path} cannot run"):
        tracker.configure(second_opinion="sam2", sam_folder=str(tmp_path))


def test_fetch_fills_a_folder(tmp_path, sam_folder, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", os.path.normpath(f"{sam_folder}/../../.."))
    assert main(["fetch", "sam", "--output", str(tmp_path / "sam")]) == 0
    assert shared_segmenter(str(tmp_path / "sam"), "cpu", False).find() == tmp_path / "sam"


def test_without_it_nothing_of_sam_is_imported():
    script = (
        "import sys, numpy, prdimp_ros; tracker = prdimp_ros.Tracker(device='cpu', threads=1); "
        "image = numpy.zeros((99, 99), 'u1'); tracker.init(image, (9, 9, 30, 30)); tracker.update(image); "
        "print(*{'transformers', 'huggingface_hub', 'torch'} & sys.modules.keys())"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def hook(box, agrees=True):
    """A thick L along the left and the foot of its box, whose middle is empty."""
    values = np.zeros((20, 20), bool)
    values[:, :5] = values[15:] = True
    return Mask(values, Box(*box), 0.9, 0.0, agrees)


@given(st.floats(-150, 150), st.floats(-150, 150), st.floats(0.5, 200), st.floats(0.5, 200))
def test_a_masks_pixels_are_those_whose_centres_it_contains(x, y, w, h):
    mask, (rows, columns) = hook((x, y, w, h)), np.mgrid[:60, :90] + 0.5
    differing = np.argwhere(mask.to_image(90, 60) != mask.contains(columns, rows))
    assert all(abs(column + 0.5 - x) < 1e-6 or abs(row + 0.5 - y) < 1e-6 for row, column in differing)
    assert mask.contains(*mask.inner_points().T).all() and not mask.contains(x + w / 2, y + h / 2)


def test_the_depth_is_taken_inside_the_mask():
    mask = hook((100, 60, 80, 80))
    depth = np.where(mask.to_image(WIDTH, HEIGHT), 2000, 9000)[::2, ::2]
    assert depth_in_box(depth, 1e-3, mask.box, (WIDTH, HEIGHT))[0] == 9
    assert depth_at(depth, 1e-3, mask.inner_points(), (WIDTH, HEIGHT)) == (2, 0)


def test_a_mask_is_mirrored_back_and_one_in_dispute_is_drawn_but_not_published(tracker):
    (result,) = follow(tracker, 1)
    own, disputed = (copy.copy(result) for _ in range(2))
    vars(own)["mask"], vars(disputed)["mask"] = hook(result.box), hook((300, 200, 80, 80), agrees=False)
    mirrored = Framing(WIDTH, HEIGHT, (-1, 1)).result_to_user(own)
    assert np.array_equal(draw_masks((HEIGHT, WIDTH), [mirrored]), draw_masks((HEIGHT, WIDTH), [own])[:, ::-1])
    assert draw_masks((HEIGHT, WIDTH), [own, disputed]).sum() == 255 * 700
    off_color = np.abs(draw_overlay(ground(), {"": disputed})[200:280, 298:306] - np.array(DISPUTED_COLOR)).sum(2)
    assert off_color.min() < 120
