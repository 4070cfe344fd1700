"""The tracker among look-alikes, under a moving camera and with uneven frames, on drawn scenes."""

import json
import logging
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
import safetensors.numpy
from stage import HEIGHT, SIDE, WIDTH, badge, box_at, follow, ground, picture

from prdimp_ros import Box, PrdimpError, State, Tracker, update_together
from prdimp_ros.geometry import Crop, iou
from prdimp_ros.models.weights import load_model
from prdimp_ros.runtime import onnx_engine
from prdimp_ros.runtime.sessions import open_session
from prdimp_ros.tracking import pipeline
from prdimp_ros.tracking.association.constants import CONFIRMING_HITS, MERGE_SECONDS
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.measurement.candidates import NETWORK, Detection
from prdimp_ros.tracking.measurement.embedding import embed
from prdimp_ros.tracking.tracker import submit_together


def crossing(frame):
    return Box(100 + 5 * frame, 130, SIDE, SIDE), Box(340 - 5 * frame, 140, SIDE, SIDE)


def with_cousin(image, box):
    image[box.y : box.y + SIDE, box.x : box.x + SIDE] = badge()[..., [0, 2, 1]] // (1, 2, 1)
    return image


def test_a_twin_that_crosses_in_front_is_not_followed(tracker):
    tracker.init(picture(*crossing(0)), crossing(0)[0])
    results = [tracker.update(picture(*crossing(frame))) for frame in range(1, 50)]
    for frame, result in enumerate(results, 1):
        assert result.state is not State.TRACKING or iou(result.box, crossing(frame)[0]) > 0.1
    assert iou(results[-1].box, crossing(49)[0]) > 0.6
    assert min(result.confidence for result in results[20:30]) < results[5].confidence - 0.2


def test_two_targets_keep_off_each_other(loaded):
    trackers = [loaded.spawn(), loaded.spawn()]
    for each, box in zip(trackers, crossing(0), strict=True):
        each.init(picture(*crossing(0)), box)
    for frame in range(1, 50):
        results = update_together(trackers, picture(*crossing(frame)))
    assert (iou([result.box for result in results], crossing(49)) > 0.6).all()


def test_targets_side_by_side_run_on_one_thread_each_and_give_the_same_boxes(monkeypatch):
    opened, runs = [], []
    monkeypatch.setattr("prdimp_ros.runtime.runtime.usual_threads", lambda: 2)
    monkeypatch.setattr(onnx_engine, "open_session", lambda g, n, **k: opened.append(n) or open_session(g, n, **k))
    model = Tracker(device="cpu")
    with ThreadPoolExecutor(2) as threads:
        for pool, counts in (None, {2}), (threads, {1, 2}):
            trackers = [model.spawn(), model.spawn()]
            for each, box in zip(trackers, crossing(0), strict=True):
                each.init(picture(*crossing(0)), box)
            runs.append(
                [r.box for n in range(1, 6) for r in update_together(trackers, picture(*crossing(n)), pool=pool)]
            )
            assert set(opened) == counts
    np.testing.assert_allclose(*runs, atol=0.01)


def test_targets_share_the_cameras_motion_and_survive_each_others_faults(loaded, monkeypatch):
    trackers, watched, watch = [loaded.spawn(), loaded.spawn()], [], pipeline.estimate_camera_motion
    monkeypatch.setattr(pipeline, "estimate_camera_motion", lambda *given: watched.append(1) or watch(*given))
    for each, box in zip(trackers, crossing(0), strict=True):
        each.init(picture(*crossing(0)), box)
    jolted = np.roll(picture(*crossing(0)), (40, 80), (0, 1))
    results = update_together(trackers, jolted)
    assert len(watched) == 1 and (iou([r.box for r in results], np.add(crossing(0), (80, 40, 0, 0))) > 0.6).all()
    monkeypatch.setattr(trackers[0]._target, "respond", lambda *_: 1 / 0)
    broken, sound = submit_together(trackers, np.roll(jolted, 1, 1))
    assert isinstance(broken.exception(), ZeroDivisionError) and sound.result().state is State.TRACKING
    with pytest.raises(PrdimpError, match="named twice"):
        update_together([trackers[1]] * 2, jolted)


def test_another_target_is_not_claimed_when_the_target_goes(loaded):
    own, other = Box(100, 100, SIDE, SIDE), Box(330, 200, SIDE, SIDE)
    trackers = [loaded.spawn(), loaded.spawn()]
    for each, box in zip(trackers, (own, other), strict=True):
        each.init(picture(own, other), box)
    results = [update_together(trackers, picture(own, other) if n < 5 else picture(other)) for n in range(35)]
    assert {first.state for first, _ in results[10:]} <= {State.LOST, State.UNCERTAIN}
    assert {second.state for _, second in results} == {State.TRACKING}


def test_two_targets_on_one_thing_both_stay(loaded):
    trackers = [loaded.spawn(), loaded.spawn()]
    for each in trackers:
        each.init(picture(box_at(0)), box_at(0))
    states = {result.state for frame in range(1, 15) for result in update_together(trackers, picture(box_at(frame)))}
    assert states == {State.TRACKING}


def test_a_distractor_that_is_left_alone_is_not_claimed(tracker):
    beside = Box(130, 160, SIDE, SIDE)
    tracker.init(with_cousin(picture(box_at(0)), beside), box_at(0))
    for frame in range(1, 15):
        tracker.update(with_cousin(picture(box_at(frame)), beside))
    results = [tracker.update(with_cousin(ground().copy(), beside)) for _ in range(40)]
    assert State.TRACKING not in {result.state for result in results}
    assert results[-1].since_seen == pytest.approx(40 / 30)


def test_being_outdone_moves_no_belief_away_from_what_is_in_sight(tracker):
    own, beside = Box(200, 100, SIDE, SIDE), Box(200, 146, SIDE, SIDE)
    tracker.init(picture(own), own)
    weighing = tracker.update(with_cousin(picture(own), beside)).evidence.weighing
    options = (int(iou(weighing.boxes, box)[1:].argmax()) for box in (own, beside))
    target, cousin = (weighing.reasons(tracker.weights, 1, option)["outdone"] for option in options)
    assert target == pytest.approx(0, abs=1e-3) and cousin > tracker.weights.pairs["outdone"][0] / 2 > 0


def test_what_was_learned_of_a_distractor_is_forgotten(tracker):
    own, beside = Box(200, 100, SIDE, SIDE), Box(200, 146, SIDE, SIDE)
    both = with_cousin(picture(own), beside)
    tracker.configure(learn_margin=50, settled_above=0.1, lost_below=0, learning_rate=0.2, update_every=1, glances=0)
    tracker.init(picture(own), own)
    target = tracker._target

    def decide_for(box):
        for track in target.associator.hypotheses:
            track.belief = float(track.measurement is not None and iou(track.box, box) > 0.5)
        assert iou(tracker.update(both).box, box) > 0.6

    def lead_of_the_target():
        """In the filter's score, and in similarity to the gallery."""
        response = target.model.respond(both, Crop.around((220, 143), 140, target.model.patch_size))
        scores = [response.scores[response.nearest_cell(box.center)] for box in (own, beside)]
        similarities = target.gallery.similarity(embed(target.runtime, both, [own, beside], 0))
        return np.subtract(*scores), np.subtract(*similarities)

    for _ in range(5):
        tracker.update(both)
    before = lead_of_the_target()
    hold = math.ceil(30 * MERGE_SECONDS)  # frames in which a known distractor's track teaches nothing
    for _ in range(hold + 50):  # a wrong decision, forced
        decide_for(beside)
    swapped = lead_of_the_target()
    tracker.configure(update_steps=0)  # so that only forgetting can change the filter
    for _ in range(hold + CONFIRMING_HITS):  # it is a find now, which is examined before it is learned
        decide_for(own)
    mended = lead_of_the_target()
    assert swapped[0] < 0 < before[0] / 2 < mended[0]
    assert swapped[1] < before[1] / 2 < mended[1]


def test_a_track_keeps_its_id_and_another_track_has_another(tracker):
    assert {result.track_id for result in follow(tracker, 40)} == {1}
    lost = [tracker.update(np.zeros_like(ground())) for _ in range(70)][-1]
    assert (lost.state, lost.track_id) == (State.LOST, 0)
    found = [tracker.update(picture(Box(400, 250, SIDE, SIDE))) for _ in range(30)]
    (track_id,) = {result.track_id for result in found if result.state is State.TRACKING}
    ids = [track.id for track in tracker._target.associator.hypotheses]
    assert track_id > 1 and len(set(ids)) == len(ids)


def test_the_papers_mode_can_take_over_a_lost_target_and_hand_it_back(tracker):
    follow(tracker, 5)
    assert [tracker.update(np.zeros_like(ground())) for _ in range(70)][-1].track_id == 0
    tracker.configure(mode="paper", frozen_after=0)
    last = tracker.update(np.zeros_like(ground()))
    tracker.configure(mode="full")
    there = Box(*last.box.to_pixels(WIDTH - SIDE, HEIGHT - SIDE)[:2], SIDE, SIDE)
    assert last.track_id > 1 and [tracker.update(picture(there)) for _ in range(20)][-1].state is State.TRACKING


def test_a_box_from_another_source_enters_as_a_measurement(tracker):
    follow(tracker, 3)
    beside, far = box_at(3)._replace(x=box_at(3).x + 42), Box(400, 250, SIDE, SIDE)
    detections = [Detection(box, "detector", "badge", 0.9) for box in (beside, far)]
    result = pipeline.track_frame(tracker._target, Frame(picture(box_at(3)), tracker.settings, detections=detections))
    associator = tracker._target.associator
    (foreign,) = [t.measurement for t in associator.tracks if t.measurement and t.measurement.source != NETWORK]
    assert (foreign.box, foreign.source, foreign.class_id, foreign.score) == detections[0]
    assert associator.best.measurement.source == NETWORK and iou(result.box, box_at(3)) > 0.7


@pytest.mark.parametrize("side", [20, 80])
def test_it_is_found_again_at_half_and_twice_the_size(tracker, side):
    follow(tracker, 10)
    for _ in range(8):
        tracker.update(np.zeros_like(ground()))
    back = Box(300, 180, side, side)
    result = [tracker.update(picture(back)) for _ in range(30)][-1]
    assert result.state is State.TRACKING
    assert iou(result.box, back) > 0.6


def test_dropped_frames_are_no_surprise(tracker):
    def box(frame):
        return Box(20 + 11 * frame, 120, SIDE, SIDE)

    tracker.init(picture(box(0)), box(0), stamp=100.0)
    for frame in (1, 2, 3, 4, 5, 6, 16, 17, 29):
        result = tracker.update(picture(box(frame)), stamp=100 + frame / 30)
        assert iou(result.box, box(frame)) > 0.6
    assert result.velocity == pytest.approx((330, 0), abs=25)
    predicted = result.predict(100 + 32 / 30)
    assert predicted.box.center == pytest.approx(box(32).center, abs=4)
    assert (predicted.covariance.diagonal() > result.covariance.diagonal()).all()
    assert result.predict(result.stamp).box == pytest.approx(result.box)


@pytest.mark.parametrize("stamp", [float("nan"), float("inf"), "1", True])
def test_a_bad_stamp_is_refused(tracker, stamp):
    result = follow(tracker, 2)[-1]
    for call in (lambda: tracker.update(ground(), stamp=stamp), lambda: result.predict(stamp)):
        with pytest.raises(PrdimpError, match="finite number of seconds"):
            call()


def test_a_jolt_keeps_the_target(tracker):
    follow(tracker, 6)
    result = tracker.update(np.roll(picture(box_at(6)), (40, 110), (0, 1)))
    assert result.state is State.TRACKING
    assert iou(result.box, np.add(box_at(6), (110, 40, 0, 0))) > 0.6


def test_a_turning_picture_keeps_the_target_and_its_shape(tracker):
    image, box = ground().copy(), Box(210, 145, 60, 30)
    image[145:175, 210:270] = cv2.resize(badge(), (60, 30))
    tracker.init(image, box)
    for step in range(1, 11):
        turn = cv2.getRotationMatrix2D(box.center, 9 * step, 1)
        result = tracker.update(cv2.warpAffine(image, turn, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT))
    assert result.state is State.TRACKING
    assert iou(result.box, Box.from_center(*box.center, 30, 60)) > 0.7
    for density in (result.density, tracker.box_density().centers):
        assert density.values.sum() == pytest.approx(1)


def test_a_gyro_keeps_the_target_on_an_empty_sky(tracker):
    def sky(x):
        image = np.full((HEIGHT, 2 * WIDTH, 3), 200, np.uint8)
        image[140:180, x : x + SIDE] = badge()
        return cv2.GaussianBlur(image, None, 2)

    def overlap_after_a_swing(**hint):
        tracker.init(sky(100), (100, 140, SIDE, SIDE))
        tracker.update(sky(100))
        return iou(tracker.update(sky(700), **hint).box, (700, 140, SIDE, SIDE))

    assert overlap_after_a_swing() == 0
    assert overlap_after_a_swing(camera_motion=[[1, 0, 590], [0, 1, 0]]) > 0.6
    with pytest.raises(PrdimpError, match="2×3"):
        overlap_after_a_swing(camera_motion=[1, 2])


def test_a_result_says_why_its_box_won(tracker):
    follow(tracker, 5)
    evidence = tracker.update(picture(box_at(5), box_at(5)._replace(y=box_at(5).y + 55))).evidence
    weighing = evidence.weighing
    own, twin = (int(iou(weighing.boxes, box_at(5)._replace(y=box_at(5).y + gap))[1:].argmax()) for gap in (0, 55))
    assert weighing.beliefs.sum() == pytest.approx(1)
    assert weighing.beliefs[1 + own] > 0.9
    costs = [weighing.reasons(tracker.weights, 1, option) for option in (own, twin)]
    assert costs[1]["surprise"] > costs[0]["surprise"] + 1
    assert evidence.reasons == costs[0]


def test_retired_settings_are_accepted_with_a_warning(tracker, caplog):
    before = [result.box for result in follow(tracker, 4)]
    with caplog.at_level(logging.WARNING):
        tracker.configure(locator="peaks", motion_weight=0, found_margin=9)
    assert "locator, motion_weight, found_margin: no longer used" in caplog.text
    assert [result.box for result in follow(tracker, 4)] == before


def test_a_released_model_file_still_tracks(tmp_path, caplog):
    """`released/lite.json` is the metadata of release 0.1.0's model, whose tensors had the same names."""
    record = (Path(__file__).parent / "released/lite.json").read_text()
    tensors = {name: values for name, values in load_model("lite").tensors.items() if not name.startswith("identity.")}
    safetensors.numpy.save_file(tensors, tmp_path / "old.safetensors", {"prdimp_ros": record})
    with caplog.at_level(logging.WARNING):
        old = Tracker(tmp_path / "old.safetensors", "cpu", backend="torch", threads=1)
    assert old.calibrated and not caplog.text
    assert old.settings.rival_penalty == json.loads(record)["settings"]["rival_penalty"]
    assert all(r.state is State.TRACKING and iou(r.box, box_at(n)) > 0.6 for n, r in enumerate(follow(old, 8)))
    assert [old.update(ground()) for _ in range(8)][-1].state is State.LOST


def test_of_twins_that_part_the_one_on_the_earlier_course_is_favoured(tracker):
    tracker.configure(glances=0)
    tracker.init(picture(crossing(0)[0]), crossing(0)[0])
    for frame in range(1, 30):
        weighing = tracker.update(picture(*crossing(frame)[: 1 + (frame > 12)])).evidence.weighing
    options = (int(iou(weighing.boxes, box)[1:].argmax()) for box in crossing(29))
    target, twin = (weighing.reasons(tracker.weights, 1, option)["swerve"] for option in options)
    assert twin > target + 0.1


def passing(frame, lower):
    """A twin that walks through a target which stands still, 14 px lower or higher."""
    return Box(200, 130, SIDE, SIDE), Box(290 - 4 * frame, 130 + (14 if lower else -14), SIDE, SIDE)


@pytest.mark.parametrize("lower", [True, False])
def test_of_two_that_overlap_the_lower_one_is_taken_to_be_in_front(tracker, lower):
    tracker.configure(glances=0)
    tracker.init(picture(*passing(0, lower)), passing(0, lower)[0])
    frames = {frame: tracker.update(picture(*passing(frame, lower))).evidence.weighing for frame in range(1, 18)}
    costs = []
    for frame in 15, 16, 17:
        twin = int(iou(frames[frame].boxes, passing(frame, lower)[1])[1:].argmax())
        costs.append(frames[frame].reasons(tracker.weights, frames[frame - 1].beliefs.argmax(), twin)["behind"])
    assert sum(costs) * (1 if lower else -1) > 0.05


def test_nothing_is_learned_for_a_while_after_a_twin_has_merged_with_the_target(tracker):
    tracker.configure(glances=0)
    tracker.init(picture(*passing(0, True)), passing(0, True)[0])
    learned = {}
    for frame in range(1, 71):
        before = tracker._target.model.memory.values.copy()
        result = tracker.update(picture(*passing(frame, True)), stamp=frame / 15)
        learned[frame] = not np.array_equal(before, tracker._target.model.memory.values)
    assert all(learned[frame] for frame in (*range(1, 10), 69, 70))
    assert not any(learned[frame] for frame in range(24, 42))
    assert iou(result.box, passing(70, True)[0]) > 0.6, "the box has left with the twin"
